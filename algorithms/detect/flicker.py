"""Which candidates of a stretch of video flicker: their residuals, levels and neighbours.

In a clip of only some 12 frames a lone spike can pass for flicker. A step under about a tenth of a
crossing target's peak is missed, and an element that is noisy without a quiet state is left.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..codes import Array, Defect, has
from ..evidence import STUCK, Evidence, Measure, Outcome, judge
from ..predict.psf import is_light, spot_part, spot_score
from ..predict.window import (
    CENTRE,
    EDGES,
    RIM,
    SIZE,
    Kriging,
    most_detailed,
    window_covariance,
    window_indices,
)
from ..rts.levels import Levels, fit_levels
from ..stats import robust
from ..thresholds import Thresholds
from .flicker_screen import FlickerScreen, Tally, rounding_noise

Frames = Callable[[int, int], Iterable[Array]]
Each = Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]

_RUN = 40  # frames that one thread reads in turn
_HELD_SAMPLES = 1 << 25  # of the candidates' windows; more candidates take further readings
_CHUNK = 256  # candidates examined at a time
_EXAMPLES = 4000  # windows from which a covariance is learnt
_LEAST_NEIGHBOURS = 3
_LEAST_RUN = 8  # frames at a second level; a sharp target that passes makes no such plateau
_DISTURBED = 2.3  # times a window's median misfit, which noise exceeds in one frame in 1,000
_SPOT_ODDS = 0.02  # that a spot is in a window, unless the frames beside it show one
_WANDER_FRAMES = 7
_LARGEST = 1e9  # sigma; its fourth power must fit float32
_JUMP = Measure("jump between frames", "sigma")
_STANDING = Measure("offset in every frame", "sigma")


class Flicker(NamedTuple):
    """Flat `elements` and their (element, frame) series, in units of each one's `noise`.

    Only `predicted` is in the data's unit. `residuals` are 0, within `offset_error`, where an
    element reads true, and NaN where nothing can be said. `calm` frames have no target near by.
    An element is `faulty` for its largest `jump`, for a `standing` offset, or for being `stuck`.
    The last three fields are the `Levels` about the slow `wander`.
    """

    elements: Array
    faulty: Array
    blind: Array
    jump: Array
    standing: Array
    stuck: Array
    predicted: Array
    residuals: Array
    wander: Array
    error: Array
    calm: Array
    noise: Array
    offset_error: Array
    values: Array
    fractions: Array
    width: Array

    def evidence(self, limits: Thresholds) -> Evidence:
        """Return the tests that the elements failed. Their repair tells the final class."""
        return judge(
            (Outcome(STUCK, 0, 1, self.stuck), Defect.DEAD),
            (_STANDING.above(self.standing, limits.sharp) & self.blind, Defect.DEAD),
            (_JUMP.above(self.jump, limits.jump), Defect.BLINKING),
        )


def find_flicker(
    frames: Frames, count: int, mask: Array, each: Each, limits: Thresholds
) -> Flicker | None:
    """Return the faulty elements of `count` frames, if any. Those of `mask` are among them.

    `frames(start, stop)` yields frames, and `each(work, items)` the results of work, in order.
    """
    runs = [(start, min(start + _RUN, count)) for start in range(0, count, _RUN)]
    least = float(np.median([rounding_noise(*frames(at, at + 1)) for at, _ in runs[::2]]))

    def tally(run: tuple[int, int]) -> Tally:
        (last,) = frames(before := max(run[0] - 1, 0), before + 1)
        return Tally.of(last, frames(*run), least, limits)

    listed = has(mask, Defect.NEVER_TRUST | Defect.BLINKING)
    screen = FlickerScreen(reduce(Tally.merged, each(tally, runs)), listed, least, limits)
    excluded, mean = screen.excluded.flatten(), screen.mean.ravel()
    drawn = np.random.default_rng(0).choice(mask.size, min(2 * _EXAMPLES, mask.size), False)
    clear, inside = window_indices(mask.shape, drawn)
    clear = clear[(inside & ~excluded[clear]).all(1)][:_EXAMPLES]
    still = [
        window_covariance(examples, screen.roughness, least)
        for examples in (mean[clear], most_detailed(mean[clear]))
    ]
    clear = clear[: max(_EXAMPLES // count, 100)]

    candidates, parts = np.flatnonzero(screen.candidates), []
    batch = max(_HELD_SAMPLES // (SIZE * count), 1)
    for start in range(0, len(candidates), batch):
        elements = candidates[start : start + batch]
        indices, inside = window_indices(mask.shape, elements)
        held, rows = np.unique(np.r_[indices, clear], return_inverse=True)
        rows, series = rows.reshape(-1, SIZE), _series(frames, runs, held, each)
        examples = (series[rows[len(elements) :]] - mean[clear, None]).transpose(0, 2, 1)
        moving = window_covariance(examples.reshape(-1, SIZE), screen.noise, least)
        examine = partial(_examine, screen, listed, [moving, *still], series, limits)
        # The second round predicts from just those neighbours that the first found good.
        usable, found = np.zeros(inside.shape, bool), None
        for _ in range(2):
            before, usable = usable, inside & ~excluded[indices] & (np.arange(SIZE) != CENTRE)
            todo = np.flatnonzero((usable != before).any(1) | (found is None))
            chunks = [todo[at : at + _CHUNK] for at in range(0, len(todo), _CHUNK)]
            work = [(indices[some], rows[some], inside[some], usable[some]) for some in chunks]
            for some, part in zip(chunks, each(examine, work)):
                found = found or Flicker(
                    *(np.empty((len(elements), *field.shape[1:]), field.dtype) for field in part)
                )
                for whole, field in zip(found, part):
                    whole[some] = field
                excluded[part.elements] = part.faulty | screen.spoilt.take(part.elements)
        parts += [[field[found.faulty] for field in found]] if found and found.faulty.any() else []
    return Flicker(*map(np.concatenate, zip(*parts))) if parts else None


def _series(frames: Frames, runs: list[tuple[int, int]], elements: Array, each: Each) -> Array:
    """Return the (element, frame) readings of the flat `elements`."""
    series = np.empty((len(elements), runs[-1][1]), np.float32)

    def read(run: tuple[int, int]) -> None:
        part = np.stack([frame.take(elements) for frame in frames(*run)])
        for at in range(0, len(elements), _CHUNK):  # a transposition in the cache is far quicker
            series[at : at + _CHUNK, slice(*run)] = part[:, at : at + _CHUNK].T

    list(each(read, runs))
    return series


def _examine(
    screen: FlickerScreen,
    listed: Array,
    covariances: list[Array],
    series: Array,
    limits: Thresholds,
    chunk: tuple[Array, Array, Array, Array],
) -> Flicker:
    indices, rows, inside, usable = chunk
    elements, image = indices[:, CENTRE], np.where(inside, screen.mean.take(indices), np.nan)
    moving = Kriging.of(covariances[0], usable)
    # The mean image predicts what stands still, and each frame what differs from that.
    still, offset_error = _from_still(image, usable, covariances[1:], limits)
    image[:, CENTRE] = still
    windows = series[rows]
    windows -= np.nan_to_num(image)[..., None].astype(np.float32)
    largest = np.float32(min(_LARGEST * screen.noise, 1e36))
    known = np.repeat(usable.sum(1, keepdims=True) >= _LEAST_NEIGHBOURS, series.shape[1], 1)
    if not np.einsum("epf,epf->", windows, windows) < float(largest) ** 2:  # a hole or a huge value
        known &= _fill_holes(np.clip(windows, -largest, largest, out=windows), usable)
    predicted = (moving.weights[:, None] @ windows)[:, 0]
    white = moving.whiten @ windows
    some = white[..., :: white.shape[2] // 16 | 1]
    white -= np.sort(some)[..., some.shape[2] // 2, None]
    misfit = np.einsum("epf,epf->ef", white, white) / moving.freedom[:, None]
    median_misfit = np.fmax(robust.median(np.where(known, misfit, np.nan), keepdims=True), 1)
    noise = moving.error[:, None] * np.sqrt(median_misfit)
    score = spot_score(moving, white) / np.sqrt(median_misfit)
    seen = np.pad(score > limits.jump, ((0, 0), (1, 1)))
    calm = known & (score < limits.target) & (misfit < _DISTURBED * median_misfit)
    foretold = seen[:, :-2] | seen[:, 2:]
    calm &= ~foretold
    residuals = np.where(known, (windows[:, CENTRE] - predicted) / noise, np.nan)
    offset_error = np.hypot(offset_error / noise[:, 0], 0.5)

    steady = np.where(calm, residuals, np.nan)
    levels, wander = _levels(steady, limits)
    jumps, regular = _jumps(residuals - wander, calm, levels, limits)
    faulty = jumps.any(1) & ~_is_real(windows, inside, usable, jumps, noise, regular, limits)
    towards = steady * np.sign(robust.mean(steady))[:, None] / np.hypot(offset_error, 1)[:, None]
    jump, standing = np.abs(jumps).max(1, initial=0) * faulty, robust.median(towards)
    blind = screen.standing.take(elements) & (standing > limits.sharp)
    blind &= ~(towards < 3).any(1)
    blind[blind] = ~screen.is_light(elements[blind])
    blind |= (stuck := screen.stuck.take(elements))
    faulty |= blind | listed.take(elements)

    error = np.where(calm, 1, np.sqrt(np.maximum(misfit / median_misfit, 1)))
    # Most faint hints of a target are noise, and fitting them would take much of the time.
    lit = known & ~calm & faulty[:, None]
    owner = np.nonzero(lit)[0]
    off = np.abs((residuals - wander)[lit] - levels.values[owner].T).min(0) > limits.separation
    lit[lit] = (seen[:, 1:-1] | foretold)[lit] | (off & ~blind[owner])
    owner, odds = np.nonzero(lit)[0], np.where(foretold[lit], 1, _SPOT_ODDS)
    part, spot_error = spot_part(
        moving, owner, white.transpose(0, 2, 1)[lit], median_misfit[owner, 0], odds
    )
    predicted[lit] += part
    residuals[lit] -= part / noise[owner, 0]
    error[lit] = spot_error / noise[owner, 0]
    fields = predicted + still[:, None], residuals, wander, error, calm, noise[:, 0], offset_error
    return Flicker(elements, faulty, blind, jump, standing, stuck, *fields, *levels)


def _fill_holes(windows: Array, usable: Array) -> Array:
    """Give NaN the mean of its window, in place. Tell which (window, frame) have enough left."""
    holes = np.isnan(windows)
    some = np.flatnonzero(holes.any((1, 2)))
    level = robust.mean(np.where(usable[some, :, None], windows[some], np.nan), 1, keepdims=True)
    windows[some] = np.where(holes[some], np.nan_to_num(level), windows[some])
    return ~holes[:, CENTRE] & ((holes & usable[..., None]).sum(1) <= 0.4 * usable.sum(1)[:, None])


def _from_still(
    image: Array, usable: Array, covariances: list[Array], limits: Thresholds
) -> tuple[Array, Array]:
    """Predict each window's centre in the mean image, and give the standard error.

    A window that the first of `covariances` fits badly is left to the next.
    """
    level = np.nan_to_num(robust.mean(np.where(usable, image, np.nan), keepdims=True))
    centred = np.nan_to_num(np.where(usable, image - level, 0))
    still = Kriging.of(covariances[0], usable)
    white = np.clip(still.whiten @ centred[..., None], -_LARGEST, _LARGEST).astype(np.float32)
    predicted = level[:, 0] + (still.weights * centred).sum(1)
    misfit = np.maximum((white**2).sum((1, 2)) / still.freedom, 1)
    error, detailed = still.error * np.sqrt(misfit), (misfit > _DISTURBED) & (len(covariances) > 1)
    starry = spot_score(still, white)[:, 0] > limits.target * np.sqrt(misfit)
    at = np.flatnonzero(starry & ~detailed)
    ones = np.ones(len(at), np.float32)
    part, error[at] = spot_part(still, at, white[at, :, 0], ones, ones)
    predicted[at] += part
    if detailed.any():
        rest = image[detailed], usable[detailed], covariances[1:], limits
        predicted[detailed], error[detailed] = _from_still(*rest)
    return predicted, error


def _levels(series: Array, limits: Thresholds) -> tuple[Levels, Array]:
    """Fit levels about a slow wander, as a camera's own temporal filter makes. Return both."""
    levels, wander = fit_levels(series, np.ones(len(series)), limits), np.zeros_like(series)
    wide = np.flatnonzero((levels.width > limits.noisy) & (levels.number > 1))
    if not wide.size:
        return levels, wander
    fit = levels.take(wide)
    state = fit.nearest(series[wide])
    rest = series[wide] - np.take_along_axis(fit.values, state, 1)
    # The levels wander together, so what they leave carries on across each switch.
    across = np.where(np.diff(state) != 0, np.diff(rest), np.nan)
    slow = robust.sigma(across, centre=0) < 0.7 * fit.width
    wide, margin = wide[slow], _WANDER_FRAMES // 2
    if wide.size:
        rest = np.pad(rest[slow], ((0, 0), (margin, margin)), constant_values=np.nan)
        wander[wide] = np.nan_to_num(robust.median(sliding_window_view(rest, _WANDER_FRAMES, 1)))
        for whole, part in zip(
            levels, fit_levels((series - wander)[wide], np.ones(len(wide)), limits)
        ):
            whole[wide] = part
    return levels, wander


