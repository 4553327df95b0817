"""The report of `cleanframes`."""

from __future__ import annotations

import numpy as np

from ...algorithms.codes import Array
from ...algorithms.levelling.adjustment import DEGREE
from ...algorithms.uniformity.correction import Correction
from ...engine.job import Job
from ...engine.sources import Source
from ..pipeline.frame_files import unit_change
from ..pipeline.levelling import (
    Flight,
    definition,
    disagreement,
    gradient_caveat,
    open_questions,
    outcome,
    unit_name,
)
from . import charts
from .page import Methods, Section, census, count, focal_plane, write_page

_ALWAYS_OPEN = (
    "Overlaps show only differences. An error that all frames share stays, since the flight's mean "
    "is kept: only a target of known temperature shows it."
)


def write_report(
    job: Job, source: Source, result: Source, flight: Flight, mask: Array, pattern: Correction
) -> None:
    """Write REPORT, once the mask is saved."""
    unit, levelling = unit_name(source), flight.levelling
    verdict = [outcome(flight, unit), census(job, mask.size)]
    if levelling.adjustment.offsets.any():
        verdict.insert(1, definition(flight, unit))
    caveats = [*open_questions(flight)]
    if levelling.significant:
        caveats.append(gradient_caveat(flight, unit))
    sections = [
        _agreement(flight, unit),
        _offsets(flight, unit),
        _vignetting(flight, pattern, unit),
        _track(flight, unit),
        Section("What the flight could not tell", " ".join([*caveats, _ALWAYS_OPEN])),
        focal_plane(source, mask),
    ]
    parts = {
        "a fixed pattern of rows and columns": pattern.changes.any(),
        "an offset for each frame": levelling.adjustment.offsets.any(),
        f"a vignetting of degree {DEGREE} on each axis": levelling.adjustment.terms.any(),
        "each frame's own tilt and curvature": levelling.adjustment.drifts.any(),
    }
    removed = ", ".join(name for name, applied in parts.items() if applied) or "nothing"
    methods = [
        f"The {count(len(flight.names), 'frame')} were cleaned with Blindpix's cleanframes.",
        census(job, mask.size),
        f"{count(len(flight.ties.frames), 'pair')} of overlapping frames were matched by phase "
        "correlation, and the differences between their patches were adjusted by robust least "
        f"squares, keeping the flight's mean. Besides the repairs, this was subtracted: {removed}.",
        *verdict[:-1],
    ]
    opening = [_before_and_after(job, source, result, flight, unit)]
    write_page(job, source, "Cleaning of", verdict, sections, Methods(methods), opening=opening)


def _before_and_after(
    job: Job, source: Source, result: Source, flight: Flight, unit: str
) -> tuple[str, str]:
    """Show the frame with most ties. Its offset would put all of it outside the stretch."""
    frame, (added, written_unit) = int(flight.levelling.ties.argmax()), unit_change(job, source)
    before, after = (each.read(frame, frame + 1).floats()[0] + added for each in (source, result))
    offset = flight.levelling.adjustment.offsets[frame]
    planes = {"before": before - offset, "after": after}
    picture = charts.images(planes, ("line", "sample"), (0, 0), written_unit or unit)
    return f"{flight.names[frame]}, apart from its offset of {offset:+.3g} {unit}", picture


def _agreement(flight: Flight, unit: str) -> Section:
    levelling, title = flight.levelling, "Two views of the same ground"
    if not levelling.held_out:
        return Section(title, "Too few frames overlap to keep any pair out of the fit.")
    sides = {"as flown": levelling.before, "levelled": levelling.after}
    table = [
        (f"Difference, in {unit}", "As flown", "Levelled"),
        ("RMS", *(f"{size:.3g}" for size in disagreement(levelling))),
        ("95 % are under", *(f"{np.percentile(abs(each), 95):.3g}" for each in sides.values())),
    ]
    text = (
        f"{levelling.held_out:,} of the {len(flight.ties.frames):,} pairs of frames were kept out "
        "of a trial fit, and these are the differences between their patches. The output is from "
        "a fit to all pairs."
    )
    return Section(title, text, [("Held-out patches", charts.differences(sides, unit))], table)


def _offsets(flight: Flight, unit: str) -> Section:
    found, untied = flight.levelling.adjustment, flight.levelling.ties == 0
    if not found.offsets.any():
        return Section("Offsets over time", "No offset was removed.")
    steps = np.diff(found.offsets)
    jump = int(np.abs(steps).argmax())
    text = (
        f"These offsets were subtracted. They span {np.ptp(found.offsets):.3g} {unit}, "
        f"and the largest step is {steps[jump]:+.3g} {unit}, after {flight.names[jump]}. The band "
        "is one standard error."
    )
    axis = "seconds from the first frame" if all(flight.times) else "frame, from 0"
    picture = charts.offsets(flight.seconds, found.offsets, found.offset_errors, untied, axis, unit)
    return Section("Offsets over time", text, [("The camera's offset", picture)])


def _vignetting(flight: Flight, pattern: Correction, unit: str) -> Section:
    surface, stripes = flight.levelling.adjustment.vignetting(), -pattern.terms[0]
    planes = {"Vignetting": surface, "Fixed pattern": stripes}
    text = " ".join(
        f"The {name.lower()} that was subtracted spans {np.ptp(plane):.3g} {unit}, with an RMS of "
        f"{plane.std():.2g}."
        if plane.any()
        else f"No {name.lower()} was removed."
        for name, plane in planes.items()
    )
    if (drifts := flight.levelling.adjustment.drifts).any():
        shapes = flight.levelling.adjustment.drift_shapes().std((1, 2))
        text += (
            " Each frame's own tilt and curvature were subtracted too, with an RMS of "
            f"{np.linalg.norm(drifts.std(0) * shapes):.2g} {unit}: see frames.csv."
        )
    shown = {name: plane for name, plane in planes.items() if plane.any()}
    pictures = [("What all frames share", charts.signed_planes(shown, unit))] if shown else []
    return Section("Vignetting and fixed pattern", text, pictures)


def _track(flight: Flight, unit: str) -> Section:
    track, levelling = flight.track, flight.levelling
    text = "A point is a frame, and a grey line is a pair that was matched. "
    if track.from_gps:
        centres, axes = track.centre, ("metres east", "metres north")
        text += "The positions are the frames' GPS tags."
    else:
        largest = track.groups == np.bincount(track.groups).argmax()
        centres, axes = np.where(largest, track.centre, np.nan), ("right", "up")
        text += (
            "No GPS tags agree with the frames, so this is the longest chain of matches, as seen "
            "from its first frame and without a scale."
        )
    if not levelling.ties.any():
        return Section("Track", "No frames were matched.")
    offsets = levelling.adjustment.offsets
    picture = charts.track(centres.conj(), flight.ties.frames, offsets, axes, unit)
    return Section("Track", text, [("The frames, coloured by offset", picture)])
