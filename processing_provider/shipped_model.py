"""The Graphical Modeler's files that come with the provider."""

from __future__ import annotations

from pathlib import Path

from qgis.core import QgsProcessingModelAlgorithm

from .parameters import tr

MODELS = Path(__file__).parent / "models"


class ShippedModel(QgsProcessingModelAlgorithm):
    """A model whose name is an id for scripts, and whose short description is its title."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.loaded = bool(self.fromFile(str(path)))
        self.setSourceFilePath(str(path))

    def displayName(self) -> str:
        return tr(self.shortDescription())

    def groupId(self) -> str:
        return "models"
