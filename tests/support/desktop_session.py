"""What test_desktop.py does inside the real desktop."""

import re
from pathlib import Path

import numpy as np
import qgis.utils
from desktop import ROOT, layer_of, open_dialog, press_run, wait
from inspector_session import has_left, overrule_a_blinker, press_help
from processing.core.ProcessingResults import resultsList
from processing.gui.BatchAlgorithmDialog import BatchAlgorithmDialog
from processing.modeler.ModelerDialog import ModelerDialog
from processing.modeler.ModelerParametersDialog import ModelerParametersDialog
from processing.tools.dataobjects import createContext
from qgis.core import (
    QgsApplication,
    QgsCoordinateReferenceSystem,
    QgsProcessingModelAlgorithm,
    QgsProject,
)
from qgis.PyQt.QtCore import QTimer
from qgis.PyQt.QtWidgets import QApplication, QComboBox, QTextEdit
from rasters import read, write

from blindpix.algorithms.codes import Flag, has

REGISTRY = QgsApplication.processingRegistry()
CLEANED = [
    ("flight \u2013 Flags", "singlebandpseudocolor"),
    ("flight \u2013 Cleaned", "singlebandgray"),
    ("flight \u2013 Mask", "paletted"),
]


def layers():
    nodes = QgsProject.instance().layerTreeRoot().findLayers()
    assert len(nodes) == QgsProject.instance().count()
    return [(node.name(), node.layer().renderer().type()) for node in nodes]


def menu_entries():
    menus = [a.menu() for a in qgis.utils.iface.rasterMenu().actions() if "Blindpix" in a.text()]
    return [action for menu in menus for action in menu.actions()]


def open_from_the_menu():
    titles = []

    def close():
        (dialog,) = (w for w in QApplication.topLevelWidgets() if hasattr(w, "runButton"))
        titles.append(dialog.windowTitle())
        dialog.close()

    assert len(menu_entries()) == 8
    readme = (ROOT / "README.md").read_text("utf-8")
    first_tools = {f"{title}\u2026" for title in re.findall(r"\| ([\w ]+) \(`\w+`\) \|", readme)}
    assert len(first_tools) == 3 and first_tools <= {each.text() for each in menu_entries()}
    QTimer.singleShot(0, close)
    menu_entries()[0].trigger()
    assert "clean a recording" in titles[0].lower(), titles


def clean_from_the_dialog():
    flight = press_run(open_dialog("simulate", SAMPLES=40, BANDS=48, LINES=120, FRAMES=32))
    assert layers()[0][0] == "flight \u2013 Recording", layers()
    recordings = layers()
    opened = {each.source(): each for each in QgsProject.instance().mapLayers().values()}
    given = {key: opened[flight[key]] for key in ("COLD", "WARM")}
    given.update({key: flight[key] for key in ("COLD_TEMPERATURE", "WARM_TEMPERATURE")})
    results = press_run(open_dialog("clean", INPUT=opened[flight["SCENE"]], **given))
    assert layers() == CLEANED + recordings, layers()
    (report,) = resultsList.getResults()
    repaired = has(read(results["OUTPUT_FLAGS"]), Flag.REPAIRED).sum()
    assert f"Repaired {repaired:,}" in Path(report.filename).read_text("utf-8")
    return flight, results


def run_a_model(flight):
    QgsProject.instance().setDirty(False)
    qgis.utils.iface.newProject(False)
    names = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE", "GEOLOCATION", "ATMOSPHERE")
    given = {**{n: flight[n] for n in names}, "COLD": str(Path(flight["COLD"]).with_suffix(".hdr"))}
    dialog = open_dialog("temperaturemap", INPUT=flight["SCENE"], **given)
    assert "map temperature" in dialog.windowTitle().lower()
    press_run(dialog)
    assert layers()[0] == ("flight \u2013 Temperature map", "singlebandpseudocolor"), layers()
    assert len(set(layers())) == 6, layers()
    is_in_view(QgsProject.instance().mapLayersByName(layers()[0][0])[0])


def run_a_batch(tool, rows, folder):
    QgsProject.instance().clear()
    dialog = BatchAlgorithmDialog(REGISTRY.createAlgorithmById(f"blindpix:{tool}"))
    panel, names = (
        dialog.mainWidget(),
        [p.name() for p in dialog.algorithm().parameterDefinitions()],
    )
    context = createContext()
    panel.addRow()
    outputs = [str(folder / f"{tool}{row}.bil") for row in range(2)]
    for row, given in enumerate(rows):
        for name, value in given.items():
            panel.wrappers[row][names.index(name)].setParameterValue(value, context)
        cell = panel.tblParameters.cellWidget(row + 1, panel.parameter_to_column["OUTPUT"])
        cell.setValue(outputs[row])
    panel.checkLoadLayersOnCompletion.setChecked(True)
    dialog.runAlgorithm()
    wait(lambda: {v.source() for v in QgsProject.instance().mapLayers().values()} >= {*outputs}, 60)
    assert (folder / f"{tool}1.hdr").exists()
    return [layer_of(output) for output in outputs]


