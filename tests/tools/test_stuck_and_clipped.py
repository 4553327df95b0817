"""Stuck runs, lost pixels and periodic stripes in cubes, and blinks beside clipped ground."""

import numpy as np
import pytest
from handmade import Log
from rasters import read_frames, read_plane, write_frames
from scipy import ndimage
from sound_scene import SIGMA, noisy_truth

from blindpix.algorithms.codes import Defect, Flag, has
from blindpix.algorithms.stats.interpolation import nearest_good
from blindpix.algorithms.thresholds import DEFAULTS
from blindpix.algorithms.validity.clipping import calibrated_saturation
from blindpix.workflows import api

PLAIN = 49  # samples that Jasper Ridge loses as it is


@pytest.fixture
def clean(tmp_path):
    def clean(frames, **settings):
        files = {key: tmp_path / f"{key}.bil" for key in ("output", "output_flags", "output_mask")}
        source = write_frames(tmp_path / "in.bil", frames)
        api.clean(input=source, feedback=Log(), **files, **settings)
        values, flags, mask = files.values()
        return read_frames(values).astype(float), read_frames(flags), read_plane(mask)

    return clean


@pytest.fixture(scope="module")
def cube(data):
    return read_frames(data / "scenes/aviris_jasper_ridge.tif")


@pytest.fixture(scope="module")
def band(data):
    return read_frames(data / "scenes/sentinel2_swir.tif")


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


def damaged(truth, where, value):
    frames, bad = truth.copy(), np.zeros(truth.shape, bool)
    frames[where], bad[where] = value, True
    return frames, bad


@pytest.mark.parametrize(
    ("lines", "bands", "value", "error"),
    [
        (np.s_[25:], np.s_[:], 9000, 400),  # what the columns beside it tell, on a shore
        (np.s_[30:80], np.s_[:], 0, 400),
        (np.s_[25:], np.s_[:180], 9000, 400),
        (np.s_[25:], np.s_[:99], 9000, 300),
        (np.s_[25:], np.s_[50:60], 9000, 25),
        (np.s_[30:80], 50, 0, 9),  # a mask gives 8
        (np.s_[30:80], 50, 1000, 9),
    ],
)
def test_a_stuck_run_in_any_number_of_bands_is_replaced(cube, clean, lines, bands, value, error):
    frames, bad = damaged(cube, (lines, bands, 50), value)
    values, flags, mask = clean(frames)
    assert (flags[bad] == Flag.PASSING_FAULT).all()
    assert rms((values - cube)[bad]) < error
    assert not mask[:, 50].any()
    assert not flags[..., 50][~bad[..., 50]].any()
    assert np.count_nonzero(flags[~bad]) < 1.3 * PLAIN


def test_a_column_that_holds_its_last_spectrum_is_replaced(cube, clean):
    frames, bad = damaged(cube[:, ::4], np.s_[25:, :, 60], cube[25, ::4, 60])
    assert (clean(frames)[1][bad] == Flag.PASSING_FAULT).all()


def test_a_run_shows_through_banding_and_across_windows(small_flight, clean):
    truth = noisy_truth(small_flight)
    banding = np.random.default_rng(3).normal(0, 20 * SIGMA, (len(truth), 1, 1)).astype("f4")
    frames, bad = damaged(truth + banding, np.s_[60:165, 10:30, 20], 30)
    values, flags, _ = clean(frames, uniformity="on")
    assert has(flags[~bad], Flag.UNIFORMITY).mean() > 0.9
    assert has(flags[bad], Flag.PASSING_FAULT).all()
    assert flags.max() < 128
    assert not has(flags, Flag.UNUSABLE).any()
    assert np.abs(values - truth)[bad].max() < 2
    again = clean(frames, uniformity="on", threads=2, block_frames=7)
    assert np.array_equal(again[0], values)


def test_a_hot_element_beside_fill_is_still_hot(cube, clean):
    frames = cube[:, ::4].astype("i2")
    frames[:, 12, 15] = 9000
    frames[60:, :, :30] = -9999
    assert clean(frames)[2][12, 15] == Defect.HOT


@pytest.mark.parametrize("kind", ["noise-free", "rounded", "quiet"])
def test_an_even_road_is_not_stuck(cube, clean, kind):
    rng = np.random.default_rng(0)
    spectra = cube[[5, 50, 90, 20, 70], ::20, [5, 40, 90, 70, 10]]
    shares = ndimage.gaussian_filter(rng.random((200, 100, 5)), (2, 2, 0))
    frames = (shares / shares.sum(2, keepdims=True) @ spectra).swapaxes(1, 2)
    frames[30:150, :, 50] = spectra.mean(0)
    frames = frames + rng.normal(0, 0.2, frames.shape) * (kind == "quiet")
    frames = frames.astype("f4") if kind == "noise-free" else np.rint(frames).astype("u2")
    assert np.abs(clean(frames)[0] - frames)[..., 50].max() < 5


