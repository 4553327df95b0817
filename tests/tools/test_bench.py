"""responsetemplate, gbt17444 and spectralangle."""

import csv
from pathlib import Path

import numpy as np
import pytest
from qgis.core import QgsProcessingException
from rasters import read_plane, write, write_frames

from blindpix.algorithms.codes import Defect

SIGNALS = (900, 1300, 1900, 2700, 3600)
PLANE = (60, 200)


def record(folder, planes, *, frames=4, noise=3.0, staring=False, name="level"):
    rng, store = np.random.default_rng(5), write if staring else write_frames
    paths = []
    for number, plane in enumerate(planes):
        counts = plane + rng.normal(size=(frames, *np.shape(plane))) * noise
        counts = np.clip(counts.round(), 0, 4095).astype(np.uint16)
        paths.append(store(folder / f"{name}{number}.tif", counts))
    return paths


def responses(light=1.0, signals=SIGNALS):
    """Return (level, row, column) readings with a fault of each class, and the true mask."""
    rng = np.random.default_rng(1)
    signal = np.multiply.outer(signals, light * rng.normal(1, 0.005, PLANE))
    truth = np.zeros(PLANE, np.uint16)
    faults = (
        (Defect.DEAD, np.s_[10:13, 20:23], lambda x: 0 * x),
        (Defect.DEAD, np.s_[:, 150], lambda x: 0 * x),
        (Defect.DEAD, np.s_[50, :], lambda x: 0 * x),
        (Defect.HOT, np.s_[0, 0], lambda x: 0 * x + 5000),
        (Defect.HOT, np.s_[30, 60], lambda x: 0 * x + 3500),
        (Defect.WEAK, np.s_[20, 100:104], lambda x: 0.85 * x),
        (Defect.WEAK, np.s_[59, 199], lambda x: 0.15 * x),
        (Defect.NONLINEAR, np.s_[40, 80], lambda x: 0.7 * x + 0.3 * x.mean()),
        (Defect.NONLINEAR, np.s_[41, 90], lambda x: np.minimum(x, 0.9 * x[3]) + 20),
        (Defect.INVERTED, np.s_[45, 10], lambda x: x[::-1]),
    )
    for kind, (row, column), change in faults:
        signal[:, row, column], truth[row, column] = change(signal[:, row, column]), kind
    return signal + rng.normal(100, 4, PLANE), truth


@pytest.fixture
def mask_of(run, tmp_path):
    def mask_of(tool, **parameters):
        results = run(tool, OUTPUT=tmp_path / "mask.tif", **parameters)
        return read_plane(results["OUTPUT"]), results

    return mask_of


def test_the_target_on_a_full_array(run, qgis_process, tmp_path):
    made = run("simulate", SCENARIO="templates", FRAMES=2, SEED=7, OUTPUT=tmp_path)
    found = qgis_process(
        "responsetemplate",
        GAIN_SERIES=[made[f"GAIN_{n}"] for n in (3, 1, 5, 2, 4)],
        RATE_SERIES=[made[f"RATE_{n}"] for n in range(1, 7)],
        OUTPUT=tmp_path / "mask.tif",
    )
    mask, truth = read_plane(found["OUTPUT"]), read_plane(made["TRUTH_MASK"])
    assert truth.shape == (256, 1000)
    assert (mask == truth)[truth > 0].mean() >= 0.99
    assert np.count_nonzero(mask[truth == 0]) <= 5


@pytest.mark.parametrize("layout", ["pushbroom", "staring"])
@pytest.mark.parametrize("series", ["GAIN_SERIES", "RATE_SERIES"])
def test_classes_under_uneven_light(mask_of, tmp_path, layout, series):
    light = (1 - 0.3 * np.linspace(-1, 1, PLANE[1]) ** 2) * np.ones(PLANE)
    if layout == "pushbroom":
        light *= np.random.default_rng(2).uniform(0.4, 1, (PLANE[0], 1))
    levels, truth = responses(light)
    paths = record(tmp_path, levels[[2, 0, 4, 1, 3]], staring=layout == "staring")
    mask, results = mask_of("responsetemplate", LAYOUT=layout, **{series: paths})
    assert np.argwhere(mask != truth).tolist() == []
    assert results["WARNINGS"] == []


