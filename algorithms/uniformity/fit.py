"""Non-uniformity correction from the scene: of push-broom cubes and bands, scanners and video.

Pixels that are saturated in some bands are left out, so a bright scene shows less. A column that
sees a road throughout keeps the part of its offsets that is smooth along the spectrum. Steps, lone
stripes in a single band and what all bands of a column share need a line of `long_track` frames.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, has
from ..detect.survey import Scene
from ..kind import Kind
from ..stats import robust
from ..stats.regression import fit_gain
from ..thresholds import Thresholds
from ..validity.samples import image_status
from .correction import Correction
from .corrector import Uniformity
from .pattern import Search
from .sample import Sample
from .stripes import Stripes
from .varying import varying_stripes

_AMPLE = 64  # frames; in crops of Jasper Ridge under 50, the ground passes for stripes
_VIDEO_SAMPLES = 1 << 21  # that are enough


class Request(NamedTuple):
    """What to fit, and whether it is `applied` or only reported.

    With `proven`, only what the ground cannot have made enters. With `spare_faults`, an element
    that stands alone far out of its band is left to the search for faults. `fixed` and `scanner`
    are corrections from elsewhere. `period` is that across the track, and is otherwise sought.
    A `stretch` has the numbers and values of consecutive frames, which show stripes that vary.
    """

    applied: bool = True
    proven: bool = False
    spare_faults: bool = True
    fixed: Correction | None = None
    scanner: Correction | None = None
    period: int | None = None
    stretch: tuple[Array, Array] | None = None


def fit_uniformity(scene: Scene, request: Request, kept: Array) -> Uniformity:
    """Fit the stripes and the banding of a `scene`. The elements `kept` are not corrected."""
    limits, fixed, frames = scene.limits, request.fixed, scene.frames
    faults = Defect.NEVER_TRUST if request.spare_faults else Defect.BAD
    spared = kept | scene.unjudged | has(scene.known, faults)
    none, unknown = Correction.none(kept.shape), np.full(len(kept), np.nan)
    found = Uniformity(fixed or none, request.scanner, None, spared, unknown, {}, request.proven)
    if found.has_pattern:
        found.apply(frames := frames.copy(), scene.numbers)
    if scene.kind is not Kind.FRAMES:
        # Elements that stand out are not relied on, but may yet be corrected.
        excluded = scene.unjudged | (scene.known != 0) | scene.stuck | np.isnan(frames).all(0)
        if scene.findings is not None:
            excluded |= scene.findings.shared & (scene.found == 0)
        sample = Sample(frames, excluded, scene)
        found = _of_pushbroom(found, sample, scene.numbers, request, limits)
    elif not fixed:
        found = _of_video(found, frames, scene.masked | (scene.known != 0), limits)
    if scene.findings is not None:
        return found
    # Without other bands, no pattern in an image can be told for certain from the ground.
    if not fixed:
        parts = {"stripes along the track": found.correction, "a scanner's stripes": found.scanner}
        sizes = {name: _rms(part.terms[0]) for name, part in parts.items() if part}
        likely = {name: size for name, size in sizes.items() if size}
        found = replace(found, likely={**likely, **found.likely})
    if request.proven:
        return found if fixed else replace(found, correction=none, scanner=None)
    return _with_varying(found, scene, request)


def _with_varying(found: Uniformity, scene: Scene, request: Request) -> Uniformity:
    """Add the stripes that vary along their length, if the `request`'s stretch shows any."""
    if request.stretch is None:
        return found
    numbers, frames = request.stretch
    found.apply(frames := frames.copy(), numbers)
    found.remove_varying(after := frames.copy(), scene.limits)
    if not (size := float(np.sqrt(robust.mean(np.square(after - frames).ravel())))) > 0:
        return found
    likely = {**found.likely, "stripes that vary along their length": size}
    return replace(found, varying=scene.limits, likely=likely)


