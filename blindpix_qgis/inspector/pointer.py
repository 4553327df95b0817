"""The inspector on the map: it takes clicks, and shows where the inspected sample is."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qgis.core import QgsPointXY, QgsProject, QgsRasterLayer
from qgis.gui import QgsMapToolEmitPoint, QgsVertexMarker
from qgis.PyQt.QtGui import QColor

from ...processing_provider.loading import files_run_with
from ...processing_provider.styles import show_band
from .probe import is_warped, point_of, raster_index
from .run import Element, Run


def raster_layers() -> list[Any]:
    """Return the project's rasters that are files."""
    layers = QgsProject.instance().mapLayers().values()
    return [each for each in layers if is_raster_file(each)]


def is_raster_file(layer: Any) -> bool:
    """Tell whether the inspector can read a layer."""
    return isinstance(layer, QgsRasterLayer) and layer.providerType() == "gdal"


def hints_for(source: str) -> list[Path]:
    """Return the files near which those that belong to `source` may be."""
    return [*files_run_with(source), Path(source), *(Path(r.source()) for r in raster_layers())]


class Pointer(QgsMapToolEmitPoint):
    """A map tool with a marker. It holds no layer, so any may be removed at any time."""

    def __init__(self, canvas: Any) -> None:
        super().__init__(canvas)
        self.marker = QgsVertexMarker(canvas)
        self.marker.setIconType(QgsVertexMarker.IconType.ICON_CIRCLE)
        self.marker.setColor(QColor("#2f8fdc"))
        self.marker.setIconSize(16)
        self.marker.setPenWidth(2)
        self.marker.hide()

    def point_at(self, run: Run, source: str, element: Element, frame: int, *, jump: bool) -> None:
        """Mark a sample in the layer of `source`. A `jump` also centres it and shows its band."""
        band, line, sample = raster_index(run.layout, element, frame)
        for layer in raster_layers():
            path = Path(layer.source())
            if jump and path in run.places and path not in run.masks:
                show_band(layer, band + 1)
            if path == Path(source) and not is_warped(run.places[path]):
                at = point_of(run.places[path], *(element if path in run.masks else (line, sample)))
                point = self.toMapCoordinates(layer, QgsPointXY(*at))
                self.marker.setCenter(point)
                self.marker.show()
                if jump:
                    self.canvas().setCenter(point)
                    self.canvas().refresh()

    def close(self) -> None:
        """Leave the map."""
        self.canvas().unsetMapTool(self)
        self.canvas().scene().removeItem(self.marker)
        self.deleteLater()
