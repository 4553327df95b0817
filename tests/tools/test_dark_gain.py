"""Calibration by dark and gain, references repaired to match, and what passes uncalibrated."""

import numpy as np
import pytest
from handmade import DEAD, HOT, envi, scene, view
from qgis.core import QgsProcessingException
from rasters import read, read_frames, read_plane, write

from blindpix.algorithms.thermal.planck import band_radiance
from blindpix.formats.raster.envi_header import read_header
from blindpix.workflows import api

GAINS = 0.01 / np.random.default_rng(99).normal(1, 0.02, (12, 24))  # those of `view`'s detector
DARK_KEY = "autodarkstartline"


def outputs(folder, *more):
    return {key: folder / f"{key}.bil" for key in ("OUTPUT", "OUTPUT_FLAGS", *more)}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def complaints(results, text):
    return sum(text in warning for warning in results["WARNINGS"])


@pytest.fixture
def files(tmp_path):
    return {
        "INPUT": envi(tmp_path / "line.raw", scene()),
        "DARK": envi(tmp_path / "shutter.raw", view(0)),
        "GAIN": write(tmp_path / "gain.tif", GAINS),
    }


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
@pytest.mark.parametrize(("kind", "gain"), [("auto", GAINS), ("dark", 1)])
def test_the_mean_dark_is_subtracted_and_the_gain_applied(run, files, tmp_path, method, kind, gain):
    results = run("calibrate", **files, CALIBRATION=kind, METHOD=method, **outputs(tmp_path))
    expected = (scene() - view(0).mean(0)) * gain
    np.testing.assert_allclose(read_frames(results["OUTPUT"]), expected, atol=1e-3 * np.mean(gain))
    assert complaints(results, "does not multiply by GAIN") == (kind == "dark")


def test_appended_dark_lines_are_the_dark_unless_one_is_given(run, files, tmp_path):
    frames = np.concatenate([scene(), view(50)])
    files["INPUT"] = envi(tmp_path / "capture.raw", frames, f"{DARK_KEY} = 96")
    for dark, given in ((view(50), {**files, "DARK": None}), (view(0), files)):
        results = run("clean", **given, UNIFORMITY="off", **outputs(tmp_path))
        kept = read_frames(results["OUTPUT_FLAGS"]) == 0
        expected = (scene() - dark.mean(0)) * GAINS
        assert (kept.sum(), results["WARNINGS"]) == (96 * (12 * 24 - 2), [])
        np.testing.assert_allclose(read_frames(results["OUTPUT"])[kept], expected[kept], rtol=1e-5)


def test_a_specim_file_gives_its_unit_and_a_dark_reference_serves(run, tmp_path):
    keys = "wavelength = {" + ",".join(map(str, range(400, 520, 10))) + "}\ntint = 4"
    envi(tmp_path / "DARKREF_a.raw", view(0), keys)
    given = {
        "INPUT": envi(tmp_path / "a.raw", scene(), keys),
        "GAIN": envi(tmp_path / "eagle.cal", GAINS[None], keys),
    }
    results = run("clean", **given, FIND_REFERENCES=True, **outputs(tmp_path))
    expected = (scene() - view(0).mean(0)) * GAINS * 1000 / 4
    np.testing.assert_allclose(read_frames(results["OUTPUT"])[:, 0], expected[:, 0], rtol=1e-5)
    assert read_header(tmp_path / "OUTPUT.hdr")[0]["data units"].strip("{}") == "nW/cm2/sr/nm"


def test_references_are_found_in_the_order_of_axes(run, tmp_path):
    for name, frames in (("a", scene()), ("T1_a", view(4000)), ("T2_a", view(1000, 30))):
        write(tmp_path / f"{name}.tif", frames)
    given = {"INPUT": tmp_path / "a.tif", "AXES": "line,band,sample", "FIND_REFERENCES": True}
    assert f"COLD is {tmp_path / 'T2_a.tif'}," in run("clean", **given, **outputs(tmp_path))["LOG"]


