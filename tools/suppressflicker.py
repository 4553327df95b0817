"""Suppression of flickering pixels in a staring sequence, which keeps its point targets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..algorithms.block import Block
from ..algorithms.codes import Array, Defect, Flag, has
from ..algorithms.detect.flicker_screen import FEWEST_VIDEO_FRAMES, readings
from ..algorithms.evidence import Measure, judge
from ..algorithms.geometry.targets import Targets
from ..algorithms.published.jia2022 import BACKGROUNDS, PRESETS, Settings, Suppressor
from ..engine.job import Job
from ..engine.sources import Source, Stage
from ..formats.raster.info import RasterInfo
from ..formats.tables.tracks import TrackWriter
from ..workflows.pipeline.detector import clipped_ground, fit_model, window_of, with_sigma
from ..workflows.pipeline.flicker import WithoutFlicker
from ..workflows.pipeline.review import begin_review, end_review
from ..workflows.pipeline.uncertainty import WithSigma
from .common import review, shared
from .common.parameters import Choice, LineOutput, Number, RasterOutput, Result
from .common.tool import REPAIR, tool

_DEFAULTS = Settings()

_COMPENSATED = Measure("compensated by jia2022", "frames")


@tool(
    id="suppressflicker",
    title="Suppress flicker in a frame sequence",
    group=REPAIR,
    help="""
        Repairs flickering pixels in an infrared video and keeps the point targets that they
        resemble. Choose it for a staring camera's raster whose bands are frames.

        adaptive first learns which elements flicker, then repairs just the frames in which each
        is wrong, from the first frame on. It subtracts an element's step where it has one, which
        keeps a target that crosses it. It also replaces lone elements that are blind throughout.

        jia2022 uses past frames only, as on board a satellite. It needs about ten blinks before
        it acts, and replaces with a 3x3 median. Source: Jia, Rao, Chen and Qiu (2022), Applied
        Sciences 12, 198, doi:10.3390/app12010198.""",
    tags=("flicker", "blinking", "staring", "video", "point target", "tracking", "RTS"),
    parameters=(
        replace(shared.INPUT, label="Frame sequence", help="A raster whose bands are frames."),
        shared.optional(shared.MASK),
        shared.method("adaptive, or the paper's causal method.", "adaptive", "jia2022"),
        Choice(
            "PRESET",
            "Confidence update (jia2022)",
            "The settings of the paper's Table 1, whose steps are 0.03 (medium), 0.01 (slow) and "
            "0.05 (fast).",
            advanced=True,
            choices=tuple(PRESETS),
        ),
        Choice(
            "BACKGROUND",
            "Background of the facet test (jia2022)",
            "local is the median around a candidate. image is the frame's mean, as in the paper, "
            "which fails on clouds.",
            advanced=True,
            choices=BACKGROUNDS,
        ),
        Number(
            "FACET_THRESHOLD",
            "Facet error of a blind pixel (jia2022)",
            "A ratio: an impulse scores 1.78, and a spot of width 0.6 pixel 0.31. Raise it for "
            "sharper optics.",
            default=_DEFAULTS.facet_threshold,
            advanced=True,
            above=0,
            below=np.inf,
        ),
        Number(
            "THRESHOLD",
            "Detection threshold (sigma; jia2022 and tracks)",
            "How far a candidate must lie from its 3x3 median, in units of the frame's noise.",
            default=_DEFAULTS.threshold,
            advanced=True,
            above=0,
            below=np.inf,
        ),
        Number(
            "SEARCH_RADIUS",
            "Search radius (pixels; jia2022 and tracks)",
            "How far from its expected place a target may be. Raise it for targets that move "
            "more than 2.5 times as far in a frame.",
            default=_DEFAULTS.search_radius,
            advanced=True,
            above=0,
            below=np.inf,
        ),
        review.KEEP,
        review.DETECT,
        review.SENSITIVITY,
        shared.FLAGS,
        shared.UNCERTAINTY,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_MASK,
        shared.OUTPUT_FLAGS,
        shared.OUTPUT_UNCERTAINTY,
        review.EVIDENCE,
        RasterOutput(
            "CONFIDENCE",
            "Confidence",
            "From 0 to 1 for each element: the fraction of frames in which it was wrong "
            "(adaptive), or the paper's confidence after the last frame (jia2022).",
            optional=True,
            created=False,
        ),
        LineOutput(
            "TRACKS",
            "Tracks",
            "A line for each moving point target in the repaired frames, as .gpkg or .geojson.",
            optional=True,
            created=False,
        ),
    ),
    results=(
        *shared.MASK_COUNTS,
        shared.CHANGED_COUNT,
        Result("TRACK_COUNT", "Tracks written"),
    ),
    layouts=("staring",),
)
def suppress_flicker(job: Job) -> None:
    settings = Settings(
        PRESETS[job["PRESET"]], *(job[name.upper()] for name in Settings._fields[1:])
    )
    source = job.source("INPUT")
    codes = begin_review(job, source)
    if source.shape[0] < FEWEST_VIDEO_FRAMES:
        job.warn(
            f"{source.name} has {source.shape[0]} frame(s), one a band. Flicker is hard to "
            f"tell from targets in fewer than {FEWEST_VIDEO_FRAMES}, so most of it will stay."
        )
    model = fit_model(job, source, codes).model
    if job["METHOD"] == "adaptive":
        suppressed = WithoutFlicker(job, source, codes, clipped_ground(job, source, codes))
        _save(job, source, job.blocks(with_sigma(job, source, suppressed, model), 1.0), settings)
        codes, confidence = suppressed.mask, suppressed.wrong / source.shape[0]
    else:
        suppressor = Suppressor(source.plane, settings)
        measured = with_sigma(job, source, source, model)
        if isinstance(measured, WithSigma):
            windows = _causal(job, Stage(source, window=window_of(source)), suppressor, codes)
            _save(job, source, measured.added_in_order(windows), settings)
        else:
            _save(job, source, _causal(job, source, suppressor, codes), settings)
        confidence = suppressor.confidence.reshape(source.plane)
    end_review(job, codes, "OUTPUT_MASK", done=lambda *_: "repaired where it is wrong")
    if job.has("CONFIDENCE"):
        place = source.info.georeferencing
        info = RasterInfo((1, *source.plane), np.dtype(np.float32), georeferencing=place)
        writer = job.writer("CONFIDENCE", info.with_bands(["confidence"]))
        writer.append(confidence.astype(np.float32)[None])


def _causal(job: Job, source: Source, suppressor: Suppressor, mask: Array) -> Iterator[Block]:
    """Yield the blocks after jia2022, and then add what it compensated to `mask`."""
    masked = np.flatnonzero(has(mask, Defect.NEVER_TRUST))
    spared, touched = job.ledger.spared(mask).ravel(), np.zeros(mask.size, int)
    if job.ledger.searching:
        job.ledger.ran("flicker", source.name)
    for block in job.blocks(source, 1.0):
        for index, frame in enumerate(readings(block, source.ignored)):
            job.check_cancel()
            elements, median = suppressor.step(frame)
            elements = np.setdiff1d(elements[~spared[elements]], masked, assume_unique=True)
            waiting = masked[~has(block.flags[index].take(masked), Flag.REPLACED)]
            for chosen, flag in ((elements, Flag.PASSING_FAULT), (waiting, Flag.REPLACED)):
                chosen = chosen[np.isfinite(median.take(chosen))]
                block.put((index, *np.unravel_index(chosen, mask.shape)), median.take(chosen), flag)
            touched[elements] += 1
        yield block
    kinds = np.where(suppressor.votes_for == source.shape[0], Defect.OUTLIER, Defect.BLINKING)
    outcome = _COMPENSATED.above(touched.reshape(mask.shape), 0)
    mask |= job.ledger.enter(judge((outcome, kinds.reshape(mask.shape))))


def _save(job: Job, source: Source, blocks: Iterable[Block], settings: Settings) -> None:
    with ExitStack() as stack:
        if tracks := job["TRACKS"]:
            writer = TrackWriter(job.document("TRACKS"), Path(tracks), source.info.georeferencing)
            stack.enter_context(closing(writer))
            blocks = _tracked(job, source, blocks, writer, settings)
        job.save(source, blocks)


def _tracked(
    job: Job, source: Source, blocks: Iterable[Block], writer: TrackWriter, settings: Settings
) -> Iterator[Block]:
    """Pass the repaired blocks on, and write the tracks that are in them."""
    targets = Targets(settings.threshold, settings.search_radius)
    for block in blocks:
        for frame in readings(block, source.ignored):
            job.check_cancel()
            for track in targets.add(frame):
                writer.add(*track)
        yield block
    for track in targets.finish():
        writer.add(*track)
    job.results["TRACK_COUNT"] = writer.count
    job.info(f"Found {writer.count:,} track(s).")
