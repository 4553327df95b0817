"""The sortable list of a run's marked elements."""

from __future__ import annotations

from typing import Any

import numpy as np
from qgis.PyQt.QtCore import QAbstractTableModel, QModelIndex, Qt, pyqtSignal
from qgis.PyQt.QtGui import QColor
from qgis.PyQt.QtWidgets import QAbstractItemView, QTableView

from ...formats.masks.rasters import class_names, mask_info
from ...formats.raster.layout import axis_names, first_number
from ...processing_provider.parameters import tr
from ...processing_provider.styles import translated
from .run import Element, Run

_CLASS = 2  # the column that has a colour
_ROLES = Qt.ItemDataRole


class _Rows(QAbstractTableModel):
    """Each row is its cells, then its colour and its element."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.headings: list[str] = []
        self.rows: list[tuple[Any, ...]] = []

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.rows)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return len(self.headings)

    def headerData(self, column: int, orientation: Any, role: int = _ROLES.DisplayRole) -> Any:
        across = orientation == Qt.Orientation.Horizontal
        return self.headings[column] if across and role == _ROLES.DisplayRole else None

    def data(self, index: QModelIndex, role: int = _ROLES.DisplayRole) -> Any:
        row = self.rows[index.row()]
        if role == _ROLES.DecorationRole and index.column() == _CLASS:
            return QColor(*row[-2])
        cell = row[index.column()] if role == _ROLES.DisplayRole else None
        return f"{cell:.4g}" if isinstance(cell, float) else cell

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self.rows.sort(
            key=lambda row: () if row[column] is None else (row[column],),
            reverse=order == Qt.SortOrder.DescendingOrder,
        )
        self.endResetModel()


class ElementTable(QTableView):
    """Emits `chosen` when the user moves to a row, by the mouse or by the arrow keys."""

    chosen = pyqtSignal(tuple)

    def __init__(self) -> None:
        super().__init__()
        self._rows, self._following = _Rows(self), False
        self.setModel(self._rows)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.horizontalHeader().setStretchLastSection(True)
        self.horizontalHeader().setResizeContentsPrecision(50)
        self.setWordWrap(False)
        self.setSortingEnabled(True)
        self.sortByColumn(0, Qt.SortOrder.AscendingOrder)
        self.selectionModel().selectionChanged.connect(self._moved)

    def fill(self, run: Run | None, verdicts: dict[Element, bool]) -> None:
        """List the elements that the run marked or kept, and those that the user has judged."""
        self._rows.beginResetModel()
        self._rows.headings, self._rows.rows = _listing(run, verdicts) if run else ([], [])
        self._rows.endResetModel()
        header = self.horizontalHeader()
        self._rows.sort(max(header.sortIndicatorSection(), 0), header.sortIndicatorOrder())
        self.resizeColumnsToContents()

    def elements(self) -> list[Element]:
        """Return the elements from the top row down."""
        return [row[-1] for row in self._rows.rows]

    def follow(self, element: Element) -> None:
        """Select an element's row, if it has one, without emitting `chosen`."""
        self._following, elements = True, self.elements()
        if element in elements:
            self.selectRow(elements.index(element))
            self.updateGeometries()  # or a list that was just filled cannot scroll yet
            self.scrollTo(self.currentIndex())
        else:
            self.clearSelection()
        self._following = False

    def _moved(self, selected: Any, _: Any) -> None:
        if selected.indexes() and not self._following:
            self.chosen.emit(self._rows.rows[selected.indexes()[0].row()][-1])


def _listing(run: Run, verdicts: dict[Element, bool]) -> tuple[list[str], list[tuple[Any, ...]]]:
    axes, legend = axis_names(run.layout)[1:], mask_info(run.mask).legend
    names = {code: translated(class_names(code)) for code in legend}
    said = {None: "", True: tr("good"), False: tr("bad")}
    found = [(row, column) for row, column in np.argwhere(run.mask | run.kept).tolist()]
    rows = []
    for element in dict.fromkeys([*found, *verdicts]):
        code, first = int(run.mask[element]), next(iter(run.evidence.get(element, ())), None)
        numbers = (index + first_number(axis) for index, axis in zip(element, axes))
        verdict = said[verdicts.get(element, True if run.kept[element] else None)]
        evidence = (first.value, first.limit, first.test) if first else (None, None, "")
        rows.append((*numbers, names[code], verdict, *evidence, legend[code][1], element))
    words = {"band": tr("Band"), "line": tr("Line"), "sample": tr("Sample")}
    headings = [*map(words.__getitem__, axes), tr("Class"), tr("You")]
    return [*headings, tr("Value"), tr("Limit"), tr("Test")], rows
