"""Calls to GDAL that fail the same way whether its exceptions are on or off.

That switch belongs to the whole process, so a plugin must leave it alone. GDAL is imported when
it is first used, for arrays and plain ENVI files need none.
"""

from __future__ import annotations

import traceback
import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...algorithms.errors import BlindpixError
from ...algorithms.on_demand import Module

gdal: Any = Module("osgeo.gdal")
gdal_array: Any = Module("osgeo.gdal_array")
ogr: Any = Module("osgeo.ogr")
osr: Any = Module("osgeo.osr")

# GDAL would ask the user to set that switch, on account of calls that do not depend on it.
warnings.filterwarnings("ignore", r"Neither \w+\.UseExceptions", FutureWarning, "osgeo")

WRITE_REMEDY = "Check that the folder is writable and that the disk has room."
READ_REMEDY = "Check that it is a whole raster in a format that GDAL reads."


@contextmanager
def checked(path: str | Path, action: str, remedy: str) -> Iterator[None]:
    """Turn a GDAL failure inside the block into "Cannot `action` `path`: cause. `remedy`"."""
    failures: list[str] = []

    def collect(severity: int, _number: int, message: str) -> None:
        if severity >= gdal.CE_Failure:
            failures.append(message)

    gdal.PushErrorHandler(collect)
    try:
        yield
    except RuntimeError as error:
        failures.append(str(error))
        traceback.clear_frames(error.__traceback__)  # they would keep the file open
    except AttributeError:
        if not failures:  # otherwise it comes from the None that the failed call returned
            raise
    finally:
        gdal.PopErrorHandler()
    if failures:
        raise BlindpixError(f"Cannot {action} {path}: {failures[0].rstrip('. ')}. {remedy}")


@contextmanager
def silenced() -> Iterator[None]:
    """Keep GDAL from printing in this thread. `checked` still raises inside the block."""
    gdal.PushErrorHandler("CPLQuietErrorHandler")
    try:
        yield
    finally:
        gdal.PopErrorHandler()


@contextmanager
def memory_stem() -> Iterator[str]:
    """Give a name without an ending for files in GDAL's memory, which last as long as the block."""
    folder = f"/vsimem/blindpix-{uuid.uuid4().hex}"
    try:
        yield f"{folder}/scratch"
    finally:
        for name in gdal.ReadDir(folder) or ():
            gdal.Unlink(f"{folder}/{name}")
        if gdal.VSIStatL(folder):
            gdal.Rmdir(folder)


def close_dataset(dataset: Any) -> None:
    """Close a dataset now, though a profiler or a debugger may hold a reference to it."""
    if hasattr(dataset, "Close"):  # from GDAL 3.8
        dataset.Close()
    elif dataset is not None:
        dataset.__swig_destroy__(dataset)
