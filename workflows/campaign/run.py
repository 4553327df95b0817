"""Every flight line under a folder through `clean`, with a summary.

It writes no repaired references; `clean` on a single line does.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from ...algorithms.errors import BlindpixError, Cancelled
from ...engine.feedback import Feedback, Relay
from ...engine.job import Job
from ...engine.layout import choose_layout
from ...engine.options import Results
from ...formats.file_errors import file_errors
from ...formats.raster.layout import LAYOUTS
from ...formats.raster.reader import FileName
from ...formats.staging import Staging
from ...formats.tables.columns import write_table
from ..pipeline.calibrate import calibration_kind
from ..pipeline.captures import read_capture
from ..pipeline.uniformity import save_combined
from .cluster import on_cluster, require_dask
from .line import (
    CLEANED,
    COUNTS,
    CURRENT,
    FAILED,
    NOT_RUN,
    RASTER_ARGUMENTS,
    Outcome,
    Task,
    clean_line,
)
from .plan import Line, Plan, absolute, relative

_FILES = RASTER_ARGUMENTS[1:]
_TEMPERATURES = ("cold_temperature", "warm_temperature", "ambient_temperature")


def run_campaign(job: Job, clean: Callable[..., Results], settings: Mapping[str, Any]) -> Results:
    """Clean the lines that are not yet current. `settings` are further arguments of `clean`.

    If a line fails, the others are still cleaned and the summary written before this raises.
    """
    log, root, folder = job.feedback, absolute(job["INPUT"]), absolute(job["OUTPUT"])
    table = absolute(job["SUMMARY"]) if job["SUMMARY"] else folder / "summary.csv"
    manifest, scheduler = job["MANIFEST"], (job["SCHEDULER"] or "").strip()
    if not root.is_dir():
        raise BlindpixError(f"{root} is not a folder. Choose the folder that holds the campaign.")
    if folder.is_file():
        raise BlindpixError(f"The output {folder} is a file. Choose a folder.")
    if scheduler:
        require_dask()
    if not manifest:
        calibration_kind(job, "none")  # refuse now what would fail every line
    settings = _located(settings)
    endings = {
        "output": f".{job['OUTPUT_FORMAT']}",
        "output_mask": "_mask.tif",
        "output_flags": "_flags.tif",
        **({"report": "_report.html"} if job["REPORTS"] else {}),
        **({"output_correction": "_correction.tif"} if job.has("OUTPUT_CORRECTION") else {}),
        **({"output_uncertainty": "_uncertainty.tif"} if job["UNCERTAINTIES"] else {}),
        **({"evidence": "_evidence.csv"} if job["EVIDENCE"] else {}),
    }
    plan = Plan(root, folder, settings, log)
    if not job.layout_is_given and _choose_layout(job, plan, settings) != settings["layout"]:
        plan = Plan(root, folder, settings := {**settings, "layout": job.layout}, log)
    if manifest:
        plan.follow(absolute(manifest))
    elif "cold_temperature" in settings:
        log.warn(
            "Without a MANIFEST, one pair of temperatures serves all lines: "
            f"{settings['cold_temperature']:g} K and {settings['warm_temperature']:g} K."
        )
    if not plan.lines:
        raise BlindpixError(
            f"No flight line lies under {root}. Choose a folder of ENVI, GeoTIFF or HDF5 "
            "recordings, or list them in a MANIFEST."
        )
    plan.prepare(clean, endings, job["FIND_REFERENCES"])
    with closing(Staging()) as staging, file_errors("write", folder):
        tables = [manifest, *map(settings.get, ("wavelengths", "keep")), *settings.get("gain", ())]
        staging.protect([*plan.found.files, *map(Path, filter(None, tables))])
        staging.claim(table)
        try:
            _run(plan.lines, scheduler, job["SCHEDULER_TIMEOUT"], folder, log)
        finally:
            rows = [_row(line, root, folder, plan.published) for line in plan.lines]
            write_table(staging.partial(table), list(rows[0]), ([*row.values()] for row in rows))
            staging.commit()
    counts = _verdict(plan.lines, table, log)
    if job.has("OUTPUT_CORRECTION"):
        tasks = (line.task for line in plan.lines if line.task)
        save_combined(job, [task.outputs["output_correction"] for task in tasks])
    return {"OUTPUT": str(folder), "SUMMARY": str(table), **counts}


def _choose_layout(job: Job, plan: Plan, settings: Mapping[str, Any]) -> str:
    """Let the first line that can be read choose the layout of all."""
    given = {key.upper(): [settings[key]] for key in _FILES if key in settings}
    for path in plan.found.lines:
        with suppress(BlindpixError):  # which that line's own job reports
            choice = choose_layout({**given, "INPUT": [path]}, LAYOUTS, job.options)
            job.layout = choice.layout
            job.info(str(choice))
            break
    return job.layout


def _located(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that have a value, with paths that workers can use."""
    settings = {key: value for key, value in given.items() if value is not None}
    for key in (key for key in _FILES if key in settings):
        absolute(settings[key])  # which refuses what is in memory
        path = read_capture(settings[key], settings["layout"], settings.get("axes")).path
        if Path(settings[key]).exists():  # a subdataset's name is no path
            settings[key] = absolute(path)
    for key in (key for key in ("keep", "wavelengths") if key in settings):
        settings[key] = absolute(settings[key])
    if "gain" in settings:
        settings["gain"] = [absolute(name) for name in settings["gain"]]
    return settings


