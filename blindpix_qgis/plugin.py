"""What QGIS loads: it registers the provider and fills the Raster menu."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtGui import QIcon
from qgis.PyQt.QtWidgets import QAction

from ..processing_provider.algorithm import ICONS
from ..processing_provider.parameters import tr
from ..processing_provider.provider import BlindpixProvider
from .identify import IdentifyWords
from .translation import install_translation

_MENU = "&Blindpix"
_MENU_TOOLS = (
    *("clean", "cleanframes", "cleancampaign", "removestripes"),
    *("blinkers", "temperaturemap", "simulate"),
)


class BlindpixPlugin:
    """`qgis_process` calls only `initProcessing`, and gives no `iface`."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: BlindpixProvider | None = None
        self._actions: list[QAction] = []
        self._identify: IdentifyWords | None = None
        self._inspector: Any = None
        self._translator = install_translation()

    def initProcessing(self) -> None:
        if self._provider is None:
            self._provider = BlindpixProvider()
            QgsApplication.processingRegistry().addProvider(self._provider)

    def initGui(self) -> None:
        self.initProcessing()
        for tool in _MENU_TOOLS:
            algorithm = QgsApplication.processingRegistry().algorithmById(f"blindpix:{tool}")
            if algorithm is None:  # a model whose file this QGIS cannot read
                continue
            self._add_entry(
                algorithm.icon(),
                algorithm.displayName() + "\u2026",
                partial(_open_dialog, algorithm.id()),
            )
        self._add_entry(QIcon(str(ICONS / "masks.svg")), tr("Inspector"), self._show_inspector)
        self._identify = IdentifyWords(self._iface)

    def _add_entry(self, icon: QIcon, title: str, act: Callable[[bool], None]) -> None:
        action = QAction(icon, title, self._iface.mainWindow())
        action.triggered.connect(act)
        self._iface.addPluginToRasterMenu(_MENU, action)
        self._actions.append(action)

    def _show_inspector(self, _checked: bool = False) -> None:
        if self._inspector is None:
            try:
                from .inspector.panel import Inspector  # matplotlib is slow to load
            except ImportError as error:
                remedy = tr("The inspector needs matplotlib in the Python that QGIS uses: {}")
                self._iface.messageBar().pushWarning("Blindpix", remedy.format(error))
                return
            self._inspector = Inspector(self._iface)
            area = Qt.DockWidgetArea.RightDockWidgetArea
            self._iface.addTabifiedDockWidget(area, self._inspector, raiseTab=True)
        self._inspector.setUserVisible(True)
        self._inspector.begin()

    def unload(self) -> None:
        if self._inspector is not None:
            self._inspector.unload()
        if self._identify is not None:
            self._identify.close()
        self._inspector = self._identify = None
        for action in self._actions:
            self._iface.removePluginRasterMenu(_MENU, action)
            action.deleteLater()
        self._actions.clear()
        if self._provider is not None:
            QgsApplication.processingRegistry().removeProvider("blindpix")
            self._provider = None
        if self._translator is not None:
            QgsApplication.removeTranslator(self._translator)
            self._translator = None


def _open_dialog(algorithm_id: str, _checked: bool = False) -> None:
    import processing  # the Processing plugin may load after this one

    processing.execAlgorithmDialog(algorithm_id)
