"""The values that a raster of flags, quality, uncertainty or emissivity was written with."""

from __future__ import annotations

import numpy as np

from ...algorithms.block import Block
from ...algorithms.codes import Flag, has
from ...algorithms.errors import BlindpixError
from ...engine.job import Job
from ...engine.sources import Source
from ...formats.history import read_history
from ...formats.memory_files import as_path
from ...formats.raster.info import RasterInfo
from ...formats.related import Related
from ..pipeline.nodata import without_uncalibrated


def described_data(job: Job, source: Source) -> Source | None:
    """Return DATA, or the values of the run that wrote `source`, or else `source` itself.

    None means that those values are gone, and that all their pixels had a value.
    """
    if not job.has("DATA"):
        related, key = _values_of(source)
        if key is None:
            return source
        size = source.info.shape[1:]
        found = related.output(key, lambda info: _is_main_output(info) and info.shape[1:] == size)
        if found is None:
            if any(job.map_blocks(lambda block: _has_gap(block, source.info), source, 0.1)):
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
    related, key = _values_of(source)
    return BlindpixError(
        f"{source.name} was written with {related.written[str(key)]}, whose values decide between "
        "pixels that overlap, but that file has been moved or changed. Give it as DATA."
    )


def _values_of(source: Source) -> tuple[Related, str | None]:
    """Return the files of the run that wrote `source`, and which output holds the values.

    That is None if this raster stands on its own.
    """
    info, folders = source.info, as_path(source.name).absolute().parents
    # QGIS gives each temporary output a folder of its own, so the one above is searched too.
    related = Related(next(reversed(read_history(info)), {}), list(folders)[:2])
    if _is_main_output(info) or info.recorded("KIND") not in ("data", "flags", "uncertainty"):
        return related, None
    return related, next((key for key in ("OUTPUT", "TEMPERATURE") if key in related.written), None)


def _has_gap(block: Block, info: RasterInfo) -> bool:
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