def run_batches(flight, folder):
    rows = [{"INPUT": flight[key], "LAYOUT": "pushbroom"} for key in ("SCENE", "WARM")]
    cleaned = run_a_batch("clean", rows, folder)
    assert [each.name() for each in cleaned] == [CLEANED[1][0], f"{CLEANED[1][0]} (2)"]

    rows = []
    for name, radiance in (("cool", 8), ("hot", 12)):  # about 288 and 313 K
        path = write(folder / f"{name}.bil", np.full((8, 8), radiance, "f4"))
        with path.with_suffix(".hdr").open("a") as header:
            header.write("wavelength = {10}\n")
        rows.append({"INPUT": str(path)})
    maps = run_a_batch("brightnesstemperature", rows, folder)
    spans = [(m.renderer().classificationMin(), m.renderer().classificationMax()) for m in maps]
    assert spans[0] == spans[1], spans
    assert all(spans[0][0] < read(m.source()).mean() < spans[0][1] for m in maps)


def read_the_dialog(flight):
    dialog = open_dialog("clean", INPUT=flight["SCENE"], LAYOUT="staring")
    wrappers = dialog.mainWidget().wrappers
    shown = [name for name, each in wrappers.items() if each.wrappedWidget().isVisible()]
    assert shown == [
        *("INPUT", "COLD", "WARM", "FIND_REFERENCES", "COLD_TEMPERATURE", "WARM_TEMPERATURE"),
        *("CALIBRATION", "OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS", "REPORT"),
    ], shown
    assert wrappers["LAYOUT"].wrappedWidget().currentText() == "Frame camera (drone, video)"
    box = wrappers["CALIBRATION"].wrappedWidget()
    box.setCurrentText("Radiance (two black bodies)")
    values = dialog.createProcessingParameters()
    assert (values["LAYOUT"], values["CALIBRATION"]) == ("staring", "radiance")
    assert "\u201cClean drone frames\u201d" in dialog.algorithm().shortHelpString()
    dialog.runButton().click()
    log = dialog.findChild(QTextEdit, "txtLog")
    wait(lambda: "needs both \u201cCold black body" in log.toPlainText(), 30)
    wait(dialog.runButton().isEnabled)
    dialog.close()


def edit_a_step():
    """The Modeler shows a saved value by its label, and saves the value again."""
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(REGISTRY.algorithmById("blindpix:liu2022steps").sourceFilePath())
    repair = REGISTRY.createAlgorithmById("blindpix:repair")
    dialog = ModelerParametersDialog(repair, model, "repair")
    assert "Mean of the neighbours" in [b.currentText() for b in dialog.findChildren(QComboBox)]
    (source,) = dialog.createAlgorithm().parameterSources()["METHOD"]
    assert source.staticValue() == "neighbours"


def map_a_swath(flight):
    """The project holds only layers without a CRS."""
    given = {"INPUT": flight["TRUTH_TEMPERATURE"], "GEOLOCATION": flight["GEOLOCATION"]}
    is_in_view(layer_of(press_run(open_dialog("georeference", **given))["OUTPUT"]))


def is_in_view(layer):
    wait(lambda: True)
    view, extent = qgis.utils.iface.mapCanvas().extent(), layer.extent()
    assert QgsProject.instance().crs() == layer.crs()
    assert view.contains(extent.buffered(-1)) and view.area() < 20 * extent.area(), view


def open_everything():
    for algorithm in REGISTRY.providerById("blindpix").algorithms():
        assert not algorithm.icon().pixmap(16).isNull(), algorithm.id()
        open_dialog(algorithm.name()).close()
        BatchAlgorithmDialog(algorithm.create()).close()
        if isinstance(algorithm, QgsProcessingModelAlgorithm):
            modeler = ModelerDialog.create(algorithm.create())
            assert modeler.model().validate()[1] == [], modeler.model().validate()
            modeler.close()


def main(folder):
    assert "blindpix" in qgis.utils.active_plugins
    open_from_the_menu()
    flight, cleaned = clean_from_the_dialog()
    read_the_dialog(flight)
    map_a_swath(flight)
    QgsProject.instance().setCrs(QgsCoordinateReferenceSystem())
    panel = overrule_a_blinker(cleaned, folder)
    press_help()
    run_a_model(flight)
    run_batches(flight, folder)
    edit_a_step()
    open_everything()
    assert qgis.utils.unloadPlugin("blindpix")
    wait(lambda: not menu_entries() and has_left(panel), 5)
    assert REGISTRY.providerById("blindpix") is None
    assert qgis.utils.loadPlugin("blindpix") and qgis.utils.startPlugin("blindpix")
    assert len(menu_entries()) == 8
    open_dialog("temperaturemap").close()
