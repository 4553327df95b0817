"""The names, styles and order of the results that QGIS opens after a run."""

from __future__ import annotations

import re
import uuid
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import qgis.utils
from qgis.core import (
    QgsProcessingLayerPostProcessorInterface,
    QgsProcessingUtils,
    QgsProject,
    QgsRasterLayer,
)
from qgis.PyQt.QtCore import QTimer

from ..algorithms.errors import BlindpixError
from .styles import Rank, apply_style, apply_vector_style, share_stretch

_RANK, _BATCH = "blindpix/rank", "blindpix/batch"

# QGIS owns a post-processor, but forgets its Python half unless something here holds that.
_WAITING: set[_Finish] = set()
# A temporary file is called OUTPUT or the like, so it passes on the name of its own input.
_ORIGINS: dict[str, str] = {}
# The files of each run. A file's own record has no folders, and each temporary file has its own.
_RUNS: list[list[Path]] = []


def remember(values: Iterable[Any]) -> None:
    """Note the files among the parameters and results of a run."""
    items = (item for value in values for item in (value if isinstance(value, list) else [value]))
    _RUNS.append([Path(item) for item in items if isinstance(item, str)])


def files_run_with(source: str) -> list[Path]:
    """Return the files of the runs since QGIS started that used `source`, the latest first."""
    return [file for files in reversed(_RUNS) if Path(source) in files for file in files]


def origin_of(source: str) -> str:
    """Return the name that results take from the input `source`."""
    dataset = re.fullmatch(r'\w+:"(.+)":.*', source)  # such as HDF5:"flight.h5"://radiance
    return _ORIGINS.get(source) or Path(dataset[1] if dataset else source).stem


def present(context: Any, origin: str, labels: dict[str, str | None]) -> None:
    """Name and style those files in `labels` that will be opened. The first goes on top.

    Without a label a file has its parameter's, or the one that a user's model gave it.
    """
    opened = {}
    for output, label in labels.items():
        if output.startswith(QgsProcessingUtils.tempFolder()):
            _ORIGINS[output] = origin
        if context.willLoadLayerOnCompletion(output):
            details = context.layerToLoadOnCompletionDetails(output)
            opened[label or details.name, output] = details
    number = _free_number(context.project(), [f"{origin} \u2013 {label}" for label, _ in opened])
    for index, ((label, _), details) in enumerate(opened.items()):
        _WAITING.discard(details.postProcessor())  # a model's step may have set one
        details.setPostProcessor(_Finish(f"{origin} \u2013 {label}{number}", label, index))


def _free_number(project: Any, names: Sequence[str]) -> str:
    """Return nothing, or the first ending such as " (2)" with which no layer has these names."""
    endings = (f" ({number})" if number > 1 else "" for number in count(1))
    taken = {layer.name() for layer in project.mapLayers().values()} if project else set()
    return next(ending for ending in endings if taken.isdisjoint(n + ending for n in names))


class _Finish(QgsProcessingLayerPostProcessorInterface):
    def __init__(self, name: str, label: str, index: int) -> None:
        super().__init__()
        self._name, self._label, self._index = name, label, index
        _WAITING.add(self)

    def postProcessLayer(self, layer: Any, context: Any, feedback: Any) -> None:
        _WAITING.discard(self)
        layer.setName(self._name)
        try:
            rank = (apply_style if isinstance(layer, QgsRasterLayer) else apply_vector_style)(layer)
        except BlindpixError as error:
            feedback.pushWarning(f"{self._name} keeps the default style. {error}")
            return
        unmapped = not layer.crs().isValid()
        layer.setCustomProperty(_RANK, 1000 * unmapped + 100 * rank + self._index)
        if (project := context.project()) is None:
            return
        if rank is Rank.TEMPERATURE:
            share_stretch(_of_its_batch(project, layer, self._label, feedback))
        sources = set(context.layersToLoadOnCompletion())
        _stack(project.layerTreeRoot(), layer, sources)
        if qgis.utils.iface is not None and not unmapped:  # once QGIS has chosen its own view
            QTimer.singleShot(0, partial(_show_first_map, layer.id(), sources))


def _of_its_batch(project: Any, layer: Any, label: str, feedback: Any) -> list[Any]:
    """Return a layer and the same result of its batch's earlier rows, which share a feedback."""
    if feedback.property(_BATCH) is None:
        feedback.setProperty(_BATCH, uuid.uuid4().hex)
    mark = f"{feedback.property(_BATCH)} {label}"
    earlier = [each for each in project.mapLayers().values() if each.customProperty(_BATCH) == mark]
    layer.setCustomProperty(_BATCH, mark)
    return [*earlier, layer]


def _show_first_map(layer_id: str, sources: set[str]) -> None:
    """Go to a project's first map and take its CRS, if there are also layers without one.

    QGIS would draw it in degrees, out of shape, or zoom out so far that all layers show as dots.
    `sources` are the files that were opened with it.
    """
    project = QgsProject.instance()
    layer, layers = project.mapLayer(layer_id), project.mapLayers().values()
    maps = [each.source() for each in layers if each.crs().isValid()]
    if layer is not None and len(maps) < len(layers) and sources.issuperset(maps):
        project.setCrs(layer.crs())
        qgis.utils.iface.mapCanvas().zoomToFeatureExtent(layer.extent())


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
    if not nodes:
        return
    wanted = sorted(nodes, key=lambda each: int(each.layer().customProperty(_RANK)))
    top = wanted[0].layer()
    if wanted != nodes:
        group.insertChildNodes(group.children().index(nodes[0]), [each.clone() for each in wanted])
        for each in nodes:
            group.removeChildNode(each)
    if qgis.utils.iface is not None:  # the next run's layers go above the active one
        qgis.utils.iface.setActiveLayer(top)
