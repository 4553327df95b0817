"""Masks from and for other programs."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from ..algorithms.codes import Array, Defect, has, only_blinking
from ..algorithms.errors import BlindpixError, require_choice
from ..formats.element_lists import LIST_FORMATS, Elements, read_elements, write_elements
from ..formats.foreign_maps import apl_bits, apl_votes, emit_map
from ..formats.info import RasterInfo
from ..formats.layout import axis_names, describe_plane, first_number, frame_shape
from ..formats.limits import require_size
from ..formats.masks import flags_info, read_mask, read_plane, require_flags
from ..formats.reader import FileName, Recording, is_plain_text
from .feedback import Feedback
from .job import Job
from .masks import matching_masks
from .options import Results
from .sources import FileSource

FORMATS = (*LIST_FORMATS, "apl", "emit", "raster")


@dataclass(frozen=True)
class Placement:
    """How a file's numbers map to the mask's: the offsets are added, and the result is flipped."""

    flip_rows: bool
    flip_columns: bool
    row_offset: int | None
    column_offset: int | None

    @property
    def offsets(self) -> tuple[int, int]:
        """The offsets of rows and columns."""
        return self.row_offset or 0, self.column_offset or 0

    @property
    def crops(self) -> bool:
        """Whether an offset was given, by which the user says that the two sizes may differ."""
        return (self.row_offset, self.column_offset) != (None, None)

    def flipped(self, codes: Array) -> Array:
        """Flip the last two axes as asked."""
        return codes[..., :: -1 if self.flip_rows else 1, :: -1 if self.flip_columns else 1]


def import_mask(
    *,
    input: FileName,
    output: FileName,
    format: str = "auto",
    like: FileName | None = None,
    invert: bool = False,
    layout: str = "pushbroom",
    flip_rows: bool = False,
    flip_columns: bool = False,
    row_offset: int | None = None,
    column_offset: int | None = None,
    feedback: Feedback | None = None,
) -> Results:
    """Turn a list or a map of faulty elements into a mask."""
    require_choice("FORMAT", format, ("auto", *FORMATS))
    placement = Placement(flip_rows, flip_columns, row_offset, column_offset)
    listed = format in LIST_FORMATS or (format == "auto" and is_plain_text(Path(input)))
    with Job(
        "importmask",
        inputs={"INPUT": None if listed else input, "LIKE": like},
        tables={"INPUT": input} if listed else None,
        outputs={"OUTPUT": output},
        settings={"format": format, "invert": invert, **asdict(placement)},
        layout=layout,
        feedback=feedback,
    ) as job:
        if listed:
            elements, reading = read_elements(Path(input), format, layout)
        else:
            elements, reading = _read_map(job, job.recordings("INPUT")[0], format, invert)
        job.info(f"{input} is read as {reading}.")
        plane = _plane(job, str(input), elements.plane, placement, 1)
        codes = _placed(job, str(input), elements, plane, placement.offsets, placement.crops)
        if listed and invert:
            codes = _outliers(codes == 0)
        if has(codes, Defect.BAD).mean() > 0.5:
            job.warn(f"Over half of the elements are bad by {input}. Check FORMAT and INVERT.")
        job.save_mask(placement.flipped(codes))
    return job.results


def export_mask(
    *,
    input: FileName,
    output: FileName,
    format: str = "csv",
    flags: FileName | None = None,
    like: FileName | None = None,
    include_blinking: bool = True,
    flip_rows: bool = False,
    flip_columns: bool = False,
    row_offset: int | None = None,
    column_offset: int | None = None,
    feedback: Feedback | None = None,
) -> Results:
    """Write a mask in another program's format. `import_mask` with the same options undoes it."""
    require_choice("FORMAT", format, FORMATS)
    placement = Placement(flip_rows, flip_columns, row_offset, column_offset)
    listed = format in LIST_FORMATS
    if flags and (format != "apl" or placement.crops or like):
        raise BlindpixError(
            "FLAGS serve FORMAT=apl alone, on the recording's own grid. Leave them out, or choose "
            "that format without offsets and LIKE."
        )
    with Job(
        "exportmask",
        inputs={"INPUT": input, "FLAGS": flags, "LIKE": like},
        outputs=None if listed else {"OUTPUT": output},
        documents={"OUTPUT": output} if listed else None,
        settings={"format": format, "include_blinking": include_blinking, **asdict(placement)},
        feedback=feedback,
    ) as job:
        codes = matching_masks(job, "INPUT")[0]
        if flags:
            _write_apl_samples(job, placement)
            return job.results
        if not include_blinking:
            codes = np.where(only_blinking(codes) & ~has(codes, Defect.BAD), 0, codes)
        elements = Elements.of(placement.flipped(codes))
        plane = _plane(job, str(input), elements.plane, placement, -1)
        back = (-placement.offsets[0], -placement.offsets[1])
        codes = _placed(job, str(input), elements, plane, back, placement.crops)
        if listed:
            write_elements(job.document("OUTPUT"), format, codes, job.layout)
        else:
            _write_map(job, codes != 0, format)
        job.info(f"Exported {np.count_nonzero(codes):,} elements.")
    return job.results


def _outliers(bad: Array) -> Array:
    return np.where(bad, Defect.OUTLIER, 0).astype(np.uint16)


