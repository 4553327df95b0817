"""One flight line's job, the same here and on a cluster, and the receipt that it leaves.

A receipt compares files by name, size, modification time and a hash of their two ends, so a
campaign can be moved if the times are kept. If a line fails on a rerun, its earlier outputs stay.
"""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...algorithms.errors import BlindpixError, Cancelled
from ...engine.about import version
from ...engine.feedback import Feedback, Relay
from ...engine.options import Results
from ...formats.folders import without_folders
from ...formats.raster.envi_files import find_pair
from ...formats.raster.reader import is_plain_text, open_recording
from ...formats.staging import Staging, files_of
from ...formats.tables.text import read_text

RASTER_ARGUMENTS = ("input", "cold", "warm", "dark", "mask", "correction")
COUNTS = ("BAD_COUNT", "BLINKING_COUNT", "CHANGED_COUNT")
CLEANED, CURRENT, FAILED, NOT_RUN, UNLISTED = "cleaned", "current", "failed", "not run", "unlisted"

_HASHED_BYTES = 1 << 16  # from each end of a file, in case its date was kept through a change


@dataclass
class Outcome:
    """How a line fared. `message` is the cause of a failure."""

    status: str
    message: str = ""
    warnings: list[str] = field(default_factory=list)
    counts: dict[str, int] = field(default_factory=dict)
    seconds: float | None = None


@dataclass(frozen=True)
class Task:
    """`arguments` and `outputs` go to `clean`. `basis` is all that the result depends on."""

    clean: Callable[..., Results]
    arguments: Mapping[str, Any]
    outputs: Mapping[str, Path]
    receipt: Path
    basis: Mapping[str, Any]

    @property
    def files(self) -> list[Path]:
        """The outputs, with their headers."""
        return [file for output in self.outputs.values() for file in files_of(output)]


def basis_of(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Describe a job without its folders, so that a campaign can be moved and stay current."""
    basis = {**arguments, "version": version()}
    listed = "keep" in arguments and is_plain_text(Path(arguments["keep"]))
    if listed:
        basis["keep"] = read_text(Path(arguments["keep"]))
    for key in {*RASTER_ARGUMENTS, *["keep"] * (not listed)} & set(arguments):
        reading = arguments["layout"], arguments.get("axes")
        with closing(open_recording(arguments[key], *reading)) as recording:
            # QGIS rewrites these on viewing. What they add to the raster shows in its description.
            files = [f for f in recording.files if f.suffix not in (".xml", ".ovr") and f.is_file()]
            info = recording.info
            described = repr(replace(info, metadata=dict(sorted(info.metadata.items()))))
        basis[key] = {
            "files": {file.name: _stamp(file) for file in files},
            "description": hashlib.sha256(described.encode()).hexdigest(),
        }
    if "gain" in arguments:
        gains = (file for name in arguments["gain"] for file in find_pair(name) or [name])
        basis["gain"] = [[file.name, *_stamp(file)] for file in gains]
    if "wavelengths" in arguments:
        basis["wavelengths"] = read_text(Path(arguments["wavelengths"]))
    plain: dict[str, Any] = json.loads(json.dumps(basis, default=str))
    return plain


def named_files(arguments: Mapping[str, Any]) -> list[Path]:
    """Return the files among the arguments of `clean`."""
    names = (arguments.get(key) for key in (*RASTER_ARGUMENTS, "keep", "wavelengths"))
    return [*map(Path, filter(None, names)), *arguments.get("gain", ())]


def finished(task: Task) -> Outcome | None:
    """Return the earlier outcome if its receipt shows that it is still current."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        receipt = json.loads(task.receipt.read_bytes())
        intact = all(receipt["outputs"][file.name] == _stamp(file) for file in task.files)
        if intact and receipt["basis"] == task.basis:
            counts = {key: receipt["counts"][key] for key in COUNTS}
            return Outcome(CURRENT, "", [*map(str, receipt["warnings"])], counts)
    return None


def clean_line(task: Task, feedback: Feedback, threads: int | None = None) -> Outcome:
    """Clean a line and write its receipt. Nothing is raised: the other lines must go on."""
    began, log = time.monotonic(), _Recorder(feedback)
    try:
        # Made here, a folder is not removed by a failing job while another one needs it.
        task.receipt.parent.mkdir(parents=True, exist_ok=True)
        arguments: dict[str, Any] = {**task.arguments, **task.outputs}
        results = task.clean(**arguments, feedback=log, threads=threads)
        counts = {key: int(results[key]) for key in COUNTS}
        _warn_of_outdated(task, log)
        _write_receipt(task, counts, log.warnings)
    except Cancelled:
        return Outcome(NOT_RUN, "Cancelled.")
    except Exception as error:
        return Outcome(FAILED, explain(error, task.arguments["input"]), log.warnings)
    return Outcome(CLEANED, "", log.warnings, counts, round(time.monotonic() - began, 1))


def explain(error: BaseException, line: Path) -> str:
    """Put any failure of a line into words."""
    if isinstance(error, BlindpixError):
        return str(error)
    if isinstance(error, MemoryError):
        return f"{line} ran out of memory. Check LAYOUT, or close other programs."
    if isinstance(error, OSError):
        return f"Cannot use {error.filename or line}: {error.strerror}. Check it and its folder."
    return f"{line} failed with {type(error).__name__}: {error}. Check the file with clean."


def _stamp(file: Path) -> list[int | str]:
    status = file.stat()
    with file.open("rb") as stream:
        digest = hashlib.sha256(stream.read(_HASHED_BYTES))
        stream.seek(max(status.st_size - _HASHED_BYTES, 0))
        digest.update(stream.read(_HASHED_BYTES))
    return [status.st_size, status.st_mtime_ns, digest.hexdigest()]


def _warn_of_outdated(task: Task, log: Feedback) -> None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        earlier = set(json.loads(task.receipt.read_bytes())["outputs"])
        earlier -= {file.name for file in task.files}
        if left := sorted(name for name in earlier if (task.receipt.parent / name).exists()):
            log.warn(
                f"{', '.join(left)} beside {task.receipt} came from an earlier run, and may not "
                "describe the new output. Delete them, or ask for them again."
            )


def _write_receipt(task: Task, counts: dict[str, int], warnings: list[str]) -> None:
    outputs = {file.name: _stamp(file) for file in task.files}
    named = [*named_files(task.arguments), task.receipt]
    warnings = [without_folders(warning, named) for warning in warnings]
    receipt = {"basis": task.basis, "outputs": outputs, "counts": counts, "warnings": warnings}
    with closing(Staging()) as staging:
        staging.claim(task.receipt)
        staging.partial(task.receipt).write_text(json.dumps(receipt, indent=1), encoding="utf-8")
        staging.commit()


class _Recorder(Relay):
    """Keeps the warnings for the summary, and passes on the rest."""

    def __init__(self, feedback: Feedback) -> None:
        super().__init__(feedback)
        self.warnings: list[str] = []

    def warn(self, text: str) -> None:
        self.warnings.append(text)
