"""References repaired to match repaired counts, for a calibration in other software."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from ...algorithms.codes import Array
from ...algorithms.errors import BlindpixError
from ...algorithms.model.detector import DetectorModel
from ...algorithms.repair.classic import spatial_fill
from ...engine.job import Job
from ...engine.opening import with_dark_lines
from ...engine.sources import Source, Stage
from ...formats.products.sensors import raw_sensor
from .references import References

Repair = Callable[[Source], Source]

_SHARE = 0.03  # of the progress bar, for each reference


def matching_repair(source: Source, model: DetectorModel) -> Repair:
    """Return what gives masked elements the levels that the scene's repair takes them to have.

    The model's flat correction makes a reference uniform, so that interpolation across it is exact.
    """
    masked = model.mask != 0
    fill = spatial_fill(masked & ~source.ignored, masked | source.ignored, staring=source.staring)
    return partial(Stage, treat=fill.after(model.flat).repair)


def save_references(
    job: Job, source: Source, references: References, mask: Array, repair: Repair
) -> None:
    """Write the references that were asked for after `repair`, or warn that they are needed.

    With KEEP_DARK_LINES, the dark lines of `source` get the same repair when the job saves it.
    """
    dark = references.darks[0] if references.darks else None
    given = {"COLD": references.cold, "WARM": references.warm, "DARK": dark}
    kind = job.parameters.get("CALIBRATION", "none")
    if job["KEEP_DARK_LINES"]:
        if kind != "none":
            raise BlindpixError(
                f"KEEP_DARK_LINES would put counts into an output of CALIBRATION={kind}. Choose "
                "CALIBRATION=none, or write the dark lines to OUTPUT_DARK."
            )
        if source.appended_dark is None:
            job.warn(f"{source.name} has no dark lines to keep: see its key autodarkstartline.")
        else:
            job.dark_lines = repair(source.appended_dark)
    asked = [key for key in given if job.has(f"OUTPUT_{key}")]
    for key in asked:
        if (reference := given[key]) is None:
            raise BlindpixError(
                f"OUTPUT_{key} is the repaired {key}, but {source.name} was given none. Choose "
                f"{key}, or leave OUTPUT_{key} empty."
            )
        _save(job, key, reference.whole, repair)
    are_counts = kind == "none" and (any(given.values()) or raw_sensor(source.info))
    if are_counts and (mask[~source.ignored] != 0).any() and not (asked or job.dark_lines):
        job.warn(
            f"The counts of {source.name} are repaired, but no reference is. Calibrating them with "
            "the original references would spoil the repaired samples. Choose a CALIBRATION here, "
            f"or ask blindpix:{job.tool} for repaired references and use those."
        )


def _save(job: Job, key: str, reference: Source, repair: Repair) -> None:
    parts = [repair(reference)]
    info = parts[0].info
    if job["KEEP_DARK_LINES"] and reference.appended_dark:
        parts.append(repair(reference.appended_dark))
        info = with_dark_lines(info, job.recordings(key)[0])
    writer = job.writer(f"OUTPUT_{key}", info)
    for part in parts:
        for block in job.blocks(part, _SHARE):
            writer.append(block.values)
