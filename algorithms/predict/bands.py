"""The band predictor: what a push-broom scene's spectra look like, learnt from some frames."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..kind import LEAST_BANDS
from ..rts.levels import fit_levels
from ..stats import robust
from ..stats.gain_offset import GainOffset
from ..stats.interpolation import places
from ..stats.moments import Moments
from ..stats.regression import fit_gain, without_shared_spectra
from ..thresholds import Thresholds
from . import gaussian

LARGEST = 1e4  # standard deviations; wilder values would swamp float32 sums
# Residuals below this fraction of the conditional deviation are no noise of the band's own: the
# spectra were smoothed, interpolated or modelled. Most bands of three real cubes give 0.7 to 1.
LEAST_UNIT = 0.6
_LEAST_ROBUST = 0.2  # rounded values can give 0
_FITTED_SPECTRA = 12_000  # at most; more add nothing to the covariance
_MEASURED_SPECTRA = 2000
_LEAST_READ = 0.1  # of a band's samples must be usable, for it to be modelled
_FRAMES_FOR_PATTERN = 12
_FEW_HOLED = 0.01  # of the spectra may lack some bands, and leave the means as they are


@dataclass(frozen=True)
class BandPredictor:
    """`centring` takes readings to values about 0, whose `bands` have the inverse covariance
    `precision`. Their noise is `unit` times the conditional deviation.

    A `raw` scene has a fixed pattern: `centring` then holds each element's own gain and offset.
    """

    bands: Array
    centring: GainOffset
    precision: Array
    unit: Array
    raw: bool

    def spectra(self, frames: Array) -> Array:
        """Return (frame, row, column) readings as centred (column, band, frame) values."""
        gain, offset = (plane[self.bands].T[..., None] for plane in self.centring)
        spectra = by_column(frames, self.bands)
        with np.errstate(over="ignore", invalid="ignore"):
            spectra *= gain
            spectra += offset
        return np.clip(spectra, -LARGEST, LARGEST, out=spectra)

    def plane(self, values: Array, otherwise: float = 0) -> Array:
        """Return (column, band) values as a (row, column) plane."""
        plane = np.full(self.centring.gain.shape, otherwise, values.dtype)
        plane[self.bands] = values.T
        return plane

    def complete(self, frames: Array, masked: Array) -> None:
        """Write predictions over the NaN in (frame, row, column) readings."""
        spectra = self.spectra(frames)
        column, band, frame = np.nonzero(np.isnan(spectra))
        gaussian.complete(self.precision, spectra, masked[self.bands].T)
        at = self.bands[band], column
        frames[frame, at[0], column] = self.centring.undo(spectra[column, band, frame], at)

    def after(self, correction: GainOffset | None) -> BandPredictor:
        """Return the predictor for readings as they are before `correction`."""
        if correction is None:
            return self
        return replace(self, centring=correction.then(self.centring))

    def typical(self, faulty: Array) -> BandPredictor:
        """Return the predictor for which the `faulty` elements are like their neighbourhood.

        They get their band's gain, and the mean that their column's other bands predict.
        """
        if not self.raw:
            return self
        gain, offset = (plane[self.bands].astype(np.float64) for plane in self.centring)
        missing = faulty[self.bands]
        good = missing.all(1, keepdims=True) | ~missing
        scale = robust.median(np.where(good, gain, np.nan), keepdims=True)
        centre = robust.mean(np.where(good, -offset / gain, np.nan), keepdims=True)
        means = ((-offset / gain - centre) * scale).T[..., None].copy()
        gaussian.fill(gaussian.fit(means, missing.T), means, missing.T)
        planes = GainOffset(*(plane.copy() for plane in self.centring))
        planes.gain[self.bands] = np.where(missing, scale, gain)
        planes.offset[self.bands] = np.where(missing, -centre * scale - means[..., 0].T, offset)
        return replace(self, centring=planes)

    def predicted(self, frames: Array, missing: Array) -> Array:
        """Return (frame, row, column) readings with predictions for NaN and for the elements
        `missing`.
        """
        spectra, lacking = self.spectra(frames), missing[self.bands].T
        column, band, frame = places(np.isnan(spectra) | lacking[..., None])
        gaussian.complete(self.precision, spectra, lacking)
        gaussian.fill(self.precision, spectra, lacking)
        frames, at = frames.copy(), (self.bands[band], column)
        frames[frame, at[0], column] = self.centring.undo(spectra[column, band, frame], at)
        return frames


def by_column(frames: Array, bands: Array, out: Array | None = None) -> Array:
    """Return a float32 (column, band, frame) copy of some rows of (frame, row, column).

    `out` is memory for at least as many values.
    """
    shape = frames.shape[2], len(bands), len(frames)
    spectra = np.empty(shape, np.float32) if out is None else out[: np.prod(shape)].reshape(shape)
    for index, band in enumerate(bands):  # one band is transposed within the cache
        spectra[:, index] = np.ascontiguousarray(frames[:, band]).T
    return spectra


class Profiles(NamedTuple):
    """Planes of each element's `mean` and `deviation` along the track, and each band's (row, 1)
    `contrast`: its robust standard deviation over the scene. Unlike its level, that has no zero.
    """

    mean: Array
    deviation: Array
    contrast: Array

    @classmethod
    def of(cls, moments: Moments, masked: Array) -> Profiles:
        """Return the profiles, with NaN in the elements `masked`."""
        mean, deviation = (
            np.where(masked, np.nan, each) for each in (moments.mean, moments.deviation)
        )
        return cls(mean, deviation, np.hypot(robust.median(deviation), robust.sigma(mean))[:, None])


class Learner:
    """Fits predictors to one sample of (frame, row, column) readings, as more faults are known.

    `bands` are the rows that vary. Neither the elements `masked`, which tell nothing, nor those
    that are `odd` have a say in a band's centre and scale.
    """

    def __init__(
        self,
        frames: Array,
        masked: Array,
        odd: Array | bool = False,
        moments: Moments | None = None,
        each: Mapper = map,
    ) -> None:
        self.fit_precision = partial(gaussian.fit, each=each)
        self.frames, self._masked, masked = len(frames), masked, masked | odd
        self._standardise(frames, moments or Moments.of(frames), masked)
        self._holed = False
        if self.bands.size >= LEAST_BANDS:
            missing = masked[self.bands].T | self._unread
            holes = self._holes(missing)
            holed = (holes > 0) & (holes < 1 - gaussian.LEAST_KNOWN)
            self._holed = bool(holed.mean() > _FEW_HOLED)
        if self._holed:
            self._standardise(frames, self._completed_moments(frames, missing), masked)
        self._gain = np.ones(self._unread.shape, np.float32)
        self._precision: Array | None = None
        self._raw = False

    def _standardise(self, frames: Array, moments: Moments, masked: Array) -> None:
        self.moments, mean = moments, moments.mean
        level, deviation, _ = Profiles.of(moments, masked)
        centre = robust.mean(level)
        size = np.sqrt(robust.mean(deviation**2 + (level - centre[:, None]) ** 2))
        usable = np.where(np.isnan(level), 0, moments.readings).sum(1)
        self.bands = np.flatnonzero(
            (usable >= _LEAST_READ * usable.max()) & (size > 1e-6 * np.abs(centre))
        )
        self._centre, self._size = centre[self.bands], size[self.bands]
        level = mean[self.bands].T
        self._unread = np.isnan(level)
        self._means = np.nan_to_num((level - self._centre) / self._size).astype(np.float32)[
            ..., None
        ]
        # Elements' offsets cannot enter a covariance of the changes along the track.
        self._changes = by_column(frames, self.bands)
        self._changes -= np.nan_to_num(level).astype(np.float32)[..., None]
        self._changes /= self._size.astype(np.float32)[:, None]
        np.clip(self._changes, -LARGEST, LARGEST, out=self._changes)

    def _holes(self, missing: Array) -> Array:
        """Return the (column, frame) fraction of the bands that are NaN and not `missing`."""
        return (np.isnan(self._changes) & ~missing[..., None]).sum(1) / len(self.bands)

    def _completed_moments(self, frames: Array, missing: Array) -> Moments:
        """Means over unclipped samples are of other ground in each band, and make no spectrum."""
        precision = self.fit_precision(self._some(_FITTED_SPECTRA) + self._means, missing, steps=1)
        spectra = self._changes + self._means
        gaussian.complete(precision, spectra, missing)
        spectra.swapaxes(1, 2)[np.isnan(spectra).any(1, where=~missing[..., None])] = np.nan
        spectra[self._unread] = np.nan
        moments, found = Moments.of(frames), Moments.of(spectra.transpose(2, 1, 0))
        size, centre = self._size[:, None], self._centre[:, None]
        used = found.readings > 0
        values = (
            found.readings,
            found.total * size + found.readings * centre,
            found.squares * size**2,
        )
        for plane, new in zip(moments, values):
            plane[self.bands] = np.where(used, new, plane[self.bands])
        return moments

    def _centre_on_whole_spectra(self, precision: Array, missing: Array) -> None:
        """A predicted sample lacks its element's offset, so take that where fewest are needed."""
        holes = self._holes(missing)
        holes[holes > 1 - gaussian.LEAST_KNOWN] = np.nan
        best = holes <= np.maximum(robust.quantile(holes, 0.25, keepdims=True), 0)
        spectra = np.where(best[:, None], self._changes, np.float32(np.nan))
        gaussian.complete(precision, spectra, missing)
        shift = np.nan_to_num(robust.mean(spectra, keepdims=True)).astype(np.float32)
        self._changes -= shift
        self._means += shift * self._gain[..., None]

    def fit(self, left_out: Array, limits: Thresholds) -> BandPredictor:
        """Return the predictor that relies on no element `left_out`. It starts from the last."""
        missing = left_out[self.bands].T | self._unread
        first = self._precision is None
        if self._precision is None:
            self._precision = self.fit_precision(self._some(_FITTED_SPECTRA), missing, steps=1)
            # The means of a band that is mostly clipped are predictions, and show no pattern.
            read = np.isnan(self._some(_MEASURED_SPECTRA)).mean((0, 2)) < 0.5
            scores = _scores(self._precision, self._means, missing)[..., 0]
            scores = scores[:, read] if read.sum() >= LEAST_BANDS else scores
            self._raw = self._changes.shape[2] >= _FRAMES_FOR_PATTERN and _has_pattern(scores)
        own = np.zeros(self._means.shape, np.float32)
        if self._raw:
            self._changes *= self._gain[..., None]
            self._gain[:] = 1
            for _ in range(2 if first else 1):
                if self._holed:
                    self._centre_on_whole_spectra(self._precision, missing)
                masked = self._masked[self.bands].T
                gain = _pattern_gains(self._precision, self._changes, missing, masked, limits)
                # A gain far outside the pattern is a fault, and stays for the screen to find.
                fault = np.abs(self._gain * gain - 1) > limits.gross_gain
                gain[fault] = 1 / self._gain[fault]
                self._changes /= gain[..., None]
                self._gain *= gain
                self._precision = self.fit_precision(
                    self._some(_FITTED_SPECTRA), missing, start=self._precision, steps=1
                )
            own = self._means
        else:
            spectra = self._some(_FITTED_SPECTRA) + self._means
            self._precision = self.fit_precision(
                spectra, missing, start=self._precision, steps=1 if self._holed else 2
            )
        spectra = self._some(_MEASURED_SPECTRA) + self._means - own
        holes = np.isnan(spectra)
        if self._holed:  # the whole spectra alone may be the dark ones, which are less noisy
            gaussian.complete(self._precision, spectra, missing)
        scores = _scores(self._precision, spectra, missing)
        scores[holes] = np.nan
        scores = scores.swapaxes(0, 1).reshape(len(self.bands), -1)
        # A learnt fault lowers the robust sigma too, but not the RMS.
        smoothed = robust.mean(np.square(scores)) < LEAST_UNIT**2
        smoothed &= np.r_[smoothed[1:], False] | np.r_[False, smoothed[:-1]]  # never a band alone
        least = np.where(smoothed | (smoothed.mean() > 0.5), LEAST_UNIT, _LEAST_ROBUST)
        unit = robust.sigma(scores, centre=0)
        return BandPredictor(
            self.bands,
            self._centring(self._gain, own),
            self._precision,
            np.clip(np.nan_to_num(unit, nan=1), least, 1.5),
            self._raw,
        )

    @property
    def censored(self) -> Array:
        """The (column, band) elements that lack samples which others of their column have. Their
        means are those of other ground.
        """
        read = np.count_nonzero(~np.isnan(self._changes), axis=2)
        return np.asarray(read < (1 - _FEW_HOLED) * read.max(1, keepdims=True))

    def along_track(self, stretches: int) -> tuple[Array, Array]:
        """Return (column, band, member) values: some of the changes about each element's mean, and
        its means in so many `stretches` of the track.
        """
        parts = np.array_split(self._changes, stretches, 2)
        means = np.stack([robust.mean(part) for part in parts], 2) * self._gain[..., None]
        return self._some(_FITTED_SPECTRA) * self._gain[..., None], means + self._means

    def _some(self, spectra: int) -> Array:
        wanted = spectra * max(len(self.bands) / 120, 1)
        return self._changes[..., :: int(self._changes[:, 0].size / wanted) + 1]

    def _centring(self, gain: Array, means: Array) -> GainOffset:
        planes = np.ones(self.moments.total.shape), np.zeros(self.moments.total.shape)
        planes[0][self.bands] = (1 / (self._size * gain)).T
        planes[1][self.bands] = (-(self._centre / self._size + means[..., 0]) / gain).T
        return GainOffset.of(*planes)


