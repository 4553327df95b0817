"""Stripes that follow neither the columns nor the lines, as those of a product on a map grid."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array
from ...algorithms.kind import LEAST_BANDS, Kind
from ...algorithms.stats import robust
from ...algorithms.uniformity.corrector import put_corrected
from ...algorithms.uniformity.slant import Slant
from ...algorithms.uniformity.slanted import Image, Seen, Slanted, fit_slanted, look_for_stripes
from ...algorithms.validity.clipping import piles_up
from ...engine.job import Job
from ...engine.sources import Source, Stage
from ...formats.values import rms_in_unit
from .uniformity import save_empty_correction, warn_of_rounding

_LEAST_SIZE = 48  # lines and samples
_SAMPLE = (1 << 22, 3)  # samples, and the fewest strips
# Cells by which a stripe may leave a column or a line and still be one: in a swath, and on a map.
_ALIGNED = (2.0, 0.5)
_MOST_GAPS = 0.25  # of a cube's band; with more, it tells too little of the others
_SHARE = 0.1  # of the progress bar, for each pass


class SlantedStripes:
    """The search of a `source` for stripes at any angle, or `near` one.

    `angle` is in degrees clockwise from the raster's columns, and None if no stripes show.
    They are `slanted` unless they follow its columns or its lines, and `wide` if adjacent cells
    share them.
    """

    def __init__(self, job: Job, source: Source, near: float | None = None) -> None:
        self._job, self._source, self._seen = job, source, list[Seen]()
        self._fill_values = np.full((2, source.plane[0], 1), np.nan, np.float32)
        self._image = Image(source.shape, self._read, partial(job.map, share=_SHARE))
        self.angle: float | None = None
        self.slanted = self.wide = False
        # In a camera's frame, what slants is the ground.
        if source.staring or min(source.shape[::2]) < _LEAST_SIZE:
            return
        self._seen = list(self._search(None if near is None else self._as_framed(near)))
        if self._seen:
            _, angle, wide = max(self._seen, key=lambda each: each.direction).direction
            self.angle, self.wide = self._as_framed(angle), wide and source.kind is Kind.BANDS
            self.slanted = any(each.direction.angle % 90 for each in self._seen)

    def removed(self) -> Source:
        """Fit the stripes, and return the source without them."""
        fits = [fit_slanted(self._image, seen, self._job.limits) for seen in self._seen]
        size = np.sqrt(np.mean([each.size**2 for each in fits]))
        if not size:
            self._job.info("What lines the image shows are sparse enough to be the ground's.")
            save_empty_correction(self._job, self._source)
            return self._source
        self._job.info(
            "Removed as likely the detector's, though the ground could have made them: stripes at "
            f"{self.angle:.2f} degrees clockwise from the columns, "
            f"{rms_in_unit(size, self._source.info, self._source.layout)} RMS."
        )
        if self._job.has("OUTPUT_CORRECTION"):
            self._job.warn("OUTPUT_CORRECTION is empty: these stripes belong to no elements.")
            save_empty_correction(self._job, self._source)
        warn_of_rounding(self._job, self._source, size)
        return _Without(self._job, self._source, self, fits)

    def measurements(self, block: Block) -> Array:
        """Return a block's floats, with NaN also for fill and clipping that are not declared."""
        values = block.floats()
        unread = (
            (values == self._fill_values[0])
            | (values == self._fill_values[1])
            | self._source.ignored
        )
        return np.where(unread, np.float32(np.nan), values)

    def _read(self, first: int, last: int) -> Array:
        return self.measurements(self._source.read(first, last))

    def _as_framed(self, angle: float) -> float:
        """Take an angle from the raster to the frames, or back. Rotated frames mirror it."""
        angle = angle if self._source.layout == "pushbroom" else 90 - angle
        return 90 - (90 - angle) % 180

    def _search(self, near: float | None) -> Iterator[Seen]:
        """Yield what is seen in a cube's bands together, or in each of a few that has stripes."""
        sample = self._sample()
        cells = _by_band(sample)
        varying, read = ~robust.is_constant(cells), (~np.isnan(cells)).sum(0)
        together = np.flatnonzero(varying & (read > (1 - _MOST_GAPS) * read.max()))
        for bands in [together] if len(together) >= LEAST_BANDS else np.argwhere(varying):
            seen = look_for_stripes(self._image, sample, bands, near, self._job.limits)
            if seen.direction.density > 1:
                slant = Slant(seen.direction.angle, self._source.shape[::2])
                if abs(slant.slope) * slant.length < _ALIGNED[self._job.ledger.on_map]:
                    seen = seen._replace(
                        direction=seen.direction._replace(angle=90.0 * slant.steep)
                    )
                yield seen

    def _sample(self) -> dict[tuple[int, int], Array]:
        """Read strips from all over the image, and learn from them which values are fill."""
        strips, (_, rows, columns) = self._image.strips(), self._source.shape
        count = max(_SAMPLE[0] // (strips[0][1] * rows * columns), _SAMPLE[1])
        chosen = sorted({strips[int((at + 0.5) * len(strips) / count)] for at in range(count)})
        sample = dict(zip(chosen, self._job.each(lambda span: self._read(*span), chosen)))
        for band, values in enumerate(_by_band(sample).T):
            for end, side in enumerate((-1, 1)):
                if piles_up(side * values, level := np.fmax.reduce(side * values)):
                    self._fill_values[end, band] = side * level
        return {span: self.measurements(Block.of(strip)) for span, strip in sample.items()}


def as_cleaning_asks(job: Job, source: Source) -> tuple[Source, bool]:
    """Return a map after what UNIFORMITY asks for its slanting stripes, and whether it has any."""
    mode = job["UNIFORMITY"]
    if not job.ledger.on_map or mode == "off" or job.has("CORRECTION"):
        return source, False
    stripes = SlantedStripes(job, source)
    if not stripes.slanted:
        return source, False
    if mode == "on":
        return stripes.removed(), True
    they = "They" if source.kind is Kind.BANDS else "Where no other band proves a fault, they"
    job.warn(
        f"{source.name} has stripes at {stripes.angle:.2f} degrees clockwise from its columns. "
        f"{they} stay, since the ground could have made them. UNIFORMITY=on removes them."
    )
    save_empty_correction(job, source)
    return source, True


def _by_band(sample: dict[tuple[int, int], Array]) -> Array:
    """Return some of a sample's values as (cell, band)."""
    lines = np.concatenate([strip[::4] for strip in sample.values()])
    return lines.swapaxes(0, 1).reshape(lines.shape[1], -1).T


class _Without(Stage):
    """A `source` without the stripes that were fitted to it."""

    def __init__(
        self, job: Job, source: Source, search: SlantedStripes, fits: list[Slanted]
    ) -> None:
        super().__init__(source)
        self._ledger, self._search, self._fits = job.ledger, search, fits

    def treated(self, first: int, last: int) -> Block:
        block = self._source.read(first, last)
        before = self._search.measurements(block)
        after = before.copy()
        for fit in self._fits:
            fit.remove(after, first)
        put_corrected(block, before, after, self.ignored | self._ledger.kept)
        return block
