"""Follows docs/tutorial.md in the desktop and takes its pictures, for `scripts/screenshots`."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

import numpy as np
from desktop import (
    ROOT,
    click_pixel,
    launch,
    layer_of,
    open_dialog,
    open_inspector,
    press_run,
    wait,
)
from matplotlib.figure import Figure
from PIL import Image  # comes with matplotlib

from blindpix.algorithms.codes import Flag
from blindpix.formats.raster.reader import open_recording
from blindpix.workflows import api

IMAGES = ROOT / "docs/images"


def shrink(path: Path) -> None:
    picture = Image.open(path).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=3).save(path, optimize=True)


def shoot(widget: Any, name: str) -> None:
    from qgis.utils import iface

    iface.messageBar().clearWidgets()
    for _ in range(20):  # a redraw starts a moment after its cause
        wait(lambda: not iface.mapCanvas().isDrawing())
    widget.grab().save(str(IMAGES / name))
    shrink(IMAGES / name)


def before_and_after(flight: dict[str, Any], cleaned: dict[str, Any], folder: Path) -> None:
    """Draw the band with most repairs: only calibrated, cleaned, and the samples that changed."""
    names = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    given = {name.lower(): flight[name] for name in names}
    before = folder / "calibrated.bil"
    api.calibrate(input=flight["SCENE"], mask=cleaned["OUTPUT_MASK"], output=before, **given)
    files = before, cleaned["OUTPUT"], cleaned["OUTPUT_FLAGS"]
    cubes = [open_recording(name).read(0, 300) for name in files]
    band = np.count_nonzero(cubes[2], axis=(0, 2)).argmax()
    raw, repaired, flags = (cube[:, band] for cube in cubes)
    record = np.full((*flags.shape, 3), 235, np.uint8)
    record[flags != 0], record[flags == Flag.BLINK_REMOVED] = (213, 40, 0), (240, 160, 0)
    low, high = np.percentile(repaired, [0.5, 99.5])
    lines, samples = flags.shape
    width, height = 3 * samples + 24, lines + 30  # a pixel a sample, so that every stripe shows
    figure = Figure((width / 100, height / 100), 100)
    titles = (
        "Before",
        "After (the bright line is a road)",
        "Replaced (red), blink removed (amber)",
    )
    for index, (title, image) in enumerate(zip(titles, (raw, repaired, record))):
        left = index * (samples + 12)
        figure.figimage(image, left, 0, cmap="gray", vmin=low, vmax=high)
        figure.text((left + samples / 2) / width, (lines + 9) / height, title, ha="center", size=11)
    figure.savefig(IMAGES / "before-after.png")
    shrink(IMAGES / "before-after.png")


def inspect_a_blinker(cleaned: dict[str, Any]) -> None:
    """Show the panel on an element that blinks a tenth of the time, in a light and a dark theme."""
    from qgis.core import QgsApplication

    flags = open_recording(cleaned["OUTPUT_FLAGS"]).read()
    fraction = (flags == Flag.BLINK_REMOVED).mean(0)
    band, sample = map(int, np.unravel_index(np.abs(fraction - 0.1).argmin(), fraction.shape))
    panel = open_inspector()
    click_pixel(cleaned["OUTPUT_MASK"], band, sample)
    wait(lambda: panel.element)
    panel.controls.before.click()
    panel.setFloating(True)
    panel.resize(490, 820)
    pictures = []
    for theme in ("default", "Night Mapping"):
        QgsApplication.setUITheme(theme)
        shoot(panel, "inspector.png")
        pictures.append(np.asarray(Image.open(IMAGES / "inspector.png").convert("RGB")))
    height = min(map(len, pictures))
    Image.fromarray(np.hstack([each[:height] for each in pictures])).save(IMAGES / "inspector.png")
    shrink(IMAGES / "inspector.png")


def main(folder: Path) -> None:
    from qgis.core import QgsCoordinateReferenceSystem, QgsProject, QgsRectangle
    from qgis.PyQt.QtCore import Qt
    from qgis.PyQt.QtWidgets import QDockWidget, QToolBar
    from qgis.utils import iface

    def show(*expanded: str) -> None:
        for dock in window.findChildren(QDockWidget):
            dock.setVisible(dock.objectName() == "Layers")
        window.resizeDocks(
            [window.findChild(QDockWidget, "Layers")], [330], Qt.Orientation.Horizontal
        )
        for node in QgsProject.instance().layerTreeRoot().findLayers():
            node.setExpanded(node.layer().source() in expanded)
        wait(window.isVisible)

    window, canvas = iface.mainWindow(), iface.mapCanvas()
    for bar in window.findChildren(QToolBar, options=Qt.FindChildOption.FindDirectChildrenOnly):
        bar.setVisible(bar.objectName() == "mMapNavToolBar")
    window.statusBar().hide()
    window.resize(1000, 640)
    flight = press_run(open_dialog("simulate", OUTPUT=str(folder / "flight")))
    show(flight["SCENE"])
    canvas.setExtent(QgsRectangle(0, -280, 320, 0))
    shoot(window, "recording.png")

    layers = {key: layer_of(flight[key]) for key in ("COLD", "WARM")}
    kelvin = {key: flight[key] for key in ("COLD_TEMPERATURE", "WARM_TEMPERATURE")}
    dialog = open_dialog("clean", INPUT=layer_of(flight["SCENE"]), **layers, **kelvin)
    dialog.resize(860, 800)
    shoot(dialog, "clean-dialog.png")
    cleaned = press_run(dialog)
    show(cleaned["OUTPUT_FLAGS"], cleaned["OUTPUT"], cleaned["OUTPUT_MASK"])
    shoot(window, "cleaned.png")
    before_and_after(flight, cleaned, folder)

    given = {"FLAGS": cleaned["OUTPUT_FLAGS"], "ATMOSPHERE": flight["ATMOSPHERE"]}
    surface = press_run(open_dialog("tes", INPUT=cleaned["OUTPUT"], **given))
    given = {"INPUT": surface["TEMPERATURE"], "GEOLOCATION": flight["GEOLOCATION"]}
    mapped = press_run(open_dialog("georeference", **given))["OUTPUT"]
    show(mapped)
    shoot(window, "temperature.png")
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem())  # as it is at step 4
    inspect_a_blinker(cleaned)  # last, as QGIS cannot wholly undo a change of theme


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    launch(Path(__file__).resolve(), Path(sys.argv[1]) / "desktop")