def test_the_papers_template_equals_its_transcription(mask_of, tmp_path):
    levels = responses()[0].clip(0, 4095).round()
    paths = record(tmp_path, levels, noise=0)
    mask, _ = mask_of("responsetemplate", GAIN_SERIES=paths, TOLERANCE=30, NORMAL="array")
    expected = np.zeros(PLANE, bool)
    for level in levels:
        normal = np.median(level)
        expected |= (level < normal - 30) | (level > normal + 30)
    assert ((mask > 0) == expected).all()


def test_the_table_merges_both_series(mask_of, tmp_path):
    gains, rates = (np.multiply.outer(s, np.ones((8, 40))) for s in ([500, 700, 900], SIGNALS[2:]))
    gains[:, 2, 5] += 200
    rates[:, 2, 5] -= 200
    rates[:, 7, 30] *= 0.5
    _, results = mask_of(
        "responsetemplate",
        GAIN_SERIES=record(tmp_path, gains),
        RATE_SERIES=record(tmp_path, rates, name="rate"),
        TABLE=tmp_path / "table.csv",
    )
    names, *rows = csv.reader(Path(results["TABLE"]).read_text().splitlines())
    assert names[:2] == ["sample_from_0", "band_from_1"]
    assert rows == [
        ["5", "3", "8", "nonlinear", "hot", "weak"],
        ["30", "8", "4", "weak", "good", "weak"],
    ]


@pytest.mark.parametrize("top", [3990, 6000])
def test_a_saturated_level_is_left_out_with_a_warning(mask_of, tmp_path, top):
    levels, truth = responses(signals=(*SIGNALS, top))
    mask, results = mask_of("responsetemplate", GAIN_SERIES=record(tmp_path, levels))
    assert "level5.tif is saturated" in results["WARNINGS"][0]
    assert np.argwhere((mask > 0) != (truth > 0)).tolist() == []


def test_bad_series(mask_of, tmp_path):
    paths = record(tmp_path, responses()[0])
    other = record(tmp_path, np.full((2, 8, 9), 500), name="other")
    full = record(tmp_path, np.full((2, *PLANE), 5000), name="full")
    for tool, parameters, message in (
        ("responsetemplate", {}, "GAIN_SERIES, RATE_SERIES or both"),
        ("responsetemplate", {"GAIN_SERIES": paths[:1]}, "too few levels"),
        ("responsetemplate", {"GAIN_SERIES": paths + other}, "other0.tif has 9 samples"),
        ("responsetemplate", {"GAIN_SERIES": paths, "RATE_SERIES": other}, "has 9 samples"),
        ("responsetemplate", {"RATE_SERIES": paths[:1] * 3}, "same level"),
        ("responsetemplate", {"RATE_SERIES": paths[:1] + full}, "saturated at 4095"),
        ("spectralangle", {"INPUTS": paths[:2]}, "Give 3 or more"),
        ("gbt17444", {"COLD": paths[1], "WARM": paths[0]}, "swapped"),
        ("gbt17444", {"COLD": paths[0], "WARM": full[0]}, "saturated"),
    ):
        with pytest.raises(QgsProcessingException, match=message):
            mask_of(tool, **parameters)
    assert not (tmp_path / "mask.tif").exists()
    assert "two levels" in mask_of("responsetemplate", GAIN_SERIES=paths[:2])[1]["WARNINGS"][0]


