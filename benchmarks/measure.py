"""Wall time and peak memory of whole processes."""

from __future__ import annotations

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def process(command: Sequence[object]) -> Cost:
    """Run a command from a small process, since a child inherits its parent's peak memory."""
    done = subprocess.run(
        [sys.executable, __file__, *map(str, command)], capture_output=True, text=True, check=False
    )
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Cost(*json.loads(done.stdout))


@cache
def _qgis_process() -> str:
    program = os.environ["QGIS_PROCESS"]
    process([program, "plugins", "enable", "blindpix"])
    return program


def tool(name: str, **parameters: object) -> Cost:
    """Run a tool through `qgis_process`, QGIS's start included."""
    arguments = [f"{key}={value}" for key, value in parameters.items()]
    return process([_qgis_process(), "run", f"blindpix:{name}", "--", *arguments])


def command(name: str, **parameters: object) -> Cost:
    """Run a tool as the command `blindpix` does, Python's start included."""
    words = {key.lower().replace("_", "-"): value for key, value in parameters.items()}
    options = [f"--no-{key}" if v is False else f"--{key}={v}" for key, v in words.items()]
    return process([sys.executable, "-m", "blindpix", name, *options])


if __name__ == "__main__":
    begun = time.perf_counter()
    subprocess.run(sys.argv[1:], stdout=sys.stderr, check=True)
    kilobytes = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(json.dumps([time.perf_counter() - begun, kilobytes / 1000]))
