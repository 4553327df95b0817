"""The adaptive test of one (line, column) image. NaN is no-data, and +inf is saturation."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..calibration.rescale import MISFIT, closest, fit_lines, misfit, scatter, witnesses
from ..codes import Array, Defect, classify
from ..on_demand import ndimage
from ..repair.interpolation import between
from ..stats import robust
from .column_steps import column_steps, leading, logarithm, odd_columns, stretch_sums

THRESHOLD = 5.0  # standard errors
LEAST_LINES = 16
LEAST_COLUMNS = 8

_STUCK_SHARE = 0.98  # of the lines; fewer equal readings are dropouts
_WIDEST_GAP = 64  # stuck columns side by side; more are a gap in the image
_BORDER = 3  # as many at an edge are a border
_ODD_TEXTURE = 1.8  # times the neighbours' variation, or its inverse, earns a closer look
_NOISY = 2.5  # times the neighbours' change from line to line
_DROPOUT_SHARE = 0.02  # of the lines, at which a dropout begins or ends
_RUN = 16  # lines, over which noise averages out and a field does not
_WANDER = 1.5  # times that between good neighbours, which a rescaled column about equals
_ABSENT_SHARE = 0.15  # of the track; a line that is missing from more belongs to the ground


class Stripes(NamedTuple):
    """Each column's class, whether it is too bright, and whether that wanders along the track."""

    codes: Array
    bright: Array
    wandering: Array


def adaptive_stripes(image: Array, known: Array, *, threshold: float, least: float) -> Stripes:
    """Judge the columns, except those `known` to be faulty, which are not relied on either.

    `least` is the smallest error to report, as a share of the signal.
    """
    found = np.zeros((3, len(known)), np.uint16)
    found[0] = np.where(known, 0, stuck_columns(image))
    image = measured(image)
    usable = ~known & (found[0] == 0) & (np.count_nonzero(~np.isnan(image), 0) >= LEAST_LINES)
    if usable.sum() >= LEAST_COLUMNS:
        found[:, usable] = _live_columns(np.ascontiguousarray(image[:, usable]), threshold, least)
    return Stripes(*found)


def roads(stripes: Stripes, bands: Array) -> Array:
    """Tell which (band, column) stripes may be lines on the ground. `bands` counts those judged.

    A road's contrast changes with the fields beside it. And as each band has its own detectors,
    a column that is off in most bands, and too bright in any, is likelier a road than a fault.
    """
    off = stripes.codes == Defect.MISCALIBRATED
    bright = off & (stripes.bright > 0)
    shared = bright.any(0) & (off.sum(0) > np.maximum(bands / 2, 1))
    return off & (shared | (bright & (stripes.wandering > 0)).any(0))


def measured(image: Array) -> Array:
    """Return the image with NaN for saturation, and for 0, which fills borders and dropouts."""
    missing = np.isinf(image)
    if not (image < 0).any():
        missing |= image == 0
    return np.where(missing, np.float32(np.nan), image)


def stuck_columns(image: Array) -> Array:
    """Return dead or hot for the columns that hold one value, or none, while others vary."""
    middle = robust.median(image, 0)
    count = np.count_nonzero(~np.isnan(image), 0)
    stuck = np.count_nonzero(image == middle, 0) >= _STUCK_SHARE * count
    stuck &= (count == 0) | (count >= LEAST_LINES)
    high = np.zeros(len(stuck), bool)
    for (run,) in ndimage.find_objects(ndimage.label(stuck)[0]):
        sides = [side for side in (run.start - 1, run.stop) if 0 <= side < len(stuck)]
        beside = measured(image[:, sides])
        varying = robust.mean(beside != robust.median(beside, 0), 0)
        varying -= np.isnan(beside).mean(0)
        widest = _WIDEST_GAP if len(sides) == 2 else _BORDER - 1
        if run.stop - run.start > widest or not sides or varying.min() < 0.2:
            stuck[run] = False
        else:
            high[run] = middle[run] > robust.median(beside.ravel())
    return classify((stuck & high, Defect.HOT), (stuck, Defect.DEAD))