@pytest.mark.parametrize("layout", ["pushbroom", "staring"])
@pytest.mark.parametrize(
    ("thresholds", "dead", "overheated"),
    [("half-double", [3, 4], [7, 8]), ("tenth-tenfold", [3], [8])],
)
def test_gbt17444(mask_of, tmp_path, layout, thresholds, dead, overheated):
    response, noise = np.full((10, 50), 2000.0), np.full((10, 50), 3.0)
    response[2, 3:6] *= [0.05, 0.45, 0.55]
    noise[2, 6:9] *= [1.4, 3, 14]
    if layout == "pushbroom":
        response[5] *= 0.2
    cold, warm = record(
        tmp_path,
        [500 + 0 * noise, 500 + response],
        frames=64,
        noise=noise,
        staring=layout[0] == "s",
    )
    mask, results = mask_of("gbt17444", COLD=cold, WARM=warm, LAYOUT=layout, THRESHOLDS=thresholds)
    assert np.flatnonzero(mask[2] == Defect.DEAD).tolist() == dead
    assert np.flatnonzero(mask[2] == Defect.NOISY).tolist() == overheated
    assert (results["DEAD_COUNT"], results["OVERHEATED_COUNT"]) == (len(dead), len(overheated))
    assert results["OPERABILITY"] == pytest.approx(1 - len(dead + overheated) / 500)


def test_gbt17444_says_what_it_skips(mask_of, tmp_path):
    lit = np.array([0, 1, 1, 1])[:, None] * np.full((4, 60), 900)
    cold, warm = record(tmp_path, [0 * lit + 300, lit + 300], frames=1)
    mask, results = mask_of("gbt17444", COLD=cold, WARM=warm)
    assert not mask.any()
    assert "noise test was skipped" in results["WARNINGS"][0]
    assert "1 unlit" in results["WARNINGS"][1]


def test_the_spectral_angle_equals_its_transcription(mask_of, tmp_path):
    levels = responses()[0].clip(0, 4095).round()
    mask, _ = mask_of("spectralangle", INPUTS=record(tmp_path, levels, noise=0), ANGLE=0.2)
    for row in range(0, 60, 5):
        typical = np.median(levels[:, row], 1)
        for column, own in enumerate(levels[:, row].T):
            cosine = own @ typical / np.sqrt((own @ own) * (typical @ typical))
            assert (mask[row, column] > 0) == (cosine < np.cos(np.radians(0.2)))


def test_the_spectral_angle_finds_faults_by_default(mask_of, tmp_path):
    levels, truth = responses()
    mask, _ = mask_of("spectralangle", INPUTS=record(tmp_path, levels), EXCLUDE_ROWS="51")
    truth[50] = 0
    assert not mask[truth == 0].any()
    assert mask[(truth > 0) & (truth != Defect.WEAK)].all()
    assert (mask[10, 20], mask[30, 60]) == (Defect.DEAD, Defect.HOT)


def test_scattered_gains_raise_no_alarm_in_a_short_series(mask_of, tmp_path):
    gain = np.random.default_rng(3).normal(1, 0.02, (128, 400))
    truth = np.zeros(gain.shape, np.uint16)
    gain[5, 10:400:10], truth[5, 10:400:10] = 0.875, Defect.WEAK
    levels = 200 + np.multiply.outer(3300 * 230 / np.arange(230, 381, 30), gain)
    mask, _ = mask_of("responsetemplate", RATE_SERIES=record(tmp_path, levels, frames=2))
    assert np.count_nonzero(mask[truth == 0]) <= 1
    assert (mask == truth)[truth > 0].mean() > 0.97


def test_a_cluster_does_not_become_the_normal_response(mask_of, tmp_path):
    gain = np.random.default_rng(3).normal(1, 0.003, PLANE)
    gain[20:29, 100:109] = 0
    paths = record(tmp_path, 200 + np.multiply.outer(SIGNALS, gain), staring=True)
    mask, _ = mask_of("responsetemplate", GAIN_SERIES=paths, LAYOUT="staring")
    assert (mask == np.where(gain == 0, Defect.DEAD, 0)).all()


@pytest.mark.parametrize("layout", ["pushbroom", "staring"])
def test_unlit_rows_are_not_faults(mask_of, tmp_path, layout):
    rng = np.random.default_rng(0)
    gain = rng.normal(1, 0.02, PLANE) * (np.arange(PLANE[0]) >= 8)[:, None]
    levels = rng.normal(200, 30, PLANE) + np.multiply.outer(SIGNALS, gain)
    paths = record(tmp_path, levels, staring=layout == "staring")
    assert mask_of("responsetemplate", GAIN_SERIES=paths, LAYOUT=layout)[1]["BAD_COUNT"] <= 2
