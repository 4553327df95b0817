"""Which samples of a push-broom window are no measurement, though no flag says so.

Noise never repeats, so a value that does is a code. One at an end of a band's range is fill if it
covers an area, a dropout if it is low and stands apart from its surroundings, and clipping if the
ground reaches it by degrees. Its sign means nothing.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ..block import Block
from ..codes import Array, Flag
from ..kind import Kind
from ..stats import robust
from ..stats.interpolation import places
from ..thresholds import Thresholds
from .clipping import piles_up
from .optics import column_detail, is_sharp_outlier, is_unblurred
from .patches import fill_areas, fill_values, partly_fallen
from .plateaus import on_plateaus
from .runs import PartialFaults

REPEATS = 3  # samples or bands that share a code


class Status:
    """What a sample is. `FILL` covers clipping too, and stays. The last two are replaced."""

    MEASURED, FILL, DROPOUT, STUCK = range(4)


_FLAGS = np.array([0, Flag.INVALID, Flag.UNREPAIRED, Flag.UNREPAIRED], np.uint8)  # by status


@dataclass(frozen=True)
class Validity:
    """What a sample of the readings shows, and a short window might not.

    The (row, column) elements that are `constant` belong in the mask. Dropouts fall to one of the
    `codes`, and the ground is `clipped_at` a level for each row, or each element. Readings from
    a row's level of `saturation` on may be clipped, as may those between the bounds of a map's
    `plateaus`. A `bordered` image has fill values at the ends of its lines.
    """

    constant: Array
    codes: Array
    clipped_at: Array
    bordered: bool
    runs: PartialFaults | None
    saturation: Array | None = None
    plateaus: Array | None = None

    @classmethod
    def none(cls, plane: tuple[int, ...]) -> Validity:
        """Return the validity that knows nothing, and so judges each window on its own."""
        return cls(
            np.zeros(plane, bool), np.zeros(0, np.float32), np.full((1, 1), -np.inf), False, None
        )

    def judge(self, frames: Array, masked: Array, kind: Kind, limits: Thresholds) -> Array:
        """Return the `Status` of consecutive (frame, row, column) readings."""
        if kind is Kind.FRAMES:  # each frame is an image, in which only what is blank counts
            status = image_status(np.where(masked, np.nan, frames).swapaxes(0, 1), limits)
            fill = (status == Status.FILL).swapaxes(0, 1) | (frames == self.clipped_at)
            return np.asarray(fill, np.uint8)
        status, skipped = np.zeros(frames.shape, np.uint8), masked | self.constant
        fill = fill_values(frames, skipped) if kind is Kind.CUBE else np.full((1, 1), np.nan)
        if has_fill := not np.isnan(fill).all():
            pixels = self._judge_pixels(frames, fill, skipped, limits)
            np.copyto(status, pixels[:, None], where=frames == fill[:, None])

        if np.isfinite(self.clipped_at).any():
            clipped = (frames == self.clipped_at) & ~skipped & np.isnan(fill)[:, None]
            status[clipped & (status == 0)] = Status.FILL

        if self.saturation is not None:
            status[(frames >= self.saturation) & ~skipped & (status == 0)] = Status.FILL

        if self.plateaus is not None:
            status[on_plateaus(frames, self.plateaus) & ~skipped & (status == 0)] = Status.FILL

        def image(row: int) -> Array:
            return np.where(
                skipped[row] | (status[:, row] != 0), np.float32(np.nan), frames[:, row]
            )

        def mark_runs(runs: PartialFaults) -> None:
            for row in runs.rows_to_search(frames, skipped, kind):
                status[:, row][runs.find(image(row), row, kind, limits)] = Status.STUCK

        # A cube's other bands will tell a stuck run from a clipped road. In few, the code decides.
        if self.runs is not None and kind is Kind.CUBE:
            mark_runs(self.runs)
        for side in (-1, 1):
            for row in self._rows_with_code(frames, status, skipped, side):
                status[:, row] |= (found := self._judge_code(image(row), side, kind, limits))
                if side < 0 and found.any():  # a border's fill may lie below the dropouts
                    status[:, row] |= self._judge_code(image(row), side, kind, limits)
        if self.runs is not None and kind is Kind.BANDS:
            mark_runs(self.runs)
        if has_fill:
            fill[(status == Status.STUCK).any(1)] = np.nan
            status[(frames == fill[:, None]) & (status == 0)] = Status.FILL
            status[:, skipped] *= status[:, skipped] == Status.FILL
        return status

    def _judge_pixels(
        self, frames: Array, fill: Array, skipped: Array, limits: Thresholds
    ) -> Array:
        """Judge a cube's `fill` pixels whole, since a dark band does not show their fall."""
        some = np.s_[:: len(skipped) // 16 + 1]
        image = robust.mean(np.where(skipped[some], np.nan, frames[:, some]), 1)
        patches = ~np.isnan(fill)
        image[patches] = fill[patches]
        areas = fill_areas(patches, np.isnan(image), bordered=self.bordered, lines=True)
        image[areas] = np.nan
        low = patches & (image < robust.median(image.ravel()))
        dropped = low.any() and is_sharp_outlier(image, low, limits)
        return np.uint8(Status.FILL) * areas + (low & dropped) * np.uint8(Status.DROPOUT)

    def _rows_with_code(self, frames: Array, status: Array, skipped: Array, side: int) -> list[int]:
        """Return the rows whose lowest reading, or highest for `side` 1, is a code."""
        extreme = np.fmax if side > 0 else np.fmin
        if status.any():
            frames = np.where(status, np.float32(np.nan), frames)
        ends = np.where(skipped, np.nan, extreme.reduce(frames))
        end = extreme.reduce(ends, 1)
        columns = ends == end[:, None]
        in_one_column = (frames[:, np.arange(len(end)), columns.argmax(1)] == end).sum(0)
        repeats = in_one_column + columns.sum(1) + (end == end[:, None]).sum(1) - 2
        return np.flatnonzero((repeats >= REPEATS) | np.isin(end, self.codes)).tolist()

    def _judge_code(self, image: Array, side: int, kind: Kind, limits: Thresholds) -> Array:
        """Return the status that a (line, column) image's lowest or highest reading gives."""
        image = side * image
        code = np.fmax.reduce(image, None)
        patches, whole_lines = image == code, kind is not Kind.CUBE
        areas = fill_areas(patches, np.isnan(image), bordered=self.bordered, lines=whole_lines)
        status, patches = areas * np.uint8(Status.FILL), patches & ~areas
        image[areas] = np.nan
        if not patches.any():
            return status
        if not is_sharp_outlier(image, patches, limits):
            piled = areas.any() or piles_up(image, code)
            status[patches] = Status.FILL * (piled and not is_unblurred(image, patches, limits))
        elif side < 0 and kind is Kind.CUBE and self.bordered:
            status[patches] = Status.DROPOUT  # its spectra tell a partial fall from a dark road
        elif side < 0:
            rest = np.where(patches, np.float32(np.nan), -image)
            depth = limits.partial_dropout * column_detail(rest)
            status[patches | partly_fallen(rest, patches, depth)] = Status.DROPOUT
        return status


@contextmanager
def flagged_meanwhile(flags: Array, status: Array, *, keep_fill: bool = False) -> Iterator[None]:
    """Flag as unusable, for the time being, the samples that are no measurement.

    `keep_fill` is for a calibration, after which nothing else would tell fill and clipping.
    """
    index = places(status != 0)
    bits = _FLAGS[status[index]] & ~flags[index]
    flags[index] |= bits
    yield
    flags[index] &= ~(bits & np.uint8(Flag.UNREPAIRED) if keep_fill else bits)


def without_invalid(block: Block, status: Array) -> Block:
    """Return the same values, with flags that say so where they are no measurement."""
    return replace(block, flags=block.flags | _FLAGS[status]) if status.any() else block


def image_status(images: Array, limits: Thresholds) -> Array:
    """Return the `Status` of the blanks and dropouts in (line, image, column) readings."""
    none = np.zeros(images.shape[1:], bool)
    return Validity.none(none.shape).judge(images, none, Kind.BANDS, limits)
