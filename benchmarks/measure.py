"""Wall time and peak memory of whole processes."""

from __future__ import annotations

import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process(command: Sequence[str]) -> Cost:
    """Run a command to its end."""
    with tempfile.TemporaryFile("w+") as log:
        begun = time.perf_counter()
        child = subprocess.Popen(command, stdout=log, stderr=log)
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - begun
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            log.seek(0)
            raise RuntimeError(log.read())
    return Cost(seconds, usage.ru_maxrss / 1024)


@cache
def _qgis_process() -> str:
    program = os.environ["QGIS_PROCESS"]
    process([program, "plugins", "enable", "blindpix"])
    return program


def command(tool: str, **parameters: object) -> list[str]:
    """Return the `qgis_process` command for a tool."""
    arguments = [f"{name}={value}" for name, value in parameters.items()]
    return [_qgis_process(), "run", f"blindpix:{tool}", "--", *arguments]


def tool(name: str, **parameters: object) -> Cost:
    """Run a tool through `qgis_process`, QGIS's start included."""
    return process(command(name, **parameters))
