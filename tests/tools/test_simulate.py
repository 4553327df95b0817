"""The simulated flights hold what their descriptions say."""

import numpy as np

from blindpix.algorithms.simulate.ground import PLUME, ROAD
from blindpix.tests.support.rasters import read_plane
from blindpix.workflows.api import simulate


def test_wide_sizes_differ_from_seed_to_seed(tmp_path):
    def measure(sizes, seed):
        flight = simulate(
            output=tmp_path, sizes=sizes, seed=seed, lines=64, samples=120, bands=12, frames=4
        )
        features = read_plane(flight["FEATURES"])
        road_columns = (features == ROAD).any(0).sum()
        return flight["BAD_COUNT"], road_columns, (features == PLUME).sum(1).max()

    reference = np.array([measure("reference", seed) for seed in range(3)])
    wide = np.array([measure("wide", seed) for seed in range(8)])
    assert (reference == [17, 1, 15]).all()
    assert (wide.max(0) > 2.5 * wide.min(0)).all()
