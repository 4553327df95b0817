"""The tools after Harris et al., against known truth and a plain transcription of the paper."""

import csv
import re
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from handmade import Log
from qgis.core import QgsProcessingException
from rasters import read, read_frames, read_plane, write, write_frames

from blindpix.algorithms.codes import Defect, Flag
from blindpix.workflows.api import blinkers


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def survey(path, **options):
    """Return the results of `blinkers`, with its mask, its flags and the rows of its table."""
    files = {"output": "mask.tif", "output_flags": "flags.tif", "table": "table.csv"}
    files = {key: path.with_name(f"{path.stem}_{name}") for key, name in files.items()}
    log = Log()
    results = blinkers(input=path, feedback=log, **files, **options)
    mask, table = read_plane(files["output"]), rows(files["table"])
    return SimpleNamespace(
        results=results,
        mask=mask,
        table=table,
        flags=read(files["output_flags"]),
        warnings=log.warnings,
    )


def column(found, name):
    return [float(row[name]) for row in found.table if row[name]]


def runs(states):
    return [len(list(group)) for on, group in groupby(states) if on]


def paper_routine(series, *, drift=0.25, spread=10):
    """Section II-B for one element: its class, and its blinking frames."""
    if abs(np.polyfit(np.arange(len(series)), series, 1)[0]) > drift:
        return Defect.DRIFTING, None
    edges = np.arange(series.min() - 8, series.max() + 16, 8)
    counts = np.histogram(series, edges)[0]
    islands = [
        list(bins) for full, bins in groupby(range(len(counts)), lambda i: counts[i] > 0) if full
    ]
    peaks = [series[(series >= edges[b[0]]) & (series < edges[b[-1] + 1])] for b in islands]
    if len(peaks) == 2 and all(peak.std() <= spread for peak in peaks):
        blink = min(peaks, key=len)
        return Defect.BLINKING, (series >= blink.min()) & (series <= blink.max())
    return (Defect.NOISY if len(peaks) > 2 or series.std() > spread else 0), None


@pytest.fixture
def known():
    """400 frames of 6 bands and 50 samples, with a noise of 3, and their mask and blinks."""
    rng = np.random.default_rng(5)
    frames = rng.normal(2000, 100, (6, 50)) + rng.normal(0, 3, (400, 6, 50))
    mask, blinks = np.zeros((6, 50), np.uint16), np.zeros(frames.shape, bool)
    blinks[[0, 1, 2, 50, 398, 399], 0, 3] = True
    blinks[123, 1, 7] = True
    blinks[1::3, 2, 0] = True
    blinks[250:, 5, 49] = True
    frames += blinks * np.where(np.arange(50) == 7, -60, 50)
    mask[blinks.any(0)] = Defect.BLINKING
    frames[:, 3, 10] += rng.normal(0, 14, 400)
    frames[:, 3, 11] += 60 * rng.integers(3, size=400)
    frames[:, 3, 12] += 200 * (rng.random(400) < 0.3) + rng.normal(0, 20, 400)
    mask[3, 10:13] = Defect.NOISY
    frames[:, 4, 20] += 0.3 * np.arange(400)
    mask[4, 20] = Defect.DRIFTING
    return frames, mask, blinks


def test_classes_flags_and_tables(run, tmp_path, known):
    frames, mask, blinks = known
    result = run(
        "blinkers",
        INPUT=write_frames(tmp_path / "dark.bil", frames.round().astype(np.uint16)),
        OUTPUT=tmp_path / "mask.tif",
        TABLE=tmp_path / "table.csv",
        COUNTS_TABLE=tmp_path / "counts.csv",
        OUTPUT_FLAGS=tmp_path / "flags.tif",
    )
    assert (read_plane(result["OUTPUT"]) == mask).all()
    assert (read_frames(result["OUTPUT_FLAGS"]) == blinks * Flag.UNREPAIRED).all()
    assert (result["BAD_COUNT"], result["BLINKING_COUNT"]) == (4, 4)
    assert (result["BLINK_COUNT"], result["JUMP_COUNT"], result["WARNINGS"]) == (138, 0, [])
    table = rows(result["TABLE"])
    first = table[0]
    assert len(table) == 8
    assert (first["band_from_1"], first["sample_from_0"], first["class"]) == ("1", "3", "blinking")
    assert (first["blinks"], first["blink_frames"], first["longest_blink_frames"]) == (
        "3",
        "6",
        "3",
    )
    assert float(first["level"]) == pytest.approx(frames[3:50, 0, 3].mean(), abs=1.5)
    assert float(first["blink_level"]) - float(first["level"]) == pytest.approx(50, abs=4)
    assert float(table[6]["drift_per_frame"]) == pytest.approx(0.3, abs=0.01)
    counts = rows(result["COUNTS_TABLE"])
    assert [int(row["bad"]) for row in counts[:6]] == [0, 0, 0, 3, 0, 0]
    assert [int(row["blinks"]) for row in counts[:6]] == [3, 1, 133, 0, 0, 1]
    assert [row["sample_from_0"] for row in counts[6:] if row["drifting"] == "1"] == ["20"]


