"""How a raster's axes map to frames of the focal plane."""

from __future__ import annotations

from ...algorithms.codes import Array

BAND, LINE, SAMPLE = range(3)

# The raster axis that serves as frame, row and column.
LAYOUT_AXES = {
    "pushbroom": (LINE, BAND, SAMPLE),
    "pushbroom-rotated": (SAMPLE, BAND, LINE),
    "staring": (BAND, LINE, SAMPLE),
}
LAYOUTS = tuple(LAYOUT_AXES)


def as_raster(frames: Array, layout: str) -> Array:
    """View (frame, row, column) as (band, line, sample)."""
    axes = LAYOUT_AXES[layout]
    return frames.transpose([axes.index(axis) for axis in (BAND, LINE, SAMPLE)])


def frame_shape(raster_shape: tuple[int, int, int], layout: str) -> tuple[int, int, int]:
    """Turn the counts of (bands, lines, samples) into those of (frames, rows, columns)."""
    frames, rows, columns = (raster_shape[axis] for axis in LAYOUT_AXES[layout])
    return frames, rows, columns


def axis_names(layout: str) -> tuple[str, str, str]:
    """Return what users call a frame, a row and a column: band, line or sample."""
    frame, row, column = (("band", "line", "sample")[axis] for axis in LAYOUT_AXES[layout])
    return frame, row, column


def first_number(axis_name: str) -> int:
    """Return the number that users give the first band, line or sample."""
    return 1 if axis_name == "band" else 0


def index_heading(axis_name: str) -> str:
    """Return the heading of a table's column of band, line or sample numbers: "band_from_1"."""
    return f"{axis_name}_from_{first_number(axis_name)}"


def describe_plane(shape: tuple[int, ...], layout: str) -> str:
    """Put a focal plane's (rows, columns) into words, such as "320 samples and 128 bands"."""
    _, row, column = axis_names(layout)
    return f"{shape[1]} {column}s and {shape[0]} {row}s"
