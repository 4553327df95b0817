"""The stripes of a whole image at any angle, as on a map grid: their fit, and their removal.

The image is read in strips of (line, band, column) floats, with NaN in their gaps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..codes import Array, Mapper
from ..on_demand import ndimage
from ..stats import robust
from ..thresholds import Thresholds
from .components import Components, Gain
from .direction import Direction, find_direction, refined
from .profiles import Table, density, fit_profiles
from .slant import Slant
from .steps import Flatness, between

Span = tuple[int, int]

_STRIP = (1 << 19, 16)  # samples, and the fewest lines
_EXCERPT = 1400  # cells each way, in which the direction is sought
_TWICE = 1 << 25  # samples; a larger image has enough without a second round's angle and weights
_PLAINER = 2.0  # times, for the logarithm to show stripes of gain that the brightness does not
_REACH = 3.0  # standard deviations of the brightness


class Image(NamedTuple):
    """An image of some (line, band, column) `shape`, whose lines from one to another can be `read`.

    `each` runs the parts of the work, as `map` does.
    """

    shape: tuple[int, int, int]
    read: Callable[[int, int], Array]
    each: Mapper = map

    def strips(self, within: Span | None = None) -> list[Span]:
        """Return the spans in which to read it all, or the lines `within` a span."""
        first, last = within or (0, self.shape[0])
        lines = max(_STRIP[0] // (self.shape[1] * self.shape[2] * _STRIP[1]), 1) * _STRIP[1]
        count = max((last - first) // lines, 1)
        starts = [first + number * lines for number in range(count)]
        return list(zip(starts, [*starts[1:], last]))


class Seen(NamedTuple):
    """The `direction` and `gain` of the stripes in some `components`, and each one's `flatness`."""

    direction: Direction
    components: Components
    gain: Gain
    flatness: list[Flatness]


@dataclass(frozen=True)
class Slanted:
    """The (band, part, bin) `tables` of the stripes in the `components`' bands."""

    slant: Slant
    components: Components
    gain: Gain
    tables: Array
    size: float  # RMS, in the bands that have stripes

    def remove(self, strip: Array, first_line: int) -> None:
        """Take the stripes out of a strip, in place."""
        own = self.components
        scale = self.gain.scale(own.images(strip, own.into[:1])[0]) if self.gain.slope else None
        for band, table in zip(own.bands, self.tables):
            if table.any():
                stripes = _stripes(self.slant, table, strip[:, band].shape, first_line)
                stripes = stripes if scale is None else stripes * np.nan_to_num(scale)
                strip[:, band] -= (
                    stripes if own.floor is None else -np.expm1(-stripes) * strip[:, band]
                )


def look_for_stripes(
    image: Image, sample: dict[Span, Array], bands: Array, near: float | None, limits: Thresholds
) -> Seen:
    """Seek the stripes of some `bands`, given a `sample` of strips from all over the image."""
    lines = np.concatenate(list(sample.values()))
    seen = _look(image, sample, Components.of(lines, bands), near, limits)
    if len(bands) == 1 or seen.gain.slope < 0:
        return seen
    # Each band's stripes may follow its own signal, and not the brightness of all.
    logarithms = _look(image, sample, Components.of(lines, bands, logarithm=True), near, limits)
    least = 1 if seen.gain.slope else max(_PLAINER * seen.direction.density, 1)
    return logarithms if logarithms.direction.density > least else seen


