"""The frames' offsets o and vignetting V, from ties: T_i(p) - T_j(q) = o_i - o_j + V_i(p) - V_j(q).

V_i is the flight's mean vignetting V, plus the frame's own tilt and curvature. Were those held
fixed, the fit would sum their drift along the track into the offsets, and so into the ground.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from ..codes import Array
from ..on_demand import sparse
from .matching import places_of
from .thumbnails import binning
from .ties import Ties

DEGREE = 4  # of V, on each axis
ORDERS = np.add.outer(*[np.arange(DEGREE + 1)] * 2).ravel()[1:]  # of its terms, but the constant
# The shapes that drift, as sums of the terms of V: P1(x), P1(y) and P2(x) + P2(y).
DRIFTS = {"tilt_x": (0,), "tilt_y": (DEGREE,), "curvature": (1, 2 * DEGREE + 1)}
SHAPES = np.array([np.isin(range(len(ORDERS)), terms) for terms in DRIFTS.values()], float)
PER_FRAME = 1 + len(DRIFTS)  # unknowns: the offset, and the drifts


class Adjustment(NamedTuple):
    """Each frame's offset from the mean offset, and the `terms` of V, for frames of a `plane`.

    The (frame, shape) `drifts` say how much of each of `DRIFTS` a frame has beyond V, and have a
    mean of 0. `offset_errors` are standard errors, and `covariance` is that of the terms. They
    include any `compass_tilt`, which is the rise over a frame's longer side that was proven.
    """

    plane: tuple[int, int]
    offsets: Array
    terms: Array
    drifts: Array
    offset_errors: Array
    covariance: Array
    compass_tilt: float

    @classmethod
    def none(cls, frames: int, plane: tuple[int, int]) -> Adjustment:
        """Return the adjustment that knows nothing."""
        count, unknown = len(ORDERS), np.full(frames, np.nan)
        covariance = np.full((count, count), np.nan)
        drifts = np.zeros((frames, len(DRIFTS)))
        return cls(plane, np.zeros(frames), np.zeros(count), drifts, unknown, covariance, 0.0)

    def vignetting(self) -> Array:
        """Return V at each pixel, with a mean of 0."""
        return self._surface(self.terms)

    def drift_shapes(self) -> Array:
        """Return what a drift of 1 adds to each pixel, as (shape, row, column) with means of 0."""
        return np.array([self._surface(terms) for terms in SHAPES])

    def vignetting_error(self) -> Array:
        """Return the standard error of V at each pixel."""
        down, across = self._axes()
        covariance = np.pad(self.covariance, (1, 0)).reshape((DEGREE + 1,) * 4)
        by_row = np.einsum("ra,rc,abcd->rbd", down, down, covariance)
        squares = (across[:, :, None] * across[:, None]).reshape(len(across), -1)
        return np.asarray(np.sqrt(np.abs(by_row.reshape(len(down), -1) @ squares.T)))

    def residuals(self, ties: Ties) -> Array:
        """Return the ties' differences once the frames are corrected."""
        own = frame_design(ties, self.plane, len(self.offsets))
        fitted = own @ np.r_[self.offsets, self.drifts.T.ravel()]
        return np.asarray(ties.difference - fitted - term_design(ties, self.plane) @ self.terms)

    def _surface(self, terms: Array) -> Array:
        down, across = self._axes()
        surface = down @ np.r_[0, terms].reshape(DEGREE + 1, -1) @ across.T
        return np.asarray(surface - surface.mean())

    def _axes(self) -> tuple[Array, Array]:
        places = places_of(self.plane)
        return _legendre(places[:, 0].imag, self.plane[0]), _legendre(places[0].real, self.plane[1])


def _legendre(pixels: Array, side: int) -> Array:
    """Return polynomials of the distance from the centre, each with an RMS of 1 over a side."""
    return np.asarray(legvander(2 * pixels / side, DEGREE) * np.sqrt(2 * np.arange(DEGREE + 1) + 1))


def term_design(ties: Ties, plane: tuple[int, int]) -> Array:
    """Return what each term of V adds to each tie's difference, as (patch, term)."""
    pixels = ties.places * binning(plane)
    down, across = _legendre(pixels.imag, plane[0]), _legendre(pixels.real, plane[1])
    down[:, 1] *= -1
    design = np.empty((len(pixels), len(ORDERS)))
    for term in range(len(ORDERS)):
        m, n = divmod(term + 1, DEGREE + 1)
        design[:, term] = np.einsum("pf,pf->p", down[..., m], across[..., n])
    return design


def frame_design(ties: Ties, plane: tuple[int, int], frames: int) -> Any:
    """Return the sparse matrix that takes all offsets, and then each drift, to the differences."""
    pixels = ties.places * binning(plane)
    down, across = _legendre(pixels.imag, plane[0]), _legendre(pixels.real, plane[1])
    shapes = [down[..., 0], across[..., 1], down[..., 1], across[..., 2] + down[..., 2]]
    values = np.stack(shapes, 1) * [1.0, -1.0]  # (patch, unknown, frame of the pair)
    columns = ties.frames[ties.pair][:, None] + frames * np.arange(PER_FRAME)[:, None]
    starts = np.arange(len(values) + 1) * 2 * PER_FRAME
    size = len(values), PER_FRAME * frames
    return sparse.csr_matrix((values.ravel(), columns.ravel(), starts), size)
