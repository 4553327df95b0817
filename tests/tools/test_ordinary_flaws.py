"""Recordings with no faulty element, but clipped, frozen, short, filled, rescaled or reordered."""

from typing import NamedTuple

import numpy as np
import pytest
from handmade import DEAD, HOT, Log, envi, save_mask, scene, view
from rasters import read_frames, read_plane, write_frames
from scipy import ndimage, signal
from sound_scene import SIGMA, noisy_truth

from blindpix.algorithms.codes import Defect, Flag, has
from blindpix.workflows import api


class Result(NamedTuple):
    values: np.ndarray
    flags: np.ndarray
    mask: np.ndarray
    warnings: str

    @property
    def changed(self):
        return has(self.flags, Flag.CHANGED)


@pytest.fixture
def clean(tmp_path):
    def clean(frames, keys="", **settings):
        files = {key: tmp_path / f"{key}.bil" for key in ("output", "output_flags", "output_mask")}
        log, source = Log(), envi(tmp_path / "in.raw", frames, keys)
        api.clean(input=source, feedback=log, **files, **settings)
        values, flags, mask = files.values()
        return Result(
            read_frames(values), read_frames(flags), read_plane(mask), " ".join(log.warnings)
        )

    return clean


@pytest.fixture(scope="module")
def cube(data):
    return read_frames(data / "scenes/aviris_jasper_ridge.tif")


@pytest.fixture(scope="module")
def sound(small_flight):
    return noisy_truth(small_flight)[:128]


def as_counts(frames):
    rng = np.random.default_rng(2)
    gain, offset = rng.normal(600, 20, frames.shape[1:]), rng.normal(2000, 150, frames.shape[1:])
    return np.rint(frames * gain + offset).astype(np.uint16), gain, offset


@pytest.mark.parametrize(
    ("factor", "level", "dtype", "settings"),
    [(1.6, 4095, "u2", {"saturation": 4095}), (2, 3333.5, "f4", {})],
)
def test_clipped_spectra_are_left_and_a_dead_element_saturates_too(
    cube, clean, factor, level, dtype, settings
):
    truth = np.minimum(cube * factor, level).astype(dtype)
    clipped = truth == level
    dead = np.unravel_index(clipped.sum(0).argmax(), cube.shape[1:])
    frames = truth.copy()
    frames[:, dead[0], dead[1]] = 0
    found = clean(frames, **settings)
    assert np.argwhere(has(found.mask, Defect.BAD)).tolist() == [list(dead)]
    assert found.values.max() == level
    error = np.abs(found.values.astype(float) - truth)
    assert np.mean(error[:, dead[0], dead[1]][clipped[:, dead[0], dead[1]]] == 0) > 0.95
    assert found.changed.sum() - len(cube) <= 49  # as many as the cube loses without clipping
    assert error.max() < 500
    assert "clipped" in found.warnings


@pytest.mark.parametrize("method", ["adaptive", "neighbours", "spatial", "spectral", "quadratic"])
def test_every_repair_gives_the_saturated_value_amid_saturation(tmp_path, method):
    frames, mask = scene(), np.zeros((12, 24))
    frames[30:50, :, 3:12] = 5000
    frames[:, DEAD[0], DEAD[1]], mask[DEAD] = 0, Defect.DEAD
    files = {"input": envi(tmp_path / "c.raw", frames), "mask": save_mask(tmp_path / "m.tif", mask)}
    api.repair(**files, method=method, saturation=5000, output=tmp_path / "out.tif")
    assert (read_frames(tmp_path / "out.tif")[30:50, DEAD[0], DEAD[1]] == 5000).all()


def test_counts_that_clip_at_any_level_calibrate_without_false_faults(sound, clean, tmp_path):
    frames, gain, offset = as_counts(sound)
    level, noise = int(np.quantile(frames, 0.9)), np.random.default_rng(3).normal
    references = {}
    for key, light in (("cold", 2), ("warm", 6)):
        counts = noise(light, SIGMA, (64, *gain.shape)) * gain + offset
        references[key] = envi(tmp_path / f"{key}.raw", np.rint(counts).astype("u2"))
    frames[::4, 2, 40] += 240
    found = clean(np.minimum(frames, level), calibration="flat", **references)
    np.testing.assert_array_equal(found.flags == Flag.INVALID, frames >= level)
    assert np.argwhere(found.mask).tolist() == [[2, 40]] and found.mask[2, 40] == Defect.BLINKING
    plain = clean(frames, calibration="flat", uniformity="off", **references).values
    assert np.abs(found.values - plain)[found.flags == 0].max() < 3 * 600 * SIGMA
    assert found.changed[::4, 2, 40].mean() > 0.9 and found.changed.sum() <= 40


def test_frozen_lines_are_reported_and_neither_judged_nor_changed(cube, clean):
    frames = cube.copy()
    frames[50:] = frames[50]
    found, alone = clean(frames), clean(frames[:51])
    assert "frozen lines" in found.warnings and "frozen" not in alone.warnings
    assert not has(found.mask, Defect.BAD).any() and not found.flags[51:].any()
    np.testing.assert_array_equal(found.mask, alone.mask)
    np.testing.assert_array_equal(found.values[:51], alone.values)


