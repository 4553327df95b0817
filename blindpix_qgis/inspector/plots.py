"""The panel's picture and its three plots, in the colours of the desktop's theme."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from qgis.PyQt.QtCore import QSize, pyqtSignal
from qgis.PyQt.QtGui import QImage, QPainter, QPalette
from qgis.PyQt.QtWidgets import QLabel

from ...algorithms.codes import Array
from ...formats.raster.layout import axis_names, first_number
from ...processing_provider.parameters import tr
from ...workflows.report.excerpt import unit_of
from .probe import Probe, Trace, raster_index
from .run import Run

_BEFORE, _AFTER, _CHANGED = "#8c8c8c", "#2f8fdc", "#e8691c"  # these show on light and on dark
_POINTS, _DPI = 8, 96
_MARGINS = {"left": 52, "right": 8, "top": 20, "bottom": 20}  # pixels around each plot


class Plots(QLabel):  # every theme gives a label its colour
    """Emits `frame_chosen` for a click on a series. It draws only when something has changed."""

    frame_chosen = pyqtSignal(int)

    def __init__(self) -> None:
        super().__init__()
        self.figure = Figure()
        self._canvas = FigureCanvasAgg(self.figure)
        self.picture, self.spectrum, self.series, self.residual = (
            self.figure.add_axes((0, 0, 1, 1), label=str(index)) for index in range(4)
        )
        self._shown: tuple[Run, Probe] | None = None
        self._before, self._image = False, QImage()
        self._style: tuple[Any, ...] = ()
        self.setMinimumSize(300, 260)

    def sizeHint(self) -> QSize:
        return QSize(440, 400)

    def show_probe(self, run: Run | None, probe: Probe | None) -> None:
        """Show a sample, or nothing."""
        self._shown = (run, probe) if run and probe else None
        self._redraw()

    def show_before(self, before: bool) -> None:
        """Switch the picture. Its stretch stays."""
        self._before = before
        self._redraw()

    def _redraw(self) -> None:
        self._image = QImage()
        self.update()

    def mousePressEvent(self, event: Any) -> None:
        scale = self.devicePixelRatioF()
        at = event.pos().x() * scale, (self.height() - event.pos().y()) * scale
        if self._shown and any(p.bbox.contains(*at) for p in (self.series, self.residual)):
            run, frames = self._shown[0], self._shown[1].series.indices
            number = self.series.transData.inverted().transform(at)[0]
            frame = round(number) - first_number(axis_names(run.layout)[0])
            self.frame_chosen.emit(min(max(frame, frames[0]), frames[-1]))

    def paintEvent(self, _: Any) -> None:
        if self._shown is None:
            return
        ink = self.palette().color(QPalette.ColorRole.WindowText).name()
        if (style := (ink, self.size(), self.devicePixelRatioF())) != self._style:
            self._style, self._image = style, QImage()
            self._arrange(ink)
        if self._image.isNull():
            self._draw(*self._shown, ink)
        painter = QPainter(self)
        painter.drawImage(self.rect(), self._image)
        painter.end()

    def _draw(self, run: Run, probe: Probe, ink: str) -> None:
        for plot in self.figure.axes:
            for artist in (*plot.lines, *plot.images, *plot.texts):
                artist.remove()
            plot.relim()
            plot.set_autoscale_on(True)
        frame_axis, row_axis, _ = axis_names(run.layout)
        unit = unit_of(run.cube.info) if run.cube else ""
        self._draw_picture(run, probe, ink)
        heading = tr("Column, by line") if run.layout == "staring" else tr("Spectrum, by band")
        rows = np.array(probe.spectrum.indices) + first_number(row_axis)
        if run.wavelengths is not None:
            heading, rows = tr("Spectrum, by wavelength (\u00b5m)"), run.wavelengths
        _title(self.spectrum, heading, ink)
        _trace(self.spectrum, probe.spectrum, rows, rows[probe.element[0]], ink)
        _title(self.series, f"{tr('Series')}, {unit}".rstrip(", "), ink)
        frames = np.array(probe.series.indices) + first_number(frame_axis)
        _trace(self.series, probe.series, frames, probe.frame + first_number(frame_axis), ink)
        key = (tr("changed"), _CHANGED), (tr("after"), _AFTER), (tr("before"), _BEFORE)
        anchor: Any = self.series
        for index, (text, colour) in enumerate(key):
            anchor = self.series.annotate(
                text,
                (0, 0) if index else (1, 1),
                (-8, 0) if index else (0, 2),
                xycoords=anchor if index else "axes fraction",
                textcoords="offset points",
                ha="right",
                va="bottom",
                color=colour,
                size=_POINTS,
            )
        _title(self.residual, tr("Before, less the neighbours' prediction; fitted levels"), ink)
        if probe.residual is not None:
            self.residual.plot(frames, probe.residual, color=_BEFORE, linewidth=0.6)
            _dots(self.residual, frames, probe.residual, probe.series.repaired)
        for value, _ in probe.levels:
            self.residual.axhline(value, color=ink, linewidth=0.9, linestyle="--")
        self.residual.set_xlim(self.series.get_xlim())
        self._canvas.draw()
        pixels = np.asarray(self._canvas.buffer_rgba())
        size = pixels.shape[1], pixels.shape[0]
        self._image = QImage(pixels.tobytes(), *size, QImage.Format.Format_RGBA8888).copy()

    def _arrange(self, ink: str) -> None:
        """Place the plots by hand, which is much quicker than a layout engine."""
        width, height = self.width(), self.height()
        self.figure.set_dpi(_DPI * self.devicePixelRatioF())
        self.figure.set_size_inches(width / _DPI, height / _DPI)
        self.figure.patch.set_alpha(0)
        left, right, top, bottom = _MARGINS.values()
        upper, lower = 0.42 * height, 0.29 * height
        side = min(upper - top - 4, 0.4 * width)
        boxes = (
            (4, height - top - side, side, side),
            (side + left, 2 * lower + bottom, width - side - left - right, upper - top - bottom),
            (left, lower + bottom, width - left - right, lower - top - bottom),
            (left, bottom, width - left - right, lower - top - bottom),
        )
        for plot, box in zip(self.figure.axes, boxes):
            plot.set_position(tuple(np.divide(box, (width, height) * 2)))
            plot.patch.set_alpha(0)
            plot.tick_params(colors=ink, labelsize=_POINTS, length=2, pad=2)
            plot.xaxis.set_major_locator(MaxNLocator(5, integer=True))
            plot.yaxis.set_major_locator(MaxNLocator(3))
            plot.yaxis.set_major_formatter("{x:.6g}")
            for name, spine in plot.spines.items():
                spine.set(color=ink, visible=name in ("left", "bottom"))
        self.picture.set_axis_off()

    def _draw_picture(self, run: Run, probe: Probe, ink: str) -> None:
        before, after = probe.pictures
        is_before = after is None or (self._before and before is not None)
        low, high = probe.stretch
        shown = np.asarray(before if is_before else after)
        self.picture.imshow(shown, cmap="gray", vmin=low, vmax=high, interpolation="nearest")
        band, line, sample = raster_index(run.layout, probe.element, probe.frame)
        at = sample - probe.corner[1], line - probe.corner[0]
        self.picture.plot(*at, "o", color=_CHANGED, fillstyle="none", scalex=False, scaley=False)
        heading = tr("Band {} before") if is_before else tr("Band {} after")
        _title(self.picture, heading.format(band + 1), ink)


def _title(plot: Any, text: str, ink: str) -> None:
    plain = text.replace("$", r"\$")  # a unit from a header is not a formula
    plot.set_title(plain, loc="left", y=1, pad=4, color=ink, size=_POINTS)


def _trace(plot: Any, trace: Trace, numbers: Array, chosen: float, ink: str) -> None:
    marker = "." if len(numbers) < 9 else ""
    for values, colour in ((trace.before, _BEFORE), (trace.after, _AFTER)):
        if values is not None:
            plot.plot(numbers, values, color=colour, linewidth=0.9, marker=marker)
    marked = trace.after if trace.before is None else trace.before
    if marked is not None:
        _dots(plot, numbers, marked, trace.repaired)
    plot.axvline(chosen, color=ink, linewidth=0.7, linestyle=":")


def _dots(plot: Any, numbers: Array, values: Array, where: Array) -> None:
    size = 4 if where.sum() < 50 else 2
    plot.plot(
        numbers[where], values[where], "o", color=_CHANGED, markersize=size, markeredgewidth=0
    )