def _live_columns(image: Array, threshold: float, least: float) -> Array:
    logs = logarithm(image)
    steps, variance = column_steps(logs)
    off = leading(steps, odd_columns(steps, variance, threshold))
    if off.any():  # faint stripes are judged without the strong ones beside them
        off[~off] = odd_columns(*column_steps(logs[:, ~off]), threshold)
    spread, jitter = scatter(image), scatter(np.diff(image, axis=0))
    texture = np.stack([spread, jitter])
    usual = robust.local_median(np.where(off, np.nan, texture), 1, 9, centre=False)
    contrast, restless = robust.divide(texture, usual, 1)
    suspect = off | (restless > _ODD_TEXTURE) | (contrast < 1 / _ODD_TEXTURE)
    found = np.zeros((3, len(off)), np.uint16)
    if suspect.all() or not suspect.any():
        return found
    readings = image[:, suspect]
    # A coast gives good columns an odd texture too, and they must still serve as neighbours.
    unusable = off | (restless > _NOISY) | (contrast < 0.2)
    expected, others = _from_neighbours(image, suspect, unusable)
    expected = closest(readings, expected, others[:, :2])
    lines = fit_lines(readings, expected)
    rescaled = lines.undo(readings)
    level = robust.median(expected, 0)
    # A scale far from its zero, such as kelvin, is measured by the scene's range.
    signal = np.fmin(np.abs(level), 15 * robust.median(spread))
    large = robust.mean(np.abs((lines.gain - 1) * expected + lines.offset), 0) >= least * signal
    follows = ~np.isnan(rescaled).all(0) & ~(misfit(rescaled, others) > MISFIT)
    # Noise changes as much from one line to the next as over the whole track. Ground does not.
    white = (jitter > 1.2 * spread)[suspect]
    flat = white & (contrast[suspect] < 0.5)
    flat &= (np.abs(lines.gain) < 0.1) | (contrast[suspect] < 0.2 * lines.gain)
    flat &= restless[suspect] < _NOISY
    flat &= off[suspect] | (contrast[suspect] < 0.2)
    noisy = (restless[suspect] > _NOISY * np.clip(lines.gain, 1, None)) & ~follows
    # Where samples drop out all around, the fault is in the link and not in one element.
    dropouts = np.diff(np.isnan(image), axis=0).mean(0)
    dropouts = robust.local_median(dropouts[None], 1, 9)[0, suspect]
    noisy &= _white(readings - expected) & (dropouts < _DROPOUT_SHARE)
    off = off[suspect]
    weak = ~off & (contrast[suspect] < 1 / _ODD_TEXTURE) & (lines.gain < 1 / _ODD_TEXTURE)
    weak &= scatter(rescaled - expected) < 0.5 * scatter(readings - expected)
    lasting = _lasting(readings - expected, rescaled - expected)
    excess = robust.median(readings - rescaled, 0)
    found[1:, suspect] = excess > 0, _wanders(rescaled, others, excess)
    found[0, suspect] = classify(
        (flat & (robust.median(readings, 0) > level + 3 * usual[0, suspect]), Defect.HOT),
        (flat, Defect.DEAD),
        (noisy, Defect.NOISY),
        (off & (lines.gain < -0.5) & _mirrors(readings, lines.gain, others), Defect.INVERTED),
        ((off | weak) & large & follows & lasting, Defect.MISCALIBRATED),
        (off & large & (lines.gain < 0.5) & _white(rescaled - expected) & lasting, Defect.WEAK),
    )
    return found


def _from_neighbours(image: Array, suspect: Array, unusable: Array) -> tuple[Array, Array]:
    """Return what the suspects should read, and the readings of their `witnesses`."""
    index = np.nonzero(suspect[None])
    before, after, weight = between(unusable[None], index, 1)
    columns = witnesses(unusable[None], index)
    expected = image[:, before] * (1 - weight) + image[:, after] * weight
    expected[:, before < 0] = np.nan
    return expected, np.where(columns < 0, np.nan, image[:, columns])


def _white(values: Array) -> Array:
    return scatter(np.diff(values, axis=0)) > 1.2 * scatter(values)


def _mirrors(readings: Array, gain: Array, others: Array) -> Array:
    return misfit(robust.divide(readings, gain), others) < MISFIT


def _wanders(rescaled: Array, others: Array, excess: Array) -> Array:
    if len(rescaled) < 16 * _RUN:
        return np.zeros(len(excess), bool)

    def wander(apart: Array) -> Array:
        runs = apart[: len(apart) // _RUN * _RUN].reshape(-1, _RUN, *apart.shape[1:])
        return robust.sigma(robust.median(runs, 1), 0)

    own = np.fmin.reduce(wander(rescaled[:, None] - others[:, :2]))
    usual = np.fmax.reduce(wander(others[:, :2] - others[:, 2:]))
    return np.asarray(own > np.maximum(_WANDER * usual, 0.02 * excess))


def _lasting(before: Array, after: Array) -> Array:
    """Tell where rescaling helps all along the track. It harms the stretches that a road leaves."""
    known = ~np.isnan(after)
    fault = np.where(known, before - after, 0)
    harmed = stretch_sums(known & (before * fault < 0.25 * fault**2))
    count = stretch_sums(known)
    # Where there is nothing to correct, as a gain has not over dark water, there is no harm.
    matters = robust.divide(stretch_sums(np.abs(fault)), count, 0) > 0.5 * scatter(after)
    absent = matters & (harmed > 0.6 * count + np.sqrt(count) * 0.5)
    return (count * absent).sum(0) <= _ABSENT_SHARE * count.sum(0)
