"""The names, styles and order of the results that QGIS opens after a run."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from qgis.core import QgsProcessingLayerPostProcessorInterface, QgsProcessingUtils, QgsRasterLayer

from ..algorithms.errors import BlindpixError
from .styles import Rank, apply_style

_RANK = "blindpix/rank"

# QGIS owns a post-processor, but forgets its Python half unless something here holds that.
_WAITING: set[_Finish] = set()
# A temporary file is called OUTPUT or the like, so it passes on the name of its own input.
_ORIGINS: dict[str, str] = {}


def origin_of(source: str) -> str:
    """Return the name that results take from the input `source`."""
    dataset = re.fullmatch(r'\w+:"(.+)":.*', source)  # such as HDF5:"flight.h5"://radiance
    return _ORIGINS.get(source) or Path(dataset[1] if dataset else source).stem


def present(context: Any, origin: str, outputs: list[str]) -> None:
    """Have those of `outputs` that the user wants opened named after `origin`, and styled."""
    for output in outputs:
        if output.startswith(QgsProcessingUtils.tempFolder()):
            _ORIGINS[output] = origin
        if context.willLoadLayerOnCompletion(output):
            details = context.layerToLoadOnCompletionDetails(output)
            details.setPostProcessor(_Finish(f"{origin} \u2013 {details.name}"))


class _Finish(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str) -> None:
        super().__init__()
        self._name = name
        _WAITING.add(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _WAITING.discard(self)
        layer.setName(self._name)
        try:
            rank = apply_style(layer) if isinstance(layer, QgsRasterLayer) else Rank.FLAGS
        except BlindpixError as error:
            feedback.pushWarning(f"{self._name} keeps the default style. {error}")
            return
        layer.setCustomProperty(_RANK, int(rank))
        if context.project() is not None:
            _stack(
                context.project().layerTreeRoot(), layer, set(context.layersToLoadOnCompletion())
            )


def _stack(root: Any, layer: Any, sources: set[str]) -> None:
    """Sort this run's layers so far, which QGIS opens in no useful order."""
    node = root.findLayer(layer.id())
    if node is None:
        return
    group = node.parent()
    nodes = [
        each
        for each in group.findLayers()
        if each.parent() is group
        and each.layer() is not None
        and each.layer().source() in sources
        and each.layer().customProperty(_RANK) is not None
    ]
    wanted = sorted(nodes, key=lambda each: int(each.layer().customProperty(_RANK)))
    if wanted != nodes:
        group.insertChildNodes(group.children().index(nodes[0]), [each.clone() for each in wanted])
        for each in nodes:
            group.removeChildNode(each)