def test_the_dark_monitor_takes_out_the_drift_since_the_dark(run, files, tmp_path):
    frames = scene()
    frames[:, 11] = view(0, 96)[:, 11]
    files["INPUT"] = envi(tmp_path / "line.raw", frames + 200)
    results = run("calibrate", **files, MONITOR_ROWS="12", **outputs(tmp_path))
    expected = (frames - view(0).mean(0)) * GAINS
    np.testing.assert_allclose(read_frames(results["OUTPUT"])[:, :11], expected[:, :11], atol=0.04)


@pytest.mark.parametrize(("factor", "code"), [(0, 1), (np.nan, 1), (40, 1), (-1, 16), (3, 4)])
def test_an_absurd_gain_marks_its_element(run, files, tmp_path, factor, code):
    gains = GAINS.copy()
    gains[5, 3] *= factor
    gains[6, 20] *= 1.01
    files["GAIN"] = write(tmp_path / "gain.tif", gains)
    results = run("clean", **files, **outputs(tmp_path, "OUTPUT_MASK"))
    expected = ((scene() - view(0).mean(0)) * GAINS)[:, 5, 3]
    assert (read_plane(results["OUTPUT_MASK"])[5, 3], results["WARNINGS"]) == (code, [])
    np.testing.assert_allclose(read_frames(results["OUTPUT"])[:, 5, 3], expected, rtol=0.01)
    results = run("calibrate", **files, **outputs(tmp_path))
    assert np.isnan(read_frames(results["OUTPUT"])[:, 5, 3]).all()
    assert np.argwhere(read_frames(results["OUTPUT_FLAGS"]).all(0)).tolist() == [[5, 3]]
    assert complaints(results, "no usable gain")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"GAIN": None, "CALIBRATION": "gain"}, "needs GAIN"),
        ({"DARK": None, "CALIBRATION": "dark"}, "needs dark frames"),
        ({"GAIN": GAINS[:11]}, "wrong size"),
        ({"GAIN": GAINS[::2]}, "wrong binning"),
        ({"OUTPUT_WARM": "warm.tif"}, "was given none"),
        ({"KEEP_DARK_LINES": True}, "CALIBRATION=none"),
    ],
)
def test_what_is_missing_or_does_not_fit_is_named(run, files, tmp_path, changes, cause):
    given = {**files, **changes}
    if isinstance(given["GAIN"], np.ndarray):
        given["GAIN"] = write(tmp_path / "other.tif", given["GAIN"])
    if "OUTPUT_WARM" in given:
        given["OUTPUT_WARM"] = tmp_path / given["OUTPUT_WARM"]
    with pytest.raises(QgsProcessingException, match=cause):
        run("clean", **given, **outputs(tmp_path))
    assert not list(tmp_path.glob("OUTPUT*"))


def test_a_missing_or_doubtful_dark_is_warned_of(run, files, tmp_path):
    dark = files.pop("DARK")
    assert complaints(run("calibrate", **files, **outputs(tmp_path)), "No dark is subtracted")
    assert complaints(
        run("calibrate", **files, COLD=dark, **outputs(tmp_path)), "taken for the dark"
    )


def test_a_campaign_follows_its_gain_file(tmp_path):
    (root := tmp_path / "in").mkdir()
    envi(root / "a.raw", np.concatenate([scene(), view(0)]), f"{DARK_KEY} = 96")
    for factor, cleaned in ((1, 1), (None, 0), (2, 1)):
        if factor:
            gain = envi(root / "maker.bil", factor * GAINS[None])
            expected = (scene() - view(0).mean(0)) * GAINS * factor
        results = api.clean_campaign(input=root, gain=gain, output=tmp_path / "out")
        assert (results["CLEANED_COUNT"], results["CURRENT_COUNT"]) == (cleaned, 1 - cleaned)
        found = read_frames(tmp_path / "out/a_clean.tif")
        np.testing.assert_allclose(found[:, 0], expected[:, 0], rtol=1e-5)