@pytest.mark.parametrize(
    ("tool", "settings"),
    [
        ("detect_scene", {}),
        ("detect_scene", {"method": "window"}),
        ("detect_scene", {"layout": "staring"}),
        ("detect_stripes", {}),
        ("blinkers", {}),
        ("dark_stability", {}),
        ("spatial_noise", {}),
    ],
)
def test_a_search_finds_with_frozen_frames_what_it_finds_without(tmp_path, tool, settings):
    frames = scene(64) if tool.startswith("detect") else view(1000, 64)
    frames[::5, 6, 11] += 90
    frozen = frames.repeat(np.where(np.arange(64) % 20 == 10, 100, 1), 0)
    frozen[:, 0, 0] = np.arange(len(frozen))  # a frame counter, which runs on
    axes = (1, 0, 2) if "layout" in settings else (0, 1, 2)
    masks = []
    for each, block_frames in ((frames, None), (frozen, None), (frozen, 7)):
        log, source = Log(), write_frames(tmp_path / "in.tif", each.transpose(axes))
        reading = {"exclude_rows": "0" if "layout" in settings else "1", **settings}
        getattr(api, tool)(
            input=source,
            output=tmp_path / "m.tif",
            feedback=log,
            block_frames=block_frames,
            **reading,
        )
        masks.append(read_plane(tmp_path / "m.tif"))
        assert any("frozen" in text for text in log.warnings) == (each is frozen)
    np.testing.assert_array_equal(masks[1], masks[0])
    np.testing.assert_array_equal(masks[2], masks[0])


def test_flicker_is_found_between_frozen_frames(tmp_path):
    frames = view(1000, 80)
    frames[::5, 6, 11] += 90
    flags = []
    for times in (1, 3):
        source = write_frames(tmp_path / "in.tif", frames.repeat(times, 0).transpose(1, 0, 2))
        api.suppress_flicker(
            input=source, output=tmp_path / "o.tif", output_flags=tmp_path / "f.tif"
        )
        flags.append(read_frames(tmp_path / "f.tif").transpose(1, 0, 2))
    assert flags[0][::5, 6, 11].all() and flags[0][:, HOT[0], HOT[1]].all()
    np.testing.assert_array_equal(flags[1][::3], flags[0])
    assert not flags[1][1::3].any()


@pytest.mark.parametrize(("first", "lines"), [(46, 8), (88, 12), (30, 20), (80, 20), (14, 64)])
def test_a_short_cube_has_only_its_true_faults(cube, clean, first, lines):
    frames = cube[first : first + lines].copy()
    frames[:, 20, 60], frames[:, 60, 90] = 0, frames[:, 60, 90] // 2
    assert np.argwhere(has(clean(frames).mask, Defect.BAD)).tolist() == [[20, 60], [60, 90]]


@pytest.mark.parametrize(("first", "lines"), [(10, 16), (0, 20), (60, 20), (35, 30)])
def test_the_ground_of_a_short_cube_is_not_taken_for_stripes(cube, tmp_path, first, lines):
    frames = cube[first : first + lines]
    api.remove_stripes(input=envi(tmp_path / "in.raw", frames), output=tmp_path / "out.bil")
    np.testing.assert_array_equal(read_frames(tmp_path / "out.bil"), frames)


@pytest.mark.parametrize("fill", [0, -9999])
@pytest.mark.parametrize("bands", [1, 32])
def test_removing_stripes_leaves_an_undeclared_border(cube, tmp_path, fill, bands):
    truth = cube[:, 60 : 60 + bands] + 500.0
    frames = (truth + np.random.default_rng(0).normal(0, 100, truth.shape[1:])).astype("i2")
    line, _, sample = np.indices(frames.shape)
    border = sample < 0.3 * line
    frames[border] = fill
    api.remove_stripes(input=envi(tmp_path / "in.raw", frames), output=tmp_path / "out.bil")
    after = read_frames(tmp_path / "out.bil")
    assert (after[border] == fill).all()
    assert (after - truth)[~border].std() < 0.9 * (frames - truth)[~border].std()


def test_a_dead_element_keeps_the_fill_of_an_undeclared_border(cube, clean):
    frames = cube.astype("i2")
    line, _, sample = np.indices(frames.shape)
    border = sample < 0.3 * line
    frames[:, 50, 15], frames[border] = 0, -9999
    found = clean(frames)
    assert (found.values[border] == -9999).all()
    assert np.abs(found.values - cube.astype(float))[~border].max() < 200


@pytest.mark.parametrize("tool", [api.remove_stripes, api.detect_stripes, api.repair_blinks])
def test_every_search_of_a_scene_tells_of_a_slanting_border(cube, tmp_path, tool):
    frames, log = cube[:, 60:76].astype("i2"), Log()
    line, _, sample = np.indices(frames.shape)
    frames[sample < 0.3 * line] = -9999
    tool(input=envi(tmp_path / "in.raw", frames), output=tmp_path / "out.tif", feedback=log)
    assert "looks resampled" in " ".join(log.warnings + log.lines)


