"""Some bands as images that share no ground, so that the stripes of each can be fitted alone.

In a cube the ground lies in a few principal components, and the others show the stripes bare.
Strips are (line, band, column) floats with NaN in their gaps.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array
from ..predict import gaussian
from ..stats import robust
from ..stats.blas import matmul

_SPECTRA = 20_000  # that are enough for a covariance
_ROUNDS = 4
_MISFIT = 0.08  # of the stripes' variance, by which the components may disagree
_DARKEST = 0.05  # of the stripes' size at the typical brightness


class Gain(NamedTuple):
    """Stripes grow by `slope` of their size for each unit of brightness above `level`.

    That was measured as far as `reach` from there. Offsets have the slope 0.
    """

    slope: float = 0.0
    level: float = 0.0
    reach: float = 0.0

    def scale(self, brightness: Array) -> Array | None:
        """Return the size of the stripes in each cell, or None if it is 1 in all."""
        if not self.slope:
            return None
        above = np.clip(brightness - np.float32(self.level), -self.reach, self.reach)
        return np.maximum(1 + np.float32(self.slope) * above, np.float32(_DARKEST))


class Components(NamedTuple):
    """The `bands`, less their `centre`, go `into` images of unit noise, the strongest first, and
    come `back`. `noise` is each band's sigma, and by their `precision` they predict each
    other's gaps. With a `floor` for each band, all this is done
    in the logarithm, where a cube's stripes of gain are offsets.
    """

    bands: Array
    centre: Array
    into: Array
    back: Array
    noise: Array
    precision: Array
    floor: Array | None

    @classmethod
    def of(cls, lines: Array, bands: Array, *, logarithm: bool = False) -> Components:
        """Learn from some lines of the image."""
        step = lines[:, 0].size // _SPECTRA + 1
        left, right = (
            each[:, :, ::step][:, bands].swapaxes(0, 1).reshape(len(bands), -1)
            for each in (lines[..., :-1], lines[..., 1:])
        )
        floor = _DARKEST * robust.mean(np.abs(left), keepdims=True) if logarithm else None
        left, right = _logarithms(left, floor), _logarithms(right, floor)
        steps = right - left
        size = np.sqrt(robust.mean(np.square(steps, dtype=float)))
        size = np.where(size > 0, size, 1)
        steps = steps[:, np.isnan(steps).mean(0) < 0.5] / size[:, None]
        precision = gaussian.fit(steps[None], np.zeros((1, len(bands)), bool))
        moments, noise = np.linalg.inv(precision), np.diag(precision) ** -0.5
        vectors = np.linalg.eigh(moments / np.outer(noise, noise))[1][:, ::-1]
        vectors *= np.sign(vectors[:, 0].sum()) or 1  # the first is then the brightness
        noise = noise * size
        parts = np.nan_to_num(robust.median(left))[:, None], vectors.T / noise, vectors.T * noise
        centre, into, back = (part.astype(np.float32) for part in parts)
        return cls(
            bands, centre, into, back.T, noise / np.sqrt(2), precision / np.outer(size, size), floor
        )

    def images(self, strip: Array, into: Array | None = None) -> Array:
        """Return the (image, line, column) components of a strip, or the sums that `into` makes."""
        values = _logarithms(strip[:, self.bands], self.floor) - self.centre
        into = self.into if into is None else into
        if len(self.bands) == 1:
            return np.asarray(values.swapaxes(0, 1) * into[..., None])
        unknown = np.isnan(values).mean(1) > 0.5
        values.swapaxes(1, 2)[unknown] = 0
        gaussian.complete(self.precision, values, np.zeros(values.shape[:2], bool))
        images = matmul(into, values).swapaxes(0, 1).copy()
        images[:, unknown] = np.nan
        return images

    def to_bands(self, stripes: Array) -> Array:
        """Return the bands' stripes from the (image, ...) ones, of which the ground hides some.

        Taken straight `back`, one band's would leak into all. So the least are taken that explain
        them, given how large each band's prove to be.
        """
        seen = stripes.reshape(len(stripes), -1).any(1)
        found, into = stripes.reshape(len(stripes), -1)[seen], self.into[seen].astype(float)
        moments, back = matmul(found, found.T), self.back[:, seen]
        for _ in range(_ROUNDS if seen.any() else 0):
            covariance = (
                np.einsum("ij,jk,ik->i", back, moments, back, optimize=True)[:, None] * into.T
            )
            both = into @ covariance
            back = covariance @ np.linalg.inv(
                both + _MISFIT * np.diag(both).mean() * np.eye(len(both))
            )
        return matmul(back.astype(np.float32), found).reshape(stripes.shape)


def _logarithms(values: Array, floor: Array | None) -> Array:
    """Return logarithms that flatten out below a `floor`, or without one the values themselves."""
    return values if floor is None else np.log(np.hypot(values, floor.astype(np.float32) + 1e-30))
