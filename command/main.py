"""One run of the command: signals, results on stdout, errors on stderr, and the exit code."""

from __future__ import annotations

import json
import math
import os
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from ..algorithms.errors import BlindpixError, Cancelled
from .terminal import Terminal

FAILED, MISUSED, SIGNALLED = 1, 2, 128  # exit codes; the signal's number is added to the last


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    with Terminal() as terminal:
        try:
            code = _run(sys.argv[1:] if arguments is None else arguments, terminal)
            sys.stdout.flush()
            return code
        except BrokenPipeError:  # as after `| head`; Python would try again at its exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILED
        except Cancelled as error:
            terminal.error(str(error))
            return SIGNALLED + terminal.signal if terminal.signal else FAILED
        except Exception as error:
            if terminal.traceback:
                raise
            terminal.error(_explained(error))
            return FAILED


def _run(arguments: Sequence[str], terminal: Terminal) -> int:
    from .options import Misuse, parse  # slow, so only once Ctrl-C is taken care of

    try:
        request = parse(arguments)
    except Misuse as error:
        terminal.error(str(error))
        return MISUSED
    if isinstance(request, str):
        sys.stdout.write(request)
        return 0
    terminal.quiet, terminal.traceback = request.quiet, request.traceback
    terminal.reword = request.reworded
    results = request.tool.run(request.values, terminal)
    terminal.clear()
    if request.json:
        print(json.dumps({**_plain(results), "WARNINGS": terminal.warnings}, indent=2))
    else:
        lines = "".join(f"{name}: {value}\n" for name, value in results.items())
        sys.stdout.buffer.write(os.fsencode(lines))  # a file's name may be in no encoding
    return 0


def _plain(results: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has neither numpy's types nor NaN."""
    values = {name: v.item() if hasattr(v, "item") else v for name, v in results.items()}
    return {
        k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in values.items()
    }


def _explained(error: Exception) -> str:
    if isinstance(error, BlindpixError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Check LAYOUT, or allow more memory or fewer THREADS."
    if not isinstance(error, ImportError):
        return (
            f"An unexpected {type(error).__name__}: {error}. This is a fault of Blindpix: please "
            "report it with what --traceback prints."
        )
    library = (error.name or "").partition(".")[0]
    if library in ("osgeo", "_gdal", "_gdal_array"):
        return (
            f"These files need GDAL's Python bindings, which do not load: {error}. Take them from "
            "your system (apt install python3-gdal, and a venv with --system-site-packages) or "
            "from conda-forge (gdal). Plain ENVI files without map keys need none."
        )
    return f"A Python library does not load: {error}. Install {library or 'it'} in {sys.prefix}."
