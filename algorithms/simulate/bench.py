"""A 12-bit short-wave array with the faults of Liu et al., and an interferometer before it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..codes import Array, Defect
from ..on_demand import ndimage
from .faults import clustered

FULL_SCALE = 4095
DARK_LEVEL = 100.0
GAIN_SIGNALS = 3700 / 1.4 ** np.arange(4, -1, -1)  # DN above the dark level
RATE_SIGNALS = 3400 * 230 / np.arange(230, 381, 30)
PATH_STEP = 0.3  # micrometres a row
EMISSION_LINES = (4800.0, 6500.0, 8700.0)  # cm-1

_FAULTY_FRACTION = 0.005
_NOISE = 4.0  # DN


class BenchArray:
    """Elements whose gains differ by the fraction `unevenness`, with faults of these `kinds`."""

    def __init__(
        self, plane: tuple[int, int], seed: int, kinds: Sequence[int], unevenness: float
    ) -> None:
        rng = np.random.default_rng([seed, 1])
        self._noise = np.random.default_rng([seed, 2])
        self._gain = rng.normal(1, unevenness, plane)
        self._offset = rng.normal(DARK_LEVEL, 1500 * unevenness, plane)
        self._severity = rng.random(plane)
        self.mask = np.zeros(plane, np.uint16)
        if kinds:
            broken = clustered(plane, round(_FAULTY_FRACTION * self.mask.size), rng)
            self.mask[broken] = rng.choice(kinds, broken.sum())

    def record(self, signal: Array | float) -> Array:
        """Return one frame's counts for a signal in DN."""
        broken = self.mask > 0
        response = signal * self._gain
        light, severity, kind = response[broken], self._severity[broken], self.mask[broken]
        bend = (0.03 + 0.12 * severity) * light * (1 - light / 2700) * 2
        response[broken] = np.select(
            [kind == Defect.HOT, kind == Defect.WEAK, kind == Defect.NONLINEAR],
            [3800 + 400 * severity, light * (0.2 + 0.7 * severity), light + bend],
        )
        counts = response + self._offset + self._noise.normal(0, _NOISE, self.mask.shape)
        return np.clip(np.rint(counts), 0, FULL_SCALE).astype(np.uint16)


class Interferometer:
    """Ground that mixes a continuum with each of `EMISSION_LINES`, and moves one row a frame."""

    def __init__(self, frames: int, rows: int, columns: int, seed: int) -> None:
        rng = np.random.default_rng([seed, 3])
        numbers = np.arange(3500.0, 10500.0, 10.0)
        shapes = [np.exp(-(((numbers - 7000) / 2400) ** 4))]
        shapes += [np.exp(-0.5 * ((numbers - line) / 30) ** 2) for line in EMISSION_LINES]
        spectra = np.array(shapes) / np.sum(shapes, 1, keepdims=True)
        # The zero path difference lies between two rows, and the optics disperse a little.
        path = (np.arange(rows) - (rows / 4 + 0.3)) * PATH_STEP * 1e-4
        phase = 2 * np.pi * numbers[:, None] * path + 0.4 * ((numbers[:, None] - 7000) / 3000) ** 2
        self._fringes = 1 + 0.8 * spectra @ np.cos(phase)
        ground = rng.normal(size=(len(shapes), frames + rows - 1, columns)).astype(np.float32)
        ground = np.tanh(5 * ndimage.gaussian_filter(ground, (0, 2, 2)))
        self._ground = np.array([1000, 100, 100, 100])[:, None, None] * (1 + 0.5 * ground)

    def frame(self, index: int) -> Array:
        """Return the (row, column) signal in DN."""
        seen = self._ground[:, index : index + self._fringes.shape[1]][:, ::-1]
        return np.asarray(np.einsum("kr,krc->rc", self._fringes, seen))
