"""The Processing provider."""

from __future__ import annotations

from qgis.core import QgsProcessingProvider
from qgis.PyQt.QtGui import QIcon

from . import tools
from .tool import ICONS, Algorithm, declared

_ENVI_EXTENSIONS = ("bil", "bsq", "bip", "raw", "dat", "img")


class BlindpixProvider(QgsProcessingProvider):
    """Offers the `TOOL` of every module in `tools`."""

    def id(self) -> str:
        return "blindpix"

    def name(self) -> str:
        return "Blindpix"

    def icon(self) -> QIcon:
        return QIcon(self.svgIconPath())

    def svgIconPath(self) -> str:
        return str(ICONS / "blindpix.svg")

    def loadAlgorithms(self) -> None:
        for tool in declared(tools, "TOOL"):
            self.addAlgorithm(Algorithm(tool))

    def supportedOutputRasterLayerExtensions(self) -> list[str]:
        return ["tif", "tiff", *_ENVI_EXTENSIONS]

    def supportedOutputRasterLayerFormatAndExtensions(self) -> list[tuple[str, str]]:
        """The same, as QGIS 4 asks for it."""
        return [("GTiff", "tif"), ("GTiff", "tiff"), *(("ENVI", e) for e in _ENVI_EXTENSIONS)]

    def supportsNonFileBasedOutput(self) -> bool:
        return False