def _run(
    lines: Sequence[Line], scheduler: str, timeout: float, folder: Path, log: Feedback
) -> None:
    for line in lines:
        if line.outcome.status == FAILED:
            log.warn(f"Failed: {line.outcome.message}")
    due = [line for line in lines if line.task and line.outcome.status == NOT_RUN]
    tasks = [line.task for line in due if line.task]
    log.info(f"Flight lines: {len(lines):,}. To clean: {len(due):,}.")
    if scheduler and tasks:
        outcomes = on_cluster(tasks, scheduler, timeout, folder, log)
    else:
        outcomes = _here(tasks, log)
    for done, (index, outcome) in enumerate(outcomes, 1):
        line = due[index]
        line.outcome = outcome
        for warning in outcome.warnings:
            log.warn(f"{line.path}: {warning}")
        if outcome.status == FAILED:
            log.warn(f"Failed: {outcome.message}")
        elif outcome.status == CLEANED:
            log.info(f"Cleaned {line.path} ({done:,} of {len(due):,}).")
            log.progress(100 * (done / len(due)))


def _here(tasks: Sequence[Task], log: Feedback) -> Iterator[tuple[int, Outcome]]:
    """Clean one line at a time on this machine, so that memory stays that of one."""
    for index, task in enumerate(tasks):
        if log.cancelled():
            return
        log.info(f"Cleaning {task.arguments['input']}")
        yield index, clean_line(task, _LineProgress(log, index, len(tasks)))


class _LineProgress(Relay):
    """One line's part of the progress bar."""

    def __init__(self, log: Feedback, index: int, count: int) -> None:
        super().__init__(log)
        self._index, self._count = index, count

    def progress(self, percent: float) -> None:
        self.feedback.progress(100 * ((self._index + percent / 100) / self._count))


def _row(
    line: Line, root: Path, folder: Path, published: Callable[[Line, str], str]
) -> dict[str, object]:
    def shown(name: FileName | None, top: Path) -> str:
        return relative(Path(name), top).as_posix() if name else ""

    outcome = line.outcome
    outputs = line.task.outputs if line.task and outcome.status in (CLEANED, CURRENT) else {}
    return {
        "input": shown(line.path, root),
        "status": outcome.status,
        "output": shown(outputs.get("output"), folder),
        "report": shown(outputs.get("report"), folder),
        **{key: shown(line.arguments.get(key), root) for key in _FILES},
        "pairing": line.pairing,
        **{key: line.arguments.get(key) for key in _TEMPERATURES},
        **{key.lower(): outcome.counts.get(key) for key in COUNTS},
        "seconds": outcome.seconds,
        "error": published(line, outcome.message),
        "warnings": published(line, " ".join(outcome.warnings)),
    }


def _verdict(lines: Sequence[Line], table: Path, log: Feedback) -> Results:
    counts = Counter(line.outcome.status for line in lines)
    tally = ", ".join(f"{count:,} {status}" for status, count in sorted(counts.items()))
    told = f"Flight lines: {tally}. The summary is {table}."
    if counts[NOT_RUN]:
        raise Cancelled(f"Cancelled. {told} Run again to go on from here.")
    if counts[FAILED]:
        first = next(line.outcome.message for line in lines if line.outcome.status == FAILED)
        raise BlindpixError(f"{told} Mend the failures and run again. The first: {first}")
    log.info(told)
    log.progress(100)
    return {"CLEANED_COUNT": counts[CLEANED], "CURRENT_COUNT": counts[CURRENT]}