def test_clipping_that_another_program_has_calibrated(cube, clean):
    frames = cube[:, ::2].astype("f4")
    gains = np.random.default_rng(0).normal(1, 0.02, frames.shape[1:]).astype("f4")
    clipped = np.minimum(frames * gains, np.percentile(frames, 99, method="lower")) / gains
    assert np.mean(clean(clipped)[0] != clipped) < 1e-4


def test_a_floor_with_dropouts_below_it_is_no_saturation_level():
    frames = np.full((60, 1, 30), 100, "f4")
    frames[7] = np.linspace(0, 50, 30)
    frames[:, :, 25:] += np.random.default_rng(0).uniform(0, 900, (60, 1, 5))
    assert np.isinf(calibrated_saturation(frames, DEFAULTS)).all()


def test_a_clipped_road_is_not_stuck(cube, clean):
    frames = cube[:, ::4].astype("f4")
    frames[10:90, :, 70] *= 3
    clipped = frames > 5500
    assert clipped[50:70, :, 70].all(0).any()
    assert not has(clean(np.minimum(frames, 5500))[1][clipped], Flag.PASSING_FAULT).any()


def test_clipped_dark_water_is_neither_lost_nor_striped(cube, clean):
    _, flags, mask = clean((cube[:, ::4] - 600.0).clip(0).astype("u2"))
    assert not mask.any()
    assert np.count_nonzero(flags) < 200


def test_a_pixel_that_drops_out_whole_is_filled_whole(cube, clean):
    line, _, column = np.indices(cube.shape)
    frames, bad = damaged(cube, (line + 0.15 * column) % 16 < 2.1, 0)
    values, flags, _ = clean(frames)
    assert (flags[bad] == Flag.PASSING_FAULT).all()
    assert rms((values - cube)[bad]) < 180
    assert np.count_nonzero(flags[~bad]) <= PLAIN


@pytest.mark.parametrize("factor", [1.45, 1.6, 1.7])
def test_a_slope_up_to_clipped_ground_is_no_blink(band, clean, factor):
    frames = np.minimum(band * factor, 4095).astype("u2")
    values, _, mask = clean(frames)
    assert not mask.any()
    assert np.array_equal(values, frames)


@pytest.mark.parametrize(
    ("bands", "period", "gain"),
    [(50, 2, 0.8), (50, 3, 0.8), (50, 4, 1.25), (150, 6, 0.8), (np.s_[50:60], 3, 0.8)],
)
def test_periodic_stripes_in_a_cube_are_rescaled(cube, clean, bands, period, gain):
    where = np.s_[:, bands, 1::period]
    frames, bad = damaged(cube, where, cube[where] * gain)
    values, flags, mask = clean(frames)
    assert np.array_equal(has(mask, Defect.BAD), bad[0])
    assert rms((values - cube)[bad]) < 8
    assert np.count_nonzero(flags[~bad]) < 1.3 * PLAIN


@pytest.mark.parametrize(("width", "period"), [(24, 6), (30, 6), (36, 6), (30, 8), (300, 40)])
def test_a_period_too_long_to_fold_is_not_taken_for_its_half(band, clean, width, period):
    where = np.s_[:, :, 3::period]
    frames, bad = damaged(band[..., :width], where, band[..., :width][where] * 0.8)
    marked = clean(frames)[2] != 0
    assert not marked[~bad[0]].any()
    assert (~marked[bad[0]]).sum() <= 1  # a column that is judged alone may lack its proof


@pytest.mark.parametrize("step", [-1, 1])
@pytest.mark.parametrize("axis", [0, 1, -1])
def test_the_nearest_good_place_beyond_a_long_run(axis, step):
    unusable = np.random.default_rng(0).random((21, 22, 23)) < 0.9
    index = tuple(each[::37] for each in np.nonzero(unusable))
    for found, *place in zip(nearest_good(unusable, index, axis, step), *index):
        start, place[axis] = place[axis], slice(None)
        good = [at for at in np.flatnonzero(~unusable[tuple(place)]) if (at - start) * step > 0]
        assert found == (good[::step] or [-1])[0]
