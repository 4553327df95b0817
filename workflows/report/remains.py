"""What is left in a cleaned recording: a second look at images of it, which shares neither the
layout nor the model of the first.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Array
from ...algorithms.detect.look import LEAST_SIZE, Look, look
from ...algorithms.kind import LEAST_BANDS
from ...engine.job import Job
from ...engine.sampling import frames_within, spread_spans
from ...engine.sources import Source
from ...formats.raster.layout import as_raster
from .page import count

_SAMPLES = 1 << 22
_LEAST_LINES = 2 * LEAST_SIZE
_RUN = 256  # lines of an image, at most
_MOST_FRAMES = 16  # of a video
_RARE = 1e-5  # of the samples; the spikes of good AVIRIS and Lepton recordings are fewer
_FEW_IMAGES = 0.1  # of all; spikes that keep coming are an element's
_NEARLY_ALL = 0.9  # of the images
_ROAD = "a straight road shows in every band, as does dust on the slit, so look at the pictures"


class Outcome(NamedTuple):
    """A `sentence` for the verdict, and one for each kind of fault that `remains`."""

    sentence: str
    remains: list[str]


class Remains:
    """Some stretches of an output, kept while it is written."""

    def __init__(self, output: Source) -> None:
        self._output, whole = output, (0, output.shape[0])
        if output.staring:
            wanted, run = frames_within(output, _SAMPLES, 1, _MOST_FRAMES), 1
        else:
            wanted = frames_within(output, _SAMPLES, _LEAST_LINES)
            run = min(wanted, _RUN)
        self._parts: dict[tuple[int, int], list[Array]] = {
            span: [] for span in spread_spans(whole, wanted, run) or [whole]
        }

    def add(self, block: Block, start: int) -> None:
        """Take the output's next block, whose first frame has the number `start`."""
        for (first, last), parts in self._parts.items():
            if part := block[max(first - start, 0) : max(last - start, 0)]:
                parts.append(np.where(self._output.ignored, np.float32(np.nan), part.floats()))

    def measure(self, job: Job) -> Outcome:
        """Look at each band of each stretch as an image."""
        layout = self._output.layout
        cubes = [as_raster(np.concatenate(parts), layout) for parts in self._parts.values()]
        images = [image for cube in cubes for image in cube if min(image.shape) >= LEAST_SIZE]
        if all(np.isnan(image).all() for image in images):
            return Outcome("", ["The output has too few readings for a second look at it."])
        seen = list(job.each(lambda image: look(image, job.limits), images))
        spikes = _own_spikes(seen, self._output)
        is_rare = sum(spikes) < _RARE * len(images) * images[0].size
        is_rare &= sum(map(bool, spikes)) < _FEW_IMAGES * len(images)
        looked = f"A second look at {count(len(images), 'image')} of the output"
        remains = [
            f"{looked} still finds {name} in {_how_many(number, len(images))}: {remedy}."
            for name, number, remedy in _kinds(seen, [] if is_rare else spikes, job)
            if number
        ]
        if remains:
            return Outcome("", remains)
        found = "no spike, stripe or step"
        if any(spikes):
            found = f"only {count(sum(spikes), 'lone spike')}, as good scenes have"
        return Outcome(f"{looked} finds {found}. Faint or slanting stripes escape it.", [])


def _how_many(number: int, images: int) -> str:
    if number < images:
        return f"{number:,} of them"
    return "it" if images == 1 else "all of them"


def _own_spikes(seen: list[Look], output: Source) -> list[int]:
    """Count each image's spikes. One that adjacent wavelengths share is a point on the ground."""
    planes = [each.spikes != 0 for each in seen]
    if output.info.has_spectrum and len(planes) > 1:
        beside = zip(planes, [planes[1], *planes], [*planes[1:], planes[-2]])
        planes = [own & ~before & ~after for own, before, after in beside]
    return [int(plane.sum()) for plane in planes]


def _kinds(seen: list[Look], spikes: list[int], job: Job) -> list[tuple[str, int, str]]:
    """Return each kind of mark, the number of images that show it, and what would mend it."""
    more = f"try {'SENSITIVITY=high or ' * (job.parameters.get('SENSITIVITY') != 'high')}a MASK"
    if job.tool == "removestripes":
        more = "run blindpix:clean first"
    elif not job.parameters.get("DETECT", True):
        more = "switch DETECT on"
    elif job.ledger.kept.any():
        more = "see KEEP"
    pattern = "UNIFORMITY=on removes it"
    if job.parameters.get("UNIFORMITY", "on") == "on":
        pattern = "references or a CORRECTION would help"

    def remedy(layout: str) -> str:
        is_suited = job.layout in (layout, "staring") or job.tool == "removestripes"
        return more if is_suited else f"{more}, or LAYOUT={layout}"

    kinds = [(count(sum(spikes), "spike"), sum(map(bool, spikes)), remedy("staring"))]
    for name, layout, marks in (
        ("columns", "pushbroom", [each.columns for each in seen]),
        ("lines", "pushbroom-rotated", [each.lines for each in seen]),
    ):
        lone = sum(each.number > 0 and not each.dense for each in marks)
        in_all_bands = len(marks) >= LEAST_BANDS and lone > _NEARLY_ALL * len(marks)
        advice = _ROAD if in_all_bands and job.layout != "staring" else remedy(layout)
        kinds.append((f"stripes or steps along the {name}", lone, advice))
        kinds.append((f"a pattern along the {name}", sum(each.dense for each in marks), pattern))
    return kinds
