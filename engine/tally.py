"""What a job did to the samples that it saves, for its log and its warnings."""

from __future__ import annotations

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Flag, has
from ..formats.raster.recording import Recording
from .runner import Runner
from .sources import Source

_CACHED = 1 << 19  # flags that are counted at a time


class Tally:
    """Takes the blocks of `source` in order. The `earlier` flags are kept, but not counted."""

    def __init__(self, source: Source, earlier: Recording | None) -> None:
        self._source, self._earlier = source, earlier
        self.changed = self._repaired = self._frames = self._unrepaired = self._without_sigma = 0
        self._empty = True
        self._lacking = ~source.excluded * np.uint8(Flag.UNREPAIRED)

    def add(self, block: Block) -> None:
        """Count the next block."""
        new, start = block.flags, self._frames
        self._frames += len(block)
        if self._earlier is not None:
            earlier = self._earlier.read(start, self._frames).astype(np.uint8)
            new = new & ~(earlier & (255 ^ Flag.UNIFORMITY))
            block.flags = block.flags | (earlier & Flag.UNIFORMITY)
        for frames in np.array_split(new, new.size // _CACHED + 1):
            self.changed += int(np.count_nonzero(frames & Flag.CHANGED))
            self._repaired += int(np.count_nonzero(frames & Flag.REPAIRED))
            self._unrepaired += int(np.count_nonzero(frames & self._lacking))
        if block.sigma is not None:
            usable = ~has(block.flags, Flag.UNUSABLE) & ~self._source.ignored
            self._without_sigma += int(np.count_nonzero(np.isnan(block.sigma) & usable))
        self._empty = self._empty and bool(has(block.flags, Flag.UNUSABLE).all())

    def tell(self, log: Runner) -> None:
        """Write the counts to the log."""
        name, samples = self._source.name, np.prod(self._source.shape, dtype=np.int64)
        if self._repaired:
            log.info(f"Changed {self._repaired:,} of {samples:,} samples by a repair.")
        if corrected := self.changed - self._repaired:
            log.info(f"Corrected {corrected:,} samples for non-uniformity alone (flag 64).")
        if self._unrepaired:
            log.warn(f"{self._unrepaired:,} bad samples of {name} have no repair (flag 16).")
        if self._empty:
            log.warn(
                f"No sample of {name} is usable: all are no-data, saturated or beyond repair. "
                "Check its no-data value and SATURATION."
            )
        if self._without_sigma:
            log.warn(
                f"{self._without_sigma:,} samples of {name} get no uncertainty, as happens if they "
                "are frozen, masked and not repaired, or repaired earlier without an UNCERTAINTY."
            )
