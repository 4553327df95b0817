"""Stripes, rescaling and dropouts, on arrays."""

import numpy as np
import pytest
from scipy import ndimage

from blindpix.algorithms.block import Block
from blindpix.algorithms.codes import Defect
from blindpix.algorithms.detect.column_steps import column_steps, odd_columns
from blindpix.algorithms.detect.rescaling import fit_rescaling, neighbours
from blindpix.algorithms.detect.stripes import StripeLimits, adaptive_stripes
from blindpix.algorithms.kind import Kind
from blindpix.algorithms.repair.lost import replace_lost
from blindpix.algorithms.thresholds import DEFAULTS
from blindpix.algorithms.validity.fit import fit_validity
from blindpix.algorithms.validity.samples import flagged_meanwhile


@pytest.fixture
def ground():
    rng = np.random.default_rng(4)
    smooth = ndimage.gaussian_filter(rng.normal(size=(400, 120)), 2)
    return (1000 + 700 * smooth + rng.normal(0, 3, smooth.shape)).astype(np.float32)


def classes(image):
    masked = np.zeros(image.shape[1], bool)
    codes = adaptive_stripes(image, masked, StripeLimits(5, 0.005, 0.005), DEFAULTS)[0].mask
    return {int(column): int(codes[column]) for column in np.flatnonzero(codes)}


def fitted(readings, ground):
    beside = ground.T[None, [59, 61, 58, 62]]
    return fit_rescaling(readings[None], beside[:, :2].mean(1), beside, DEFAULTS)


def without_dropouts(image):
    block, masked = Block.of(image[:, None].copy()), np.zeros((1, image.shape[1]), bool)
    validity = fit_validity(block, masked, None, Kind.BANDS, DEFAULTS).validity
    status = validity.judge(block.floats(), masked, Kind.BANDS, DEFAULTS)
    with flagged_meanwhile(block.flags, status):
        replace_lost(block, status, masked, None)
    return block.values[:, 0]


def test_steps_and_their_standard_errors():
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 0.1, 400)
    steps, variance = column_steps((levels + rng.normal(0, 0.05, (320, 400))).astype(np.float32))
    assert np.std((steps - np.diff(levels)) / np.sqrt(variance)) == pytest.approx(1, abs=0.25)


def test_peaks_are_odd_but_an_edge_is_not():
    profile = np.random.default_rng(0).normal(0, 1, 200).cumsum()
    profile[[30, 80, 81, 82]] += [20, -20, -25, -20]
    profile[150:] += 40
    assert np.flatnonzero(odd_columns(np.diff(profile), np.ones(199), 5)).tolist() == [
        30,
        80,
        81,
        82,
    ]


def test_neighbours_are_equally_spaced_and_end_at_the_edge():
    masked = np.isin(np.arange(10), [0, 4, 5])[None]
    assert neighbours(masked, np.nonzero(masked))[:2].tolist() == [[-1, 1, -1, 2], [3, 6, 2, 8]]


@pytest.mark.parametrize(("gain", "offset"), [(1.2, 0), (1, -150), (0.6, 500)])
def test_gain_and_offset_are_recovered(ground, gain, offset):
    fit = fitted(gain * ground[:, 60] + offset, ground)
    assert fit.mends(DEFAULTS)
    assert (
        np.abs((gain * ground[:, 60] + offset - fit.offset) / fit.gain - ground[:, 60]).mean() < 8
    )


def test_the_misfit_tells_noise_from_a_road(ground):
    noisy = fitted(ground[:, 60] + np.random.default_rng(0).normal(0, 80, 400), ground)
    road = fitted(ground[:, 60] + np.repeat([300, 150, 400, 200], 100), ground)
    assert (noisy.noisy, noisy.unsteady) == (True, False)
    assert (road.noisy, road.unsteady) == (False, True)


def test_a_fault_is_marked_and_a_road_of_the_same_contrast_is_not(ground):
    ground[:, 30] += 250
    ground[:, 90] += np.repeat([300, 150, 350, 200], 100)
    assert classes(ground) == {30: Defect.MISCALIBRATED}


@pytest.mark.parametrize("stuck", [0, 64, -500])
def test_dropouts_are_interpolated(ground, stuck):
    dropped = np.random.default_rng(0).random(ground.shape) < 0.01
    repaired = without_dropouts(np.where(dropped, np.float32(stuck), ground))
    assert np.array_equal(repaired != ground, dropped)
    assert np.abs(repaired - ground)[dropped].mean() < 15


def test_a_dark_line_beside_dropouts_stays(ground):
    ground = 1000 + (ground - 1000) / 10 + np.random.default_rng(1).normal(0, 3, ground.shape)
    ground[:, 51] -= 100
    seen = ground.astype(np.float32)
    seen[::20, 50] = 0
    assert np.array_equal(without_dropouts(seen) != seen, seen == 0)


def test_dropouts_that_fall_part_of_the_way_are_replaced(ground):
    ground = 1000 + (ground - 1000) / 10 + np.random.default_rng(1).normal(0, 3, ground.shape)
    draws = np.random.default_rng(0).random(ground.shape) + (np.abs(np.arange(120) - 50) > 8)
    repaired = without_dropouts(np.select([draws < 0.3, draws < 0.8], [0, ground - 300], ground))
    assert np.abs(repaired - ground).max() < 60
    assert np.array_equal(repaired[:, 65:], ground[:, 65:])


@pytest.mark.parametrize("columns", [[0], [60], [60, 61, 62]])
@pytest.mark.parametrize("value", [40, 1000, 5000])
def test_a_stuck_stretch_is_replaced_and_no_more(ground, columns, value):
    damaged = ground.copy()
    damaged[100:160, columns] = value
    assert np.array_equal(without_dropouts(damaged) != damaged, damaged != ground)


def test_a_noisy_stretch_is_replaced(ground):
    damaged = ground.copy()
    damaged[100:200, 60] += np.random.default_rng(0).normal(0, 200, 100)
    changed = without_dropouts(damaged) != damaged
    assert np.count_nonzero(changed != (damaged != ground)) <= 4


def test_clipped_clouds_are_not_stuck(ground):
    line, column = np.indices(ground.shape)
    ground += 4000 * np.exp(-(((line - 100) / 30) ** 2) - ((column - 40) / 4) ** 2)
    ground[300:320, 80:86] = 3000
    assert np.array_equal(without_dropouts(ground.clip(0, 2000)), ground.clip(0, 2000))


@pytest.mark.parametrize("period", [2, 3, 4, 6, 7, 16])
def test_periodic_stripes_beside_a_dead_column(ground, period):
    ground[:, 1::period] *= 0.8
    ground[:, 48] = 0
    expected = dict.fromkeys(range(1, 120, period), Defect.MISCALIBRATED)
    assert classes(ground) == {**expected, 48: Defect.DEAD}


def test_clipped_dark_ground_is_no_dropout(ground):
    ground[100:110, 40:50] = np.random.default_rng(0).normal(3, 5, (10, 10)).clip(0)
    assert np.array_equal(without_dropouts(ground), ground)
