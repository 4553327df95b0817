"""What the inspector reads and saves, without its widgets."""

import gc
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasters
from handmade import HOT, envi, numbers, scene, view

from blindpix.algorithms.errors import BlindpixError
from blindpix.blindpix_qgis.inspector import marks, words
from blindpix.blindpix_qgis.inspector.plots import Plots
from blindpix.blindpix_qgis.inspector.probe import point_of, probe, sample_at
from blindpix.blindpix_qgis.inspector.related import Moved
from blindpix.blindpix_qgis.inspector.run import Run
from blindpix.formats.boxes import read_box
from blindpix.formats.history import read_history
from blindpix.formats.raster.layout import LAYOUT_AXES
from blindpix.formats.raster.reader import open_recording
from blindpix.workflows import api

BLINKER, STEP, LINES = (5, 11), 90, 300
BLINKS = np.arange(LINES) % 40 < 9


def cleaned(folder, source, **parameters):
    names = {key: folder / f"{key}.tif" for key in ("output", "output_mask", "output_flags")}
    return api.clean(input=source, evidence=folder / "why.csv", **names, **parameters)


@pytest.fixture(scope="module", autouse=True)
def close_the_runs():
    """Let go of the rasters, as the plugin does when it unloads. QGIS ends GDAL before Python."""
    yield
    gc.collect()


@pytest.fixture
def raw(tmp_path):
    frames = scene(LINES)
    frames[BLINKS, BLINKER[0], BLINKER[1]] += STEP
    (tmp_path / "raw").mkdir()
    views = {"input": frames, "cold": view(1500, seed=1), "warm": view(4000, seed=2)}
    return {key: envi(tmp_path / f"raw/{key}.bil", values) for key, values in views.items()}


@pytest.mark.parametrize("layout", LAYOUT_AXES)
@pytest.mark.parametrize("stored", ["bil", "bsq", "bip", "tif"])
def test_a_box_is_that_part_of_the_raster(tmp_path, stored, layout):
    values, path = numbers((9, 8, 10)), tmp_path / f"cube.{stored}"
    if stored == "tif":
        rasters.write_frames(path, values)
    else:
        envi(path, values, interleave=stored, order=">", offset=7)
    expected = values.transpose(1, 0, 2).transpose(LAYOUT_AXES[layout])[3:7, 1:4, 5:7]
    part = open_recording(path, layout).part(1, 8)
    assert read_box(part, (range(2, 6), range(1, 4), range(5, 7))).tolist() == expected.tolist()


@pytest.mark.parametrize("clicked", ["OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS", "INPUT"])
def test_any_file_of_a_run_shows_a_blinkers_true_step(tmp_path, raw, clicked):
    files = {**cleaned(tmp_path, raw["input"]), "INPUT": str(raw["input"])}
    run = Run(files[clicked], [Path(files["OUTPUT"])] if clicked == "INPUT" else [])
    assert run.related.missing == []
    seen = probe(run, BLINKER, 20, seek=True)
    assert seen.frame == 8
    assert seen.series.repaired.tolist() == BLINKS.tolist()
    assert seen.spectrum.before.tolist() == rasters.read(raw["input"])[:, 8, BLINKER[1]].tolist()
    assert seen.spectrum.after.tolist() == rasters.read(files["OUTPUT"])[:, 8, BLINKER[1]].tolist()
    (low, _), (high, fraction) = seen.levels
    assert (high - low, fraction) == pytest.approx((STEP, BLINKS.mean()), rel=0.03)
    assert probe(run, (5, 12), 20).levels == []
    assert words.title(run, BLINKER, None) == "Band 6, sample 11: blinking"


def test_a_kept_blinker_still_shows_its_levels(tmp_path, raw):
    (tmp_path / "keep.csv").write_text("band_from_1,sample_from_0\n6,11\n")
    run = Run(cleaned(tmp_path, raw["input"], keep=tmp_path / "keep.csv")["OUTPUT"], [])
    (low, _), (high, _) = probe(run, BLINKER, 0).levels
    assert high - low == pytest.approx(STEP, rel=0.02)
    assert words.title(run, BLINKER, None).endswith("kept as good")


def test_the_input_is_shown_in_the_units_of_a_calibrated_output(tmp_path, raw):
    references = {"cold": raw["cold"], "warm": raw["warm"], "calibration": "reflectance"}
    run = Run(cleaned(tmp_path, raw["input"], **references)["OUTPUT"], [])
    api.calibrate(**{**raw, **references}, output=tmp_path / "plain.tif")
    expected = rasters.read(tmp_path / "plain.tif")[BLINKER[0], :, BLINKER[1]]
    np.testing.assert_allclose(probe(run, BLINKER, 0).series.before, expected, atol=1e-3)


