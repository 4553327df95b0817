"""What a push-broom scene's spectra look like, learnt from a sample of its frames."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..calibration.gain_offset import GainOffset
from ..codes import Array
from ..stats import robust
from ..stats.blas import matmul
from . import gaussian
from .gains import gains

_FITTED_SPECTRA = 120  # for each band, at most; more add nothing to the covariance
_MEASURED_SPECTRA = 5000
_LEAST_COLUMNS = 0.1  # share of a band's elements that must be trusted, for it to be modelled
_FRAMES_FOR_PATTERN = 12
_PATTERN_FROM = 1.0  # sigma between elements, from which each gets its own gain and offset
LARGEST = 1e4  # standard deviations; wilder values would swamp float32 sums


@dataclass(frozen=True)
class SceneModel:
    """`scaling` takes readings to centred values, whose `bands` have the inverse covariance
    `precision`. Those hold noise of `unit` times the conditional deviation.

    A `patterned` scene is raw: `scaling` then holds each element's own gain and offset, and
    `typical` those that an element would have if it were like its surroundings.
    """

    bands: Array
    scaling: GainOffset
    typical: GainOffset
    precision: Array
    unit: Array
    patterned: bool

    def spectra(self, frames: Array) -> Array:
        """Return (frame, row, column) readings as centred (column, band, frame) values."""
        gain, offset = (plane[self.bands].T[..., None] for plane in self.scaling)
        spectra = by_column(frames, self.bands)
        with np.errstate(over="ignore", invalid="ignore"):
            spectra *= gain
            spectra += offset
        return np.clip(spectra, -LARGEST, LARGEST, out=spectra)

    def complete(self, frames: Array, untrusted: Array) -> None:
        """Write predictions over the NaN in (frame, row, column) readings."""
        spectra = self.spectra(frames)
        column, band, frame = np.nonzero(np.isnan(spectra))
        gaussian.complete(self.precision, spectra, untrusted[self.bands].T)
        elements = self.bands[band], column
        frames[frame, elements[0], column] = self.scaling.undo(
            spectra[column, band, frame], elements
        )

    def after(self, correction: GainOffset | None) -> SceneModel:
        """Return the model for readings as they are before `correction`."""
        if correction is None:
            return self
        return replace(
            self, scaling=correction.then(self.scaling), typical=correction.then(self.typical)
        )


def by_column(frames: Array, bands: Array) -> Array:
    """Return a float32 (column, band, frame) copy of some rows of (frame, row, column)."""
    if len(bands) < frames.shape[1]:
        frames = frames[:, bands]
    return frames.transpose(2, 1, 0).astype(np.float32, order="C")


def learn(frames: Array, untrusted: Array, earlier: SceneModel | None = None) -> SceneModel | None:
    """Model (frame, row, column) readings without the `untrusted` elements, if any band varies."""
    values = by_column(frames, np.arange(frames.shape[1]))
    level, variance = _moments(values)
    missing = untrusted.T | np.isnan(level)
    centre, size = _band_moments(level, variance, missing)
    enough = (~missing).sum(0) >= _LEAST_COLUMNS * (~missing).sum(0).max()
    bands = np.flatnonzero(enough & (size > 1e-6 * np.abs(centre)))
    if not bands.size:
        return None
    if len(bands) < len(size):
        values, level, missing = values[:, bands], level[:, bands], missing[:, bands]
    centre, size = centre[bands], size[bands]
    means = np.nan_to_num((level - centre) / size).astype(np.float32)[..., None]
    values -= np.nan_to_num(level).astype(np.float32)[..., None]
    values /= size.astype(np.float32)[:, None]
    np.clip(values, -LARGEST, LARGEST, out=values)
    some = slice(None, None, values[:, 0].size // (_FITTED_SPECTRA * max(len(bands), 100)) + 1)

    # Elements' offsets cannot enter a covariance of the changes along the track.
    known = earlier is not None and np.array_equal(earlier.bands, bands)
    patterned, start = False, None
    if len(frames) >= _FRAMES_FOR_PATTERN and not (known and earlier and not earlier.patterned):
        start = gaussian.fit(values[..., some], missing, steps=1)
        steps = np.diff(_scores(start, means, missing), axis=0) / np.sqrt(2)
        patterned = bool(steps.size and robust.sigma(steps.ravel()) > _PATTERN_FROM)
    gain, usual = np.ones(missing.shape), means.copy()
    if patterned and start is not None:
        for _ in range(2):
            correction = gains(start, values, missing)
            values /= correction[..., None]
            gain *= correction
            start = gaussian.fit(values[..., some], missing, start=start, steps=1)
        precision = start
        gaussian.fill(gaussian.fit(means, missing), usual, missing)
    else:
        values += means
        precision = gaussian.fit(values[..., some], missing, start=start, steps=2)
        means = usual = 0 * means

    def scaling(gain: Array, means: Array) -> GainOffset:
        planes = np.ones(frames.shape[1:]), np.zeros(frames.shape[1:])
        planes[0][bands] = (1 / (size * gain)).T
        planes[1][bands] = (-(centre / size + means[..., 0]) / gain).T
        return GainOffset.of(*planes)

    unit = _spread(
        _scores(precision, values[..., :: values[:, 0].size // _MEASURED_SPECTRA + 1], missing)
    )
    return SceneModel(
        bands,
        scaling(gain, means),
        scaling(np.ones(missing.shape), usual),
        precision,
        # Rounded or noise-free data can have a spread of 0.
        np.clip(np.nan_to_num(unit, nan=1), 0.2, 1.5),
        patterned,
    )


def _moments(values: Array) -> tuple[Array, Array]:
    """Return the mean and the variance along the last axis."""
    with np.errstate(over="ignore", invalid="ignore"):
        level = values.mean(-1).astype(np.float64)
        apart = values - level.astype(np.float32)[..., None]
        variance = np.einsum("ijk,ijk->ij", apart, apart) / np.float64(values.shape[-1])
    again = ~np.isfinite(variance)  # for NaN, or values too large for float32
    own = values[again].astype(np.float64)
    level[again] = robust.mean(own)
    variance = variance.astype(np.float64)
    variance[again] = robust.mean(np.square(own - level[again][:, None]))
    return level, variance


def _band_moments(level: Array, variance: Array, missing: Array) -> tuple[Array, Array]:
    """Return each band's mean and deviation over its trusted elements."""
    level, variance = np.where(missing, np.nan, level), np.where(missing, np.nan, variance)
    centre = robust.mean(level, 0)
    return centre, np.sqrt(robust.mean(variance + (level - centre) ** 2, 0))


def _scores(precision: Array, spectra: Array, missing: Array) -> Array:
    """Return each trusted band's departure from the others, in conditional deviations."""
    filled = spectra.copy()
    gaussian.fill(precision, filled, missing)
    scores = matmul((precision / np.sqrt(np.diag(precision))[:, None]).astype(np.float32), filled)
    scores[missing] = np.nan
    return scores


def _spread(scores: Array) -> Array:
    """Return the robust deviation about zero of each band of (group, band, member)."""
    sizes = [band[~np.isnan(band)] for band in np.abs(scores).swapaxes(0, 1)]
    middles = [np.partition(s, len(s) // 2)[len(s) // 2] if len(s) else np.nan for s in sizes]
    return robust.MAD_TO_SIGMA * np.array(middles)