@pytest.fixture(scope="module")
def emit(data):
    dark, lit = sorted(data.glob("emit/emit*_raw"))
    gains = [data / "emit/EMIT_FlatField_20220825", next(data.glob("emit/*Coeffs*"))]
    factors = read_plane(gains[0]) * np.loadtxt(gains[1])[:, [1]]
    return {"INPUT": lit, "DARK": dark}, gains, factors


def misfit(values, repaired):
    """How far the lit, repaired samples lie from the mean of the two columns beside them."""
    inside = np.s_[:, 20:305, 30:480]
    beside = (np.roll(values, 1, 2) + np.roll(values, -1, 2)) / 2
    return [np.abs(each)[inside][repaired[inside]] for each in (values - beside, beside)]


def test_real_emit_frames_with_the_teams_gains(run, emit, tmp_path):
    given, gains, factors = emit
    results = run("clean", **given, GAIN=gains, **outputs(tmp_path))
    found, flags = (read_frames(results[key]) for key in outputs(tmp_path))
    expected = (read_frames(given["INPUT"]) - read_frames(given["DARK"]).mean(0)) * factors
    assert (flags[:, 20:305, 24:1266] == 0).mean() > 0.998
    rounding = 1e-6 * np.abs(expected) + 2e-3 * np.abs(factors)  # of Float32
    assert (np.abs(found - expected) <= rounding)[flags == 0].all()
    errors, levels = misfit(found, flags == 1)
    assert len(errors) > 100
    assert np.percentile(errors / levels, 90) < 0.03


def test_real_emit_counts_need_their_repaired_dark(run, emit, tmp_path):
    given = emit[0]
    results = run("clean", **given, **outputs(tmp_path, "OUTPUT_DARK"))
    found, flags, dark = (read_frames(results[key]) for key in outputs(tmp_path, "OUTPUT_DARK"))
    original = read_frames(given["DARK"])
    matched, unmatched = (misfit(found - d.mean(0), flags == 1)[0] for d in (dark, original))
    before = misfit(read_frames(given["INPUT"]) - original.mean(0), flags == 1)[0]
    assert 20 * np.median(matched) < np.median(before) < np.median(unmatched)
    np.testing.assert_array_equal(dark[flags == 0], original[flags == 0])


@pytest.mark.parametrize(("tool", "case"), [("clean", "flight"), ("repair", "small_flight")])
def test_counts_calibrated_elsewhere_with_repaired_references(run, request, tmp_path, tool, case):
    flight = request.getfixturevalue(case)
    given = {"INPUT": flight["SCENE"], "COLD": flight["COLD"], "WARM": flight["WARM"]}
    if tool == "repair":
        given["MASK"] = flight["TRUTH_MASK"]
    results = run(tool, **given, **outputs(tmp_path, "OUTPUT_COLD", "OUTPUT_WARM"))
    cold, warm = (read_frames(results[key]).mean(0) for key in ("OUTPUT_COLD", "OUTPUT_WARM"))
    centres, widths = np.linspace(8, 12, len(cold)), np.full(len(cold), 4 / (len(cold) - 1))
    low, high = (
        band_radiance(centres, widths, flight[f"{k}_TEMPERATURE"]) for k in ("COLD", "WARM")
    )
    flags = read_frames(results["OUTPUT_FLAGS"])
    index = _, band, sample = np.nonzero(flags)
    position = (read_frames(results["OUTPUT"])[index] - cold[band, sample]) / (warm - cold)[
        band, sample
    ]
    radiance = low[band] + position * (high - low)[band]
    errors = (radiance - read_frames(flight["TRUTH"])[index]) / read_plane(flight["NOISE"])[
        band, sample
    ]
    assert rms(errors) < 1
    assert results["WARNINGS"] == []