def _jumps(series: Array, calm: Array, levels: Levels, limits: Thresholds) -> tuple[Array, Array]:
    """Return the jumps of the series that jump again and again or hold a second level, else 0.

    Tell also which series keep to fixed levels in a window that is mostly calm.
    """
    count, change = series.shape[1], np.nan_to_num(np.diff(series))
    steps = np.abs(np.diff(np.take_along_axis(levels.values, levels.nearest(series), 1)))
    regular = (levels.number > 1) & (levels.width < limits.noisy)
    switches = regular[:, None] & (steps > 0)
    switches &= np.abs(change) > np.fmax(limits.abrupt * steps, limits.jump)
    jumps = (switches | (np.abs(change) > limits.jump * 2**0.5)) & calm[:, 1:] & calm[:, :-1]
    often = jumps.sum(1) >= np.clip(count // 6, 2, limits.switches)
    held = levels.fractions[:, 1] * calm.sum(1) > min(_LEAST_RUN, count / 4) - 0.5
    held |= np.abs(levels.values[:, 0]) > np.abs(levels.values[:, 1]) + limits.outlier
    jumps = np.where(often[:, None], jumps, held[:, None] & switches & (steps > limits.sharp))
    return change * jumps, regular & (calm.mean(1) > 0.5)


def _is_real(
    windows: Array,
    inside: Array,
    usable: Array,
    jumps: Array,
    noise: Array,
    regular: Array,
    limits: Thresholds,
) -> Array:
    """Tell which elements' `jumps` came through the optics, as those of a lamp do."""
    # The image of a jump: each place's regression on the centre's residual.
    weights = -np.diff(np.pad(jumps.astype(np.float32), ((0, 0), (1, 1))))
    energy = (jumps**2).sum(1, keepdims=True) + 1e-9
    image = np.where(inside, (windows @ weights[..., None])[..., 0] / (noise * energy), np.nan)
    image -= robust.median(image[:, RIM], keepdims=True)
    real = np.fmax.reduce(image[:, EDGES], 1) > limits.leak
    real[real] = is_light(image[real], ~usable[real], np.sqrt(2 / energy[real]))

    # A sharp object in a shaking view moves to no fixed level, and three neighbours move too.
    loose = np.flatnonzero(jumps.any(1) & ~regular)
    changes, rim = np.diff(windows[loose]), usable[loose][:, None, RIM].astype(np.float32)
    changes -= (rim / np.maximum(rim.sum(2, keepdims=True), 1)) @ changes[:, RIM]
    sizes = robust.median(np.where(jumps[loose, None], np.abs(changes), np.nan)) * inside[loose]
    third = np.sort(np.delete(sizes, [*RIM, CENTRE], 1))[:, -3] - 2 * robust.median(sizes[:, RIM])
    real[loose] |= third > limits.leak * sizes[:, CENTRE]
    return real
