"""A satellite band, and the faulty columns that stripe it."""

from __future__ import annotations

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from .faults import log_uniform

_FAULTY_FRACTION = 0.03
_ERROR = (0.02, 0.5)
_CELLS = (3, 9, 27, 81, 243)  # pixels, the scales of the ground's texture
_FIELD = (37, 23)  # lines and samples
_LAND, _SEA, _CLOUD = 2200.0, 250.0, 5500.0  # DN


def column_errors(columns: int, rng: np.random.Generator, *, mostly_small: bool = False) -> Array:
    """Return each column's relative error: 3 % are off by 2 to 50 %, a fifth beside another.

    Sizes are spread evenly, or with `mostly_small` evenly in their logarithm.
    """
    count = max(1, round(_FAULTY_FRACTION * columns))
    chosen = set(rng.choice(columns, count - count // 5, replace=False).tolist())
    while len(chosen) < count:
        beside = rng.choice(sorted(chosen)) + rng.choice([-1, 1])
        chosen.add(int(np.clip(beside, 0, columns - 1)))
    sizes = log_uniform(*_ERROR, count, rng) if mostly_small else rng.uniform(*_ERROR, count)
    errors = np.zeros(columns)
    errors[sorted(chosen)] = sizes * rng.choice([-1, 1], count)
    return errors


class Landscape:
    """Fields, a sea along the right-hand side, and clouds."""

    def __init__(self, lines: int, samples: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 1])
        self._seed, self._lines, self._samples = seed, lines, samples
        self._grids = [rng.normal(size=(lines // n + 2, samples // n + 2)) for n in _CELLS]
        self._fields = rng.normal(0, 0.12, (64, 64))

    def view(self, start: int, stop: int) -> Array:
        """Return (line, sample) values with noise, NaN in a wedge along the left edge."""
        line, sample = place = np.mgrid[start:stop, : self._samples]
        fine, small, medium, large, huge = (
            ndimage.map_coordinates(grid, place / cell, order=1)
            for grid, cell in zip(self._grids, _CELLS)
        )
        down, across = (line + 0.2 * sample) // _FIELD[0], (sample - 0.2 * line) // _FIELD[1]
        fields = self._fields[down.astype(int) % 64, across.astype(int) % 64]
        values = _LAND * np.exp(0.04 * fine + 0.05 * small + 0.06 * medium + 0.08 * huge + fields)
        sea = np.clip((sample - self._samples * (0.8 + 0.08 * huge) + 12 * medium) / 2, 0, 1)
        values += sea * (_SEA * (1 + 0.02 * small) - values)
        cloud = np.clip(2 * (large + 0.3 * medium + 0.15 * small - 1.3), 0, 1)
        values += cloud * (_CLOUD - values)
        for index, row in enumerate(values, start):
            row += np.random.default_rng([self._seed, 2, index]).normal(0, 3 + 0.2 * np.sqrt(row))
        return np.where(
            sample < 0.04 * self._samples * (1 - 2 * line / self._lines), np.nan, values
        )
