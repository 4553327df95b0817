"""What the array functions return."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

from ..algorithms.codes import Array
from ..formats.raster.memory import ArrayRaster
from ..tools.common.function import suggesting
from .axes import Axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Correction:
    """A non-uniformity correction. Give it as `correction` for another line of the detector.

    `offset`, `gain` and `curvature` are each element's terms, in the axes of a mask. Each is 0
    where nothing is corrected.
    """

    offset: Array
    gain: Array
    curvature: Array
    _raster: ArrayRaster

    def __repr__(self) -> str:
        return f"Correction({_brief(self.offset)})"


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """`warnings` are to be read before the result is trusted. `history` holds the step that made
    it, with its parameters. `axes` are the names of the data's axes.
    """

    warnings: tuple[str, ...]
    history: tuple[dict[str, Any], ...]
    _axes: Axes

    @property
    def axes(self) -> tuple[str, ...]:
        """The names of the data's axes."""
        return self._axes.names

    @property
    def layout_used(self) -> str:
        """The layout in which the data were read."""
        return self._axes.layout

    @suggesting
    def plot(self, before: Any = None, *, index: int | None = None) -> Figure:
        """Draw the result with matplotlib, and return the figure.

        Parameters
        ----------
        before : ArrayLike, optional
            The data that were given, to be shown beside the result.
        index : int, optional
            The band to show, or the frame if staring, from 0. By default it is the one with the
            most repairs, or else the middle one.
        """
        from .plots import draw

        return draw(self, self._axes, before, index)

    def __repr__(self) -> str:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        main = next(name for name, value in values.items() if hasattr(value, "shape"))
        parts = [f"{main}={_brief(values[main])}", f"axes={','.join(self.axes)}"]
        parts += [f"{name}={value}" for name, value in values.items() if isinstance(value, int)]
        parts += [f"{len(self.warnings)} warning(s)"] if self.warnings else []
        return f"{type(self).__name__}({', '.join(parts)})"


@dataclass(frozen=True, eq=False, repr=False)
class Detected(Result):
    """`mask` holds each element's bits of `Defect`, as uint16, in the data's axes less the frames'.
    `bad_count` elements are wrong in every frame, and `blinking_count` only blink. `evidence` is a
    structured array, with a row for each marked element and test that it failed.
    """

    mask: Array
    bad_count: int
    blinking_count: int
    evidence: Array


@dataclass(frozen=True, eq=False, repr=False)
class Treated(Result):
    """`data` is the output, and `unit` its unit if that is known. `flags` holds each sample's bits
    of `Flag`, as uint8: 0 means untouched. `uncertainty` is each sample's standard deviation, if
    that was asked for.
    """

    data: Array
    flags: Array
    unit: str | None
    uncertainty: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Calibrated(Treated):
    """`data` is float32, and NaN where nothing can be calibrated."""


@dataclass(frozen=True, eq=False, repr=False)
class Repaired(Treated):
    """`changed_count` samples were changed. `expected_error` is the RMS error of a replaced one,
    where that was measured. `cold`, `warm` and `dark` are None without `repaired_references`.
    """

    changed_count: int
    expected_error: float | None
    cold: Array | None
    warm: Array | None
    dark: Array | None


@dataclass(frozen=True, eq=False, repr=False)
class Cleaned(Detected, Repaired):
    """`correction` is the non-uniformity that the scene shows, unless `uniformity` is "off"."""

    correction: Correction | None


@dataclass(frozen=True, eq=False, repr=False)
class Destriped(Treated):
    """`changed_count` samples were changed by `correction`. A scanner's stripes repeat after
    `scan_lines_found` lines, which is otherwise 0. The stripes run at `angle_found` degrees
    clockwise from the columns, if a direction stands out.
    """

    changed_count: int
    scan_lines_found: int
    correction: Correction
    angle_found: float | None


@dataclass(frozen=True, eq=False, repr=False)
class Separated(Result):
    """`emissivity` has the data's axes. Without the band are `temperature` and its
    `standard_error` in kelvin, the fit's RMS `residual`, and `doubt`: 0 if trusted, else the sum of
    1 no result, 2 undetermined, 4 poor fit, 8 emissivity above 1 and 16 mostly repaired.
    `retrieved_count` pixels have a temperature, and `doubtful_count` of them are in doubt.
    `temperature_uncertainty` and `emissivity_uncertainty` are None without `uncertainty`.
    """

    temperature: Array
    emissivity: Array
    residual: Array
    doubt: Array
    standard_error: Array
    temperature_uncertainty: Array | None
    emissivity_uncertainty: Array | None
    retrieved_count: int
    doubtful_count: int


def _brief(values: Array) -> str:
    return f"{values.dtype}{list(values.shape)}"
