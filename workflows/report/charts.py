"""The reports' pictures, each a PNG in base 64, and the `draw_` functions that fill one plot.

They use no pyplot and change no setting of matplotlib's, which QGIS shares with other plugins.
"""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Mapping, Sequence
from io import BytesIO
from typing import Any, NamedTuple

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ...algorithms.codes import DEFECT_NAMES, Array, Defect, has
from ...formats.masks.rasters import DEFECT_COLOURS
from ...formats.raster.layout import first_number

_WIDTH, _DPI = 10.0, 110
_LEFT, _TOP, _ROW_GAP, _COLUMN_GAP = 1.0, 0.35, 0.55, 0.8  # inches
_MOST_CELLS = (200, 300)  # rows and columns in which one element still shows
_BEFORE, _AFTER, _BLINKING = "#d52800", "#123a66", "#f0a000"
_SIGNED = "RdBu_r"


class Trace(NamedTuple):
    """Readings along an axis, with what they became or the levels that they switch between."""

    title: str
    x: Array
    before: Array
    after: Array | None = None
    levels: Sequence[float] = ()


def draw_codes(
    plot: Any,
    codes: Array,
    names: Mapping[int, str],
    colours: Mapping[int, tuple[int, int, int]],
    axes: Sequence[str],
) -> list[Patch]:
    """Colour a plane of bits, and return its legend. A cell shows its first bit among `names`."""
    cells = codes
    for axis, (size, most) in enumerate(zip(codes.shape, _MOST_CELLS)):
        count = min(size, most)
        cells = np.bitwise_or.reduceat(cells, np.arange(count) * size // count, axis)
    picture = np.full((*cells.shape, 3), DEFECT_COLOURS[0], np.uint8)
    present = [bit for bit in names if has(cells, bit).any()]
    for bit in reversed(present):
        picture[has(cells, bit)] = colours[bit]
    _show(plot, picture, axes, shape=codes.shape)
    return [Patch(color=f"#{bytes(colours[bit]).hex()}", label=names[bit]) for bit in present]


def draw_image(
    plot: Any,
    image: Array,
    axes: Sequence[str],
    good: Array,
    origin: tuple[int, int] = (0, 0),
    cmap: str = "gray",
) -> Any:
    """Draw an image with the stretch that suits the values `good`. `origin` counts from 0."""
    good = good[np.isfinite(good)]
    low, high = np.percentile(good, [0.5, 99.5]) if good.size else (0, 1)
    return _show(plot, image, axes, origin, cmap=cmap, vmin=low, vmax=high)


def draw_scale(image: Any, unit: str) -> None:
    """Put a colour bar under an image."""
    place = image.axes.inset_axes([0.05, -0.24, 0.9, 0.04])
    style = {"label": _plain(unit), "orientation": "horizontal", "ticks": MaxNLocator(4)}
    image.figure.colorbar(image, cax=place, **style)


def class_map(mask: Array, axes: Sequence[str]) -> str:
    """Draw the focal plane. Where elements share a cell, it shows the gravest class among them."""
    figure, (plot,) = _figure(float(np.clip(1.2 + 9 * mask.shape[0] / mask.shape[1], 1.7, 6)))
    handles = draw_codes(plot, mask, DEFECT_NAMES, DEFECT_COLOURS, axes)
    _legend_above(plot, handles=handles, columnspacing=1, handlelength=1)
    return _png(figure)


def class_counts(mask: Array, axes: Sequence[str]) -> str:
    """Count the bad and the blinking elements in each row, and in each column."""
    figure, plots = _figure(2.5, columns=2)
    bad = has(mask, Defect.BAD)
    for axis, (plot, name) in enumerate(zip(plots, axes)):
        edges = np.arange(mask.shape[axis] + 1) + first_number(name) - 0.5
        layers = ((mask != 0, _BLINKING, "only blinking"), (bad, _AFTER, "bad"))
        for plane, colour, label in layers:
            counts = np.append(plane.sum(1 - axis), 0)
            plot.fill_between(edges, counts, step="post", color=colour, label=label, linewidth=0.4)
        plot.set(xlabel=name, ylabel="elements", xlim=edges[[0, -1]], ylim=(0, None))
        _whole(plot.xaxis, plot.yaxis)
    _legend_above(plots[0])
    return _png(figure)


def images(
    planes: Mapping[str, Array], axes: Sequence[str], origin: tuple[int, int], unit: str
) -> str:
    """Draw one image, or two in the stretch of the second and then their difference."""
    *earlier, last = planes.values()
    figure, plots = _figure(4.6, columns=3 if earlier else 1, bottom=1.3, gap=0.12)
    figure.set_dpi(150)  # so that each of 400 samples gets a pixel
    for plot, (title, plane) in zip(plots, planes.items()):
        shown = draw_image(plot, plane, axes, last, origin)
        plot.set_title(title, fontsize=10)
        plot.set_facecolor(_BEFORE)  # shows through where there is no reading
    draw_scale(shown, unit)
    if earlier:
        removed = earlier[0] - last
        sizes = np.abs(removed[np.isfinite(removed) & (removed != 0)])
        reach = 3 * np.median(sizes) if sizes.size else 1  # not the largest: a dead element's
        shown = _show(plots[2], removed, axes, origin, cmap=_SIGNED, vmin=-reach, vmax=reach)
        plots[2].set_title(" less ".join(planes), fontsize=10)
        draw_scale(shown, unit)
    for plot in plots[1:]:
        plot.yaxis.set_visible(False)
    return _png(figure)


def traces(each: Sequence[Trace], x_label: str, unit: str, *, clip: bool = False) -> str:
    """Draw one plot under another. With `clip`, wild readings leave it, so that the rest shows."""
    figure, plots = _figure(1.1 + 1.45 * len(each), rows=len(each))
    for plot, trace in zip(plots, each):
        plot.plot(trace.x, trace.before, ".-", color=_BEFORE, lw=0.7, ms=2.5, label="before")
        for level in trace.levels:
            plot.axhline(level, color=_AFTER, lw=0.8, ls="--")
        if trace.after is not None:
            plot.plot(trace.x, trace.after, ".-", color=_AFTER, lw=0.9, ms=2.5, label="after")
            known = trace.after[np.isfinite(trace.after)].astype(float)
            if clip and known.size and np.ptp(known) > 0:
                low, high = plot.get_ylim()
                reach = 3 * np.ptp(known)
                plot.set_ylim(max(low, known.min() - reach), min(high, known.max() + reach))
        plot.set_title(trace.title, fontsize=10, loc="left")
        plot.margins(x=0.01)
    if each[0].after is not None:
        _legend_above(plots[0], "right")
    plots[len(plots) // 2].set_ylabel(_plain(unit))
    plots[-1].set_xlabel(x_label)
    return _png(figure)


def by_band(curves: Mapping[str, Array], bad: Array) -> str:
    """Draw figures against the band number, one under another, with the `bad` bands shaded."""
    figure, plots = _figure(0.6 + 1.6 * len(curves), rows=len(curves))
    edges = np.arange(len(bad) + 1) + 0.5
    for plot, (title, values) in zip(plots, curves.items()):
        plot.plot(edges[:-1] + 0.5, values, ".-", color=_AFTER, lw=0.9, ms=2.5)
        for left in edges[:-1][bad]:
            plot.axvspan(left, left + 1, color=_BEFORE, alpha=0.2, lw=0)
        plot.set_title(title, fontsize=10, loc="left")
        plot.set(xlim=edges[[0, -1]], ylim=(0, 1.1 * np.nanmax(values) or 1))
        _whole(plot.xaxis)
    plots[-1].set_xlabel("band")
    return _png(figure)


def length_counts(lengths: Mapping[int, int], frame: str) -> str:
    """Count blinks in classes of length that double: 1, 2 to 3, 4 to 7 and so on."""
    classes = [length.bit_length() - 1 for length in lengths]
    counts = np.bincount(classes, list(lengths.values()))
    labels = ["1", *(f"{2**k}\u2013{2 ** (k + 1) - 1}" for k in range(1, len(counts)))]
    figure, (plot,) = _figure(2.4)
    plot.bar_label(plot.bar(labels, counts, color=_BLINKING), [f"{n:,.0f}" for n in counts])
    plot.set(xlabel=f"length ({frame}s)", ylabel="blinks", xlim=(-0.6, max(len(counts), 6) - 0.4))
    plot.margins(y=0.15)
    _whole(plot.yaxis)
    return _png(figure)


def differences(sides: Mapping[str, Array], unit: str) -> str:
    """Draw the histograms of some differences before and after a correction."""
    figure, (plot,) = _figure(2.6)
    reach = max(np.percentile(np.abs(each), 99.5) for each in sides.values()) or 1
    for (label, values), colour in zip(sides.items(), (_BEFORE, _AFTER)):
        plot.hist(values, 81, range=(-reach, reach), color=colour, alpha=0.6, label=label)
    plot.set(xlabel=f"one view less the other ({_plain(unit)})", ylabel="patches")
    plot.legend(frameon=False)
    return _png(figure)


def offsets(x: Array, values: Array, errors: Array, untied: Array, x_label: str, unit: str) -> str:
    """Draw the frames' offsets with their standard errors, and mark those that are `untied`."""
    figure, (plot,) = _figure(3.0)
    plot.fill_between(x, values - errors, values + errors, color=_AFTER, alpha=0.2, lw=0)
    plot.plot(x, values, ".-", color=_AFTER, lw=0.9, ms=3)
    if untied.any():
        plot.plot(x[untied], values[untied], "x", color=_BEFORE, label="matches no other frame")
        plot.legend(frameon=False)
    plot.set(xlabel=x_label, ylabel=f"offset ({_plain(unit)})")
    return _png(figure)


def signed_planes(planes: Mapping[str, Array], unit: str) -> str:
    """Draw planes of the detector side by side, each on its own scale about 0."""
    figure, plots = _figure(3.6, columns=len(planes), gap=1.0)
    for plot, (title, plane) in zip(plots, planes.items()):
        reach = np.abs(plane).max()
        style = {"cmap": _SIGNED, "vmin": -reach, "vmax": reach}
        shown = _show(plot, plane, ("line", "sample"), **style)
        plot.set_aspect("equal")
        plot.set_title(title, fontsize=10)
        figure.colorbar(shown, ax=plot, label=_plain(unit), pad=0.02)
    return _png(figure)


def track(places: Array, pairs: Array, values: Array, axes: Sequence[str], unit: str) -> str:
    """Draw points at the complex `places`, coloured by `values`, and join the (pair, 2) `pairs`."""
    figure, (plot,) = _figure(5.5)
    lines = np.c_[places[pairs], np.full(len(pairs), complex(np.nan, np.nan))].ravel()
    plot.plot(lines.real, lines.imag, color="#c8c8c8", lw=0.4, zorder=0)
    reach = np.abs(values).max() or 1
    style = {"cmap": _SIGNED, "vmin": -reach, "vmax": reach, "edgecolors": "#555555", "lw": 0.4}
    shown = plot.scatter(places.real, places.imag, 28, values, **style)
    plot.set(xlabel=axes[0], ylabel=axes[1])
    plot.set_aspect("equal", "datalim")
    figure.colorbar(shown, ax=plot, label=f"offset ({_plain(unit)})", aspect=30, pad=0.02)
    return _png(figure)


def _figure(
    height: float, rows: int = 1, columns: int = 1, bottom: float = 0.55, gap: float = _COLUMN_GAP
) -> tuple[Figure, list[Any]]:
    """Lengths are in inches. The margins are fixed, since fitting them draws a figure twice."""
    figure = Figure((_WIDTH, height), _DPI, facecolor="white")
    plot_width = (0.96 * _WIDTH - _LEFT - gap * (columns - 1)) / columns
    plot_height = (height - _TOP - bottom - _ROW_GAP * (rows - 1)) / rows
    figure.subplots_adjust(
        left=_LEFT / _WIDTH,
        right=0.96,
        bottom=bottom / height,
        top=1 - _TOP / height,
        wspace=gap / plot_width,
        hspace=_ROW_GAP / plot_height,
    )
    return figure, list(figure.subplots(rows, columns, squeeze=False).flat)


def _legend_above(plot: Any, side: str = "left", **style: Any) -> None:
    corner = (1 if side == "right" else 0, 1)
    style.update(ncol=10, frameon=False, fontsize=9, borderaxespad=0)
    plot.legend(loc=f"lower {side}", bbox_to_anchor=corner, **style)


def _show(
    plot: Any,
    values: Array,
    axes: Sequence[str],
    origin: tuple[int, int] = (0, 0),
    shape: tuple[int, ...] | None = None,
    **style: Any,
) -> Any:
    """Draw `values` over `shape` rows and columns, numbered as users count them."""
    shape = shape or values.shape
    top, left = (start + first_number(axis) - 0.5 for start, axis in zip(origin, axes))
    extent = (left, left + shape[1], top + shape[0], top)
    plot.set(ylabel=axes[0], xlabel=axes[1])
    _whole(plot.xaxis, plot.yaxis)
    return plot.imshow(values, extent=extent, aspect="auto", interpolation="nearest", **style)


def _whole(*axes: Any) -> None:
    for axis in axes:
        axis.set_major_locator(
            MaxNLocator("auto", integer=True, min_n_ticks=1, steps=[1, 2, 5, 10])
        )


def _plain(text: str) -> str:
    """Keep a header's text from being read as mathematics, or from crowding the plot out."""
    return "".join(c for c in text[:40] if c.isprintable()).replace("$", r"\$")


def _png(figure: Figure) -> str:
    file = BytesIO()
    FigureCanvasAgg(figure).print_png(
        file, metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return b64encode(file.getvalue()).decode("ascii")
