"""`removestripes`, through files."""

import numpy as np
import pytest
from scipy import ndimage

from blindpix.algorithms.codes import Flag
from blindpix.algorithms.errors import BlindpixError
from blindpix.tests.support.rasters import read, read_frames, read_plane, write, write_frames
from blindpix.workflows.api import calibrate, remove_stripes, simulate, tes

GAINS = np.random.default_rng(1).normal(0, 0.03, 500)
GAINS -= GAINS.mean()


def left(result, striped, truth):
    return np.std(result - truth.astype(float)) / np.std(striped - truth.astype(float))


@pytest.fixture
def band(data):
    return read_plane(data / "scenes/sentinel2_swir.tif").astype(np.uint16)


@pytest.fixture
def destripe(tmp_path):
    def run(image, nodata=None, **settings):
        outputs = {"output": tmp_path / "out.tif", "output_flags": tmp_path / "flags.tif"}
        path = write(tmp_path / "in.tif", image, nodata=nodata)
        results = remove_stripes(input=path, **outputs, **settings)
        return read(results["OUTPUT"]).squeeze(), read(results["OUTPUT_FLAGS"]).squeeze(), results

    return run


@pytest.mark.parametrize(
    ("gains", "most"),
    [
        (GAINS, 0.35),
        (0.04 * (np.arange(500) % 2 - 0.5), 0.07),
        (np.repeat([-0.04, 0.04], 250), 0.07),
    ],
    ids=["scatter", "odd and even", "step"],
)
def test_a_real_band(destripe, band, gains, most):
    striped = np.rint(band * (1 + gains)).astype(np.uint16)
    result, flags, results = destripe(striped)
    assert left(result, striped, band) < most
    assert (flags == Flag.UNIFORMITY * (result != striped)).all()
    assert results["CHANGED_COUNT"] == (result != striped).sum()


@pytest.mark.parametrize("name", ["sentinel2_swir", "aviris_jasper_ridge"])
def test_sound_scenes_stay_as_they_are(destripe, data, name):
    image = read(data / f"scenes/{name}.tif").squeeze()
    assert (destripe(image)[0] == image).all()


@pytest.mark.parametrize("blur", [0, 0.5])
def test_the_edge_of_a_road_is_no_step_between_amplifiers(destripe, band, blur):
    """A paved column has no texture, so the fit leaves it out, and with it the road's far edge."""
    road = np.zeros(500)
    road[[115, 116, 250, 251, 252]] = 1
    road = ndimage.gaussian_filter1d(road, blur) if blur else road
    paved = 1.5 * band.mean() * np.random.default_rng(0).normal(1, 0.01, band.shape)
    image = (band + road * (paved - band)).astype("f4")
    assert (destripe(image)[0] == image)[:, road < 1e-3].all()


def test_the_stripes_of_a_swath_with_a_slanted_border_go(run, tmp_path):
    made = run("simulate", SCENARIO="stripes", LINES=500, SAMPLES=400, OUTPUT=tmp_path)
    run("removestripes", INPUT=made["SCENE"], OUTPUT=tmp_path / "o.tif")
    seen, truth = (read(made[key]).astype(float) for key in ("SCENE", "TRUTH"))
    assert left(read(tmp_path / "o.tif"), seen, truth) < 0.7


def test_a_real_cube(destripe, data):
    cube = read(data / "scenes/aviris_jasper_ridge.tif")
    striped = cube * np.random.default_rng(2).normal(1, 0.02, (198, 1, 100))
    assert left(destripe(striped)[0], striped, cube) < 0.4


def test_no_data_and_masked_elements_are_untouched(destripe, band, tmp_path):
    striped = np.rint(band * (1 + GAINS)).astype(np.uint16)
    striped[np.tri(500, k=-300, dtype=bool)] = 0
    mask = write(tmp_path / "mask.tif", np.uint8(np.arange(500) == 77)[None])
    result, flags, _ = destripe(striped, nodata=0, mask=mask)
    assert ((result == 0) == (striped == 0)).all()
    assert (flags[striped == 0] == Flag.INVALID).all()
    assert (result[:, 77] == striped[:, 77]).all()
    assert left(*(each[striped > 0] for each in (result, striped, band))) < 0.45