def test_the_papers_thresholds_give_the_papers_result(run, tmp_path, known):
    frames = known[0].round()
    frames[:, 4, 21] += np.arange(400) * 0.06  # under both of the paper's limits
    frames[:, 4, 22] += np.arange(400) * 0.3 + 100 * known[2][:, 2, 0]
    result = run(
        "blinkers",
        INPUT=write_frames(tmp_path / "dark.tif", frames.astype(np.float32)),
        ABSOLUTE_THRESHOLD=10,
        DRIFT_THRESHOLD=0.25,
        OUTPUT=tmp_path / "mask.tif",
        OUTPUT_FLAGS=tmp_path / "flags.tif",
    )
    mask, flags = read_plane(result["OUTPUT"]), read_frames(result["OUTPUT_FLAGS"])
    for row, column in np.ndindex(mask.shape):
        kind, blinks = paper_routine(frames[:, row, column])
        assert mask[row, column] == kind, (row, column)
        assert ((flags[:, row, column] > 0) == (False if blinks is None else blinks)).all()


def test_blocks_threads_and_layout_change_nothing(tmp_path, known):
    frames, mask, blinks = known
    frames = frames.astype(np.float32) * 1e-4
    lengths = [runs(series) for series in blinks[:, blinks.any(0)].T]
    path = write_frames(tmp_path / "a.tif", frames)
    whole = survey(path)
    for found in (
        survey(path, block_frames=7, threads=3),
        survey(write(tmp_path / "b.tif", frames), layout="staring"),
        survey(write(tmp_path / "c.tif", frames.transpose(1, 2, 0)), layout="pushbroom-rotated"),
    ):
        assert (found.mask == mask).all()
        for name, measure in (
            ("blinks", len),
            ("blink_frames", sum),
            ("longest_blink_frames", max),
        ):
            assert column(found, name) == [*map(measure, lengths)]
        for name, rtol in (("deviation", 1e-5), ("level", 1e-6)):
            np.testing.assert_allclose(column(found, name), column(whole, name), rtol=rtol)


@pytest.mark.parametrize("scatter", [0, 25])
def test_jumps_are_reported_and_taken_out(run, tmp_path, known, scatter):
    frames, mask, _ = known
    rng = np.random.default_rng(6)
    jump = rng.normal(80, scatter, mask.shape)
    frames[150:] += jump
    frames[300:] -= rng.normal(0 if scatter else 30, scatter, mask.shape)
    frames += np.linspace(0, 40, 400)[:, None, None]  # the whole array warms up
    path = write_frames(tmp_path / "dark.tif", frames.astype(np.int16))
    result = run("blinkers", INPUT=path, OUTPUT=tmp_path / "mask.tif")
    assert (read_plane(result["OUTPUT"]) == mask).all()
    assert result["JUMP_COUNT"] == 2
    (warning,) = result["WARNINGS"]
    assert "at line 150" in warning and "at line 300" in warning
    step = float(re.search(r"jumps by (\S+)", warning)[1])
    assert step == pytest.approx(np.median(jump), abs=4.5)  # 3 of warming
    assert "jumps" in run("darkstability", INPUT=path, OUTPUT=tmp_path / "b.tif")["WARNINGS"][0]


