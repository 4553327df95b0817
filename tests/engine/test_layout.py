"""LAYOUT=auto, and the verdict that a second look earns."""

import numpy as np
import pytest
from PIL import Image
from rasters import read, write
from scipy import ndimage

from blindpix import arrays
from blindpix.workflows import api


@pytest.fixture
def clean(tmp_path):
    def clean(source, **settings):
        source = write(tmp_path / "in.tif", source) if isinstance(source, np.ndarray) else source
        return api.clean(input=source, output=tmp_path / "out.tif", **settings)

    return clean


@pytest.fixture(scope="module")
def band(data):
    return read(data / "scenes/sentinel2_swir.tif").reshape(1, 500, 500)[:, :300, :300]


@pytest.mark.parametrize(
    ("name", "layout"),
    [
        ("cubes/headwall_plastics", "pushbroom"),
        ("cubes/m3_aristarchus", "pushbroom"),
        ("satellite/modis_band28", "pushbroom"),
        ("staring/lepton_rat", "staring"),
        ("staring/lwir_blackbody_scene", "staring"),
        ("staring/lwir_uniform", "staring"),
        ("staring/mwir_uniform", "staring"),
    ],
)
def test_real_recordings_without_metadata(run, data, tmp_path, name, layout):
    given = {"INPUT": write(tmp_path / "bare.tif", read(data / f"{name}.tif")), "DETECT": False}
    assert run("clean", **given, OUTPUT=tmp_path / "out.tif")["LAYOUT_USED"] == layout
    assert not run("clean", **given, LAYOUT=layout, OUTPUT=tmp_path / "out.tif")["WARNINGS"]


def test_a_moving_view_is_a_video(band, clean):
    frames = np.stack([band[0, :100, 4 * frame :][:, :120] for frame in range(30)])
    noisy = frames + np.random.default_rng(0).normal(0, 5, frames.shape).astype("f4")
    assert clean(noisy, detect=False)["LAYOUT_USED"] == "staring"


@pytest.mark.parametrize("name", ["lepton_rat", "lepton_skyline"])
def test_a_still_view_that_warms_and_cools_is_no_cube(data, clean, name):
    frames = read(data / f"staring/{name}.tif")
    view = ndimage.gaussian_filter(np.median(frames, 0), 1)
    day = np.sin(np.linspace(0, 2 * np.pi, len(frames)))[:, None, None]
    seen = (frames + day * (200 + 0.7 * (view - view.mean()))).astype("f4")
    assert clean(seen, detect=False)["LAYOUT_USED"] == "staring"


def drifting(frames, gain=0.0):
    time = np.linspace(0, 1, len(frames))[:, None, None]
    view = ndimage.gaussian_filter(np.median(frames, 0), 2)
    return (frames + 200 * np.sin(6 * time) + gain * time * (view - view.mean())).astype("f4")


@pytest.mark.parametrize("name", ["lepton_rat", "lepton_skyline"])
def test_a_camera_whose_level_drifts_is_known_by_its_readout(data, clean, name):
    seen = drifting(read(data / f"staring/{name}.tif"))
    result = clean(seen)
    assert result["LAYOUT_USED"] == "staring"
    assert np.mean(read(result["OUTPUT"]) != seen) < 1e-4


@pytest.fixture
def still(band):
    """A still view with hot pixels, which is as well a cube with unblurred targets."""
    view = ndimage.gaussian_filter(band[0, :96, :128] / 10, 0.7)
    frames = view + np.random.default_rng(0).normal(0, 2, (40, 96, 128))
    frames[:, 9::31, 20::43] += 500
    return frames


def test_warm_pixels_in_brightness_temperature_are_no_hot_ones(still, clean):
    cube = drifting(still, gain=1.0)
    result = clean(cube)
    assert result["LAYOUT_USED"] == "pushbroom"
    assert np.abs(read(result["OUTPUT"]) - cube).max() < 0.05 * 500


@pytest.mark.parametrize(
    "change", [drifting, lambda a: (a - a.mean()) * np.linspace(0.9, 1.1, 40)[:, None, None]]
)
def test_one_view_under_sharp_points_is_refused_if_its_level_or_gain_moves(still, clean, change):
    with pytest.raises(api.BlindpixError, match=r"LAYOUT=pushbroom if.*LAYOUT=staring if"):
        clean(change(still).astype("f4"))


