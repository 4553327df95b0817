"""The adaptive test of one (line, column) image. NaN is no-data, and +inf is saturation."""

from __future__ import annotations

import numpy as np

from ..calibration.rescale import fit_rescaling, neighbours
from ..codes import Array, Defect, classify
from ..on_demand import ndimage
from ..repair.interpolation import between
from ..stats import robust
from ..thresholds import Thresholds
from .column_steps import column_steps, logarithm, odd_columns

THRESHOLD = 5.0  # standard errors
LEAST_LINES = 16
LEAST_COLUMNS = 8

_STUCK = 0.98  # of the lines; fewer equal readings are dropouts
_WIDEST_GAP = 64  # stuck columns side by side; more are a gap in the image
_WIDEST_AT_EDGE = 2  # more are a border
_RANGE = 12.0  # robust sigma of the scene: the signal on a scale far from its zero, such as kelvin


def adaptive_stripes(
    image: Array, masked: Array, limits: Thresholds, *, threshold: float, least: float
) -> Array:
    """Return each column's class, and whether it is too bright, as (2, column).

    `masked` columns are neither judged nor relied on. `least` is the smallest error to report, as
    a fraction of the signal.
    """
    found = np.zeros((2, len(masked)), np.uint16)
    found[0] = np.where(masked, 0, stuck_columns(image))
    image = measured(image)
    live = ~masked & (found[0] == 0) & (np.count_nonzero(~np.isnan(image), 0) >= LEAST_LINES)
    if live.sum() >= LEAST_COLUMNS:
        found[:, live] = _judge(np.ascontiguousarray(image[:, live]), limits, threshold, least)
    return found


def roads(codes: Array, bright: Array, judged: Array) -> Array:
    """Tell which (band, column) stripes are in most bands and bright in one.

    Each band has its own detectors, so that is likelier a road than a fault.
    """
    off = codes == Defect.MISCALIBRATED
    return off & (off & (bright > 0)).any(0) & (off.sum(0) > np.maximum(judged.sum(0) / 2, 1))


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
    stuck = np.count_nonzero(image == middle, 0) >= _STUCK * count
    stuck &= (count == 0) | (count >= LEAST_LINES)
    high = np.zeros(len(stuck), bool)
    for (run,) in ndimage.find_objects(ndimage.label(stuck)[0]):
        sides = [side for side in (run.start - 1, run.stop) if 0 <= side < len(stuck)]
        beside = measured(image[:, sides])
        varying = (np.abs(beside - robust.median(beside, 0)) > 0).mean(0)
        widest = (0, _WIDEST_AT_EDGE, _WIDEST_GAP)[len(sides)]
        if run.stop - run.start > widest or varying.min() < 0.2:
            stuck[run] = False
        else:
            high[run] = middle[run] > robust.median(beside.ravel())
    return classify((stuck & high, Defect.HOT), (stuck, Defect.DEAD))


def _judge(image: Array, limits: Thresholds, threshold: float, least: float) -> Array:
    """Candidates differ in level or in texture. Their fit to the neighbours gives the class."""
    logs, off = logarithm(image), np.zeros(image.shape[1], bool)
    for _ in range(2):  # faint stripes are judged without the strong ones beside them
        off[~off] = odd_columns(*column_steps(logs[:, ~off]), threshold)
        if not off.any():
            break
    series = image.T
    texture = np.fmax([robust.sigma(series), robust.noise(series)], robust.quantum(image))
    around = robust.local_median(np.where(off, np.nan, texture), 1, 9, centre=False)
    faint, rough = texture[0] * limits.noisy < around[0], texture[1] > limits.noisy * around[1]
    candidate, found = off | faint | rough, np.zeros((2, len(off)), np.uint16)
    if candidate.all() or not candidate.any():
        return found
    readings = series[candidate]
    columns = neighbours(candidate[None], np.nonzero(candidate[None]))
    beside = np.where(columns[..., None] < 0, np.float32(np.nan), series[columns])
    before, after, weight = between(candidate, np.nonzero(candidate), 0)
    predicted = series[before] + (series[after] - series[before]) * weight[:, None]
    fit = fit_rescaling(readings, predicted, beside, limits)
    error = (fit.gain[:, None] - 1) * predicted + fit.offset[:, None]
    signal = np.fmin(np.abs(robust.median(predicted)), _RANGE * robust.median(texture[0]))
    large, bright = robust.mean(np.abs(error)) >= least * signal, robust.median(error) > 0
    flat, steady = (np.abs(fit.gain) < limits.dead) & faint[candidate], ~fit.unsteady
    weak = np.abs(fit.gain) * limits.noisy < 1
    off = (off[candidate] | (faint[candidate] & weak)) & large
    found[1, candidate] = bright
    found[0, candidate] = classify(
        (flat & bright, Defect.HOT),
        (flat, Defect.DEAD),
        (steady & fit.noisy & rough[candidate], Defect.NOISY),
        (steady & off & (fit.gain < -limits.dead), Defect.INVERTED),
        (off & fit.mends(limits), Defect.MISCALIBRATED),
        (steady & off & weak, Defect.WEAK),
    )
    return found
