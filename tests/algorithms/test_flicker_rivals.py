"""The benchmark's two rivals of jia2022 do what the paper says of them."""

import numpy as np
import pytest
from scipy import ndimage
from sequences import background, flicker

from blindpix.benchmarks.flicker_rivals import after_cao, after_korchev, view_shift

ELEMENTS = {(10, 12): (60, 0.5), (25, 40): (-60, 0.7)}


def pan():
    ground = ndimage.gaussian_filter(np.random.default_rng(2).normal(size=(100, 180)), 4)
    ground *= 15 / ground.std()
    return background(60) + [ground[n : n + 40, 2 * n : 2 * n + 56] for n in range(60)]


def test_the_shift_of_a_pan():
    assert view_shift(*pan()[:2]).tolist() == [-1, -2]


@pytest.mark.parametrize("rival", [after_cao, after_korchev])
def test_a_rival_needs_a_view_that_changes(rival):
    moving, still = pan(), background(60) + pan()[0] - background(1)
    for frames in (moving, still):
        flicker(frames, ELEMENTS)
    assert [tuple(place) for place in np.argwhere(rival(moving))] == list(ELEMENTS)
    assert not rival(still).any()