def test_no_data_earlier_flags_and_excluded_rows(run, tmp_path, known):
    frames, mask, blinks = known
    frames[np.random.default_rng(7).random(frames.shape) < 0.01] = -1
    frames[1, 0, 3] = frames[200] = -1
    frames[:, 0, 30], mask[0, 30] = 16383, Defect.HOT
    frames[:, 0, 35], mask[0, 35] = 0, Defect.DEAD
    mask[5], blinks[:, 5] = 0, False
    earlier = np.zeros(frames.shape, np.uint8)
    earlier[123] = Flag.RESCALED
    result = run(
        "blinkers",
        INPUT=write_frames(tmp_path / "dark.tif", frames.astype(np.int16), nodata=-1),
        FLAGS=write_frames(tmp_path / "earlier.tif", earlier),
        SATURATION=16383,
        EXCLUDE_ROWS="6",
        OUTPUT=tmp_path / "mask.tif",
        TABLE=tmp_path / "table.csv",
        OUTPUT_FLAGS=tmp_path / "flags.tif",
    )
    assert (read_plane(result["OUTPUT"]) == mask).all()
    invalid = (frames == -1) | (frames == 16383)
    expected = earlier | np.where(invalid, Flag.INVALID, blinks * Flag.UNREPAIRED)
    assert (read_frames(result["OUTPUT_FLAGS"]) == expected).all()
    assert rows(result["TABLE"])[0]["blinks"] == "3"  # the gap does not split the first


def test_dark_lines_after_a_scene(run, tmp_path, known):
    frames, mask, _ = known
    scene = frames[:60] + np.random.default_rng(10).normal(0, 40, (60, 6, 50)).cumsum(0)
    path = write_frames(tmp_path / "a.bil", np.vstack([scene, frames]).astype(np.float32))
    files = {"INPUT": path, "OUTPUT": tmp_path / "mask.tif"}
    with pytest.raises(QgsProcessingException, match="names no dark lines"):
        run("blinkers", **files, DARK_LINES=True)
    with path.with_suffix(".hdr").open("a") as header:
        header.write("autodarkstartline = 60\n")
    assert "DARK_LINES" in run("blinkers", **files)["WARNINGS"][-1]
    assert (read_plane(run("blinkers", **files, DARK_LINES=True)["OUTPUT"]) == mask).all()
    unstable = read_plane(run("darkstability", **files)["OUTPUT"]) != 0
    assert (unstable == (frames.std(0) > 9)).all()


def test_a_rare_blink_in_a_long_recording_is_measured(tmp_path):
    frames = np.random.default_rng(8).normal(500, 2, (20000, 1, 40))
    frames[7001:7004, 0, 5] += 24
    frames[15000:15400, 0, 9] -= 20
    found = survey(write_frames(tmp_path / "long.bil", frames.astype(np.float32)))
    assert np.flatnonzero(found.mask).tolist() == [5, 9]
    assert column(found, "blink_frames") == column(found, "longest_blink_frames") == [3, 400]
    assert column(found, "blink_level") == pytest.approx([524, 480], abs=3)


@pytest.mark.parametrize("noise", [0, 0.15, 0.5, 4])
@pytest.mark.parametrize("shape", [(3, 1, 1), (5, 20, 40), (20, 20, 40), (300, 10, 40), (50, 2, 3)])
def test_plain_noise_is_good_however_short_or_coarse(tmp_path, shape, noise):
    rng = np.random.default_rng(9)
    frames = 16 * np.rint(rng.uniform(100, 200, shape[1:]) + rng.normal(0, noise, shape))
    found = survey(write_frames(tmp_path / "a.tif", frames.astype(np.uint16)))
    assert not found.mask.any()
    assert found.results["JUMP_COUNT"] == 0


def test_bad_input_is_named(run, tmp_path):
    out = tmp_path / "mask.tif"
    short = write_frames(tmp_path / "short.tif", np.ones((2, 3, 4), np.uint16))
    blank = write_frames(tmp_path / "blank.tif", np.full((20, 3, 40), np.nan, np.float32))
    for tool in ("blinkers", "darkstability"):
        with pytest.raises(QgsProcessingException, match=r"short.tif has 2 frame"):
            run(tool, INPUT=short, OUTPUT=out)
        with pytest.raises(QgsProcessingException, match=r"blank.tif holds no usable"):
            run(tool, INPUT=blank, OUTPUT=out)
        with pytest.raises(QgsProcessingException, match="ABSOLUTE_THRESHOLD cannot be 0"):
            run(tool, INPUT=blank, ABSOLUTE_THRESHOLD=0, OUTPUT=out)
    assert not out.exists()


