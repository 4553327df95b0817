"""Where a recording clips: at the user's level, the sensor's, or one that its values show."""

from __future__ import annotations

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array
from ..algorithms.detect.fill_values import clipping_levels
from ..formats.products.sensors import Sensor
from ..formats.products.specim import fenix_ceilings
from ..formats.raster.slabs import SlabReader
from .options import Options
from .runner import Runner
from .sampling import frames_within, sample
from .sources import FileSource

_BIT_DEPTHS = (10, 12, 14)
_SAMPLES = 1 << 21
_FRAMES = (8, 512)
_SLABS = 4  # read at most, where frames lie across the grain of the file
_LEVELS_BELOW = 8  # a pile outnumbers this many levels under it, taken together
_LEAST_PILE = 5  # samples; with an even histogram, chance gives such a pile once in 60,000 times
_STRAYS = 0.05  # of the pile may lie above it, as samples that an earlier tool replaced do


def saturation_levels(
    source: FileSource, sensor: Sensor | None, options: Options, runner: Runner
) -> tuple[float | None, Array | None, Array | None]:
    """Return `FileSource`'s `saturation`, `ceilings` and `clipped_at`."""
    info, given = source.info, options.get("saturation")
    if given is not None:
        return given, None, None
    top = np.iinfo(info.dtype).max if info.dtype.kind in "iu" else None
    if sensor and top is not None:
        if sensor.saturation is not None:
            return sensor.saturation, None, None
        if not source.staring and (ceilings := fenix_ceilings(info, sensor)) is not None:
            return top, ceilings[:, None], None
    if info.dtype.itemsize == 1 or info.recorded("KIND") not in (None, "data"):
        return top, None, None
    frames = _some_frames(source, runner)
    bits = _clipping_depth(frames)
    levels = _other_levels(source, frames) if bits is None else np.full((1, 1), 2**bits - 1)
    if not np.isfinite(levels).any():
        return top, None, None
    level = levels[np.isfinite(levels)].max()
    # A converter's ceiling is one whole number for all bands, and nothing lies above it.
    if not bits and ((levels != frames.max()).any() or (frames != np.rint(frames)).any()):
        runner.note(
            f"The values of {source.name} are clipped, at up to {level:g}. No repair relies on "
            "those samples. To have them flagged, set SATURATION or clean the counts."
        )
        return top, None, levels
    depth = f", the ceiling of {bits} bits" if bits else ""
    runner.note(
        f"The values of {source.name} pile up at {level:.0f}{depth}, so "
        "those samples count as saturated. Set SATURATION to choose another level."
    )
    return top, np.full((source.plane[0], 1), level, info.dtype), None


def _some_frames(source: FileSource, runner: Runner) -> Array:
    wanted = frames_within(source, _SAMPLES, *_FRAMES)
    run = wanted // _SLABS if isinstance(source.recording.storage, SlabReader) else 1
    frames = sample(runner, source, wanted, 0, run=run, keep=_readings).frames
    frames[:, source.ignored] = 0
    return frames


def _other_levels(source: FileSource, frames: Array) -> Array:
    """Return a cube's (row, 1) levels. In few bands, or in video, a pile may well be a fault."""
    if source.staring:
        return np.full((1, 1), np.inf)
    values = frames.astype(np.result_type(frames.dtype, np.float32), copy=False)
    levels = clipping_levels(values, values.min(0) == values.max(0), 1)
    return np.where(levels > 0, levels, np.inf)  # unusable samples were set to 0


def _clipping_depth(frames: Array) -> int | None:
    highest = frames.max()
    for bits in _BIT_DEPTHS:
        ceiling = 2**bits - 1
        if highest >= ceiling and _piles_up(frames, ceiling):
            return bits
    return None


def _readings(block: Block) -> Array:
    return np.where(block.flags, 0, block.values) if block.flags.any() else block.values


def _piles_up(frames: Array, ceiling: int) -> bool:
    at = frames == ceiling
    total = np.count_nonzero(at)
    if total < _LEAST_PILE or np.count_nonzero(frames > ceiling) > _STRAYS * total:
        return False
    # An element that never leaves the level is stuck there, which the detectors are to find.
    pile = total - len(frames) * np.count_nonzero(at.all(0))
    below = np.count_nonzero((frames >= ceiling - _LEVELS_BELOW) & (frames < ceiling))
    return bool(pile >= _LEAST_PILE and pile > below)