@pytest.mark.parametrize("lines", [16, 32, 80])
def test_a_short_band_has_only_its_true_faults(data, clean, lines):
    band = read_frames(data / "scenes/sentinel2_swir.tif")
    for image in (band, band.T):
        frames = image.reshape(500, 1, 500)[:lines].copy()
        frames[:, 0, 300] = 0
        assert np.flatnonzero(clean(frames).mask).tolist() == [300]


def test_dark_ground_amid_dropouts_that_fall_part_of_the_way_stays(data, clean):
    band = read_frames(data / "scenes/sentinel2_swir.tif").astype("f4")
    band[200:260, :, 100:160] *= 0.2  # a lake
    rng = np.random.default_rng(0)
    hit = (rng.random(band.shape) < 0.2) & (np.arange(500) % 50 < 15)
    seen = np.where(hit, band * np.maximum(rng.uniform(-1.5, 1, band.shape), 0), band).round()
    found = clean(seen)
    assert found.changed[seen == 0].mean() > 0.99
    assert found.changed[~hit].mean() < 0.001
    assert found.changed[203:257, :, 103:157][~hit[203:257, :, 103:157]].mean() < 0.01


def test_a_cube_without_noise_loses_only_its_faults(small_flight, sound, clean):
    frames = read_frames(small_flight["TRUTH"])[:128]
    frames[40:60, 10, 20] += frames[:, 10].std() / 2
    found = clean(frames)
    assert np.argwhere(found.flags.any(0)).tolist() == [[10, 20]]
    assert "no detector noise" in found.warnings
    assert not clean(sound).warnings


@pytest.mark.parametrize(
    "treat",
    [
        lambda frames: ndimage.gaussian_filter1d(frames, 1.5, 1),
        lambda frames: signal.savgol_filter(frames, 7, 2, axis=1),
        lambda frames: ndimage.zoom(frames, (1, 1.3, 1), order=1),
    ],
    ids=["smoothed", "Savitzky-Golay", "interpolated"],
)
def test_spectra_whose_bands_share_their_noise_stay(data, clean, treat):
    frames = read_frames(data / "scenes/aviris_jasper_ridge.tif")[:, ::2].astype("f4")
    assert np.mean(clean(treat(frames)).flags != 0) < 1e-4


def clipped(frames, rng):
    bands = rng.random() < 0.3 and frames.dtype.kind == "f"  # a level for each, as in radiance
    level = np.quantile(frames, rng.uniform(0.8, 0.99), (0, 2) if bands else None, keepdims=True)
    return np.minimum(frames, level.astype(frames.dtype))


def clipped_below(frames, rng):
    return np.maximum(frames, np.quantile(frames, rng.uniform(0.001, 0.1)).astype(frames.dtype))


def filled(frames, rng):
    line, band, sample = np.indices(frames.shape)
    middle, half = rng.integers(20, 100), rng.integers(2, 14)
    where = (
        sample + line / rng.uniform(2, 5) < rng.uniform(10, 30),
        (np.abs(line - middle) < half) & (np.abs(sample - 30) < half),
        np.abs(line - middle) < half,
        (np.abs(line - middle) < half + 9) & (band < frames.shape[1] // 3),
        rng.random(frames.shape[::2])[line, sample] < 0.01,
    )[rng.integers(5)]
    return np.where(where, np.float32(rng.choice([0, -9999, 65535])), frames.astype(np.float32))


def frozen(frames, rng):
    first = rng.integers(len(frames) - 2)
    frames = frames.copy()
    frames[first : first + rng.integers(2, len(frames))] = frames[first]
    return frames


def rescaled(frames, rng):
    bands = frames.shape[1]
    scales = 10 ** rng.uniform(-3, 3, bands)
    scales = scales if rng.random() < 0.5 else scales[np.arange(bands) * 2 // bands]
    return (frames * scales[:, None]).astype(np.float32)


def reordered(frames, rng):
    bands = np.arange(frames.shape[1])
    orders = rng.permutation(bands), np.roll(bands[::-1], 11), np.r_[bands[::2], bands[1::2]]
    return frames[:, orders[rng.integers(3)]]


FLAWS = clipped, clipped_below, filled, frozen, rescaled, reordered


@pytest.mark.parametrize("seed", range(18))
def test_a_flaw_of_the_recording_is_no_fault_of_its_detector(sound, clean, seed):
    rng = np.random.default_rng(seed)
    frames = as_counts(sound)[0] if seed // len(FLAWS) % 2 else sound
    if seed >= 2 * len(FLAWS):
        frames = (rescaled, reordered)[rng.integers(2)](frames, rng)
    frames = FLAWS[seed % len(FLAWS)](frames, rng)
    found = clean(frames)
    np.testing.assert_array_equal(found.values[~found.changed], frames[~found.changed])
    assert not has(found.mask, Defect.BAD).any()
    # Lone pixels of the lowest fill value are dropouts. The rest is within the false alarms.
    assert (found.changed & (frames > frames.min())).mean() <= 1e-4
