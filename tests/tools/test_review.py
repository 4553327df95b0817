"""KEEP, DETECT, SENSITIVITY and EVIDENCE."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from handmade import DEAD, HOT, envi, save_mask, scene, view
from qgis.core import QgsProcessingException
from rasters import read, read_frames, read_plane, write

from blindpix.algorithms.codes import Defect, Flag, has
from blindpix.formats.masks.rasters import class_names
from blindpix.workflows import api


def clean(run, folder, **parameters):
    folder.mkdir(exist_ok=True)
    names = {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS")}
    return run("clean", **parameters, **names, EVIDENCE=folder / "evidence.csv")


def radiance(flight):
    keys = "COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE"
    return {"INPUT": flight["SCENE"], **{key: flight[key] for key in keys}}


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
@pytest.mark.parametrize("form", ["map", "list"])
def test_a_kept_element_is_only_calibrated(run, small_flight, tmp_path, method, form):
    truth = read_plane(small_flight["TRUTH_MASK"])
    kept = has(truth, Defect.BLINKING | Defect.NOISY | Defect.WEAK)
    keep = save_mask(tmp_path / "keep.tif", kept)
    if form == "list":
        keep = run("exportmask", INPUT=keep, OUTPUT=tmp_path / "keep.csv")["OUTPUT"]
    given = {**radiance(small_flight), "METHOD": method}
    result = clean(run, tmp_path / "kept", **given, KEEP=keep, MASK=small_flight["TRUTH_MASK"])
    mask, flags = read_plane(result["OUTPUT_MASK"]), read_frames(result["OUTPUT_FLAGS"])
    assert not mask[kept].any()
    assert not flags[:, kept].any()
    assert mask[(truth != 0) & ~kept].all()
    counts, values = (read_frames(name)[:, kept] for name in (given["INPUT"], result["OUTPUT"]))
    for x, y in zip(counts.T.astype(float), values.T):
        assert np.abs(np.polyval(np.polyfit(x, y, 1), x) - y).max() < 1e-4
    ordinary = np.median(read_frames(result["OUTPUT"]), (0, 2))[np.nonzero(kept)[0]]
    assert np.median(values, 0) == pytest.approx(ordinary, rel=0.1)


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
def test_without_detection_only_the_mask_is_repaired(run, small_flight, tmp_path, method):
    given = read_plane(small_flight["TRUTH_MASK"])
    given[:, 32:] = 0
    mask = save_mask(tmp_path / "given.tif", given)
    result = clean(run, tmp_path, **radiance(small_flight), MASK=mask, DETECT=False, METHOD=method)
    changed = has(read_frames(result["OUTPUT_FLAGS"]), Flag.CHANGED)
    assert np.array_equal(read_plane(result["OUTPUT_MASK"]), given)
    assert not changed[:, given == 0].any()
    assert changed[:, has(given, Defect.BAD)].all()
    assert changed[:, given == Defect.BLINKING].any(0).mean() > 0.5


def explained(result, key="OUTPUT_MASK"):
    """Check the evidence against the mask. Return its rows by (row, column) from 0."""
    with Path(result["EVIDENCE"]).open(newline="", encoding="utf-8") as file:
        headings, *table = csv.reader(file)
    assert headings[1:] == ["sample_from_0", "class", "test", "value", "limit", "unit", "action"]
    first, mask, rows = int(headings[0][-1]), read_plane(result[key]), {}
    for row, column, name, test, value, limit, unit, action in table:
        at, value, limit = (int(row) - first, int(column)), float(value), float(limit)
        assert name == class_names(mask[at])
        assert test and unit and action
        if test in ("response", "usable readings", "changes of reading", "warm minus cold"):
            assert value <= limit
        elif test == "movement":
            assert (value - limit) * (limit - 1) > 0
        else:
            assert abs(value) >= abs(limit), (test, value, limit)
        rows.setdefault(at, {})[test] = value, limit, action
    assert rows
    assert set(rows) == set(zip(*np.nonzero(mask)))
    return rows


@pytest.fixture
def video(tmp_path):
    """A still view with a blinker of 12 sigma at (10, 12), and a stuck element at (20, 5)."""
    rng = np.random.default_rng(1)
    frames = 1000 + 3 * np.arange(40) + rng.normal(0, 2, (80, 32, 40))
    frames[np.arange(80) % 10 < 3, 10, 12] += 24
    frames[:, 20, 5] = 50
    return write(tmp_path / "video.tif", frames.astype("f4"))


@pytest.fixture
def striped(data, tmp_path):
    band = read(data / "scenes/sentinel2_swir.tif")[:, :300, :200].astype("f4")
    band[..., 40] *= 0.8
    band[..., 90] = 0
    return write(tmp_path / "striped.tif", band)


@pytest.mark.parametrize("case", ["radiance", "scene alone", "liu2022"])
def test_every_mark_of_a_flight_is_explained(run, small_flight, tmp_path, case):
    given = {"INPUT": small_flight["SCENE"]} if case == "scene alone" else radiance(small_flight)
    method = "liu2022" if case == "liu2022" else "adaptive"
    assert len(explained(clean(run, tmp_path, **given, METHOD=method))) > 50


def test_evidence_does_not_depend_on_blocks_or_threads(small_flight, tmp_path):
    given = {key.lower(): value for key, value in radiance(small_flight).items()}
    for threads, frames in ((1, 300), (3, 7)):
        names = {"output": tmp_path / "out.tif", "evidence": tmp_path / f"{threads}.csv"}
        api.clean(**given, **names, method="liu2022", threads=threads, block_frames=frames)
    one, other = (
        np.loadtxt(tmp_path / name, delimiter=",", skiprows=1, usecols=(0, 1, 4, 5))
        for name in ("1.csv", "3.csv")
    )
    assert one == pytest.approx(other, rel=1e-4)


def test_evidence_from_references_measures_the_fault(run, tmp_path):
    cold, warm = view(1000, 64, 1), view(4000, 64, 2)
    warm[:, 5, 4] -= 1500
    cold[::4, 9, 20] += 60
    files = {"COLD": envi(tmp_path / "cold.bil", cold), "WARM": envi(tmp_path / "warm.bil", warm)}
    names = {"OUTPUT": tmp_path / "mask.tif", "EVIDENCE": tmp_path / "why.csv"}
    rows = explained(run("detectreferences", **files, **names), "OUTPUT")
    assert set(rows) == {DEAD, HOT, (5, 4), (9, 20)}
    assert rows[5, 4]["response error"][0] == pytest.approx(-0.5, abs=0.05)
    assert rows[9, 20]["blink step"][:2] == pytest.approx((60, 2.8 * 3), rel=0.2)
    keep = tmp_path / "keep.csv"
    keep.write_text("band_from_1,sample_from_0\n6,4\n")
    rows = explained(run("detectreferences", **files, **names, KEEP=keep), "OUTPUT")
    assert set(rows) == {DEAD, HOT, (9, 20)}
    names["EVIDENCE"].replace(keep)
    assert run("detectreferences", **files, **names, KEEP=keep)["BAD_COUNT"] == 1


@pytest.mark.parametrize(
    ("tool", "method"),
    [
        ("detectstripes", "adaptive"),
        ("detectstripes", "jung"),
        ("detectstripes", "difference"),
        ("detectscene", "adaptive"),
        ("detectscene", "window"),
    ],
)
def test_the_detectors_explain_and_keep_stripes(run, striped, tmp_path, tool, method):
    given = {"INPUT": striped, "METHOD": method, "OUTPUT": tmp_path / "mask.tif"}
    given["EVIDENCE"] = tmp_path / "why.csv"
    assert {(0, 40), (0, 90)} <= set(explained(run(tool, **given), "OUTPUT"))
    keep = write(tmp_path / "keep.tif", (np.arange(200) == 40).astype("u1")[None, None])
    assert (0, 40) not in explained(run(tool, **given, KEEP=keep), "OUTPUT")


def test_the_action_tells_rescaled_from_replaced(run, striped, tmp_path):
    rows = explained(clean(run, tmp_path, INPUT=striped))
    value, _, action = rows[0, 40]["column error"]
    band = read(striped)[0]
    error = band[:, 40].mean() / 0.8 * 0.2 / np.ptp(np.quantile(band, [0.01, 0.99]))
    assert (value, action) == (pytest.approx(error, rel=0.15), "rescaled")
    assert rows[0, 90]["changes of reading"] == (0, 1, "replaced")


@pytest.mark.parametrize("tool", ["clean", "suppressflicker"])
def test_video_is_explained_and_overruled(run, video, tmp_path, tool):
    given = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK")}
    given.update(INPUT=video, EVIDENCE=tmp_path / "why.csv")
    given.update({"LAYOUT": "staring"} if tool == "clean" else {})
    rows = explained(run(tool, **given))
    assert set(rows) == {(10, 12), (20, 5)}
    assert 10 < rows[10, 12]["jump between frames"][0] < 18
    keep = tmp_path / "keep.csv"
    keep.write_text("line_from_0,sample_from_0\n10,12\n")
    changed = read(run(tool, **given, KEEP=keep)["OUTPUT"]) != read(video)
    assert np.argwhere(changed.any(0)).tolist() == [[20, 5]]
    assert run(tool, **given, DETECT=False)["CHANGED_COUNT"] == 0


@pytest.mark.parametrize("name", ["lwir_uniform", "lwir_blackbody_scene"])
def test_real_video_is_explained(run, data, tmp_path, name):
    explained(clean(run, tmp_path, INPUT=data / f"staring/{name}.tif", LAYOUT="staring"))


@pytest.mark.parametrize("tool", ["repair", "repairblinks"])
def test_the_repair_tools_keep(run, small_flight, tmp_path, tool):
    given = {"INPUT": small_flight["SCENE"], "MASK": small_flight["TRUTH_MASK"]}
    kept = np.broadcast_to(np.arange(64) < 32, (48, 64))
    keep = save_mask(tmp_path / "keep.tif", kept)
    result = run(tool, **given, KEEP=keep, OUTPUT=tmp_path / "out.tif")
    changed = read_frames(result["OUTPUT"]) != read_frames(given["INPUT"])
    assert changed[:, ~kept].any()
    assert not changed[:, kept].any()


def test_keep_must_fit_the_detector(run, small_flight, tmp_path):
    listed = tmp_path / "keep.csv"
    listed.write_text("band_from_1,sample_from_0\n49,0\n")
    for keep, words in (
        (listed, "KEEP.*48 bands"),
        (save_mask(tmp_path / "k.tif", [[1, 0]]), "2 samples"),
    ):
        with pytest.raises(QgsProcessingException, match=words):
            clean(run, tmp_path, INPUT=small_flight["SCENE"], KEEP=keep)
    listed.write_text("band_from_1,sample_from_0,code,class\n")
    assert clean(run, tmp_path, INPUT=small_flight["SCENE"], KEEP=listed)["BAD_COUNT"]


def test_sensitivity_moves_the_limit(run, tmp_path):
    rng = np.random.default_rng(0)
    level = rng.normal(1000, 20, (60, 200))
    faults = np.s_[2::3, 10::20]
    level[faults] = 1000 + 20 * np.linspace(3, 12, 200).reshape(20, 10)
    dark = envi(tmp_path / "dark.bil", (level + rng.normal(0, 2, (20, 60, 200))).astype("f4"))
    names = {"COLD": dark, "OUTPUT": tmp_path / "mask.tif", "EVIDENCE": tmp_path / "why.csv"}
    counts, limits = [], []
    for sensitivity in ("low", "normal", "high"):
        rows = explained(run("detectreferences", **names, SENSITIVITY=sensitivity), "OUTPUT")
        counts.append(np.count_nonzero(read_plane(names["OUTPUT"])[faults]))
        limits.append(np.median([abs(row["level"][1]) for row in rows.values() if "level" in row]))
    assert counts[0] + 15 < counts[1] < counts[2] - 15
    assert np.divide(limits, limits[1]) * 6 == pytest.approx([7.9, 6, 4.8], rel=0.05)


@pytest.mark.parametrize("nodata", [0, 65535])
@pytest.mark.parametrize("way", ["scene", "references", "staring", "blinkers"])
def test_no_data_throughout_is_dead_and_saturation_is_hot(run, tmp_path, way, nodata):
    frames = scene() if way == "scene" else view(2000)
    frames[:, 5, 10], frames[:, 6, 19] = nodata, 16383
    keys, stored = f"data ignore value = {nodata}", frames
    given = {"SATURATION": 16383, "OUTPUT": tmp_path / "mask.tif"}
    if way == "staring":
        stored, given["LAYOUT"] = frames.swapaxes(0, 1), "staring"
    given["COLD" if way == "references" else "INPUT"] = envi(tmp_path / "in.bil", stored, keys)
    tool = {"references": "detectreferences", "blinkers": way}.get(way, "detectscene")
    mask = read_plane(run(tool, **given)["OUTPUT"])
    assert (mask[5, 10], mask[6, 19]) == (Defect.DEAD, Defect.HOT)


def warned(result, words):
    return any(words in warning for warning in result["WARNINGS"])


def test_three_frames_cannot_be_tested(run, data, tmp_path):
    lit = data / "emit/emit20220305t002601_subset_raw"
    result = clean(run, tmp_path, INPUT=lit, REPORT=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert warned(result, "Nothing could be tested")
    assert '"headline">Nothing could be tested.' in page
    assert "Skipped: it has 3 frame(s)" in page


@pytest.mark.parametrize(
    ("name", "layout", "advice"),
    [
        ("staring/lepton_rat", "pushbroom", "LAYOUT=staring"),
        ("staring/mwir_uniform", "pushbroom", "LAYOUT=staring"),
        ("scenes/aviris_jasper_ridge", "staring", "LAYOUT=pushbroom"),
        ("staring/lepton_rat", "staring", None),
        ("scenes/aviris_jasper_ridge", "pushbroom", None),
    ],
)
def test_the_wrong_layout_is_warned_of(run, data, tmp_path, name, layout, advice):
    bare = write(tmp_path / "bare.tif", read(data / f"{name}.tif"))  # without wavelengths
    result = run("clean", INPUT=bare, LAYOUT=layout, DETECT=False, OUTPUT=tmp_path / "out.tif")
    assert warned(result, advice) if advice else not result["WARNINGS"]


@pytest.mark.parametrize("key", ["SCENE", "COLD"])
def test_raw_push_broom_frames_are_no_video(run, small_flight, tmp_path, key):
    given = {"DETECT": False, "OUTPUT": tmp_path / "out.tif"}
    for name in (small_flight[key], write(tmp_path / "bare.tif", read(small_flight[key]))):
        assert warned(run("clean", INPUT=name, LAYOUT="staring", **given), "LAYOUT=pushbroom")
        assert not run("clean", INPUT=name, **given)["WARNINGS"]


def test_an_implausible_fraction_is_warned_of(run, tmp_path):
    frames = view(2000)
    given = {"COLD": envi(tmp_path / "cold.bil", frames), "OUTPUT": tmp_path / "mask.tif"}
    assert not run("detectreferences", **given)["WARNINGS"]
    frames[:, :, 2::5] = 7
    envi(given["COLD"], frames)
    assert warned(run("detectreferences", **given), "21% of the elements are marked")


def test_the_report_says_what_ran_and_what_remains(run, small_flight, tmp_path):
    def report(**more):
        clean(run, tmp_path, **radiance(small_flight), **more, REPORT=tmp_path / "report.html")
        page = (tmp_path / "report.html").read_text(encoding="utf-8")
        return page, re.search(r"still finds \d+ spikes|a pattern along", page)

    page, left = report()
    assert page.index("What was tested") < page.index("Faulty elem")
    assert not left
    assert str(Path(small_flight["COLD"]).parent) not in page
    page, left = report(DETECT=False)
    assert "Skipped: DETECT is off" in page
    assert "No fault was sought" in page
    assert "switch DETECT on" in page


def test_the_smallest_spike_is_the_one_that_shows(run, tmp_path):
    rng = np.random.default_rng(0)
    frames = rng.normal(1000, 50, (200, 1, 40)) * np.linspace(1, 2, 32)[:, None]
    frames += rng.normal(0, 2, frames.shape)
    small, large = (
        (np.arange(first, 200, 20), first + np.arange(10), np.arange(0, 40, 4)) for first in (3, 13)
    )
    frames[small] += 8
    frames[large] += 28
    name = envi(tmp_path / "in.bil", frames.astype("f4"))
    result = clean(run, tmp_path, INPUT=name, REPORT=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    stated = float(re.search(r"<td>spikes</td><td>[^<]*</td><td>([\d.]+)", page)[1])
    flags = read_frames(result["OUTPUT_FLAGS"])
    assert stated == pytest.approx(8 * 2, rel=0.2)
    assert flags[large].all()
    assert not flags[small].any()


def test_a_campaign_keeps_and_explains(run, tmp_path):
    (tmp_path / "in").mkdir()
    envi(tmp_path / "in/line.bil", scene())
    keep = tmp_path / "keep.csv"
    given = {"INPUT": tmp_path / "in", "OUTPUT": tmp_path / "out", "FIND_REFERENCES": False}
    files = {
        "EVIDENCE": tmp_path / "out/line_clean_evidence.csv",
        "OUTPUT_MASK": tmp_path / "out/line_clean_mask.tif",
    }
    for kept, other in ((DEAD, HOT), (HOT, DEAD)):
        keep.write_text(f"band_from_0,sample_from_0\n{kept[0]},{kept[1]}\n")
        assert run("cleancampaign", **given, KEEP=keep, EVIDENCE=True)["CLEANED_COUNT"] == 1
        assert set(explained(files)) & {DEAD, HOT} == {other}
    keep = save_mask(tmp_path / "in/keep.tif", np.zeros((12, 24)))
    assert run("cleancampaign", **given, KEEP=keep, EVIDENCE=True)["CLEANED_COUNT"] == 1
    assert run("cleancampaign", **given, KEEP=keep, EVIDENCE=True)["CURRENT_COUNT"] == 1


def test_the_papers_flicker_method_is_explained_and_overruled(run, video, tmp_path):
    given = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK")}
    given.update(INPUT=video, METHOD="jia2022", PRESET="fast", EVIDENCE=tmp_path / "why.csv")
    rows = explained(run("suppressflicker", **given))
    assert rows
    kept = read_plane(given["OUTPUT_MASK"]) != 0
    keep = save_mask(tmp_path / "keep.tif", kept, "staring")
    assert run("suppressflicker", **given, KEEP=keep)["CHANGED_COUNT"] == 0