def _scores(precision: Array, spectra: Array, missing: Array) -> Array:
    """Return each usable band's residual from the others, in conditional deviations."""
    filled = spectra.copy()
    gaussian.fill(precision, filled, missing)
    scores = gaussian.residuals(precision, filled)
    scores *= np.sqrt(np.diag(precision)).astype(np.float32)[:, None]
    scores[missing] = np.nan
    return scores


def _has_pattern(scores: Array) -> bool:
    """Tell from the (column, band) scores of the means whether neighbouring elements differ by more
    than the noise, and not as materials do.
    """
    steps = np.diff(scores, axis=0, append=np.nan).astype(np.float64)
    known = np.nan_to_num(steps)
    own = np.where(np.isnan(steps), np.nan, known @ without_shared_spectra(known).T)
    return bool(robust.median(robust.sigma(own, 0, centre=0)) > 2**0.5)


def _pattern_gains(
    precision: Array, changes: Array, missing: Array, masked: Array, limits: Thresholds
) -> Array:
    """Regress (column, band, frame) changes on their prediction, and shrink the gains towards 1
    by their standard errors.
    """
    predicted = changes.copy()
    gaussian.fill(precision, predicted, missing)
    predicted -= gaussian.residuals(precision, predicted)
    residuals = np.nan_to_num(changes - predicted)
    # One saturated fire would otherwise set the gains of its whole column.
    misfit = np.einsum("ijk,ijk,ij->ik", residuals, residuals, (~missing).astype(np.float32))
    typical = limits.poor_gain_fit**2 * robust.median(misfit, keepdims=True)
    weights = np.fmin(robust.divide(typical, misfit, 1), 1)[:, None] ** 2
    fit = fit_gain(changes, predicted, weights)
    gain, error = fit.gain, fit.gain_error
    # So would a blink that happens to fall on warm ground set its element's.
    noise = np.broadcast_to(robust.median(fit.scatter, 0), gain.shape)
    odd = np.nonzero((fit.scatter > limits.poor_gain_fit * noise) & ~masked)
    if odd[0].size:
        series = np.where(weights[odd[0], 0] < 1, np.nan, changes[odd] - predicted[odd])
        levels = fit_levels(series, limits.poor_gain_fit * noise[odd], limits)
        state = levels.nearest(series)
        x, y = (
            _within_states(np.where(np.isnan(series), np.nan, each[odd]), state)
            for each in (predicted, changes)
        )
        own = fit_gain(y, x)
        better = own.scatter < fit.scatter[odd] / limits.plain
        gain[odd], error[odd] = np.where(
            better, (own.gain, own.gain_error), (gain[odd], error[odd])
        )
    real = np.fmax(robust.sigma(gain.ravel()) ** 2 - robust.median(error.ravel()) ** 2, 0)
    return (1 + (gain - 1) * robust.divide(real, real + error**2, 0)).astype(np.float32)


def _within_states(series: Array, state: Array) -> Array:
    """Return (series, frame) less the mean of each state."""
    for level in np.unique(state):
        here = state == level
        series = series - here * np.nan_to_num(
            robust.mean(np.where(here, series, np.nan), keepdims=True)
        )
    return series
