"""The paper's tools against a plain, slow transcription of its equations."""

import numpy as np
import pytest
from rasters import read_frames, read_plane, write, write_frames
from scipy import integrate, ndimage, signal

from blindpix.algorithms.codes import Flag

MONITOR = slice(44, 48)


def mask_1(plane):
    """Eq. 2 to 5, with both signs, on (band, column)."""
    mask = np.zeros(plane.shape, bool)
    for column in range(plane.shape[1]):
        spectrum = plane[:, column].astype(float)
        difference = spectrum - signal.savgol_filter(ndimage.median_filter(spectrum, 5), 5, 2)
        mask[:, column] = np.abs(difference) > 3 * np.sqrt(np.mean(difference**2))
    return mask


def mask_2(frames):
    """Eq. 6 to 9."""
    noise = frames.std(0)
    deviation = np.abs(noise - noise.mean(1, keepdims=True))
    return deviation > 3 * np.sqrt(np.mean(deviation**2, 1, keepdims=True))


def mask_3(cold, warm):
    """Eq. 11 to 13, and the infinite slope of a dead element."""
    with np.errstate(divide="ignore"):
        slope = 1 / (warm - cold)
    return (slope < 0) | np.isinf(slope)


def repair_3x3(plane, mask):
    """Eq. 14, with the window growing until it holds a good element."""
    result = plane.astype(float)
    for band, column in np.argwhere(mask):
        for radius in range(1, max(plane.shape)):
            window = np.s_[
                max(band - radius, 0) : band + radius + 1,
                max(column - radius, 0) : column + radius + 1,
            ]
            if not mask[window].all():
                result[band, column] = plane[window][~mask[window]].mean()
                break
    return result


@pytest.fixture(scope="module")
def bodies(small_flight):
    return [read_frames(small_flight[key]).astype(float) for key in ("COLD", "WARM")]


def flagged(result):
    return read_plane(result["OUTPUT"]) != 0


def test_single_masks_and_their_union(run, small_flight, bodies, tmp_path):
    cold, warm = bodies
    both, output = {key: small_flight[key] for key in ("COLD", "WARM")}, tmp_path / "mask.tif"
    expected = [mask_1(warm.mean(0)), mask_2(warm), mask_3(cold.mean(0), warm.mean(0))]
    assert all(mask.any() for mask in expected)
    assert np.array_equal(
        flagged(run("spectralfilter", INPUT=both["WARM"], OUTPUT=output)), expected[0]
    )
    assert np.array_equal(
        flagged(run("spatialnoise", INPUT=both["WARM"], OUTPUT=output)), expected[1]
    )
    assert np.array_equal(flagged(run("responseslope", **both, OUTPUT=output)), expected[2])
    union = np.any([*expected, mask_1(cold.mean(0)), mask_2(cold)], 0)
    result = run("detectreferences", METHOD="liu2022", **both, OUTPUT=output)
    assert np.array_equal(flagged(result), union)


def test_the_dark_monitor_corrects_the_drift(run, bodies, tmp_path):
    cold, warm = (frames.copy() for frames in bodies)
    warm[:, MONITOR] = cold[:, MONITOR]
    warm[:, 10, 10] = cold[:, 10, 10] - 20
    warm += 50  # the drift hides that this element's response is negative
    files = {
        "COLD": write_frames(tmp_path / "cold.tif", cold),
        "WARM": write_frames(tmp_path / "warm.tif", warm),
        "OUTPUT": tmp_path / "mask.tif",
    }
    assert not flagged(run("responseslope", **files))[10, 10]
    corrected = warm.mean(0) + cold[:, MONITOR].mean() - warm[:, MONITOR].mean()  # eq. 10
    expected = mask_3(cold.mean(0), corrected)
    expected[MONITOR] = False
    assert expected[10, 10]
    assert np.array_equal(flagged(run("responseslope", MONITOR_ROWS="45-48", **files)), expected)


def test_the_growing_window(run, tmp_path):
    rng = np.random.default_rng(1)
    frames, mask = rng.random((3, 12, 14), np.float32), rng.random((12, 14)) < 0.1
    mask[:3, :3] = mask[5:10, 6:11] = True
    result = run(
        "repair",
        INPUT=write_frames(tmp_path / "cube.tif", frames),
        MASK=write(tmp_path / "mask.tif", mask.astype(np.uint8)),
        METHOD="neighbours",
        OUTPUT=tmp_path / "out.tif",
    )
    expected = [repair_3x3(frame, mask) for frame in frames]
    assert np.allclose(read_frames(result["OUTPUT"]), expected, atol=1e-6)


def test_calibration_integrates_planck_over_each_band(run, small_flight, bodies, tmp_path):
    def radiance(centre, kelvin):
        def response(um):
            return np.exp(-4 * np.log(2) * ((um - centre) / (4 / 47)) ** 2)

        def seen(um):
            return response(um) * 1.191042972e8 / (um**5 * np.expm1(14387.769 / (um * kelvin)))

        span = centre - 0.4, centre + 0.4
        return 0.97 * integrate.quad(seen, *span)[0] / integrate.quad(response, *span)[0]

    mask = read_plane(small_flight["TRUTH_MASK"]) % 256 != 0
    result = run(
        "calibrate",
        INPUT=small_flight["SCENE"],
        **{
            key: small_flight[key]
            for key in ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
        },
        MASK=small_flight["TRUTH_MASK"],
        METHOD="liu2022",
        BLACKBODY_EMISSIVITY=0.97,
        OUTPUT=tmp_path / "radiance.tif",
    )
    cold, warm = (repair_3x3(frames.mean(0), mask) for frames in bodies)
    low, high = (
        np.array([[radiance(centre, kelvin)] for centre in np.linspace(8, 12, 48)])
        for kelvin in (283.15, 323.15)
    )
    expected = low + (read_frames(small_flight["SCENE"]) - cold) * (high - low) / (warm - cold)
    assert np.allclose(read_frames(result["OUTPUT"]), expected, atol=2e-4)


def test_the_second_stage(run, small_flight, tmp_path):
    rng = np.random.default_rng(2)
    frames = read_frames(small_flight["TRUTH"])[:6].astype(float)
    frames += rng.normal(0, 0.02, frames.shape) + 2 * (rng.random(frames.shape) < 0.01)
    frames = frames.astype(np.float32)
    result = run(
        "repairblinks",
        INPUT=write_frames(tmp_path / "cube.tif", frames),
        METHOD="liu2022",
        OUTPUT=tmp_path / "out.tif",
        OUTPUT_FLAGS=tmp_path / "flags.tif",
    )
    spikes, expected, bands = (
        np.array([mask_1(frame) for frame in frames]),
        frames.copy(),
        np.arange(48),
    )
    for line, column in np.argwhere(spikes.any(1)):
        good = ~spikes[line, :, column]
        expected[line, :, column] = np.interp(bands, bands[good], frames[line, good, column])
    assert spikes.sum() > 100
    assert np.array_equal(read_frames(result["OUTPUT_FLAGS"]), spikes * Flag.PASSING_FAULT)
    assert np.allclose(read_frames(result["OUTPUT"]), expected, atol=1e-5)