@pytest.mark.parametrize("event", ["walker", "glitch", "jolt", "column noise"])
def test_what_happens_in_a_video_makes_it_no_cube(data, clean, event):
    frames = read(data / "staring/lepton_rat.tif")[:60].astype("f4")
    frame, line, sample = np.indices(frames.shape)
    if event == "walker":
        figure = (np.abs(sample - 10 - 2 * frame) < 3) & (np.abs(line - 60) < 30)
        frames += ndimage.gaussian_filter(300.0 * figure, (0, 0.7, 0.7))
    frames[20, :, 50] += 300 * (event == "glitch")
    frames[30] = np.roll(frames[30], 7 * (event == "jolt"), 1)
    frames += np.random.default_rng(0).normal(0, event == "column noise", (60, 1, 160))
    assert clean(frames, detect=False)["LAYOUT_USED"] == "staring"


@pytest.mark.parametrize(
    ("name", "part"),
    [("scenes/aviris_jasper_ridge", np.s_[178:]), ("cubes/headwall_plastics", np.s_[:, ::2, ::2])],
)
def test_a_narrow_spectrum_is_known_by_one_faulty_element(data, clean, name, part):
    cube = read(data / f"{name}.tif")[part].astype("f4")
    seen = cube.copy()
    seen[10, :, 20] += 2 * cube[10].std()
    result = clean(seen)
    assert result["LAYOUT_USED"] == "pushbroom"
    assert (read(result["OUTPUT"]) - cube).std() < 0.15 * (seen - cube).std()


def test_one_glitch_leaves_a_video_one_and_many_are_refused(still, clean):
    still[20, :, 30] += 100
    assert clean(still.astype("f4"))["LAYOUT_USED"] == "staring"
    still[[5, 30], :, [70, 90]] += 100
    with pytest.raises(api.BlindpixError, match="some columns are faulty in one band"):
        clean(still.astype("f4"))


@pytest.mark.parametrize(("level", "contrast"), [(200, 0), (0, 0.7)])
def test_a_sound_still_view_stays_as_it_is_through_a_day(data, clean, level, contrast):
    frames = read(data / "staring/lepton_rat.tif")
    view = ndimage.gaussian_filter(np.median(frames, 0), 1)
    day = np.sin(np.linspace(0, 2 * np.pi, len(frames)))[:, None, None]
    seen = (frames + day * (level + contrast * (view - view.mean()))).astype("f4")
    result = clean(seen)
    assert result["LAYOUT_USED"] == "staring"
    np.testing.assert_array_equal(read(result["OUTPUT"]), seen)


def test_rough_ground_under_a_gentle_spectrum_is_no_camera_s_pattern(clean):
    rng = np.random.default_rng(0)
    ground = np.kron(rng.normal(size=(10, 8)), np.ones((20, 16))) + rng.normal(0, 0.15, (200, 128))
    spectrum = 2000 + 500 * np.sin(np.linspace(0, 3, 48))[:, None, None]
    cube = spectrum * (1 + 0.1 * ground) + rng.normal(0, 4, (48, 200, 128))
    assert clean(cube.astype("f4"), detect=False)["LAYOUT_USED"] == "pushbroom"


@pytest.mark.parametrize("name", ["scenes/aviris_jasper_ridge", "cubes/m3_aristarchus"])
def test_a_thinned_cube_is_no_video(data, clean, name):
    thinned = read(data / f"{name}.tif")[:, :, ::3]
    assert clean(thinned, detect=False)["LAYOUT_USED"] == "pushbroom"


