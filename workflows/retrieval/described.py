"""The values that a raster of flags, quality, uncertainty or emissivity was written with."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Flag, has
from ...algorithms.errors import BlindpixError
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.history import read_history
from ...formats.memory_files import as_path
from ...formats.raster.info import RasterInfo
from ...formats.raster.reader import open_recording
from ...formats.tables.text import to_system
from ..pipeline.blanking import without_uncalibrated


def described_data(job: Job, source: Source) -> Source | None:
    """Return DATA, or the values of the run that wrote `source`, or else `source` itself.

    None means that those values are gone, and that all their pixels had a value.
    """
    if not job.has("DATA"):
        if not (name := _data_name(source.info)):
            return source
        if not (found := _find(source, name)):
            if any(job.map_blocks(lambda block: _has_blank(block, source.info), source, 0.1)):
                raise missing_data(source)
            return None
        job.add_input("DATA", found)
    data = without_uncalibrated(job.source("DATA"))
    if data.info.shape[1:] != source.info.shape[1:]:
        raise BlindpixError(
            f"{data.name} does not have the lines and samples of {source.name}. Choose as DATA the "
            "raster that it describes."
        )
    job.info(f"Each cell shows the same pixel as in a map of {data.name}.")
    return data


def missing_data(source: Source) -> BlindpixError:
    """Return the error for a map that cannot do without the values that are gone."""
    return BlindpixError(
        f"{source.name} was written with {_data_name(source.info)}, whose values decide between "
        "pixels that overlap, but that file has been moved or changed. Give it as DATA."
    )


def _data_name(info: RasterInfo) -> str | None:
    """Return the file name of the values, or None if this raster stands on its own."""
    if _is_main_output(info) or info.recorded("KIND") not in ("data", "flags", "uncertainty"):
        return None
    with suppress(LookupError, TypeError, ValueError):  # a history may have been edited by hand
        outputs = dict(read_history(info)[-1]["outputs"])
        return Path(to_system(outputs.get("OUTPUT") or outputs["TEMPERATURE"])).name
    return None


def _find(source: Source, name: str) -> Path | None:
    """Return the file of that `name` which the same run wrote, if it is nearby."""
    for file in _nearby(as_path(source.name), name):
        with suppress(BlindpixError), closing(open_recording(file)) as found:
            is_of_run = read_history(found.info)[-1:] == read_history(source.info)[-1:]
            if (
                is_of_run
                and _is_main_output(found.info)
                and found.info.shape[1:] == source.info.shape[1:]
            ):
                return file
    return None


def _has_blank(block: Block, info: RasterInfo) -> bool:
    """Tell whether flags, an uncertainty or the like mark a pixel that may have no value."""
    if info.recorded("KIND") == "flags":
        return bool(has(block.values, Flag.UNUSABLE).all(1).any())
    unknown = np.isnan(block.values)
    # The quality of `tes` has a band of doubts, which is never empty.
    return bool((unknown if info.is_data else unknown.all(1)).any())


def _is_main_output(info: RasterInfo) -> bool:
    if info.recorded("TOOL") == "blindpix:tes" and info.band_items("band names") != ["temperature"]:
        return False
    return info.is_data


def _nearby(path: Path, name: str) -> Iterator[Path]:
    """Yield such files beside `path`, one folder up, and in the folders of those two.

    QGIS gives each temporary output a folder of its own.
    """
    for parent in path.absolute().parents[:2]:
        with suppress(OSError):
            for folder in (parent, *parent.iterdir()):
                with suppress(OSError):
                    if (folder / name).is_file():
                        yield folder / name