def _read_map(job: Job, raster: Recording, format: str, invert: bool) -> tuple[Elements, str]:
    bands, lines, _ = raster.info.shape
    kind = raster.info.recorded("KIND")
    if kind in ("mask", "flags") and not invert:
        return Elements.of(read_mask(raster).codes), "a Blindpix mask"
    if format == "apl" or (format == "auto" and (kind == "apl" or min(bands, lines) > 1)):
        bad, reading = _apl_elements(job, raster), "APL's mask"
    elif format == "emit":
        bad, reading = read_plane(raster) < 0, "EMIT's map, in which negative values are bad"
    else:
        bad = read_plane(raster) != 0
        reading = f"a map in which {'0 is' if invert else 'non-zero values are'} bad"
    return Elements.of(_outliers(bad != invert)), reading


def _apl_elements(job: Job, raster: Recording) -> Array:
    """An element is bad if most lines say so."""
    if raster.info.dtype != np.uint8:
        raise BlindpixError(
            f"{raster.name} is a cube of {raster.info.dtype} values: neither a map of the focal "
            "plane nor APL's mask of bytes. Choose the mask, and give the recording as LIKE."
        )
    votes, lines = np.zeros(raster.shape[1:], np.int64), 0
    for part, count in job.map_blocks(lambda block: apl_votes(block.values), _whole(raster), 1.0):
        votes, lines = votes + part, lines + count
    return 2 * votes > lines


def _whole(raster: Recording) -> FileSource:
    return FileSource(raster, raster.info, excluded=np.zeros(raster.shape[1:], bool))


def _plane(
    job: Job, name: str, own: tuple[int, int] | None, placement: Placement, sign: int
) -> tuple[int, int]:
    """Return the size of the output: that of LIKE, or else the input's with the offsets."""
    if job.has("LIKE"):
        like = job.recordings("LIKE")[0]
        is_mask = like.info.recorded("KIND") in ("mask", "map")
        plane = frame_shape(like.info.shape, "staring" if is_mask else job.layout)[1:]
        if own is not None and own != plane and not placement.crops:
            raise BlindpixError(
                f"{name} is for {describe_plane(own, job.layout)}, but {like.name} has "
                f"{describe_plane(plane, job.layout)}. Check LAYOUT and the binning. If one is a "
                "window of the other, give ROW_OFFSET and COLUMN_OFFSET, even if they are 0."
            )
    elif own is None:
        raise BlindpixError(
            f"{name} does not give the size of the detector. Choose one of its recordings as LIKE."
        )
    else:
        plane = own[0] + sign * placement.offsets[0], own[1] + sign * placement.offsets[1]
    require_size(f"{name}, with its offsets," if placement.crops else name, (1, *plane), "staring")
    return plane


def _placed(
    job: Job,
    name: str,
    elements: Elements,
    plane: tuple[int, int],
    offsets: tuple[int, int],
    crops: bool,
) -> Array:
    """Return the mask of the shifted elements. One that is listed twice gets both classes."""
    rows, columns = elements.rows + offsets[0], elements.columns + offsets[1]
    inside = (rows >= 0) & (rows < plane[0]) & (columns >= 0) & (columns < plane[1])
    if not inside.all():
        if not crops:
            places = zip(axis_names(job.layout)[1:], (rows[~inside][0], columns[~inside][0]))
            place = ", ".join(f"{axis} {at + first_number(axis)}" for axis, at in places)
            raise BlindpixError(
                f"{name} lists {place}, outside {describe_plane(plane, job.layout)}. Check LIKE "
                "and what the list counts from, or give ROW_OFFSET and COLUMN_OFFSET for a window."
            )
        job.warn(
            f"{(~inside).sum():,} elements of {name} lie outside the window, and are left out."
        )
    codes = np.zeros(plane, np.uint16)
    np.bitwise_or.at(codes, (rows[inside], columns[inside]), elements.codes[inside].astype("u2"))
    return codes


def _write_map(job: Job, bad: Array, format: str) -> None:
    rows, columns = bad.shape
    if format == "apl":
        info = RasterInfo((rows, 1, columns), np.dtype(np.uint8))
        bits = apl_bits(np.zeros((1, rows, columns), np.uint8), bad)
        job.writer("OUTPUT", info, kind="apl", layout="pushbroom").append(bits)
    else:
        values = emit_map(bad) if format == "emit" else bad.astype(np.uint8)
        info = RasterInfo((1, rows, columns), values.dtype)
        job.writer("OUTPUT", info, kind="map", layout="staring").append(values[None])


def _write_apl_samples(job: Job, placement: Placement) -> None:
    flags = replace(job.recordings("FLAGS")[0], layout=job.layout)
    require_flags(flags, flags)
    mask = read_mask(job.recordings("INPUT")[0])
    mask.require_fit(flags.name, flags.shape[1:], flags.info.recorded("LAYOUT"))
    bad = has(mask.codes, Defect.BAD)
    flips = placement.flip_rows or placement.flip_columns  # then the wavelengths would mislead
    info = RasterInfo(flags.info.shape, flags.info.dtype) if flips else flags_info(flags.info)
    writer = job.writer("OUTPUT", info, kind="apl")
    for bits in job.map_blocks(lambda block: apl_bits(block.values, bad), _whole(flags), 1.0):
        writer.append(np.ascontiguousarray(placement.flipped(bits)))