@pytest.mark.parametrize(
    ("where", "value", "layout"),
    [
        (np.s_[0, 5::37], 0, "pushbroom-rotated"),
        (np.s_[0, :, 5::37], 0, "pushbroom"),
        (np.s_[0, 9::61, 20::73], 15000, "staring"),
    ],
)
def test_a_band_s_faults_tell_its_layout(band, clean, where, value, layout):
    seen = band.copy()
    seen[where] = value
    result = clean(seen)
    assert result["LAYOUT_USED"] == layout
    error = np.abs(read(result["OUTPUT"]).astype(float) - band).sum()
    assert error < 0.1 * np.abs(seen.astype(float) - band).sum()
    found = arrays.clean(seen[0])
    assert found.layout_used == layout
    np.testing.assert_array_equal(found.data, read(result["OUTPUT"]).reshape(found.data.shape))
    assert arrays.repair(seen[0], mask=found.mask).layout_used == layout


def test_a_cube_with_faults_both_ways_is_refused(data, clean):
    cube = read(data / "scenes/aviris_jasper_ridge.tif")[40:60].copy()
    cube[::2, :, 10::20] = cube[::2, 10::20] = 9000
    with pytest.raises(api.BlindpixError, match=r"LAYOUT=pushbroom if.*LAYOUT=pushbroom-rotated"):
        clean(cube)


def test_a_mask_and_the_references_tell_the_layout(band, clean, tmp_path):
    clean(band, layout="pushbroom-rotated", output_mask=tmp_path / "mask.tif")
    assert clean(band, mask=tmp_path / "mask.tif")["LAYOUT_USED"] == "pushbroom-rotated"
    noise = np.random.default_rng(0).normal(100, 1, (30, 20, 24)).astype("f4")
    cold = write(tmp_path / "cold.tif", noise[20:])
    assert clean(noise[:20], cold=cold)["LAYOUT_USED"] == "staring"


@pytest.mark.parametrize("ending", ["png", "jpg"])
def test_a_grey_picture_is_one_frame_and_a_coloured_one_is_refused(clean, tmp_path, ending):
    grey = ndimage.gaussian_filter(np.random.default_rng(0).uniform(0, 255, (40, 50)), 2)
    channels = np.dstack([grey] * 3).astype("u1")
    Image.fromarray(channels).save(path := tmp_path / f"frame.{ending}")
    result = clean(path)
    assert result["LAYOUT_USED"] == "staring" and read(result["OUTPUT"]).size == grey.size
    channels[..., 0] //= 2
    Image.fromarray(channels).save(path)
    with pytest.raises(api.BlindpixError, match="colour picture"):
        clean(path)


def test_a_grey_palette_is_looked_up(clean, tmp_path):
    picture = Image.fromarray(indices := np.arange(16, dtype="u1").reshape(4, 4))
    picture.putpalette([200 - 10 * n for n in range(16) for _ in "rgb"] + [255, 0, 0])
    picture.save(tmp_path / "frame.png")
    values = read(clean(tmp_path / "frame.png", detect=False)["OUTPUT"])
    np.testing.assert_array_equal(values.reshape(4, 4), 200 - 10 * indices)


@pytest.mark.parametrize(
    ("name", "settings", "remedy"),
    [
        ("scenes/sentinel2_swir", {}, None),
        ("staring/lepton_rat", {}, None),
        ("staring/lwir_blackbody_scene", {"layout": "pushbroom"}, "LAYOUT=staring"),
        ("satellite/modis_band28", {}, "UNIFORMITY=on"),
    ],
)
def test_the_verdict_is_green_only_if_nothing_remains(
    data, clean, tmp_path, name, settings, remedy
):
    clean(data / f"{name}.tif", **settings, report=tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    verdict = page[page.index('id="verdict"') :].split("</div>")[0]
    assert ("verdict warned" in verdict) == bool(remedy)
    assert (remedy or "finds no spike, stripe or step") in verdict


def test_the_report_advises_no_setting_that_is_in_force(data, clean, tmp_path):
    clean(data / "staring/lwir_uniform.tif", sensitivity="high", report=tmp_path / "report.html")
    assert ": try a MASK" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_log_names_the_tests_that_a_short_recording_cannot_have():
    lines = []
    log = type("Log", (arrays.Feedback,), {"info": lambda _, text: lines.append(text)})()
    arrays.clean(np.random.default_rng(0).normal(size=(4, 20, 12)), feedback=log)
    assert "Not tested: fixed faults" in lines[-1] and "none is marked" not in lines[-1]
