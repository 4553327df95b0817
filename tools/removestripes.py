"""Non-uniformity correction from the scene alone."""

from __future__ import annotations

from ..algorithms.codes import Array
from ..algorithms.errors import BlindpixError
from ..algorithms.model.fit import Fit, Plan
from ..engine.job import Job
from ..engine.sources import Source
from ..workflows.pipeline.calibrate import Calibrated
from ..workflows.pipeline.detector import Applied, fit_model, given_model
from ..workflows.pipeline.resampled import resampling_signs
from ..workflows.pipeline.slanted import SlantedStripes
from ..workflows.pipeline.uniformity import (
    account_for_uniformity,
    destriping_request,
    save_empty_correction,
)
from .common import shared
from .common.parameters import Integer, Number, Result
from .common.tool import CLEAN, tool


@tool(
    id="removestripes",
    title="Remove stripes and banding",
    group=CLEAN,
    help="""
        Measures the small errors of offset, gain and curvature that every element has, and takes
        them out. It needs no references. Choose it for a cube, a band or a video that shows
        stripes. On a map grid they may run at any angle, be several cells wide, and vary along
        their length. Nothing is resampled.

        It also removes the stripes of a scanner whose detectors repeat every few lines, the
        banding that amplifiers add to each frame of a cube, and the row and column patterns of a
        video, which takes LAYOUT=staring.

        Each correction is shrunk by its own significance, and the log says which parts the ground
        could have made. Every sample that changes gets the flag 64.
        Dead, noisy and blinking elements are not repaired:
        use blindpix:clean for those.

        The longer the line, the better the correction. Save it, and give it to a short line of
        the same detector.""",
    tags=(
        "destripe",
        "striping",
        "banding",
        "non-uniformity",
        "NUC",
        "flat field",
        "scanner",
        "satellite",
        "Landsat",
        "ECOSTRESS",
        "EnMAP",
        "PRISMA",
        "destriping",
    ),
    parameters=(
        shared.INPUT,
        shared.optional(shared.MASK),
        shared.LAYOUT,
        Integer(
            "SCAN_LINES",
            "Lines in one scan",
            "After how many lines a scanner's detectors repeat. Leave it empty to have up to 64 "
            "found from the data, or enter 1 if this is no scanner.",
            optional=True,
            minimum=1,
        ),
        Number(
            "ANGLE",
            "Direction of the stripes (degrees)",
            "Clockwise from the image's columns, to within 2 degrees. Leave it empty to have it "
            "found from the data.",
            optional=True,
            minimum=-180,
            maximum=180,
        ),
        shared.CORRECTION,
        shared.FLAGS,
        shared.UNCERTAINTY,
        *shared.READING,
        shared.REPAIRED,
        shared.OUTPUT_FLAGS,
        shared.OUTPUT_UNCERTAINTY,
        shared.OUTPUT_CORRECTION,
        shared.REPORT,
    ),
    results=(
        shared.CHANGED_COUNT,
        Result("SCAN_LINES_FOUND", "Lines after which a scanner's stripes repeat, or 0"),
        Result("ANGLE_FOUND", "Direction of the stripes, in degrees clockwise from the columns"),
    ),
)
def remove_stripes(job: Job) -> None:
    if job.has("REPORT"):  # slow to load, and if matplotlib is missing that shows before any work
        from ..workflows.report.comparison import Comparison
        from ..workflows.report.destriping import write_report
    source = job.source("INPUT")
    others = {
        "LAYOUT=staring": source.staring,
        "a CORRECTION": job.has("CORRECTION"),
        "SCAN_LINES": job["SCAN_LINES"],
    }
    other = next((name for name, is_set in others.items() if is_set), None)
    if other and job["ANGLE"] is not None:
        raise BlindpixError(f"ANGLE has no use for {source.name} with {other}. Leave it empty.")
    mask, job.results["SCAN_LINES_FOUND"] = job.mask(source), 0
    begun = len(job.lines)
    result, found = _fit(job, source, mask)
    if (own := found.model.uniformity) and own.significant and not source.staring:
        along_lines = (own.scanner is not None) != (source.layout == "pushbroom-rotated")
        job.results.setdefault("ANGLE_FOUND", 90.0 if along_lines else 0.0)
    account_for_uniformity(job, result, found)
    output, told = Applied(job, result, found.model), job.lines[begun:]
    page = Comparison(job, source, output) if job.has("REPORT") else None
    job.save(output, page.blocks() if page else None)
    if page:
        write_report(job, page, mask, found, [*map(job.published, told)])


def _fit(job: Job, source: Source, mask: Array) -> tuple[Source, Fit]:
    """Return the source less any stripes that belong to no elements, and the elements' model."""
    if signs := resampling_signs(job, source):
        job.info(f"{source.name} {signs}.")
        job.ledger.on_map = True
    is_map = signs.rule_out_elements(job, source)
    if job.has("CORRECTION") or job["SCAN_LINES"] or source.staring:
        return source, _of_elements(job, source, mask)
    stripes = SlantedStripes(job, source, job["ANGLE"])
    if stripes.angle is None:
        if not (is_map if job["ANGLE"] is None else job["ANGLE"] % 90):
            return source, _of_elements(job, source, mask)
        job.info("No stripes are significant. The columns are not taken for detector elements.")
        save_empty_correction(job, source)
        return source, fit_model(job, source, mask)
    job.results["ANGLE_FOUND"] = stripes.angle
    if not stripes.slanted:
        found = _of_elements(job, source, mask)
        if (own := found.model.uniformity) and (own.scanner or not stripes.wide):
            return source, found
    result = stripes.removed()
    return result, fit_model(job, result, mask)


def _of_elements(job: Job, source: Source, mask: Array) -> Fit:
    """Fit an error of its own to each element, as in the sensor's geometry."""
    request = destriping_request(job, source, given_model(job, source, mask, Calibrated()))
    return fit_model(job, source, mask, Plan(uniformity=request))