def _of_pushbroom(
    found: Uniformity, sample: Sample, numbers: Array, request: Request, limits: Thresholds
) -> Uniformity:
    if not sample.groups:
        return found
    correction, likely = found.correction, {}
    if request.fixed is None:
        strict = _for_short_track(limits, len(numbers))
        long = np.ptp(numbers) + 1 >= limits.long_track
        stripes = sample.stripes(Search(strict, request.period, long=long, proven=request.proven))
        stripes.correction.apply(sample.values.transpose(2, 1, 0))
        own = _with_outliers(stripes, sample, strict, request.spare_faults)
        correction = own.scaled(sample.scale).placed(sample.rows)
        if sample.spectral and _rms(stripes.likely / stripes.noise) > limits.least_proven:
            name = "steps, periods and stripes that the bands share"
            likely[name] = _rms(stripes.likely) * sample.scale
    banding, proven = sample.banding(numbers, limits)
    if banding and not proven:
        likely["banding that no join between amplifiers proves"] = banding.sizes[0]
    banding = banding if proven or not request.proven else None
    return replace(
        found, correction=correction, banding=banding, noise=sample.noise(), likely=likely
    )


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def _for_short_track(limits: Thresholds, frames: int) -> Thresholds:
    """In a short track both halves see much the same ground, so their agreement proves less."""
    factor = max(_AMPLE / frames, 1)
    names = "outlier", "persistence"
    return replace(limits, **{name: getattr(limits, name) * factor for name in names})


def fit_scanner(
    lines: Array, excluded: Array, limits: Thresholds, period: int | None = None
) -> Correction | None:
    """Fit the detectors of a scanner to consecutive `lines`, which repeat them every `period`.

    The correction's columns are the detectors, from that of the first line. It is None if no
    pattern is significant.
    """
    lines = np.where(excluded, np.float32(np.nan), lines)
    sample = Sample(np.where(image_status(lines, limits), np.float32(np.nan), lines), excluded)
    if not sample.groups:
        return None
    sample.values = np.ascontiguousarray(sample.values.transpose(2, 1, 0))
    sample.known = [known.transpose(2, 1, 0) for known in sample.known]
    stripes = sample.stripes(Search(limits, period, periodic=True))
    if not stripes.period:
        return None
    if period is None:  # the bands share the period
        stripes = sample.stripes(Search(limits, stripes.period, periodic=True))
    whole, first = stripes.correction, np.s_[..., : stripes.period]
    cycle = replace(whole, terms=whole.terms[first], errors=whole.errors[first])
    return cycle.scaled(sample.scale).placed(sample.rows)


