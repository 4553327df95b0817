"""Connects a camera's frames to their levelling: the tags, the thumbnails, and the stage."""

from __future__ import annotations

import math
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from threading import Lock
from typing import Any, NamedTuple

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array, Flag, has
from ...algorithms.levelling.adjustment import Adjustment
from ...algorithms.levelling.flight import Levelling, level_flight
from ...algorithms.levelling.pattern import confirmed_fraction
from ...algorithms.levelling.thumbnails import thumbnail
from ...algorithms.levelling.ties import Ties, find_ties
from ...algorithms.levelling.track import Track, ground_of
from ...algorithms.model.detector import DetectorModel
from ...algorithms.uniformity.correction import Correction
from ...engine.job import Job
from ...engine.sources import Source, Stage
from ...formats.raster.camera_tags import CameraTags
from ...formats.raster.recording import Shot
from ...formats.values import stated_unit

_NAMED = 12  # frames in a warning


class Flight(NamedTuple):
    """The frames' `names`, what their tags say, their `ties`, and the `levelling` from those.

    `seconds` count from the first frame, and are the frames' numbers unless all have a time.
    """

    names: Sequence[str]
    times: Sequence[datetime | None]
    seconds: Array
    positions: Array
    track: Track
    ties: Ties
    levelling: Levelling


def as_floats(source: Source) -> Source:
    """Return physical values as float32, so that no correction is rounded to whole counts."""
    info = source.info
    gains, offsets = info.band_scales()

    class Floats(Stage):
        def treated(self, first: int, last: int) -> Block:
            block, own = source.read(first, last), np.s_[first:last, None, None]
            values = block.values.astype(np.float32, copy=False)
            if (gains != 1).any() or offsets.any():
                values = (values * gains[own] + offsets[own]).astype(np.float32)
            if block.holds(Flag.INVALID):
                values[has(block.flags, Flag.INVALID) & ~block.clipped() & ~self.excluded] = np.nan
            return Block(values, block.flags)

    return Floats(source, info=info.with_meaning("f4", nodata=np.nan, unit=info.key("data units")))


def fit_flight(job: Job, source: Source, shots: Sequence[Shot]) -> Flight:
    """Find the ties in one pass over `source`, and fit what LEVEL and VIGNETTING ask for."""
    tags = [shot.info.tags or CameraTags() for shot in shots]
    times = [each.time for each in tags]
    known = list(filter(None, times))
    seconds = np.arange(len(tags), dtype=float)
    if len(known) == len(tags):
        seconds = np.array([(time - known[0]).total_seconds() for time in known])
    positions = np.array([each.position for each in tags])
    ground, yaw = ground_of(*positions.T), np.array([each.yaw for each in tags])
    ties, track = _ties(job, source, ground, yaw)
    parts = {"offsets": job["LEVEL"], "vignetting": job["VIGNETTING"]}
    levelling = level_flight(ties, track, seconds, source.plane, job.limits, **parts)
    names = [shot.path.name for shot in shots]
    return Flight(names, times, seconds, positions, track, ties, levelling)


def _ties(job: Job, source: Source, ground: Array, yaw: Array) -> tuple[Ties, Track]:
    """Match the frames' thumbnails, which wait in a file so that memory does not grow."""
    like, lock = thumbnail(np.zeros(source.plane)), Lock()

    def thumbnails(block: Block) -> Array:
        frames = np.where(source.ignored, np.float32(np.nan), block.floats())
        return np.array([thumbnail(frame) for frame in frames])

    def stored(frame: int) -> Array:
        with lock:
            file.seek(frame * like.nbytes)
            return np.frombuffer(file.read(like.nbytes), like.dtype).reshape(like.shape)

    def each(work: Any, items: Sequence[Any]) -> Any:
        return job.map(work, items, 0.2)

    with tempfile.TemporaryFile() as file:
        for some in job.map_blocks(thumbnails, source, 0.12):
            file.write(some.tobytes())
        return find_ties(stored, ground, yaw, job.limits, each)


def is_cameras_pattern(job: Job, source: Source, model: DetectorModel, flight: Flight) -> bool:
    """Tell whether the flight's overlaps confirm the `model`'s fixed pattern, and log it."""
    left_out, pattern = source.ignored | (model.mask != 0), pattern_of(model)

    def frame(number: int) -> Array:
        return np.where(left_out, np.float32(np.nan), source.read(number, number + 1).floats()[0])

    fraction = confirmed_fraction(pattern, frame, flight.ties, job.each)
    confirmed = fraction >= job.limits.confirmed
    job.info(
        f"The frames share stripes of {pattern.terms[0].std():.2g} {unit_name(source)} RMS. "
        + (
            "They stay in place while the ground moves, and are removed."
            if confirmed
            else "They are left, since the overlaps do not show them to be the camera's."
        )
    )
    return confirmed


def pattern_of(model: DetectorModel) -> Correction:
    """Return the `model`'s correction of the fixed pattern, which may change nothing."""
    return model.uniformity.correction if model.uniformity else Correction.none(model.mask.shape)


class Levelled(Stage):
    """A `source` less each frame's offset and vignetting. What is no reading stays as it is."""

    def __init__(self, source: Source, adjustment: Adjustment) -> None:
        super().__init__(source)
        self._offsets = adjustment.offsets.astype(np.float32)
        self._vignetting = adjustment.vignetting().astype(np.float32)
        self._drifts = adjustment.drifts.astype(np.float32)
        self._shapes = adjustment.drift_shapes().astype(np.float32)

    def treated(self, first: int, last: int) -> Block:
        block = self._source.read(first, last)
        excess = self._offsets[first:last, None, None] + self._vignetting
        for drifts, shape in zip(self._drifts[first:last].T, self._shapes):
            excess += drifts[:, None, None] * shape
        new = block.values - excess
        changed = (new != block.values) & ~has(block.flags, Flag.UNUSABLE) & ~self.excluded
        np.copyto(block.values, new, where=changed)
        block.flags |= changed.view(np.uint8) * np.uint8(Flag.UNIFORMITY)
        return block


