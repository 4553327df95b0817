"""The look at a plain image, where it has gaps."""

import numpy as np
import pytest

from blindpix.algorithms.detect.look import look
from blindpix.algorithms.thresholds import DEFAULTS


@pytest.fixture
def noise():
    return np.random.default_rng(0).normal(size=(63, 63))


def test_a_stripe_shows_between_scattered_gaps(noise):
    noise[:, 30] += 30
    noise[np.random.default_rng(1).random(noise.shape) < 0.5] = np.nan
    assert look(noise, DEFAULTS).columns.number == 1


def test_a_few_cells_in_the_corner_of_a_map_are_no_stripe(noise):
    line, sample = np.indices(noise.shape)
    noise[:, 1] += 30
    noise[np.abs(line - 31) > sample + 1] = np.nan
    assert look(noise, DEFAULTS).columns.number == 0


def test_a_mirror_image_looks_the_same(noise):
    noise[:40, 30] += 30
    assert look(noise[::-1], DEFAULTS).columns == pytest.approx(look(noise, DEFAULTS).columns)
