"""The declaration of a vector layer to write."""

from __future__ import annotations

from typing import Any

from qgis.core import QgsProcessing, QgsProcessingParameterVectorDestination

from .parameters import RasterOutput


class _LineDestination(QgsProcessingParameterVectorDestination):
    """Offers only the formats that we write, whatever the user's default is."""

    def defaultFileExtension(self) -> str:
        return "gpkg"

    def supportedOutputVectorLayerExtensions(self) -> list[str]:
        return ["gpkg", "geojson"]


class LineOutput(RasterOutput):
    """A layer of lines to write. The workflow receives its file name."""

    def _create(self, name: str, label: str) -> Any:
        kind = QgsProcessing.SourceType.TypeVectorLine
        return _LineDestination(name, label, kind, createByDefault=self.created)
