"""`cleanframes`, on simulated flights with their truth and on a real one."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from drones import cleaned_frames, errors_of, pixels, survey_of, table
from handmade import contents
from osgeo import ogr
from PIL import Image
from qgis.core import QgsVectorLayer
from rasters import write
from scipy import ndimage

from blindpix.algorithms.errors import Cancelled
from blindpix.algorithms.simulate.drone import GRADIENT, HOT_SPOT
from blindpix.formats.history import read_history
from blindpix.formats.raster.reader import open_recording
from blindpix.processing_provider.styles import apply_vector_style
from blindpix.workflows import api

SIZE = {"scenario": "drone", "lines": 96, "samples": 120, "frames": 27}


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    return api.simulate(**SIZE, output=tmp_path_factory.mktemp("drone"))


@pytest.fixture(scope="module")
def flown(drone):
    return open_recording(drone["FRAMES_FOLDER"], "staring").read()


@pytest.fixture(scope="module")
def done(run, drone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("done")
    files = {f"OUTPUT_{key}": folder / f"{key}.tif" for key in ("MASK", "FLAGS", "CORRECTION")}
    files.update(OUTPUT_POSITIONS=folder / "points.gpkg", REPORT=folder / "report.html")
    return run("cleanframes", INPUT=drone["FRAMES_FOLDER"], OUTPUT=folder / "frames", **files)


def test_the_ground_survives_and_the_camera_goes(drone, flown, done):
    frames = cleaned_frames(done)
    error, gradient, spot = errors_of(frames, drone, survey_of(frames))
    assert error < 0.11 and errors_of(flown, drone, survey_of(frames))[0] > 0.8
    assert abs(gradient) < 0.1 * GRADIENT and abs(spot) < 0.1 * HOT_SPOT
    faulty = pixels(drone["TRUTH_MASK"]) != 0
    assert faulty.any() and np.array_equal(pixels(done["OUTPUT_MASK"]) != 0, faulty)
    assert abs((frames - flown)[:, ~faulty].mean()) < 0.005
    assert pixels(done["OUTPUT_FLAGS"])[frames != flown].all()
    assert not done["WARNINGS"] and done["DISAGREEMENT_AFTER"] < 0.1 < done["DISAGREEMENT_BEFORE"]


def test_the_table_and_the_correction_record_every_change(drone, flown, done):
    rows, truth = table(done["FRAME_TABLE"]), table(drone["TRUTH_OFFSETS"])
    assert [row["frame"] for row in rows] == [row["frame"] for row in truth]
    offsets, true = (np.array([float(row["offset"]) for row in each]) for each in (rows, truth))
    assert np.abs(offsets - true).max() < 0.06 and rows[1]["time"] == "2024-07-01T12:00:02.000"
    again = flown - offsets[:, None, None] + pixels(done["OUTPUT_CORRECTION"])[0]
    y, x = ((2 * np.arange(side) + 1) / side - 1 for side in flown.shape[1:])
    bowl = 1.5 * 5**0.5 * (x**2 + y[:, None] ** 2)
    shapes = {"tilt_x": 3**0.5 * x, "tilt_y": 3**0.5 * y[:, None], "curvature": bowl - bowl.mean()}
    for name, shape in shapes.items():
        again -= np.array([float(row[name]) for row in rows])[:, None, None] * shape
    good = pixels(done["OUTPUT_MASK"]) == 0
    assert np.abs(again - cleaned_frames(done))[:, good].max() < 1e-3


def test_each_frame_takes_its_originals_place(drone, done):
    before, after = (
        open_recording(each, "staring").shots for each in (drone["FRAMES_FOLDER"], done["OUTPUT"])
    )
    assert [(s.path.name, s.info.tags) for s in after] == [
        (s.path.name, s.info.tags) for s in before
    ]
    step = read_history(after[5].info)[-1]
    assert [file[1] for file in step["files"]] == [before[5].path.name]
    assert drone["FRAMES_FOLDER"] not in json.dumps(step)


def test_the_report_and_the_points_show_the_flight(done):
    page = Path(done["REPORT"]).read_text(encoding="utf-8")
    for heading in ("Offsets over time", "Vignetting", "Track", "What the flight could not tell"):
        assert f"<h2>{heading}" in page
    assert f"now by {done['DISAGREEMENT_AFTER']:.3g} K" in page and page.count("<img") >= 5
    assert page.index("apart from its offset of") < page.index('id="verdict"')
    file, row = ogr.Open(done["OUTPUT_POSITIONS"]), table(done["FRAME_TABLE"])[0]
    first = file.GetLayer().GetNextFeature()
    assert first.GetGeometryRef().GetPoint_2D() == pytest.approx((8, 47), abs=1e-4)
    assert first["offset"] == pytest.approx(float(row["offset"]))
    layer = QgsVectorLayer(done["OUTPUT_POSITIONS"])
    apply_vector_style(layer)
    assert (layer.renderer().classAttribute(), layer.featureCount()) == ("offset", 27)


def test_a_vignetting_that_drifts_is_removed_from_each_frame(drone, flown, tmp_path):
    y, x = (np.linspace(-1, 1, side) for side in flown.shape[1:])
    shape = 0.3 * (x + y[:, None]) + 0.3 * (x**2 + y[:, None] ** 2)  # K, by the flight's end
    drift = np.linspace(-1, 1, len(flown))[:, None, None] * (shape - shape.mean())
    path = write(tmp_path / "a.tif", (flown + drift).astype("f4"))
    frames = cleaned_frames(api.clean_frames(input=path, output=tmp_path / "out"))
    error, gradient, _ = errors_of(frames, drone, survey_of(frames))
    assert error < 0.11 and abs(gradient) < 0.05


def test_a_tilt_that_keeps_its_compass_direction_is_in_the_stated_errors(drone, flown, tmp_path):
    survey = survey_of(flown)
    east = np.array([(survey.ground(n) - centre).real for n, centre in enumerate(survey.centres)])
    path = write(tmp_path / "a.tif", (flown + 0.35 * east / flown.shape[2]).astype("f4"))
    results = api.clean_frames(input=path, output=tmp_path / "out", report=tmp_path / "r.html")
    rows, truth = table(results["FRAME_TABLE"]), table(drone["TRUTH_OFFSETS"])
    for row, true in zip(rows, truth):
        assert abs(float(row["offset"]) - float(true["offset"])) < 2 * float(row["standard_error"])
    page = Path(results["REPORT"]).read_text(encoding="utf-8")
    stated = float(re.search(r"standard error of up to ([\d.]+)", page)[1])
    gradient = errors_of(cleaned_frames(results), drone, survey)[1]
    assert abs(gradient) / 2 < stated < 0.25 * GRADIENT


def test_a_warming_ground_is_given_at_the_mean_time_and_its_trend_stated(drone, tmp_path):
    truth = pixels(drone["TRUTH"])
    warming = np.linspace(-0.75, 0.75, len(truth), dtype="f4")[:, None, None]
    path = write(tmp_path / "a.tif", truth + warming)
    results = api.clean_frames(input=path, output=tmp_path / "out", report=tmp_path / "r.html")
    assert np.sqrt(np.mean((cleaned_frames(results) - truth) ** 2)) < 0.05
    assert "A trend of +1.5 " in Path(results["REPORT"]).read_text(encoding="utf-8")


@pytest.mark.parametrize("numbers", [[0, 1], [0, 26, 1]])
def test_a_single_pair_is_levelled(drone, flown, tmp_path, numbers):
    frames = flown[numbers] + np.float32(np.arange(len(numbers)))[:, None, None]
    results = api.clean_frames(input=write(tmp_path / "a.tif", frames), output=tmp_path / "out")
    rows, truth = table(results["FRAME_TABLE"]), table(drone["TRUTH_OFFSETS"])
    found, true = (
        float(b["offset"]) - float(a["offset"]) for a, b in (rows[:: len(rows) - 1], truth[:2])
    )
    assert abs(found - true - (len(numbers) - 1)) < 4 * float(rows[0]["standard_error"])


def test_a_faultless_cameras_frames_stay_as_they_are(tmp_path):
    flight = api.simulate(**SIZE, faults=False, output=tmp_path / "in")
    results = api.clean_frames(input=flight["FRAMES_FOLDER"], output=tmp_path / "out")
    assert np.array_equal(cleaned_frames(results), pixels(flight["TRUTH"]))
    assert results["CHANGED_COUNT"] == 0


def test_a_camera_that_stands_still_is_not_guessed_at(run, drone, tmp_path):
    random = np.random.default_rng(1)
    view = pixels(drone["TRUTH"])[0] + random.normal(0, 0.5, 120)  # a fence, or stripes
    frames = (view + np.arange(8)[:, None, None] + random.normal(0, 0.05, (8, 96, 120))).astype(
        "f4"
    )
    results = run("cleanframes", INPUT=write(tmp_path / "a.tif", frames), OUTPUT=tmp_path / "out")
    assert np.array_equal(cleaned_frames(results), frames) and results["UNTIED_COUNT"] == 8
    assert "No two frames could be matched" in results["WARNINGS"][0]


@pytest.mark.parametrize(("lines", "spacing"), [(1, 4), (2, 5.5)])
def test_crop_rows_that_keep_their_columns_are_no_stripes(tmp_path, lines, spacing):
    random = np.random.default_rng(lines - 1)
    ground = 295 + 4 * ndimage.gaussian_filter(random.normal(size=(400, 300)), 2)
    ground += np.sin(2 * np.pi * np.arange(300) / spacing)
    corners = [(30 * (7 - n if line else n), 44 * line) for line in range(lines) for n in range(8)]
    frames = np.array([ground[top : top + 128, left : left + 160] for top, left in corners])
    frames = (frames + random.normal(0, 0.05, frames.shape)).astype("f4")
    results = api.clean_frames(input=write(tmp_path / "a.tif", frames), output=tmp_path / "out")
    assert np.array_equal(cleaned_frames(results), frames) and not results["UNTIED_COUNT"]


def test_untagged_counts_with_telemetry_and_a_damaged_frame(run, drone, flown, tmp_path):
    (tmp_path / "in").mkdir()
    telemetry = np.zeros((2, 120))
    telemetry[0, :9] = 7000 * np.arange(9)
    for number, frame in enumerate(flown):
        counts = np.vstack([np.rint(frame * 100), telemetry]).astype("u2")
        Image.fromarray(counts).save(tmp_path / f"in/{number}.tif")
    (tmp_path / "in/3b.tif").write_bytes(b"II*\0 cut")
    results = run("cleanframes", INPUT=tmp_path / "in", OUTPUT=tmp_path / "out", UNIT="celsius")
    frames = cleaned_frames(results)
    assert frames.dtype == "f4" and (frames[:, -2:] == telemetry).all()
    frames = frames[:, :-2] / 100
    assert errors_of(frames, drone, survey_of(frames))[0] < 0.11
    assert [each.split()[0] for each in results["WARNINGS"]] == ["3b.tif", "UNIT"]


def test_the_switches_and_a_saved_correction(drone, flown, done, tmp_path):
    given = {"input": drone["FRAMES_FOLDER"], "output": tmp_path, "level": False}
    saved, good = done["OUTPUT_CORRECTION"], pixels(done["OUTPUT_MASK"]) == 0
    results = api.clean_frames(**given, vignetting=False, unit="celsius", correction=saved)
    wanted = flown + pixels(saved)[0] - 273.15
    assert np.abs(cleaned_frames(results) - wanted)[:, good].max() < 1e-3
    assert open_recording(tmp_path, "staring").info.key("data units") == "degC"


def test_a_second_cleaning_changes_next_to_nothing_and_takes_no_correction_twice(done, tmp_path):
    given = {"input": done["OUTPUT"], "output": tmp_path}
    assert np.std(cleaned_frames(api.clean_frames(**given)) - cleaned_frames(done)) < 0.03
    with pytest.raises(api.BlindpixError, match="already"):
        api.clean_frames(**given, correction=done["OUTPUT_CORRECTION"])


@pytest.mark.parametrize(("key", "name"), [("output", ""), ("output", "a/b"), ("report", "r.html")])
def test_nothing_is_written_among_the_frames(drone, tmp_path, key, name):
    folder = Path(drone["FRAMES_FOLDER"])
    before, place = contents(folder), folder / name
    with pytest.raises(api.BlindpixError, match="among the frames"):
        api.clean_frames(**{"input": folder, "output": tmp_path, key: place})
    assert contents(folder) == before


def test_a_cancelled_run_leaves_nothing(drone, tmp_path):
    class Impatient(api.Feedback):
        def cancelled(self):
            return any((tmp_path / "out").glob(".IR*"))

    with pytest.raises(Cancelled):
        given = {"input": drone["FRAMES_FOLDER"], "output": tmp_path / "out", "block_frames": 4}
        api.clean_frames(**given, feedback=Impatient())
    assert not list(tmp_path.iterdir())


def test_a_real_flights_jump_is_found(data, tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(18, 28):
        shutil.copy(data / f"frames/zenmuse_xt/DJI_00{number}.jpg", tmp_path / "in")
    results = api.clean_frames(input=tmp_path / "in", output=tmp_path / "out")
    steps = np.diff([float(row["offset"]) for row in table(results["FRAME_TABLE"])])
    assert 2.5 < steps[4] < 3.7 and np.abs(np.delete(steps, 4)).max() < 0.7
    assert results["DISAGREEMENT_AFTER"] < 0.4