def with_vignetting(pattern: Correction, adjustment: Adjustment) -> Correction:
    """Return the correction that removes the fixed `pattern`, and then the vignetting."""
    if not adjustment.terms.any():
        return pattern
    terms, errors = pattern.terms.copy(), pattern.errors.copy()
    terms[0] -= adjustment.vignetting()
    measured = np.where(np.isfinite(errors[0]), errors[0], 0)
    errors[0] = np.hypot(measured, adjustment.vignetting_error())
    return replace(pattern, terms=terms, errors=errors)


def account_for_flight(job: Job, source: Source, flight: Flight) -> None:
    """Log the levelling, warn of what the flight could not tell, and return the figures."""
    job.info(f"Matched {len(flight.ties.frames):,} pair(s) of frames.")
    job.info(outcome(flight, unit_name(source)))
    if flight.levelling.adjustment.offsets.any():
        job.info(definition(flight, unit_name(source)))
    if flight.levelling.significant:
        job.info(gradient_caveat(flight, unit_name(source)))
    for question in open_questions(flight) if job["LEVEL"] or job["VIGNETTING"] else ():
        job.warn(question)
    job.results["FRAME_COUNT"] = len(flight.names)
    job.results["UNTIED_COUNT"] = int(np.count_nonzero(flight.levelling.ties == 0))
    if flight.levelling.held_out:
        keys = "DISAGREEMENT_BEFORE", "DISAGREEMENT_AFTER"
        job.results.update(zip(keys, disagreement(flight.levelling)))


def unit_name(source: Source) -> str:
    """Return the unit of a difference between two readings."""
    return stated_unit(source.info) or "units"


def outcome(flight: Flight, unit: str) -> str:
    """Say in a sentence what the levelling achieved."""
    levelling = flight.levelling
    before, after = disagreement(levelling)
    if not levelling.ties.any():
        return "The frames were not levelled: no two of them match."
    if not levelling.significant:
        size = np.sqrt(np.mean(flight.ties.difference**2))
        return (
            f"The frames were not levelled: two views of a place differ by {size:.2g} {unit}, and "
            "neither offsets nor vignetting explain that."
        )
    if not levelling.held_out:
        return "Too few frames overlap to test the levelling on pairs that it did not use."
    return f"Two views of a place differed by {before:.3g} {unit}, and now by {after:.3g} {unit}."


def definition(flight: Flight, unit: str) -> str:
    """Say to which time the levelled frames refer, and what trend that has removed."""
    elapsed, offsets = flight.seconds - flight.seconds.mean(), flight.levelling.adjustment.offsets
    trend = elapsed @ offsets / (elapsed @ elapsed or 1) * np.ptp(elapsed)
    return (
        "The frames now hold the ground's temperature at the flight's mean time. A trend of "
        f"{trend:+.2g} {unit} from the first frame to the last was removed: the camera's drift "
        "together with any warming of the whole ground."
    )


def gradient_caveat(flight: Flight, unit: str) -> str:
    """Say how well the flight tells a gradient on the ground from a tilt in its frames."""
    found = flight.levelling.adjustment
    said = (
        "A tilt in the frames can pass in the overlaps for a gradient on the ground. That gives "
        "the offsets a standard error of up to "
        f"{found.offset_errors[flight.levelling.ties > 0].max():.2g} {unit}, which neighbouring "
        "frames share. Targets of known temperature at the field's ends would settle it."
    )
    if found.compass_tilt and not flight.levelling.one_heading:
        said += (
            f" A tilt of {found.compass_tilt:.2g} {unit} across a frame kept its compass "
            "direction, as from the sun, and was removed. A camera that jumped alike in every turn "
            "would show the same."
        )
    return said


def disagreement(levelling: Levelling) -> tuple[float, float]:
    """Return the RMS difference of the held-out ties before and after, or NaN without any."""
    before, after = (
        math.sqrt(np.mean(each**2)) if len(each) else math.nan
        for each in (levelling.before, levelling.after)
    )
    return before, after


def open_questions(flight: Flight) -> list[str]:
    """Say what the flight could not tell, and what was done instead."""
    levelling = flight.levelling
    if not levelling.ties.any():
        return [
            "No two frames could be matched, so no offset, vignetting or fixed pattern is learnt. "
            "That takes a camera that moves over ground with detail, and frames that overlap."
        ]
    untied = [name for name, ties in zip(flight.names, levelling.ties) if not ties]
    groups, said = len(np.unique(levelling.groups[levelling.ties > 0])), []
    if untied:
        said.append(
            f"{len(untied):,} frame(s) match no other, as over water or without overlap, and take "
            f"their offsets from their neighbours in time: {', '.join(untied[:_NAMED])}"
            f"{', and more in frames.csv' * (len(untied) > _NAMED)}."
        )
    if groups > 1:
        said.append(
            f"The frames fall into {groups:,} groups that no overlap joins. The camera's offset is "
            "taken to carry on from one to the next, so their levels may differ: see frames.csv."
        )
    if levelling.significant and levelling.one_heading:
        said.append(
            "The camera hardly turned, so the overlaps cannot tell a tilt of the vignetting from "
            "a gradient on the ground. The tilt was chosen with which the offset changes least "
            "from frame to frame. Before you rely on a gradient across the field, see the offsets' "
            "standard errors, or fly some lines with the camera turned round."
        )
    return said
