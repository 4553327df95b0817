"""The parts of the staring-video methods, on arrays and against known truth."""

import numpy as np
import pytest
from sequences import background, flicker, target

from blindpix.algorithms.block import Block
from blindpix.algorithms.detect.flicker import find_flicker
from blindpix.algorithms.detect.spots import sharp_spots
from blindpix.algorithms.predict.psf import is_light, spot_part
from blindpix.algorithms.predict.window import (
    CENTRE,
    PLANES,
    Kriging,
    spatial_noise,
    window_covariance,
)
from blindpix.algorithms.repair.flicker import Repairs
from blindpix.algorithms.rts.baseline import log_odds, quiet_level, with_array_priors
from blindpix.algorithms.thresholds import DEFAULTS

RING = np.arange(25) != CENTRE


def repaired(frames):
    frames, mask = frames.astype("f4"), np.zeros(frames.shape[1:], np.uint16)
    found = find_flicker(lambda start, stop: frames[start:stop], len(frames), mask, map, DEFAULTS)
    block = Block.of(frames.copy())
    Repairs.of(found, mask, DEFAULTS).apply(block, 0)
    return block


def spot(place, peak, width):
    return target((1, 5, 5), place, (0, 0), peak, width).ravel()


def test_kriging_learns_a_row_pattern_and_knows_its_error():
    rng = np.random.default_rng(0)
    windows = rng.normal(size=(4000, 25)) + np.repeat(rng.normal(0, 20, (4000, 5)), 5, 1)
    usable = np.stack([RING, RING & (np.arange(25) > 11)])
    kriging = Kriging.of(window_covariance(windows, 1, 0.1), usable)
    errors = (windows @ kriging.weights.T - windows[:, CENTRE, None]).std(0)
    assert errors[0] == pytest.approx(np.sqrt(1 + 1 / 4), rel=0.05)
    np.testing.assert_allclose(kriging.error, errors, rtol=0.1)
    np.testing.assert_allclose(kriging.weights[0] @ PLANES, PLANES[CENTRE], atol=1e-3)
    assert not kriging.weights[~usable].any()


def test_spatial_noise_ignores_slopes_and_holes():
    plane = np.random.default_rng(1).normal(0, 3, (90, 90)) + 50 * np.arange(90)
    plane[:20] = np.nan
    assert spatial_noise(plane) == pytest.approx(3, rel=0.06)


@pytest.mark.parametrize("width", [0.5, 0.7, 1.0])
@pytest.mark.parametrize("place", [(2, 2), (2.3, 1.8), (2.5, 2.5)])
def test_a_spot_is_light_and_a_fault_of_its_shape_is_not(place, width):
    light = spot(place, 150, width)
    core = light > light.max() / 2
    ground = PLANES @ (900, 4, -7) + np.random.default_rng(2).normal(size=25)
    windows = np.stack([light, light * core]) + ground
    assert is_light(windows, np.stack([core, core]), 1.0).tolist() == [True, False]


def test_the_centre_of_a_spot_is_predicted_within_its_error():
    rng = np.random.default_rng(3)
    kriging = Kriging.of(window_covariance(np.empty((0, 25)), 1, 0.1), RING[None])
    spots = np.stack([spot(2 + rng.uniform(-1, 1, 2), 80, 0.75) for _ in range(200)])
    windows = (spots + rng.normal(size=spots.shape)).astype("f4")
    ones = np.ones(len(spots), int)
    part, error = spot_part(kriging, ones - 1, windows @ kriging.whiten[0].T, ones, ones)
    residuals = windows[:, CENTRE] - windows @ kriging.weights[0] - part
    assert residuals.std() < 0.1 * spots[:, CENTRE].mean()
    assert 0.5 < (residuals / error).std() < 1.3


def test_a_quiet_level_is_found_among_blinks_of_any_height():
    rng = np.random.default_rng(4)
    blinks = rng.uniform(15, 100, 200) * (rng.random(200) < 0.85)
    series = np.stack([5 + rng.normal(size=200) + blinks, rng.normal(0, 4, 200)])
    level, peak = quiet_level(series, np.full(2, 20.0), 0.05)
    assert level[0] == pytest.approx(5, abs=0.6)
    assert peak[0] > 3 and peak[1] == 0


def test_an_array_whose_blinks_go_up_settles_its_unclear_elements():
    rng = np.random.default_rng(5)
    low, duty = rng.normal(0, 20, 300), rng.uniform(0.2, 0.8, 300)
    values = np.stack([low, low + rng.uniform(15, 100, 300)], 1)
    fractions = np.stack([1 - duty, duty], 1)
    odds = log_odds(fractions, values / 20, rarity=0.5)
    assert odds.argmax(1).mean() > 0.08
    assert with_array_priors(odds, values, fractions).argmax(1).mean() < 0.02


def test_a_sharp_row_is_a_fault_and_a_blurred_one_is_scene():
    plane = background(1, 40, 40)[0]
    plane[10] += 100
    plane[29:32] += np.array([25, 100, 25])[:, None]
    rows = (sharp_spots(plane, 8, 0.1, 0, DEFAULTS)[0] != 0).all(1)
    assert np.flatnonzero(rows).tolist() == [10]


def test_blinking_lamps_stay_wherever_they_fall():
    rng, frames = np.random.default_rng(6), background()
    for place in np.mgrid[3:40:8, 3:56:8].reshape(2, -1).T:
        look = rng.uniform(20, 200), rng.uniform(0.5, 0.8)
        on = rng.random((len(frames), 1, 1)) < rng.uniform(0.2, 0.8)
        frames += on * target(frames.shape, place + rng.uniform(-0.5, 0.5, 2), (0, 0), *look)
    assert not repaired(frames).flags.any()


def test_small_steps_are_mostly_caught():
    frames = background()
    events = flicker(frames, {(row, 20): (5.5, 0.3) for row in range(3, 40, 6)})
    changed = repaired(frames).flags != 0
    assert (changed != events).sum() < 0.03 * events.sum()


def test_huge_readings_spoil_neither_their_element_nor_its_neighbour():
    frames = background()
    events = flicker(frames, {(10, 10): (40, 0.4), (25, 25): (-1e25, 0.3)})
    frames[50, 11, 11] = 1e19
    block = repaired(frames)
    np.testing.assert_array_equal(block.flags != 0, events)
    assert np.abs(block.values[events] - 2000).max() < 5
