"""What QGIS loads: it registers the provider and fills the Raster menu."""

from __future__ import annotations

from functools import partial
from typing import Any

from qgis.core import QgsApplication
from qgis.PyQt.QtWidgets import QAction

from ..processing_provider.provider import BlindpixProvider
from .translation import install_translation

_MENU = "&Blindpix"
_MENU_TOOLS = ("clean", "cleancampaign", "destripe", "blinkers", "temperaturemap", "simulate")


class BlindpixPlugin:
    """`qgis_process` calls only `initProcessing`, and gives no `iface`."""

    def __init__(self, iface: Any) -> None:
        self._iface = iface
        self._provider: BlindpixProvider | None = None
        self._actions: list[QAction] = []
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
            title = algorithm.displayName() + "\u2026"
            action = QAction(algorithm.icon(), title, self._iface.mainWindow())
            action.triggered.connect(partial(_open_dialog, algorithm.id()))
            self._iface.addPluginToRasterMenu(_MENU, action)
            self._actions.append(action)

    def unload(self) -> None:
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