@pytest.mark.parametrize(
    "settings",
    [{}, {"scan_lines": 16, "block_frames": 7}, {"layout": "pushbroom-rotated", "scan_lines": 16}],
)
def test_a_scanner_longer_than_its_sample(destripe, band, settings):
    truth = np.vstack([band[:, at : at + 100] for at in range(0, 400, 40)])[:4999]
    striped = truth * (1 + np.resize(GAINS[:16] - GAINS[:16].mean(), 4999))[:, None]
    result, _, results = destripe(striped, **settings)
    assert left(result, striped, truth) < 0.15
    assert "layout" in settings or results["SCAN_LINES_FOUND"] == 16
    assert results["ANGLE_FOUND"] == 90


@pytest.mark.parametrize("name", ["saved.tif", "saved.bil"])
def test_a_saved_correction_serves_a_short_line_over_water(destripe, band, tmp_path, name):
    gains = (1 + GAINS) * (1 + np.resize([0.02, 0, -0.02], 500))[:, None]
    first = destripe(band * gains, output_correction=tmp_path / name)[0]
    assert (destripe(band * gains, correction=tmp_path / name)[0] == first).all()
    water = np.full((5, 500), 300.0)
    result = destripe(water * gains[:5], correction=tmp_path / name)[0]
    assert left(result, water * gains[:5], water) < 0.35


def test_what_cannot_serve_is_refused(destripe, band, tmp_path):
    saved = destripe(band, output_correction=tmp_path / "saved.tif")[2]["OUTPUT_CORRECTION"]
    for image, settings, words in (
        (band[:, :400], {"correction": saved}, "500 samples.*400 samples"),
        (band, {"correction": saved, "layout": "pushbroom-rotated"}, "LAYOUT"),
        (band, {"correction": write(tmp_path / "other.tif", band)}, "not a correction"),
        (band, {"scan_lines": 300}, "two scans"),
        (band, {"scan_lines": 4, "layout": "staring"}, "no use"),
        (band[:5], {}, "5 lines"),
    ):
        with pytest.raises(BlindpixError, match=words):
            destripe(image, **settings)


def test_a_real_video(destripe, data):
    video = read(data / "staring/mwir_uniform.tif")[:20].astype(np.float32)
    sound, rng = destripe(video, layout="staring")[0], np.random.default_rng(3)
    size = np.diff(video[0]).std()
    striped = video + rng.normal(0, size, video.shape[2]) + rng.normal(0, size, (video.shape[1], 1))
    assert left(destripe(striped, layout="staring")[0], striped, sound) < 0.5


def test_the_field_flight_and_its_temperatures(tmp_path):
    size = {"lines": 200, "samples": 128, "frames": 128}
    effects = "stale, nonlinearity, banding"
    flight = simulate(output=tmp_path, scenario="field", effects=effects, faults=False, **size)
    references = {key.lower(): flight[key] for key in flight if key[:4] in ("COLD", "WARM")}
    radiance, out, flags = (tmp_path / f"{name}.bil" for name in ("radiance", "out", "flags"))
    calibrate(input=flight["SCENE"], output=radiance, **references)
    remove_stripes(input=radiance, output=out, output_flags=flags)
    before, after = (
        np.std((read_frames(path) - read_frames(flight["TRUTH"])) / read_plane(flight["NOISE"]))
        for path in (radiance, out)
    )
    assert after < 1.4 < 2.4 < before

    wavelengths = tmp_path / "bands.csv"
    np.savetxt(wavelengths, np.linspace(8, 12, 102))
    few = write_frames(tmp_path / "few.tif", read_frames(out)[:2])
    given = {"input": few, "atmosphere": flight["ATMOSPHERE"], "wavelengths": wavelengths}
    marks = write_frames(
        tmp_path / "marks.tif", read_frames(flags)[:2] * (np.arange(102) % 2 == 0)[:, None]
    )
    plain, flagged = (
        read(tes(**given, flags=each, temperature=tmp_path / "t.tif")["TEMPERATURE"])
        for each in (None, marks)
    )
    assert read(marks).any()
    assert (plain == flagged).all()
