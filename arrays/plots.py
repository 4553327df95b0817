"""A result's picture. This module alone needs matplotlib, and is imported when one is drawn."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from ..algorithms.codes import DEFECT_NAMES, FLAG_NAMES, Array, Flag, has
from ..algorithms.errors import BlindpixError
from ..formats.masks.rasters import DEFECT_COLOURS, FLAG_COLOURS
from ..formats.raster.layout import BAND, LAYOUT_AXES, axis_names
from ..workflows.report.charts import draw_codes, draw_image, draw_scale
from .axes import Axes, Roles, to_raster
from .labelled import aligned, dims_of

_PANEL = (3.6, 4.6)  # inches
_IMAGE_AXES = ("line", "sample")
_DOUBTS = {1: "no result", 2: "undetermined", 4: "poor fit", 8: "emissivity > 1", 16: "repaired"}

Panel = tuple[str, Callable[[Any], None]]  # a title, and what draws in a plot


def draw(result: Any, axes: Axes, before: Any, index: int | None) -> Figure:
    """Return a figure with a panel for each of the result's main arrays."""
    panels: list[Panel] = []
    if hasattr(result, "data"):
        panels += _recording(result, axes, before, index)
    if hasattr(result, "temperature"):
        panels += _retrieval(result, axes, before, index)
    if hasattr(result, "mask"):
        mask = _raster(result.mask, axes.without(axes.frame)).transpose(LAYOUT_AXES[axes.layout])[0]
        labels = [f"{name} index" for name in axis_names(axes.layout)[1:]]
        panels.append(("Mask", partial(_codes, mask, DEFECT_NAMES, DEFECT_COLOURS, labels)))
    size = max(len(panels), 1.6) * _PANEL[0], _PANEL[1]
    figure = pyplot.figure(figsize=size, constrained_layout=True)
    for plot, (title, fill) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels):
        plot.set_title(title)
        fill(plot)
    return figure


def _recording(result: Any, axes: Axes, before: Any, index: int | None) -> Iterator[Panel]:
    data, flags = _raster(result.data, axes.roles), _raster(result.flags, axes.roles)
    if index is None:
        repairs = [np.count_nonzero(band & Flag.REPAIRED) for band in flags]
        index = int(np.argmax(repairs)) if any(repairs) else None
    index, which = _chosen(index, len(data), axes)
    if before is not None:
        good = ~has(flags[index], Flag.REPAIRED | Flag.UNUSABLE)
        given = _given(before, result.data, axes)[index]
        yield f"Given, {which}", partial(_image, given, "", good=good)
    yield f"{type(result).__name__}, {which}", partial(_image, data[index], result.unit or "")
    yield f"Flags, {which}", partial(_codes, flags[index], FLAG_NAMES, FLAG_COLOURS, _IMAGE_AXES)


def _retrieval(result: Any, axes: Axes, before: Any, index: int | None) -> Iterator[Panel]:
    emissivity = _raster(result.emissivity, axes.roles)
    kelvin, doubt = (_raster(v, axes.without(BAND))[0] for v in (result.temperature, result.doubt))
    index, which = _chosen(index, len(emissivity), axes)
    if before is not None:
        yield f"Given, {which}", partial(_image, _given(before, result.emissivity, axes)[index], "")
    yield "Temperature", partial(_image, kelvin, "K", cmap="inferno")
    yield f"Emissivity, {which}", partial(_image, emissivity[index], "")
    colours = dict(zip(_DOUBTS, FLAG_COLOURS.values()))
    yield "Doubt", partial(_codes, doubt, _DOUBTS, colours, _IMAGE_AXES)


def _chosen(index: int | None, count: int, axes: Axes) -> tuple[int, str]:
    """Return the index of the band or frame to show, and its name."""
    what = "frame" if axes.frame == BAND else "band"
    index = count // 2 if index is None else index
    if not -count <= index < count:
        raise BlindpixError(f"`index` is {index}. Choose a {what} from 0 to {count - 1}.")
    return index, f"{what} index {index % count}"


def _given(before: Any, output: Any, axes: Axes) -> Array:
    """Return the input as a raster that lines up with the output's."""
    if (dims := dims_of(output)) and {*dims} == {*(dims_of(before) or ())}:
        before = aligned(before.transpose(*dims), output, dims)
    if np.shape(before) != output.shape:
        raise BlindpixError(
            f"`before` has the shape {np.shape(before)}. Give the data that this result came from."
        )
    return _raster(before, axes.roles)


def _raster(values: Any, roles: Roles) -> Array:
    return to_raster(values if np.ma.isMaskedArray(values) else np.asarray(values), roles)


def _image(image: Array, unit: str, plot: Any, good: Any = True, cmap: str = "gray") -> None:
    """Only the `good` samples set the stretch."""
    values = np.ma.filled(image.astype(float), np.nan)
    stretch = values[good] if np.any(good) else values
    draw_scale(draw_image(plot, values, _IMAGE_AXES, stretch, cmap=cmap), unit)


def _codes(
    codes: Array,
    names: Mapping[int, str],
    colours: Mapping[int, tuple[int, int, int]],
    labels: Sequence[str],
    plot: Any,
) -> None:
    if handles := draw_codes(plot, codes, names, colours, labels):
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False}
        plot.legend(handles=handles, ncol=1 + (len(handles) > 4), fontsize="small", **below)
