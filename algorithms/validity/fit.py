"""The fit of a recording's `Validity` to a sample of its readings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..block import Block
from ..codes import Array
from ..kind import Kind
from ..stats import robust
from ..stats.gain_offset import GainOffset, scaled
from ..thresholds import Thresholds
from .clipping import calibrated_saturation, saturation_levels
from .ground import Held, clipped_ground
from .patches import fill_values
from .plateaus import on_plateaus, plateaus
from .resampling import has_slanted_border
from .runs import PartialFaults
from .samples import REPEATS, Status, Validity, without_invalid

_MOSTLY = 0.8  # of the frames
_MOST_CODES = 4  # that a model remembers


class Measurements(NamedTuple):
    """The `validity` of a sample, its `block` with flags on all that is no measurement, and the
    plane of the elements that see only clipped `ground`.
    """

    validity: Validity
    block: Block
    ground: Array


def fit_validity(
    block: Block,
    masked: Array,
    to_values: GainOffset | None,
    kind: Kind,
    limits: Thresholds,
    *,
    resampled: bool = False,
) -> Measurements:
    """Decide which readings of a sample are measurements, apart from the elements `masked`."""
    frames = block.measured()
    fit = _fit_frames if kind is Kind.FRAMES else partial(_fit_pushbroom, resampled=resampled)
    validity, status = fit(frames, masked, kind, limits)
    valid, ground = without_invalid(block, status), np.zeros_like(masked)
    frames = valid.floats()
    constant = (
        np.isnan(frames).all(0) if kind is Kind.FRAMES else robust.is_constant(frames)
    ) & ~masked
    if constant.any():
        # Fill is left out, unless an element shows nothing else.
        clipped = block.clipped() | (block.floats() == validity.clipped_at)
        clipped |= valid.clipped() & np.isnan(frames).all(0)
        readings = np.where(clipped, block.values, frames).astype(np.float32)
        readings[:, masked] = np.nan
        held = _held(
            readings, np.where(masked, np.nan, frames), constant, validity.clipped_at, kind
        )
        ground = clipped_ground(readings, scaled(to_values, readings), held, kind, limits)
    if ground.any() and (unflagged := ground & (held.clipped < 1 / 2)).any():
        clipped_at = np.where(unflagged, held.level, validity.clipped_at)
        validity = replace(validity, constant=validity.constant & ~unflagged, clipped_at=clipped_at)
        status[:, unflagged] = Status.FILL
        valid = without_invalid(block, status)
    return Measurements(validity, valid, ground)


def _fit_frames(
    frames: Array, masked: Array, kind: Kind, limits: Thresholds
) -> tuple[Validity, Array]:
    some = np.where(masked, np.nan, frames[:: len(frames) // 8 + 1])
    floor = -saturation_levels(-some.reshape(-1, 1, frames.shape[2]), limits)
    found = replace(Validity.none(masked.shape), clipped_at=floor)
    return found, found.judge(frames, masked, kind, limits)


def _fit_pushbroom(
    frames: Array, masked: Array, kind: Kind, limits: Thresholds, *, resampled: bool
) -> tuple[Validity, Array]:
    """Return the validity and the `Status` of (frame, row, column) readings."""
    few = np.s_[:: len(frames) // 64 + 1, :: len(masked) // 6 + 1]
    bordered = has_slanted_border(np.where(masked[few[1]], np.nan, frames[few]))
    constant = robust.is_constant(frames) & ~masked
    found = replace(Validity.none(masked.shape), constant=constant, bordered=bordered)
    if kind is Kind.CUBE and resampled:
        is_fill = frames == fill_values(frames, masked)[:, None]
        bounds = plateaus(np.where(masked | is_fill, np.float32(np.nan), frames))
        flat = (on_plateaus(frames, bounds) | (is_fill & bordered)).any(0)
        found = replace(found, plateaus=bounds, constant=constant & ~flat)
    if kind is Kind.CUBE and np.isfinite(levels := calibrated_saturation(frames, limits)).any():
        found = replace(found, saturation=levels)
    status = found.judge(frames, masked, kind, limits)
    # Dropouts and a few faulty elements may read below the level of the clipping.
    floors = -saturation_levels(
        np.where(masked | (status == Status.DROPOUT), np.nan, -frames), limits
    )
    if np.isfinite(floors).any():
        found = replace(found, clipped_at=floors)
        status = found.judge(frames, masked, kind, limits)
    if (fill := status == Status.FILL).any():  # an element may be constant but for those
        constant = robust.is_constant(np.where(fill, np.float32(np.nan), frames)) & ~masked
        found = replace(found, constant=found.constant | (constant & (fill.mean(0) < _MOSTLY)))
        status[:, found.constant] *= fill[:, found.constant]
    values, counts = np.unique(frames[status == Status.DROPOUT], return_counts=True)
    found = replace(found, codes=values[counts >= REPEATS][:_MOST_CODES])
    if min(frames.shape[::2]) < REPEATS:
        return found, status
    rest = frames if kind is Kind.CUBE else np.where(status, np.float32(np.nan), frames)
    runs = PartialFaults.of(rest, masked | found.constant, kind, limits)
    found = replace(found, runs=runs)
    if np.isnan(runs.stuck_at).all() and not runs.noisy.any():
        return found, status
    return found, found.judge(frames, masked, kind, limits)


def _held(readings: Array, frames: Array, constant: Array, floors: Array, kind: Kind) -> Held:
    """Return the `constant` elements at an end of the range of their band, or of their frame.

    `readings` has the samples that are known to be clipped, for which `frames` has NaN.
    """
    low, high = np.fmin.reduce(frames), np.fmax.reduce(frames)
    level = np.fmax.reduce(np.where(np.isnan(low), readings, low))
    axis = None if kind is Kind.FRAMES else 1
    lowest = np.fmin.reduce(np.where(constant, np.nan, low), axis, keepdims=True)
    highest = np.fmax.reduce(np.where(constant, np.nan, high), axis, keepdims=True)
    clips = np.isnan(low) | (level == floors)
    at_end = (clips | (level <= lowest) | (level >= highest)) & (highest > lowest)
    clipped = (np.isnan(frames) & ~np.isnan(readings)).mean(0)
    side = np.where(level > (lowest + highest) / 2, 1, -1) * (constant & at_end & ~np.isnan(level))
    return Held(side, level, clips, clipped)