def test_the_real_blinker_and_its_25_low_frames(qgis_process, tmp_path, data):
    path = data / "staring/lwir_uniform.tif"
    result = qgis_process(
        "blinkers",
        INPUT=path,
        LAYOUT="staring",
        OUTPUT=tmp_path / "mask.tif",
        OUTPUT_FLAGS=tmp_path / "flags.tif",
    )
    mask = read_plane(result["OUTPUT"])
    assert mask[19, 53] == Defect.BLINKING
    assert mask[5, 23] == mask[56, 46] == Defect.DRIFTING
    assert mask[35, 70] == Defect.NOISY
    lowest = np.argsort(read(path)[:, 19, 53])[:25]
    assert set(np.flatnonzero(read(result["OUTPUT_FLAGS"])[:, 19, 53])) == set(lowest)


def test_a_sound_camera_passes_and_a_scene_is_warned_of(run, tmp_path, data):
    options = {"LAYOUT": "staring", "OUTPUT": tmp_path / "mask.tif"}
    result = run("blinkers", INPUT=data / "staring/mwir_uniform.tif", **options)
    assert (read_plane(result["OUTPUT"]) != 0).mean() <= 0.001
    assert result["WARNINGS"] == []
    scene = write(tmp_path / "scene.tif", read(data / "scenes/aviris_jasper_ridge.tif")[::20])
    assert "flat stack" in run("blinkers", INPUT=scene, OUTPUT=tmp_path / "b.tif")["WARNINGS"][-1]


@pytest.mark.parametrize("seed", [1, 2])
def test_simulated_darks_follow_table_2_and_are_classed_as_well(run, tmp_path, seed):
    made = run("simulate", SCENARIO="darks", SEED=seed, BANDS=32, OUTPUT=tmp_path)
    truth, deviation = read_plane(made["TRUTH_MASK"]), read_frames(made["SCENE"]).std(0)
    bad = (truth & Defect.NEVER_TRUST) != 0
    assert bad.mean() == pytest.approx(2602 / 39168, abs=1e-4)
    assert (truth == Defect.BLINKING).mean() == pytest.approx(386 / 39168, abs=1e-4)
    for chosen, expected in ((truth == 0, (3.42, 1.46)), (bad, (21.18, 15.27))):
        assert (deviation[chosen].mean(), deviation[chosen].std()) == pytest.approx(
            expected, rel=0.15
        )
    mask = read_plane(run("blinkers", INPUT=made["SCENE"], OUTPUT=tmp_path / "m.tif")["OUTPUT"])
    assert ((mask != 0) != (truth != 0)).mean() <= 0.003
    assert (mask[truth == Defect.BLINKING] == Defect.BLINKING).mean() > 0.95


def test_dark_stability_is_a_limit_on_the_standard_deviation(run, tmp_path, known):
    frames = (known[0] * np.arange(1, 7)[:, None]).astype(np.float32)
    deviation = frames.std(0, dtype=float)
    files = {"INPUT": write_frames(tmp_path / "a.tif", frames), "OUTPUT": tmp_path / "mask.tif"}
    for settings, limit in (
        ({}, 3 * np.median(deviation, 1, keepdims=True)),
        ({"THRESHOLD": 1.05}, 1.05 * np.median(deviation, 1, keepdims=True)),
        ({"ABSOLUTE_THRESHOLD": 16}, 16),
    ):
        result = run("darkstability", **files, **settings)
        assert (read_plane(result["OUTPUT"]) == (deviation > limit) * Defect.NOISY).all()
        assert result["WARNINGS"] == []
    assert "calibrated" in run("darkstability", **files, ABSOLUTE_THRESHOLD=0.011)["WARNINGS"][0]


def test_mask_history(run, tmp_path, known):
    frames, mask, blinks = known
    paths = []
    for name, part in (("early", frames[:120]), ("late", frames[120:])):
        path = write_frames(tmp_path / f"{name}.tif", part.astype(np.float32))
        paths.append(run("blinkers", INPUT=path, OUTPUT=tmp_path / f"{name}_mask.tif")["OUTPUT"])
    result = run("maskhistory", INPUTS=paths, OUTPUT=tmp_path / "history.tif")
    bad, blinking = read(result["OUTPUT"])
    assert (bad == ((mask & Defect.NEVER_TRUST) != 0)).all()
    assert (blinking == blinks[:120].any(0) / 2 + blinks[120:].any(0) / 2).all()
    assert (result["ALWAYS_GOOD"], result["ALWAYS_BAD"]) == pytest.approx((292 / 300, 4 / 300))
    other = write(tmp_path / "other.tif", np.zeros((6, 49), np.uint8))
    with pytest.raises(QgsProcessingException, match=r"other.tif"):
        run("maskhistory", INPUTS=[*paths, other], OUTPUT=tmp_path / "b.tif")