def _of_video(found: Uniformity, frames: Array, excluded: Array, limits: Thresholds) -> Uniformity:
    """Fit the patterns of a staring array's columns and of its rows.

    Each is that of one band, whose track runs through the image: the view need not move.
    """
    # The mean takes all frames, since that of a few keeps much of a moving view's crop rows.
    mean = np.where(excluded, np.float32(np.nan), robust.mean(frames, 0))[None]
    frames = frames[:: frames.size // _VIDEO_SAMPLES + 1]
    frames = np.where(excluded, np.float32(np.nan), frames)
    whole, noise = None, np.nan
    for image, turned in ((frames.transpose(1, 0, 2), False), (frames.transpose(2, 0, 1), True)):
        lines = image.reshape(-1, 1, image.shape[2])
        # A door or a wall can keep to its column from top to bottom, so the track is never long.
        sample, each = (
            Sample(lines, np.zeros(lines.shape[1:], bool)),
            Correction.none(lines.shape[1:]),
        )
        if sample.groups:
            stripes = sample.stripes(Search(_for_short_track(limits, len(lines))))
            each = _with_outliers(stripes, sample, limits, True).scaled(sample.scale)
        rows = np.ones((len(excluded), 1))
        terms, errors = (
            np.where(excluded, fill, planes.swapaxes(1, 2) if turned else planes)
            for planes, fill in ((each.terms, 0), (each.errors, np.inf))
        )
        part = Correction(each.level * rows, each.reach * rows, terms, errors)
        part.apply(frames)
        part.apply(mean)
        if each.changes.any():  # and then each stripe may vary along its length
            stripes_left = varying_stripes(mean[0].T if turned else mean[0], limits, striped=True)
            frames -= (stripes_left := (stripes_left.T if turned else stripes_left) * ~excluded)
            mean -= stripes_left
            part = replace(part, terms=terms - np.multiply.outer([1, 0, 0], stripes_left))
        if whole is not None:
            part = replace(whole.then(part), errors=np.hypot(whole.errors, errors))
        whole, noise = part, float(np.fmin(noise, sample.noise()[0]))
    return replace(found, correction=part, noise=np.full(len(excluded), noise))


def _with_outliers(
    stripes: Stripes, sample: Sample, limits: Thresholds, spare_faults: bool
) -> Correction:
    """Settle the elements that were kept out of the fit, or that stand out of it.

    One that the fit masked is compared with its prediction. It gets the offset of its baseline
    state, if that is no larger than its band's pattern allows.
    """
    fitted = stripes.correction
    terms, errors, masked = fitted.terms.copy(), fitted.errors.copy(), sample.masked.T
    prior = np.nan_to_num(robust.sigma(np.where(masked, np.nan, terms[0]), centre=0))[:, None]
    if spare_faults:
        gross = (prior == 0) | (np.abs(terms[0]) > limits.gross_stripe * fitted.reach)
        masked = masked | (stripes.lone & gross)
    terms[:, masked], errors[:, masked] = 0, np.inf
    band, column = np.nonzero(
        (sample.masked & ~sample.excluded).T & ~sample.unlit & sample.spectral
    )
    readings = sample.frames[:, np.flatnonzero(sample.rows)[band], column].T / sample.scale
    predicted = np.where(sample.known[0][column, 0], sample.values[column, band], np.nan)
    centre, width = _shortest_half(predicted - readings)
    scale = prior[band, 0]
    ordinary = (np.abs(centre) < limits.outlier * scale) & np.isfinite(width)
    trust = robust.divide(scale**2, scale**2 + (width / 3) ** 2, 0)
    at = band[ordinary], column[ordinary]
    terms[0][at], errors[0][at] = (
        (centre * trust)[ordinary],
        width[ordinary] / 3 * trust[ordinary] ** 0.5,
    )
    if not spare_faults and len(band):
        level = fitted.level[band]
        line = fit_gain(predicted - level, readings - level, reweightings=2)
        # A gain and an offset must bring it well into line, which they do for no blinker or plume.
        error = np.sqrt(robust.mean((predicted - readings) ** 2))
        mended = line.scatter < limits.mended * error * np.minimum(line.gain, 1)
        mended &= (line.gain > 0) & (line.gain < limits.most_gain)
        at = band[mended], column[mended]
        terms[0][at], terms[1][at] = line.offset[mended], line.gain[mended] - 1
        errors[0][at], errors[1][at] = line.scatter[mended], line.gain_error[mended]
    return replace(fitted, terms=terms, errors=errors)


def _shortest_half(series: Array) -> tuple[Array, Array]:
    """Return the middle and the width of the shortest range that holds half of each series."""
    ordered = np.sort(series)
    half = np.count_nonzero(~np.isnan(ordered), axis=1)[:, None] // 2
    ends = np.minimum(np.arange(series.shape[1]) + half, series.shape[1] - 1)
    widths = np.take_along_axis(ordered, ends, 1) - ordered
    widths[np.isnan(widths) | (np.arange(series.shape[1]) >= half)] = np.inf
    first = widths.argmin(1)[:, None]
    width = np.take_along_axis(widths, first, 1)[:, 0]
    return np.take_along_axis(ordered, first + half // 2, 1)[:, 0], width