@pytest.mark.parametrize("method", ["adaptive", "spatial", "neighbours"])
def test_a_capture_keeps_its_dark_lines_repaired(run, files, tmp_path, method):
    frames = np.concatenate([scene(), view(0)])
    mask = np.zeros((12, 24), "u1")
    mask[DEAD] = mask[HOT] = 1
    given = {
        "INPUT": envi(tmp_path / "capture.raw", frames, f"{DARK_KEY} = 96"),
        "MASK": write(tmp_path / "mask.tif", mask),
        "GAIN": files["GAIN"],
        "METHOD": method,
    }
    assert complaints(run("repair", **given, **outputs(tmp_path)), "no reference is") == 1
    results = run("repair", **given, KEEP_DARK_LINES=True, **outputs(tmp_path))
    found, flags = (read_frames(results[key]) for key in outputs(tmp_path))
    assert (read_header(tmp_path / "OUTPUT.hdr")[0][DARK_KEY], results["WARNINGS"]) == ("96", [])
    np.testing.assert_array_equal(flags, np.broadcast_to(mask, frames.shape))
    np.testing.assert_array_equal(found[flags == 0], frames[flags == 0])
    line, band, sample = np.ogrid[:96, :12, :24]
    truth = 2500 + 400 * np.sin(line / 7 + sample / 9) * (1 + band / 30) + 20 * band
    later = run(
        "calibrate",
        INPUT=results["OUTPUT"],
        FLAGS=results["OUTPUT_FLAGS"],
        GAIN=files["GAIN"],
        OUTPUT=tmp_path / "radiance.tif",
    )
    errors = (100 * read_frames(later["OUTPUT"]) - truth)[:, mask != 0]
    assert rms(errors) < (100 if method == "neighbours" else 5)  # the noise is 3


def test_counts_among_radiances_are_flagged_and_left_out_later(run, small_flight, tmp_path):
    flight = small_flight
    given = {k: flight[k] for k in ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")}
    results = run(
        "clean", INPUT=flight["SCENE"], **given, EXCLUDE_ROWS="24:30, 47-48", **outputs(tmp_path)
    )
    left = np.zeros((48, 64), bool)
    left[23, 30] = left[46:] = True
    radiance = results["OUTPUT"]
    assert ((read_frames(results["OUTPUT_FLAGS"]) == 16) == left).all()
    assert results["WARNINGS"] == []
    np.testing.assert_array_equal(
        read_frames(radiance)[:, left], read_frames(flight["SCENE"])[:, left]
    )
    # Neither a tool in between nor another format loses the record.
    radiance = run("repair", INPUT=radiance, MASK=flight["TRUTH_MASK"], OUTPUT=tmp_path / "r.tif")[
        "OUTPUT"
    ]
    kelvin = run("brightnesstemperature", INPUT=radiance, OUTPUT=tmp_path / "kelvin.tif")
    assert (np.isnan(read_frames(kelvin["OUTPUT"])) == left).all()
    found = run(
        "tes", INPUT=radiance, ATMOSPHERE=flight["ATMOSPHERE"], TEMPERATURE=tmp_path / "t.tif"
    )
    errors = read_plane(found["TEMPERATURE"]) - read_plane(flight["TRUTH_TEMPERATURE"])
    assert np.median(np.abs(errors[:, 30])) < 1
    mapped = run(
        "georeference",
        INPUT=radiance,
        GEOLOCATION=flight["GEOLOCATION"],
        OUTPUT=tmp_path / "map.tif",
    )
    assert np.nanmax(read(mapped["OUTPUT"])) < 200 < read_frames(radiance)[:, left].min()
    turned = run(
        "detectstripes", INPUT=radiance, LAYOUT="pushbroom-rotated", OUTPUT=tmp_path / "m.tif"
    )
    assert complaints(turned, "uncalibrated counts")
