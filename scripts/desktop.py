"""Drives the real QGIS desktop on a virtual screen, for the desktop test and the screenshots.

`launch` starts QGIS. The other functions are for the script that it runs there.
"""

from __future__ import annotations

import os
import runpy
import shutil
import signal
import subprocess
import time
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
# QGIS must call no server: its version check, news feed, plugin updates and fonts are off.
SETTINGS = r"""
[PythonPlugins]
blindpix=true
processing=true
MetaSearch=false
db_manager=false
grassprovider=false
otbprovider=false
sagaprovider=false
[qgis]
checkVersion=false
allowVersionCheck=false
[core]
NewsFeed\httpsfeedqgisorg\disabled=true
httpsfeedqgisorg\disabled=true
[app]
plugin_installer\checkOnStart=false
[plugin-manager]
automatically-check-for-updates=false
[fonts]
downloadMissingFonts=false
"""


def launch(script: Path, folder: Path, seconds: float = 600) -> None:
    """Call `main(folder)` of `script` in a desktop with a new profile. Raise if anything fails."""
    profile = folder / "profile/profiles/default"
    (profile / "QGIS").mkdir(parents=True)
    (profile / "QGIS/QGIS3.ini").write_text(SETTINGS)
    (profile / "python/plugins").mkdir(parents=True)
    (profile / "python/plugins/blindpix").symlink_to(ROOT)
    start = folder / "start.py"
    start.write_text(
        f"import sys\nsys.path += {[str(ROOT / 'scripts'), str(script.parent)]!r}\n"
        f"import desktop\ndesktop.schedule({str(script)!r}, {str(folder)!r})\n"
    )
    environment = {**os.environ, "QT_QPA_PLATFORM": "xcb", "TMPDIR": str(folder)}
    for name in ("QGIS_PLUGINPATH", "QGIS_CUSTOM_CONFIG_PATH"):
        environment.pop(name, None)
    command = ["xvfb-run", "-a", "-s", "-screen 0 1600x1200x24", shutil.which("qgis") or "qgis"]
    command += ["--nologo", "--noversioncheck", "--lang", "en_US", "--code", str(start)]
    command += ["--profiles-path", str(folder / "profile")]
    with (folder / "log").open("w") as log:
        qgis = subprocess.Popen(
            command, env=environment, cwd=folder, stdout=log, stderr=log, start_new_session=True
        )
        try:
            qgis.wait(seconds)
        except subprocess.TimeoutExpired:
            os.killpg(qgis.pid, signal.SIGTERM)
            qgis.wait()
    if not (folder / "done").exists():
        output = (folder / "log").read_text(errors="replace")
        raise RuntimeError(f"QGIS did not finish {script.name}:\n{output[-6000:]}")


def schedule(script: str, folder: str) -> None:
    """Run the script once the desktop is up. An error in a Qt slot fails it too."""
    import sys

    from qgis.PyQt.QtCore import QTimer

    def fail(*error: Any) -> None:
        traceback.print_exception(*error, file=sys.__stderr__)
        os._exit(1)

    def run() -> None:
        sys.excepthook = fail
        runpy.run_path(script)["main"](Path(folder))
        Path(folder, "done").touch()
        os._exit(0)

    QTimer.singleShot(0, run)


def wait(until: Callable[[], Any], seconds: float = 300) -> None:
    """Keep the desktop alive until something is true."""
    from qgis.PyQt.QtCore import QEventLoop, QTimer

    deadline = time.monotonic() + seconds
    while True:
        loop = QEventLoop()
        QTimer.singleShot(50, loop.quit)
        loop.exec()
        if until():
            return
        if time.monotonic() > deadline:
            raise TimeoutError(f"Nothing happened in {seconds} s.")


def open_dialog(tool: str, **parameters: Any) -> Any:
    """Show a tool's dialog with these values entered, and its defaults otherwise."""
    import processing

    dialog = processing.createAlgorithmDialog(f"blindpix:{tool}", parameters)
    dialog.show()
    wait(dialog.isVisible)
    return dialog


def press_run(dialog: Any) -> dict[str, Any]:
    """Press Run, wait, close the dialog and return the results."""
    from qgis.PyQt.QtWidgets import QTextEdit

    dialog.runButton().click()
    wait(dialog.runButton().isEnabled)
    results = dict(dialog.results())
    if not results:
        raise RuntimeError(dialog.findChild(QTextEdit, "txtLog").toPlainText())
    dialog.close()
    return results


def layer_of(source: str) -> Any:
    """Return the project's layer of a file."""
    from qgis.core import QgsProject

    return next(v for v in QgsProject.instance().mapLayers().values() if v.source() == source)


def click_pixel(source: str, line: int, sample: int) -> None:
    """Select a layer without georeferencing, zoom to a pixel and click it with the mouse."""
    from qgis.core import QgsRectangle
    from qgis.PyQt.QtCore import Qt
    from qgis.PyQt.QtTest import QTest
    from qgis.utils import iface

    iface.setActiveLayer(layer_of(source))
    x, y, canvas = sample + 0.5, -line - 0.5, iface.mapCanvas()
    canvas.setExtent(QgsRectangle(x - 30, y - 30, x + 30, y + 30))
    QTest.mouseClick(canvas.viewport(), Qt.MouseButton.LeftButton)


def open_inspector() -> Any:
    """Choose the inspector in the Raster menu, and return it once it has read the active layer."""
    from qgis.PyQt.QtWidgets import QAction, QDockWidget
    from qgis.utils import iface

    window = iface.mainWindow()
    next(each for each in window.findChildren(QAction) if each.text() == "Inspector").trigger()
    panel = window.findChild(QDockWidget, "BlindpixInspector")
    wait(lambda: not panel.reader.busy)
    return panel
