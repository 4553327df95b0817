"""Where a recording clips: at the user's level, the sensor's, or one that its values show."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Flag, has
from ..algorithms.validity import clipping
from ..formats.products.sensors import Sensor
from ..formats.products.specim import fenix_saturation
from ..formats.raster.envi_header import SATURATION_KEY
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
) -> tuple[float | None, Array | None]:
    """Return `FileSource`'s `saturation` and `row_levels`."""
    info, given = source.info, options.get("saturation")
    if given is None:
        with suppress(ValueError):
            given = float(info.key(SATURATION_KEY) or "")
    if given is not None:
        return given, None
    top = np.iinfo(info.dtype).max if info.dtype.kind in "iu" else None
    if sensor and top is not None:
        if sensor.saturation is not None:
            return sensor.saturation, None
        if not source.staring and (known := fenix_saturation(info, sensor)) is not None:
            return top, known[:, None]
    if info.dtype.itemsize == 1 or not info.is_data:
        return top, None
    frames = _some_frames(source, runner)
    if bits := _clipping_depth(frames):
        levels, reason = np.full((1, 1), 2.0**bits - 1), f", the full scale of {bits} bits"
    else:
        # Each band has a level, and a video has one: its frames count as lines of one image.
        images = frames.reshape(-1, 1, frames.shape[2]) if source.staring else frames
        levels, reason = clipping.saturation_levels(images, runner.limits), ""
    if not np.isfinite(levels).any():
        return top, None
    runner.note(
        f"The values of {source.name} pile up at {levels[np.isfinite(levels)].max():g}{reason}, so "
        "those samples count as saturated. Set SATURATION to choose another level."
    )
    return top, np.broadcast_to(levels, (source.plane[0], 1))


def flag_full_scale(block: Block, masked: Array) -> None:
    """Flag the clipping that only a few frames show, which a sample of a long recording misses."""
    if block.values.dtype.kind not in "iu":
        return
    highest = block.values.max(0)
    for level in (2**bits - 1 for bits in _BIT_DEPTHS):
        if level > np.iinfo(highest.dtype).max:
            return
        reached = block.values[:, (highest == level) & ~masked] == level
        for frame in np.flatnonzero(reached.sum(1) >= _LEAST_PILE):
            values, flags = block.values[frame], block.flags[frame]
            if _piles_up(values[~masked], level, stuck=0):
                flags[(values == level) & (~masked | has(flags, Flag.REPLACED))] = Flag.INVALID


def _some_frames(source: FileSource, runner: Runner) -> Array:
    wanted = frames_within(source, _SAMPLES, *_FRAMES)
    run = wanted // _SLABS if isinstance(source.recording.storage, SlabReader) else 1
    frames = sample(runner, source, wanted, 0, run=run, keep=_readings).frames
    frames[:, source.ignored] = np.nan
    return frames


def _clipping_depth(frames: Array) -> int | None:
    highest = np.fmax.reduce(frames, None)
    for bits in _BIT_DEPTHS:
        level = 2**bits - 1
        # An element that never leaves the level is stuck there, which the detectors are to find.
        stuck = len(frames) * int(np.count_nonzero((frames == level).all(0)))
        if highest >= level and _piles_up(frames, level, stuck=stuck):
            return bits
    return None


def _readings(block: Block) -> Array:
    """Return floats that keep every digit, NaN where unusable."""
    return np.where(block.flags, np.float32(np.nan), block.values)


def _piles_up(frames: Array, level: int, *, stuck: int) -> bool:
    total = np.count_nonzero(frames == level)
    if total < _LEAST_PILE or np.count_nonzero(frames > level) > _STRAYS * total:
        return False
    pile = total - stuck
    below = np.count_nonzero((frames >= level - _LEVELS_BELOW) & (frames < level))
    return bool(pile >= _LEAST_PILE and pile > below)
