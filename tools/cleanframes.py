"""A folder of a thermal camera's frames in, and a folder for photogrammetry out."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..algorithms.model.detector import DetectorModel
from ..algorithms.model.fit import Plan
from ..algorithms.uniformity.correction import Correction
from ..algorithms.uniformity.fit import Request
from ..engine.job import Job
from ..engine.sources import Source
from ..formats.masks.corrections import read_correction
from ..formats.tables.positions import require_layer_name
from ..workflows.pipeline.calibrate import Calibrated
from ..workflows.pipeline.detector import Applied, cleaned, given_model, learnt_model, repair_method
from ..workflows.pipeline.frame_files import (
    TABLE,
    claim_files,
    shots_of,
    write_frames,
    write_tables,
)
from ..workflows.pipeline.identity import correction_mark, require_new_correction
from ..workflows.pipeline.levelling import (
    Levelled,
    account_for_flight,
    as_floats,
    fit_flight,
    is_cameras_pattern,
    pattern_of,
    with_vignetting,
)
from ..workflows.pipeline.review import begin_review, end_review, repaired
from ..workflows.pipeline.uniformity import save_correction
from .common import shared
from .common.parameters import Choice, Folder, FolderOutput, PointOutput, Result, Switch
from .common.tool import CLEAN, tool

_SAMPLES = 9 << 20  # that the model is fitted to: 28 frames of 640 by 512, which take 370 MB


@tool(
    id="cleanframes",
    title="Clean drone frames",
    group=CLEAN,
    help="""
        Makes a thermal camera's frames agree on the temperature of each place. It repairs the
        faulty elements, and removes the fixed pattern, the vignetting and each frame's offset,
        which it finds from the frames' overlaps. The flight's mean stays as it was.

        Give the folder as it came from the memory card. Radiometric JPEGs become apparent
        temperature, other frames keep their unit, and colour pictures are left out. GPS and gimbal
        tags help, but are not needed.

        Each frame is written as a Float32 TIFF with its name and its EXIF, GPS and XMP tags, to
        take the original's place in photogrammetry. frames.csv lists what each was changed by.""",
    tags=(
        "drone",
        "uav",
        "thermal",
        "flir",
        "dji",
        "vignetting",
        "drift",
        "photogrammetry",
        "uas",
        "camera",
        "radiometric jpeg",
        "hot pixel",
        "dead pixel",
        "bad pixel",
        "mosaic seams",
    ),
    parameters=(
        Folder("INPUT", "Folder of frames", "One flight's radiometric JPEGs, TIFFs or grey PNGs."),
        Switch(
            "LEVEL",
            "Remove each frame's offset",
            "The frames then hold the ground's temperature at the flight's mean time.",
            default=True,
        ),
        Switch(
            "VIGNETTING",
            "Remove the vignetting",
            "The smooth difference between a frame's middle and its edges, with its drift.",
            default=True,
        ),
        Choice(
            "UNIT",
            "Unit of temperatures",
            "For radiometric JPEGs, and other frames that say that they are in kelvin.",
            choices=("kelvin", "celsius"),
            labels={"kelvin": "Kelvin", "celsius": "Degrees Celsius"},
        ),
        replace(shared.optional(shared.MASK), label="Elements known to be faulty", advanced=True),
        replace(
            shared.CORRECTION,
            help="The correction that was saved from another flight of this camera. It takes the "
            "place of the fixed pattern, and only the vignetting that it leaves is fitted.",
        ),
        shared.SATURATION,
        shared.EXCLUDE_ROWS,
        FolderOutput("OUTPUT", "Folder for the cleaned frames", "It must lie outside the input's."),
        PointOutput(
            "OUTPUT_POSITIONS",
            "Positions",
            "A point for each frame with its offset, as GeoPackage or GeoJSON.",
            optional=True,
        ),
        replace(shared.OUTPUT_MASK, created=False),
        replace(shared.OUTPUT_FLAGS, created=False),
        shared.OUTPUT_CORRECTION,
        shared.REPORT,
    ),
    results=(
        Result(TABLE, "Each frame's time, offset, standard error and ties", "file"),
        Result("FRAME_COUNT", "Frames written"),
        Result("UNTIED_COUNT", "Frames that match no other"),
        Result("DISAGREEMENT_BEFORE", "RMS difference between two views of a place, as flown"),
        Result("DISAGREEMENT_AFTER", "The same once levelled, on pairs that the fit did not use"),
        *shared.MASK_COUNTS,
        shared.CHANGED_COUNT,
        shared.EXPECTED_ERROR,
    ),
    layouts=("staring",),
)
def clean_frames(job: Job) -> None:
    if job.has("REPORT"):  # slow to load, and if matplotlib is missing that shows before any work
        from ..workflows.report.frames import write_report
    if job.has("OUTPUT_POSITIONS"):
        require_layer_name(Path(job["OUTPUT_POSITIONS"]))
    job.add_input("INPUT", job["INPUT"])
    shots = shots_of(job.recordings("INPUT")[0])
    claim_files(job, shots)
    source = as_floats(job.source("INPUT"))

    mask = begin_review(job, source)
    model = given_model(job, source, mask, Calibrated())
    request = Request(fixed=_given_correction(job, source, model))
    plan = Plan(search=True, uniformity=request, repair=repair_method(source, "adaptive"))
    model = learnt_model(job, source, model, plan, _SAMPLES).model
    flight = fit_flight(job, Applied(job, source, model), shots)
    learnt = model.uniformity is not None and request.fixed is None
    if learnt and not is_cameras_pattern(job, source, model, flight):
        model = replace(model, uniformity=None)
        flight = fit_flight(job, Applied(job, source, model), shots)
    account_for_flight(job, source, flight)

    pattern, adjustment = pattern_of(model), flight.levelling.adjustment
    whole = with_vignetting(pattern, adjustment)
    job.applied += [correction_mark(each, None) for each in (pattern, whole) if each.changes.any()]
    save_correction(job, source.info, whole)

    result, mask = cleaned(job, source, model)
    levelled = Levelled(result, adjustment)
    write_tables(job, flight, write_frames(job, levelled, shots))
    end_review(job, mask, "OUTPUT_MASK", done=repaired)
    if job.has("REPORT"):
        write_report(job, source, levelled, flight, mask, pattern)


def _given_correction(job: Job, source: Source, model: DetectorModel) -> Correction | None:
    if not job.has("CORRECTION"):
        return None
    raster = job.recordings("CORRECTION")[0]
    fixed = read_correction(raster, source.name, source.info, source.plane, source.layout)[0]
    require_new_correction(job, source, model, fixed, None)
    return fixed