def _look(
    image: Image,
    sample: dict[Span, Array],
    components: Components,
    near: float | None,
    limits: Thresholds,
) -> Seen:
    count = len(components.bands)
    by_strip = [[Flatness.of(each) for each in components.images(s)] for s in sample.values()]
    flatness = [Flatness(*each) for each in robust.quantile(np.array(by_strip), 0.4, 0).tolist()]
    # The brightness shows the stripes that all bands share, and the weaker half their own.
    weak = components.into[count // 2 :].sum(0)
    into = np.stack([components.into[0], weak][: min(count, 2)])
    lines, columns = _flattest(image, sample, components, flatness[0])
    parts = image.each(
        lambda span: components.images(image.read(*span)[..., columns], into), image.strips(lines)
    )
    excerpts = np.concatenate(list(parts), 1)
    found = [find_direction(each, near, limits) for each in excerpts]
    direction, gain = max(found), Gain()
    if direction.density > 1:
        gain = _fit_gain(excerpts[found.index(direction)], excerpts[0], direction.angle, limits)
    return Seen(direction, components, gain, flatness)


def fit_slanted(image: Image, seen: Seen, limits: Thresholds) -> Slanted:
    """Fit the stripes that were `seen` to the whole image."""
    components, count, wide = seen.components, len(seen.flatness), seen.direction.wide
    slant = Slant(seen.direction.angle, image.shape[::2], count)
    tables = _tables(image, seen, slant, None)
    found = list(image.each(partial(_fit_component, slant, wide, limits), list(tables)))
    if np.prod(image.shape, dtype=np.int64) < _TWICE:
        known, best = (slant, found), max(range(count), key=lambda each: found[each].std())
        finer = replace(slant, angle=refined(Table(slant, *tables[best, :2])))
        slant = finer if slant.division > 1 and finer.steep == slant.steep else slant
        tables = _tables(image, seen, slant, known)
        found = list(image.each(partial(_fit_component, slant, wide, limits), list(tables)))
    stripes = components.to_bands(np.stack(np.broadcast_arrays(*found)))
    weights = np.broadcast_to(tables[0, 1].sum(0) + 1e-9, stripes.shape)
    sizes = np.sqrt(np.average(np.square(stripes), (1, 2), weights))
    if count > 1:  # a trace of the other bands' stripes is no reason to change one
        stripes[sizes < limits.least_stripe * components.noise] = 0
    if components.floor is not None:
        sizes = sizes * np.exp(components.centre[:, 0])
    size = np.sqrt(np.square(sizes)[stripes.any((1, 2))].sum() / max(stripes.any((1, 2)).sum(), 1))
    return Slanted(slant, components, seen.gain, stripes, float(size))


def _tables(
    image: Image, seen: Seen, slant: Slant, known: tuple[Slant, list[Array]] | None
) -> Array:
    """Return each component's fine and broad sums and weights, given the stripes `known` so far."""

    def steps(span: Span) -> list[list[Array]]:
        # Steps from line to line need one more.
        strip = image.read(span[0], min(span[1] + slant.steep, image.shape[0]))
        images = [slant.turned(each) for each in seen.components.images(strip)]
        scale, found = seen.gain.scale(images[0]), []
        for number, (own, flatness) in enumerate(zip(images, seen.flatness)):
            ground = own
            if known is not None:
                stripes = known[0].values(known[1][number], own.shape, span[0])
                ground = own - (stripes if scale is None else stripes * scale)
            found.append(flatness.weighted_steps(own, scale, ground))
        return found

    tables, spans = slant.empty(slant.tables, 4), image.strips()
    for span, strips in zip(spans, image.each(steps, spans)):
        for own, weighted in zip(tables, strips):
            slant.add(own, weighted, span[0])
    return tables


def _fit_component(slant: Slant, wide: bool, limits: Thresholds, tables: Array) -> Array:
    """Fit the stripes of one component, if it has any."""
    fine, broad = Table(slant, *tables[:2]), Table(slant, *tables[2:])
    if max(density(fine, limits), density(broad, limits)) < 1:
        return np.zeros((1, slant.bins), np.float32)
    return fit_profiles(fine, broad, limits, wide=wide)


def _stripes(slant: Slant, table: Array, shape: tuple[int, ...], first_line: int) -> Array:
    """Return a table's values in a (line, column) strip."""
    values = slant.values(table, shape[::-1] if slant.steep else shape, first_line)
    return values.T if slant.steep else values


def _flattest(
    image: Image, sample: dict[Span, Array], components: Components, flatness: Flatness
) -> tuple[Span, slice]:
    """Return the lines and the columns of an excerpt around the widest flat ground of a sample."""
    brightness = (components.images(strip, components.into[:1])[0] for strip in sample.values())
    weights = np.array([flatness.weighted_steps(each)[3].mean(0) for each in brightness])
    middles = np.mean(list(sample), 1)
    near = np.abs(middles - middles[:, None]) < _EXCERPT / 2
    weights = ndimage.uniform_filter1d(near @ weights, _EXCERPT, mode="constant")
    strip, column = np.unravel_index(weights.argmax(), weights.shape)
    top, left = (
        int(np.clip(middle - _EXCERPT // 2, 0, max(size - _EXCERPT, 0)))
        for middle, size in zip((middles[strip], column), image.shape[::2])
    )
    return (top, min(top + _EXCERPT, image.shape[0])), slice(left, left + _EXCERPT)


def _fit_gain(image: Array, brightness: Array, angle: float, limits: Thresholds) -> Gain:
    """Regress an image's steps on those of its stripes times the brightness."""
    slant = Slant(angle, (len(image), image.shape[1]), 4)
    image, brightness = slant.turned(image), np.nan_to_num(between(slant.turned(brightness)))
    flatness = Flatness.of(image)
    slant.add(tables := slant.empty(2), flatness.weighted_steps(image)[:2], 0)
    stripes = slant.values(
        fit_profiles(Table(slant, *tables), None, limits, wide=True), image.shape, 0
    )
    weights = flatness.weighted_steps(image - stripes)[1]
    predicted, steps = np.diff(stripes), np.nan_to_num(np.diff(image))
    lever = weights * np.square(predicted, dtype=float)
    if not lever.any():
        return Gain()
    level = np.average(brightness, weights=lever)
    above = brightness - level
    variance = np.average(np.square(above), weights=lever)
    pulls = weights * predicted * above * (steps - predicted)
    if abs(pulls.sum()) <= limits.outlier * np.sqrt(np.square(pulls).sum()):
        return Gain()
    slope = pulls.sum() / (variance * (weights * predicted * steps).sum())
    return Gain(float(slope), float(level), float(_REACH * np.sqrt(variance)))
