"""The adaptive test of one (line, column) image. NaN is no-data, and +inf is saturation.

In n < 128 lines, a column that is not stuck must err by 6 (128 / n - 1) times the mean difference
between adjacent columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..codes import Array, Defect, Mapper
from ..evidence import NOISE, RESPONSE, Evidence, Measure, Outcome, judge
from ..on_demand import ndimage
from ..stats import robust
from ..stats.interpolation import between
from ..thresholds import Thresholds
from ..validity.runs import stuck_samples
from ..validity.samples import image_status
from .column_steps import column_steps, logarithm, odd_columns, scene_range
from .periodic import periodic_columns
from .rescaling import fit_rescaling, neighbours
from .shoulders import blurred_lines, sharp_runs

THRESHOLD = 5.0  # standard errors
LEAST_LINES = 16
LEAST_COLUMNS = 8

_STUCK = 0.98  # of the lines; fewer equal readings are dropouts
_WIDEST_GAP = 64  # stuck columns side by side; more are a gap in the image
_WIDEST_AT_EDGE = 2  # more are a border
_SHOULDER = 2.5  # sigma; one fault in 160 that has a weaker one beside it then passes for a road

COLUMN_ERROR = Measure("column error", "of the scene's range")
_ONE_VALUE = Measure("stuck at one value", "of the lines")


class StripeLimits(NamedTuple):
    """The `threshold` in standard errors, and the least errors to report, as fractions of the
    scene's range: of any column, and of columns at a regular spacing.

    With `proven`, a column must also be sharper than optics can draw a line on the ground.
    """

    threshold: float
    least: float
    least_periodic: float
    proven: bool = False


def column_faults(frames: Array, masked: Array, limits: Thresholds, each: Mapper) -> Evidence:
    """Find in (line, band, column) measurements the columns that can be changed unasked."""

    def test(row: int) -> Evidence:
        return proven_columns(frames[:, row], masked[row], limits)

    evidence = Evidence.stacked(list(each(test, range(len(masked)))))
    # Each band has its own detectors, so a line that most bands show is likelier a road.
    off = evidence.mask == Defect.MISCALIBRATED
    return evidence & ~(off & (off.sum(0) > np.maximum((~masked).sum(0) / 2, 1)))


def proven_columns(image: Array, masked: Array, limits: Thresholds) -> Evidence:
    """Find the faults of a (line, column) image that no line on the ground can have made."""
    if len(image) < LEAST_LINES or image.shape[1] < LEAST_COLUMNS:
        return Evidence(masked.shape)
    cautious = StripeLimits(limits.outlier, limits.least_error, limits.least_pattern, proven=True)
    stuck = stuck_columns(image) & ~masked
    odd = _odd_columns(image, masked | (stuck.mask != 0), cautious, limits)
    # Columns without readings may be the clipped middle of a road, whose flanks then look sharp.
    unread = np.count_nonzero(~np.isnan(image), 0) < LEAST_LINES
    flanks = ndimage.binary_propagation(unread, mask=unread | (odd.mask == Defect.MISCALIBRATED))
    return stuck + (odd & ~flanks)


def adaptive_stripes(
    image: Array, masked: Array, sensitivity: StripeLimits, limits: Thresholds
) -> tuple[Evidence, Array]:
    """Test the columns, but for those `masked`. Also tell which stick for a while, unmarked."""
    finite = np.where(np.isinf(image), np.float32(np.nan), image)
    stuck = stuck_samples(finite, limits)
    evidence = stuck_columns(image, stuck.mean(0)) & ~masked
    masked = masked | (evidence.mask != 0)
    finite[stuck | masked] = np.nan
    finite[image_status(finite[:, None], limits)[:, 0] != 0] = np.nan
    return evidence + _odd_columns(finite, masked, sensitivity, limits), stuck.any(0) & ~masked


def _odd_columns(
    image: Array, masked: Array, sensitivity: StripeLimits, limits: Thresholds
) -> Evidence:
    live = ~masked & (np.count_nonzero(~np.isnan(image), 0) >= LEAST_LINES)
    if live.sum() < LEAST_COLUMNS:
        return Evidence(live.shape)
    image = np.ascontiguousarray(image[:, live])
    off, periodic = _off_level(image, live, sensitivity, limits)
    evidence, proven = _judge(image, off, limits, sensitivity.least)
    if evidence.mask.any():
        steps = column_steps(image)[0]
        evidence &= ~blurred_lines(steps, float(robust.sigma(steps)), limits, _SHOULDER)
    evidence = evidence.placed(np.nonzero(live), live.shape)
    evidence += judge((periodic & live, Defect.MISCALIBRATED))
    live[live] = proven | (not sensitivity.proven)
    # Lone columns at a regular spacing have passed a test of their shoulders together.
    lone = not (periodic.failed[1:] & periodic.failed[:-1]).any()
    return evidence & (live | (periodic.failed & lone & ~masked))


def stuck_columns(image: Array, sticking: Array | float = 0) -> Evidence:
    """Class as dead or hot the columns that hold one value, or none, while others vary.

    Those that are known to be `sticking` for over half of the track count too.
    """
    middle = robust.median(image, 0)
    count = np.count_nonzero(~np.isnan(image), 0)
    equal = robust.divide(np.count_nonzero(image == middle, 0), count, 1)
    always = (equal >= _STUCK) & ((count == 0) | (count >= LEAST_LINES))
    fraction, limit = np.where(always, equal, sticking), np.where(always, _STUCK, 0.5)
    stuck = always | (fraction > limit)
    high = np.zeros(len(stuck), bool)
    for (run,) in ndimage.find_objects(ndimage.label(stuck)[0]):
        sides = [side for side in (run.start - 1, run.stop) if 0 <= side < len(stuck)]
        beside = np.where(np.isinf(image[:, sides]), np.nan, image[:, sides])
        varying = (np.abs(beside - robust.median(beside, 0)) > 0).mean(0)
        widest = (0, _WIDEST_AT_EDGE, _WIDEST_GAP)[len(sides)]
        if run.stop - run.start > widest or varying.min() < 0.2:
            stuck[run] = False
        else:
            high[run] = middle[run] > robust.median(beside.ravel())
    classes = np.where(high, Defect.HOT, Defect.DEAD)
    return judge((Outcome(_ONE_VALUE, fraction, limit, stuck), classes))


def _off_level(
    image: Array, live: Array, sensitivity: StripeLimits, limits: Thresholds
) -> tuple[Array, Outcome]:
    """Tell which of the `live` columns, which make up `image`, are off. Test all for a period."""
    logs, threshold = logarithm(image), sensitivity.threshold
    steps, variance = column_steps(logs)
    periodic = _periodic(steps, live, sensitivity, limits)
    off = periodic.failed[live]
    if not off.any():
        off = odd_columns(steps, variance, threshold)
    if off.any():  # faint stripes are judged without the strong ones beside them
        off[~off] = odd_columns(*column_steps(logs[:, ~off]), threshold)
    return off, periodic


def _periodic(steps: Array, live: Array, sensitivity: StripeLimits, limits: Thresholds) -> Outcome:
    """Test all columns for a period, given the `steps` between those that are `live`."""
    numbers, adjacent = np.flatnonzero(live), np.full(len(live) - 1, np.nan)
    adjacent[numbers[:-1]] = np.where(np.diff(numbers) == 1, steps, np.nan)
    return periodic_columns(
        adjacent, sensitivity.threshold, sensitivity.least_periodic, limits.blur
    )


def _judge(image: Array, off: Array, limits: Thresholds, least: float) -> tuple[Evidence, Array]:
    """Candidates are `off` in level, or differ in texture. Their fit gives the class, and
    tells which are sharp.
    """
    series = image.T
    texture = np.fmax([robust.sigma(series), robust.noise(series)], robust.quantum(image))
    around = robust.local_median(np.where(off, np.nan, texture), 1, 9, centre=False)
    faint, rough = texture[0] < limits.weak * around[0], texture[1] > limits.noisy * around[1]
    candidate, sharp = off | faint | rough, np.zeros(len(off), bool)
    if candidate.all() or not candidate.any():
        return Evidence(off.shape), sharp
    readings = series[candidate]
    columns = neighbours(candidate[None], np.nonzero(candidate[None]))
    beside = np.where(columns[..., None] < 0, np.float32(np.nan), series[columns])
    before, after, weight = between(candidate, np.nonzero(candidate), 0)
    predicted = series[before] + (series[after] - series[before]) * weight[:, None]
    fit = fit_rescaling(readings, predicted, beside, limits)
    error = (fit.gain[:, None] - 1) * predicted + fit.offset[:, None]
    signal = scene_range(image[:, ~candidate])[2]
    size, bright = robust.mean(np.abs(error)), robust.median(error) > 0
    flat, steady = RESPONSE.below(np.abs(fit.gain), limits.dead) & faint[candidate], ~fit.unsteady
    weak = RESPONSE.below(np.abs(fit.gain), limits.weak)
    off = (off[candidate] | (faint[candidate] & weak.failed)) & (size >= least * signal)
    wrong = Outcome(COLUMN_ERROR, robust.divide(size, signal, np.inf), least, off)
    noise = robust.divide(texture[1], around[1], np.inf)[candidate]
    evidence = judge(
        (flat, np.where(bright, Defect.HOT, Defect.DEAD)),
        (Outcome(NOISE, noise, limits.noisy, rough[candidate]) & steady & fit.noisy, Defect.NOISY),
        (RESPONSE.below(fit.gain, -limits.dead) & steady & off, Defect.INVERTED),
        (wrong & fit.mends(limits), Defect.MISCALIBRATED),
        (weak & steady & off, Defect.WEAK),
        (wrong & steady & (size > limits.gross_column * signal), Defect.OUTLIER),
    )
    # A field or its edge may fill a column of a short image, which then takes a gross error.
    lines = np.maximum(np.count_nonzero(~np.isnan(readings), axis=1), 1)
    if (lines < limits.patch).any():
        detail = np.nan_to_num(robust.mean(np.abs(np.diff(image[:, ~candidate])).ravel()))
        ground = limits.outlier * detail * (limits.patch / lines - 1)
        evidence &= ~(robust.mean(np.abs(readings - predicted)) < ground)
    noisy = fit.noisy & rough[candidate]
    sharp[candidate] = sharp_runs(series, candidate, error, fit.gain, noisy, limits)
    return evidence.placed(np.nonzero(candidate), candidate.shape), sharp
