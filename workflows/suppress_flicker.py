"""Suppression of flickering pixels in a staring sequence, which keeps its point targets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.errors import BlindpixError, require_choice
from ..algorithms.flicker.jia2022 import BACKGROUNDS, PRESETS, Settings, Suppressor
from ..algorithms.flicker.targets import Targets
from ..formats.info import RasterInfo
from ..formats.reader import FileName
from ..formats.tracks import TrackWriter
from .flicker_source import WithoutFlicker, readings
from .job import Job
from .options import Options, Results
from .sources import Source

if TYPE_CHECKING:
    from typing_extensions import Unpack

METHODS = ("adaptive", "jia2022")
_FEW_FRAMES = 12


def suppress_flicker(
    *,
    input: FileName,
    output: FileName,
    mask: FileName | None = None,
    flags: FileName | None = None,
    output_mask: FileName | None = None,
    output_flags: FileName | None = None,
    confidence: FileName | None = None,
    tracks: FileName | None = None,
    method: str = "adaptive",
    preset: str = "medium",
    background: str = "local",
    threshold: float = 6.0,
    facet_threshold: float = 0.3,
    search_radius: float = 4.0,
    **options: Unpack[Options],
) -> Results:
    """Repair the frames in which an element flickers. Each band of `input` is a frame."""
    require_choice("METHOD", method, METHODS)
    require_choice("PRESET", preset, list(PRESETS))
    require_choice("BACKGROUND", background, BACKGROUNDS)
    require_choice("LAYOUT", options.setdefault("layout", "staring"), ["staring"])
    numbers = {
        "threshold": threshold,
        "facet_threshold": facet_threshold,
        "search_radius": search_radius,
    }
    for name, value in numbers.items():
        if not 0 < value < np.inf:
            raise BlindpixError(f"{name.upper()} cannot be {value}. Choose a number above 0.")
    settings = Settings(PRESETS[preset], background, **numbers)
    with Job(
        "suppressflicker",
        inputs={"INPUT": input, "MASK": mask, "FLAGS": flags},
        outputs={
            "OUTPUT": output,
            "OUTPUT_MASK": output_mask,
            "OUTPUT_FLAGS": output_flags,
            "CONFIDENCE": confidence,
        },
        documents={"TRACKS": tracks},
        settings={"method": method, "preset": preset, "background": background, **numbers},
        **options,
    ) as job:
        source = job.source("INPUT")
        codes = job.mask(source)
        if source.shape[0] < _FEW_FRAMES:
            job.warn(
                f"{source.name} has {source.shape[0]} frame(s), one a band. Flicker is hard to "
                f"tell from targets in fewer than {_FEW_FRAMES}, so most of it will stay."
            )
        if method == "adaptive":
            steady = WithoutFlicker(job, source, codes)
            _save(job, source, job.blocks(steady, 1.0), tracks, settings)
            codes, belief = steady.mask, steady.wrong / source.shape[0]
        else:
            suppressor = Suppressor(source.plane, settings, whole=source.info.dtype.kind in "iu")
            _save(job, source, _causal(job, source, suppressor, codes), tracks, settings)
            belief = suppressor.confidence.reshape(source.plane)
        job.save_mask(codes, "OUTPUT_MASK")
        if job.has("CONFIDENCE"):
            place = source.info.georeferencing
            info = RasterInfo((1, *source.plane), np.dtype(np.float32), georeferencing=place)
            writer = job.writer("CONFIDENCE", info.with_bands(["confidence"]))
            writer.append(belief.astype(np.float32)[None])
    return job.results


def without_flicker(job: Job, source: Source, mask: Array) -> tuple[Source, Array]:
    """Return the repaired source, and a mask that is complete once that has been read."""
    steady = WithoutFlicker(job, source, mask)
    return steady, steady.mask


def _causal(job: Job, source: Source, suppressor: Suppressor, mask: Array) -> Iterator[Block]:
    """Yield the blocks after jia2022, and then add what it compensated to `mask`."""
    untrusted = np.flatnonzero(has(mask, Defect.NEVER_TRUST))
    touched = np.zeros(mask.size, bool)
    for block in job.blocks(source, 1.0):
        for index, frame in enumerate(readings(block, source.ignored).own):
            job.check_cancel()
            elements, median = suppressor.step(frame)
            elements = np.setdiff1d(elements, untrusted, assume_unique=True)
            waiting = untrusted[~has(block.flags[index].take(untrusted), Flag.REPLACED)]
            for chosen, flag in ((elements, Flag.PASSING_FAULT), (waiting, Flag.REPLACED)):
                chosen = chosen[np.isfinite(median.take(chosen))]
                block.put((index, *np.unravel_index(chosen, mask.shape)), median.take(chosen), flag)
            touched[elements] = True
        yield block
    kinds = np.where(suppressor.votes_for == source.shape[0], Defect.OUTLIER, Defect.BLINKING)
    mask |= (kinds * touched).astype(np.uint16).reshape(mask.shape)


def _save(
    job: Job, source: Source, blocks: Iterable[Block], tracks: FileName | None, settings: Settings
) -> None:
    with ExitStack() as stack:
        if tracks:
            writer = TrackWriter(job.document("TRACKS"), Path(tracks), source.info.georeferencing)
            stack.enter_context(closing(writer))
            blocks = _tracked(job, source, blocks, writer, settings)
        job.save(source, blocks)


def _tracked(
    job: Job, source: Source, blocks: Iterable[Block], writer: TrackWriter, settings: Settings
) -> Iterator[Block]:
    """Pass the repaired blocks on, and write the tracks that are in them."""
    whole = source.info.dtype.kind in "iu"
    targets = Targets(settings.threshold, settings.search_radius, whole=whole)
    for block in blocks:
        for frame in readings(block, source.ignored).own:
            job.check_cancel()
            for track in targets.add(frame):
                writer.add(*track)
        yield block
    for track in targets.finish():
        writer.add(*track)
    job.results["TRACK_COUNT"] = writer.count
    job.info(f"Found {writer.count:,} track(s).")