def test_moved_files_are_asked_for_and_namesakes_refused(tmp_path, raw):
    files = cleaned(tmp_path / "out/a", raw["input"], cold=raw["cold"], warm=raw["warm"])
    namesake = envi(tmp_path / "out/a/input.bil", scene(LINES, seed=6))
    later = cleaned(tmp_path / "out/b", namesake)
    shutil.move(files["OUTPUT_FLAGS"], tmp_path / "raw/renamed.tif")
    run = Run(files["OUTPUT"], [Path(later["OUTPUT_FLAGS"])])
    assert run.related.missing == ["input.bil", "output_flags.tif"]
    assert "cannot be marked" in words.sentences(run, BLINKER, probe(run, BLINKER, 0))[-1]
    with pytest.raises(Moved, match=r"cold\.bil"):
        run.clean_parameters()
    run = Run(files["OUTPUT"], [tmp_path / "raw/renamed.tif"])
    assert run.related.missing == [] and run.flags
    assert run.clean_parameters()["WARM"] == str(raw["warm"])
    assert tmp_path.name not in str(read_history(run.after.info))
    cleaned(tmp_path / "out/a", raw["input"])
    assert not run.is_current()


def test_marks_add_to_the_keep_list_of_the_run(tmp_path, raw):
    (tmp_path / "keep.csv").write_text("band_from_1,sample_from_0\n2,3\n2,4\n")
    run = Run(cleaned(tmp_path, raw["input"], keep=tmp_path / "keep.csv")["OUTPUT"], [])
    given = marks.Marks()
    for element, good in ((BLINKER, True), ((1, 4), False), (BLINKER, False)):
        given.give(element, good=good)
    assert given.undo() == BLINKER
    saved = marks.save(run, given.verdicts(), tmp_path / "mine.tif")
    assert Path(saved["KEEP"]).read_text().split()[1:] == ["2,3", "6,11"]
    step = read_history(open_recording(saved["MASK"]).info)[-1]
    repeated = tmp_path / "repeated.tif"
    api.edit_mask(input=run.mask_file, mark=step["MARK"], clear=step["CLEAR"], output=repeated)
    assert (rasters.read(repeated) == rasters.read(saved["MASK"])).all()
    again = cleaned(tmp_path / "again", raw["input"], mask=saved["MASK"], keep=saved["KEEP"])
    flags = rasters.read(again["OUTPUT_FLAGS"])
    assert flags[1, :, 4].all() and not flags[BLINKER[0], :, BLINKER[1]].any()


@pytest.mark.parametrize(
    ("layout", "expected"),
    [("pushbroom-rotated", ((2, 5), 7)), ("staring", ((5, 7), 2)), ("pushbroom", ((2, 7), 5))],
)
def test_a_point_on_a_turned_map_finds_its_element(tmp_path, layout, expected):
    place = (5e5, 8, 6, 4e6, 6, -8)
    source = rasters.write(tmp_path / "c.tif", scene(20).astype("f4"), transform=place)
    run = Run(cleaned(tmp_path, source, layout=layout)["OUTPUT"], [])
    point = (5e5 + 8 * 7.5 + 6 * 5.5, 4e6 + 6 * 7.5 - 8 * 5.5)
    assert point_of(run.places[source], 5, 7) == point
    assert sample_at(run, run.places[source], point, 2) == expected
    assert probe(run, *expected).pictures[0].tolist() == rasters.read(source)[2].tolist()
    with pytest.raises(BlindpixError, match="outside"):
        sample_at(run, run.places[source], (0, 0), 2)


def test_a_real_blinker_shows_its_levels_though_it_was_not_marked(data, tmp_path):
    files = cleaned(tmp_path, data / "staring/lwir_uniform.tif", layout="staring", detect=False)
    run = Run(files["OUTPUT"], [data / "staring/lwir_uniform.tif"])
    (usual, _), (other, fraction) = probe(run, (19, 53), 0).levels[:2]
    assert (other - usual, fraction) == pytest.approx((-70, 0.25), rel=0.2)


@pytest.mark.parametrize("layout", LAYOUT_AXES)
def test_the_plots_fit_each_sample_and_the_theme(qgis_app, tmp_path, layout):
    frames = scene(30).astype("f4")
    frames[:, :2], frames[3, 5] = np.nan, np.inf
    source = rasters.write(tmp_path / "c.tif", frames.transpose(np.argsort(LAYOUT_AXES[layout])))
    run, plots = Run(cleaned(tmp_path, source, layout=layout)["OUTPUT"], []), Plots()
    plots.setStyleSheet("color: #ddeeff")
    for element in (HOT, (0, 0), (5, 5)):
        plots.show_probe(run, probe(run, element, 4))
        plots.grab()
    low, high = plots.series.get_ylim()
    assert low < frames[4:, 5, 5].min() < frames[4:, 5, 5].max() < high < frames[4, HOT[0], HOT[1]]
    assert plots.series.spines["left"].get_edgecolor() == pytest.approx((13 / 15, 14 / 15, 1, 1))


def test_a_mask_of_the_first_release_is_inspected_alone():
    run = Run(str(Path(__file__).parents[1] / "files/format1/mask.tif"), [])
    assert probe(run, (2, 3), 0) is None
    assert words.title(run, (2, 3), None) == "Band 3, sample 3: noisy + blinking"
    assert "No evidence" in words.sentences(run, (2, 3), None)[0]
