"""What test_desktop.py does with the inspector, Identify and Help inside the real desktop."""

import csv
import re
import threading
from pathlib import Path

import numpy as np
import qgis.utils
import rasters
from desktop import click_pixel, layer_of, open_dialog, open_inspector, press_run, wait
from qgis.core import QgsProject
from qgis.PyQt import sip
from qgis.PyQt.QtCore import QCoreApplication, QEvent, QObject, Qt, QUrl, pyqtSlot
from qgis.PyQt.QtGui import QDesktopServices
from qgis.PyQt.QtWidgets import QDialogButtonBox, QTreeWidget, QTreeWidgetItemIterator

from blindpix.formats.raster.reader import open_recording

iface = qgis.utils.iface


def press(panel, button):
    assert button.isEnabled()
    button.click()
    wait(lambda: not panel.reader.busy, 30)


def identified(source, line, sample):
    """Return the values that Identify lists for a pixel."""
    iface.actionIdentify().trigger()
    click_pixel(source, line, sample)
    wait(lambda: True)
    items = QTreeWidgetItemIterator(iface.mainWindow().findChild(QTreeWidget, "lstResults"))
    values = []
    while items.value():
        values.append(items.value().text(1))
        items += 1
    return values


def overrule_a_blinker(cleaned, folder):
    mask, flags = rasters.read_plane(cleaned["OUTPUT_MASK"]), rasters.read(cleaned["OUTPUT_FLAGS"])
    blinks = (flags == 2).sum(1) * (mask == 256)
    band, sample = map(int, np.unravel_index(blinks.argmax(), mask.shape))
    line = int((flags[band, :, sample] == 2).argmax())
    assert "256 (blinking)" in identified(cleaned["OUTPUT_MASK"], band, sample)
    assert "2 (blink offset removed)" in identified(cleaned["OUTPUT_FLAGS"], line, sample)

    least_height = iface.mainWindow().minimumSizeHint().height()
    panel = open_inspector()
    controls = panel.controls
    assert iface.mainWindow().minimumSizeHint().height() < least_height + 50  # with a bar of tabs
    assert not controls.clean.visibleRegion().isEmpty()
    click_pixel(cleaned["OUTPUT_MASK"], band, sample)
    wait(lambda: panel.element == (band, sample), 30)
    assert controls.title.text() == f"Band {band + 1}, sample {sample}: blinking"
    assert not controls.notice.isVisible(), controls.notice.text()
    with Path(cleaned["EVIDENCE"]).open() as file:
        rows = [row for row in csv.reader(file) if row[:2] == [str(band + 1), str(sample)]]
    assert rows
    for _, _, _, test, value, limit, *_ in rows:
        said = rf"{re.escape(test)}: {re.escape(f'{float(value):.4g}')}.*{float(limit):.4g}"
        assert re.search(said, controls.words.toPlainText(), re.I), controls.words.toPlainText()
    assert panel.probe.spectrum.flags[band] == 2 and len(panel.probe.levels) > 1

    controls.plots.grab()
    wavelengths = open_recording(cleaned["OUTPUT"]).info.spectral_bands()[0]
    assert np.array_equal(controls.plots.spectrum.lines[0].get_xdata(), wavelengths)
    assert f"{wavelengths[0]:.5g} um" in layer_of(cleaned["OUTPUT"]).bandName(1)

    pictures = []
    for _ in range(2):
        controls.before.click()
        controls.plots.grab()
        pictures += controls.plots.picture.images
    assert pictures[0].get_clim() == pictures[1].get_clim()
    assert (pictures[0].get_array() != pictures[1].get_array()).any()

    iface.setActiveLayer(layer_of(cleaned["OUTPUT"]))
    controls.table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
    listed = controls.table.elements()
    assert [column for _, column in listed] == sorted(np.nonzero(mask)[1], reverse=True)
    other = next(each for each in listed if each[0] != band)
    for element in (other, (band, sample)):
        controls.table.selectRow(listed.index(element))
        wait(lambda element=element: panel.element == element, 30)
        assert iface.activeLayer().renderer().usesBands() == [element[0] + 1]
        assert abs(iface.mapCanvas().center().x() - element[1] - 0.5) < 0.01

    good = int(np.flatnonzero(~flags[band].any(0) & (mask[band] == 0))[0])
    click_pixel(cleaned["OUTPUT"], line, good)
    wait(lambda: panel.element == (band, good), 30)
    press(panel, controls.bad)
    click_pixel(cleaned["OUTPUT"], line, sample)
    wait(lambda: panel.element == (band, sample), 30)
    assert panel.probe.frame == line
    for button in (controls.good, controls.bad, controls.undo):
        press(panel, button)
    assert controls.title.text().endswith("You marked it good")
    panel.save(folder / "mine.tif")
    wait(lambda: not panel.reader.busy, 30)
    assert rasters.read_plane(folder / "mine.tif")[band, [sample, good]].tolist() == [0, 128]
    assert (folder / "mine_keep.csv").read_text().split()[1:] == [f"{band + 1},{sample}"]

    press(panel, controls.clean)
    again = press_run(panel.dialog)
    names = [layer.name() for layer in QgsProject.instance().mapLayers().values()]
    assert len(set(names)) == len(names), names
    flags = rasters.read(again["OUTPUT_FLAGS"])[band]
    assert not flags[:, sample].any() and flags[:, good].all()
    assert rasters.read_plane(again["OUTPUT_MASK"])[band, sample] == 0
    panel.begin()
    click_pixel(again["OUTPUT_MASK"], band, sample)
    wait(lambda: controls.title.text().endswith("kept as good"), 30)
    assert len(panel.probe.levels) > 1  # it still blinks

    click_pixel(again["OUTPUT"], line, sample)
    QgsProject.instance().clear()  # while that is being read
    wait(lambda: not panel.reader.busy, 30)
    assert panel.run is None and not controls.table.elements() and not controls.good.isEnabled()
    return panel


def has_left(panel):
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)  # we are in a nested loop
    threads = [thread for thread in threading.enumerate() if "inspector" in thread.name]
    return sip.isdeleted(panel) and not threads


def press_help():
    class Browser(QObject):
        @pyqtSlot(QUrl)
        def show(self, url):
            pages.append(Path(url.toLocalFile()))

    pages, browser = [], Browser()
    QDesktopServices.setUrlHandler("file", browser, "show")
    for tool, words in (("editmask", "Elements to clear"), ("destripe", "Destripe a band")):
        dialog = open_dialog(tool)
        dialog.buttonBox().button(QDialogButtonBox.StandardButton.Help).click()
        dialog.close()
        assert words in pages[-1].read_text("utf-8")
    QDesktopServices.unsetUrlHandler("file")
    for page in pages[0].parent.iterdir():
        links = re.findall(r'(?:href|src)="([\w./-]+)[#"]', page.read_text("utf-8"))
        assert [link for link in links if not (page.parent / link).exists()] == [], page.name
