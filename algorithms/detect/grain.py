"""How a cube was resampled, as its noise shows.

Interpolation spreads a fault as it spreads the noise, so the noise tells how wide a fault can be.
What is wider has passed through the optics.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..on_demand import ndimage
from ..predict.outliers import Outliers
from ..stats import robust
from ..stats.cells import Cells, is_narrow, near, square

_RINGING = 6  # cells, over which a cubic spline's lobes fall to a thousandth
_LOBES = 0.04  # of a fault; those of cubic convolution hold twice as much, and bilinear has none
_SAME = 1e-5  # of a band's standard deviation, by which rounding may set a copy apart
_AROUND = 5  # cells, which show whether the ground is flat
_FEW_COPIES = 1e-3  # of the cells; a turn by 4 degrees copies as many
_WHITE = 0.05  # the correlation of noise that was not interpolated; a cubic spline gives 0.1
_BILINEAR = 1 / 4  # what it has after bilinear resampling to cells of its own size
_FEW_BANDS = 16  # which show the ground's detail


class Grain(NamedTuple):
    """The fraction of the cells that are `copies` of the next, and the `correlation` of the others'
    noise with it, in the bands whose residuals hold least of the ground.
    """

    copies: float
    correlation: float

    @classmethod
    def of(cls, found: Outliers) -> Grain:
        """Measure it from column to column, which needs no consecutive lines."""
        images, (copies, differ) = some_bands(found.residuals), copied(some_bands(found.mended))
        if copies > _FEW_COPIES:  # and what the other cells share is ground
            return cls(copies, 0.0)
        own = robust.correlation(images[1:][differ].T, images[:-1][differ].T)
        most = _BILINEAR if len(found.sigma) < _FEW_BANDS else 1  # few predict little of the ground
        return cls(copies, float(np.clip(robust.quantile(own, 0.25), 0, most)))

    @property
    def is_copied(self) -> bool:
        """Whether some pixels fill two cells."""
        return self.copies > _FEW_COPIES

    @property
    def is_interpolated(self) -> bool:
        """Whether a cell mixes several pixels."""
        return self.correlation > _WHITE

    def reach(self, image: Array, at: Cells) -> Array:
        """Tell which cells hold no more than the optics and interpolation may spread of others."""
        heights = np.zeros_like(image)
        heights[at] = np.abs(image[at])
        for _ in range(_RINGING if self.is_interpolated else 1):
            heights = np.maximum(heights, ndimage.maximum_filter(heights, 3) / 2)
        return np.asarray((np.abs(image) <= heights) & (image != 0))

    def spread(self, residuals: Array, faulty: Array) -> Array:
        """Add to some `faulty` (column, band, frame) cells those in `reach` that hold what
        interpolation has spread of them.

        The next ones get the same sign. A cubic's lobes go further, but are under a cell wide.
        Most bands must show them, since a road along one trace gives that one the same flanks.
        """
        if not (self.is_interpolated and faulty.any()):
            return faulty
        spread = np.zeros_like(faulty)
        cells = {band: np.nonzero(faulty[:, band]) for band in np.flatnonzero(faulty.any((0, 2)))}
        is_cubic = np.median([_lobes(residuals[:, b], at) for b, at in cells.items()]) > _LOBES
        for band, at in cells.items():
            image, own = residuals[:, band], faulty[:, band]
            is_next = np.where(
                image > 0, *(ndimage.maximum_filter(own & (s * image > 0), 3) for s in (1, -1))
            )
            spread[:, band] = self.reach(image, at)
            further = np.nonzero(spread[:, band] & ~is_next)
            spread[:, band][further] = is_narrow(image, further, 2) & is_cubic
        return spread


def copied(images: Array) -> tuple[float, Array]:
    """Return the fraction of the cells of some `images` that copy the next along the first axis,
    and those that differ from it. The last axis counts the bands.
    """
    steps = np.diff(images, axis=0)
    changed = robust.mean(np.where(np.isnan(steps), np.nan, np.abs(steps) > _SAME))
    differ = changed > 0
    # Rounding makes ties on flat ground, and then also steps in only some bands.
    plain, faint = (
        ndimage.maximum_filter1d(each, _AROUND, 0) for each in (differ, differ & (changed < 3 / 4))
    )
    counted = plain & ~faint & ~np.isnan(changed)
    return float(robust.divide((counted & ~differ).sum(), counted.sum(), not differ.any())), differ


def _lobes(image: Array, at: Cells) -> float:
    """Return the share of some cells that shows on opposite sides of them, with the other sign."""
    around = np.nan_to_num(near(image, at, square(2))) * image[at][:, None]
    lobes = np.maximum(-around, 0).sum(0)
    return float(np.minimum(lobes, lobes[::-1]).sum() / np.maximum(around, 0).sum())


def some_bands(spectra: Array) -> Array:
    """Return a few bands of (column, band, frame) values as (column, frame, band)."""
    return spectra[:, :: -(-spectra.shape[1] // _FEW_BANDS)].swapaxes(1, 2)
