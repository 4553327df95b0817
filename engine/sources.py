"""Sources of blocks: a file, or a stage that treats another source's blocks as they are read."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Flag
from ..algorithms.errors import BlindpixError
from ..algorithms.kind import Kind
from ..algorithms.repair.spectral_axis import SpectralAxis
from ..algorithms.stats.gain_offset import GainOffset
from ..formats.raster.info import RasterInfo
from ..formats.raster.layout import describe_plane, frame_shape
from ..formats.raster.recording import Recording
from .repeats import Repeats

Span = tuple[int, int]

_BLOCK_SAMPLES = 1 << 20
FILLER = 1e30  # beyond this lie only no-data values that no header declares, such as -3.4e38
_LEAST_DROPPED = 16  # elements; a smaller frame may well be all 0
_STRIP = 16  # frames in a GeoTIFF strip; blocks of whole strips are written once


class Source(ABC):
    """Frames that any number of threads may read, in any order.

    Two (row, column) planes say what to leave alone. `excluded` elements hold no image: telemetry
    and dark-monitor rows. `ignored` ones, which include those, take no part in statistics and are
    neither flagged nor repaired. `appended_dark` is the shutter-closed frames that followed these
    in their file.
    """

    name: str
    layout: str
    info: RasterInfo
    excluded: Array
    ignored: Array
    appended_dark: Source | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The counts of frames, rows and columns."""
        return frame_shape(self.info.shape, self.layout)

    @property
    def plane(self) -> tuple[int, int]:
        """The counts of rows and columns."""
        return self.shape[1:]

    @property
    def staring(self) -> bool:
        """Whether rows are places in an image, and not bands."""
        return self.layout == "staring"

    @property
    def kind(self) -> Kind:
        """Whether this is a cube, a few bands or a camera's frames."""
        return Kind.of(self.plane[0], staring=self.staring)

    @property
    def spectral_axis(self) -> SpectralAxis:
        """What the header tells of the rows' wavelengths and scales."""
        numbers = np.arange(self.plane[0])
        if self.staring:
            return SpectralAxis(numbers)
        centres, (gain, offset) = self.info.spectral_bands()[0], self.info.band_scales()
        physical = None
        if gain.all() and (np.ptp(gain) or np.ptp(offset)):
            physical = GainOffset.of(gain[:, None], np.broadcast_to(offset[:, None], self.plane))
        return SpectralAxis(numbers if centres is None else centres, physical)

    @abstractmethod
    def read(self, start: int, stop: int) -> Block:
        """Return frames as a block that the caller may change."""

    def repeats(self, start: int, stop: int) -> Array:
        """Return a boolean array of the frames that are exact copies of the one before.

        Statistics leave those out. Ask after `read`, when it costs next to nothing.
        """
        return np.zeros(stop - start, bool)

    def read_fresh(self, start: int, stop: int) -> Block:
        """Do as `read`, without the frames that are `repeats`."""
        block, fresh = self.read(start, stop), ~self.repeats(start, stop)
        return block if fresh.all() else block[fresh]

    def spans(self, block_frames: int | None, within: Span | None = None) -> list[Span]:
        """Split the frames, or those `within` a span, into the blocks that are best to read."""
        first, last = within or (0, self.shape[0])
        cut = ((max(start, first), min(stop, last)) for start, stop in self._blocks(block_frames))
        return [(start, stop) for start, stop in cut if start < stop]

    def _blocks(self, block_frames: int | None) -> list[Span]:
        frames, rows, columns = self.shape
        if block_frames is None:
            strip = 1 if self.staring or rows * columns > _BLOCK_SAMPLES else _STRIP
            block_frames = max(1, _BLOCK_SAMPLES // (rows * columns * strip)) * strip
        return [(at, min(at + block_frames, frames)) for at in range(0, frames, block_frames)]

    def require_plane_of(self, other: Source) -> None:
        """Refuse a recording whose focal plane is not that of `other`."""
        if self.plane != other.plane:
            raise BlindpixError(
                f"{self.name} has {describe_plane(self.plane, self.layout)}, but {other.name} has "
                f"{describe_plane(other.plane, other.layout)}. Choose recordings of the same "
                "detector and binning, and check AXES and LAYOUT."
            )


class FileSource(Source):
    """A recording, with the flags that its producer and earlier tools gave it.

    Samples at or above `saturation` are flagged, and so are those that equal their row's level in
    `row_levels`, which is (row, 1). A value above such a level shows that it is none, and is kept.
    The attribute `saturation` is the highest level in force. `uncalibrated` elements hold counts
    among calibrated values, and are flagged too.
    """

    def __init__(
        self,
        recording: Recording,
        info: RasterInfo,
        *,
        excluded: Array,
        ignored: Array | None = None,
        saturation: float | None = None,
        row_levels: Array | None = None,
        flags: Recording | None = None,
        uncalibrated: Array | None = None,
    ) -> None:
        self.uncalibrated = uncalibrated
        self.name, self.layout, self.info = recording.name, recording.layout, info
        self.excluded, self.ignored = excluded, excluded if ignored is None else excluded | ignored
        self.recording, self.row_levels, self.flags = recording, row_levels, flags
        self.saturation = (
            saturation if row_levels is None else float(row_levels[np.isfinite(row_levels)].max())
        )
        self._top, self._fill_threshold = saturation, info.fill_threshold()
        self.copies: Repeats | None = None
        if info.is_data:
            self.copies = Repeats(self.shape[0], excluded, info.dtype.itemsize)

    def repeats(self, start: int, stop: int) -> Array:
        if self.copies is None:
            return super().repeats(start, stop)
        for frame in self.copies.unseen(start, stop).tolist():
            self.copies.see(frame, self.recording.read(frame, frame + 1))
        return self.copies.among(start, stop)

    def read(self, start: int, stop: int) -> Block:
        values = self.recording.read(start, stop)
        if self.copies is not None:
            self.copies.see(start, values)
        block = Block.of(values, nodata=self.info.nodata, saturation=self._top)
        if self.row_levels is not None:
            block.saturation = self.row_levels
            block.flags[values == self.row_levels] = Flag.INVALID
        if self._fill_threshold is not None:
            block.flags[values <= self._fill_threshold] = Flag.INVALID
        if (rejected := self.recording.rejected(start, stop)) is not None:
            block.flags[rejected] = Flag.INVALID
        if values.dtype.kind == "f" and not -FILLER < values.min() <= values.max() < FILLER:
            block.flags[np.abs(values) >= FILLER] = Flag.INVALID
        dropped = self._dropped_frames(values)
        if dropped and self._holds_signal:
            block.flags[dropped] |= np.where(self.excluded, 0, Flag.INVALID).astype(np.uint8)
        if self.uncalibrated is not None:
            block.flags[:, self.uncalibrated] |= Flag.UNREPAIRED
        if self.flags is not None:
            # A sample can be corrected again, so `Tally` restores that flag once it has counted.
            block.flags |= self.flags.read(start, stop) & (255 ^ Flag.UNIFORMITY)
        return block

    def _dropped_frames(self, values: Array) -> list[int]:
        """Find the frames that a recorder lost and filled with zeros."""
        if self.excluded.size < _LEAST_DROPPED or not self.info.is_data:
            return []
        row, column = self._probe
        candidates = np.flatnonzero(values[:, row, column] == 0).tolist()
        return [frame for frame in candidates if not values[frame][~self.excluded].any()]

    @cached_property
    def _probe(self) -> tuple[int, int]:
        """An imaging element near the middle: a frame in which it is not 0 was not dropped."""
        imaging = np.flatnonzero(~self.excluded)
        middle = imaging[min(len(imaging) - 1, len(imaging) // 2 + self.plane[1] // 3)]
        return divmod(int(middle), self.plane[1])

    @cached_property
    def _holds_signal(self) -> bool:
        """Whether any sample is not 0. A made-up dark of zeros has dropped no frame."""
        return any(self.recording.read(*span)[:, ~self.excluded].any() for span in self.spans(None))


class Stage(Source):
    """Another source after `treat`, which may change its block in place.

    Without `window`, `treat` must handle each frame on its own. With it, `treat` always gets the
    same stretches of about that many frames, so that no result depends on the size of a read.
    """

    def __init__(
        self,
        source: Source,
        treat: Callable[[Block], Block] = lambda block: block,
        *,
        info: RasterInfo | None = None,
        window: int | None = None,
    ) -> None:
        self.name, self.layout, self.info = source.name, source.layout, info or source.info
        self.excluded, self.ignored = source.excluded, source.ignored
        self.appended_dark = source.appended_dark
        self._source, self._treat = source, treat
        self._windows = None if window is None else _windows(source.shape[0], window)

    def read(self, start: int, stop: int) -> Block:
        return join(
            [
                self.treated(first, last)[max(start - first, 0) : stop - first]
                for first, last in self._windows or [(start, stop)]
                if first < stop and start < last
            ]
        )

    def repeats(self, start: int, stop: int) -> Array:
        return self._source.repeats(start, stop)

    def treated(self, first: int, last: int) -> Block:
        """Return a whole window. A stage that must know more than the block overrides this."""
        return self._treat(self._source.read(first, last))

    def _blocks(self, block_frames: int | None) -> list[Span]:
        return self._windows or self._source.spans(block_frames)


def join(blocks: list[Block]) -> Block:
    """Put blocks end to end."""
    if len(blocks) == 1:
        return blocks[0]
    values, flags = [block.values for block in blocks], [block.flags for block in blocks]
    sigmas = [block.sigma for block in blocks if block.sigma is not None]
    sigma = np.concatenate(sigmas) if sigmas else None
    return replace(
        blocks[0], values=np.concatenate(values), flags=np.concatenate(flags), sigma=sigma
    )


def _windows(frames: int, window: int) -> list[Span]:
    """Split evenly, so that the last window is not too short to judge."""
    count = -(-frames // window)
    strip = _STRIP if window >= 4 * _STRIP else 1
    edges = [round(index * frames / count / strip) * strip for index in range(count)]
    return list(zip(edges, [*edges[1:], frames]))
