"""The panel's widgets in their places. What they do is in `panel`."""

from __future__ import annotations

from typing import Any

from qgis.PyQt.QtCore import Qt
from qgis.PyQt.QtWidgets import (
    QFrame,
    QHBoxLayout,
    QLabel,
    QPlainTextEdit,
    QPushButton,
    QScrollArea,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ...processing_provider.parameters import tr
from .plots import Plots
from .table import ElementTable


class Controls(QWidget):
    """The content of the dock."""

    def __init__(self) -> None:
        super().__init__()
        self.pick = _button(tr("Pick on the map"), tr("Click a pixel of the selected layer."))
        self.before = _button(tr("Show before"), tr("Switch the picture, under one stretch."))
        self.help = _button(tr("Help"), tr("Open the manual."))
        self.locate = _button(tr("Locate\u2026"), tr("Choose a file that has moved."))
        self.bad = _button(tr("Mark bad"), tr("Never trust this element."))
        self.good = _button(tr("Mark good"), tr("Never mark or repair this element."))
        self.undo = _button(tr("Undo"), tr("Take back your last mark."))
        self.save = _button(tr("Save\u2026"), tr("Write the mask, and a keep list beside it."))
        self.clean = _button(tr("Clean again\u2026"), tr("Open clean, with your marks filled in."))
        self.pick.setCheckable(True)
        self.before.setCheckable(True)
        self.notice, self.title = _label(), _label()
        font = self.title.font()
        font.setBold(True)
        self.title.setFont(font)
        self.words, self.plots, self.table = QPlainTextEdit(), Plots(), ElementTable()
        self.words.setReadOnly(True)
        self.words.setFrameShape(QFrame.Shape.NoFrame)
        parts = QSplitter(Qt.Orientation.Vertical)
        for part in (self.words, self.plots, self.table):
            parts.addWidget(part)
        parts.setSizes([140, 380, 140])
        scroller = QScrollArea()  # or the window would outgrow a laptop's screen
        scroller.setWidget(parts)
        scroller.setWidgetResizable(True)
        scroller.setFrameShape(QFrame.Shape.NoFrame)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.addLayout(_row(self.pick, self.before, self.help))
        notice = _row(self.notice, self.locate)
        notice.setStretch(0, 1)
        layout.addLayout(notice)
        layout.addWidget(self.title)
        layout.addWidget(scroller, 1)
        layout.addLayout(_row(self.bad, self.good, self.undo, self.save, self.clean))

    def tell(self, text: str, *, ask: bool = False) -> None:
        """Show a notice, or none. With `ask`, offer to locate a file."""
        self.notice.setText(text)
        self.notice.setVisible(bool(text))
        self.locate.setVisible(ask)


def _button(text: str, tip: str) -> Any:
    button = QPushButton(text)
    button.setToolTip(tip)
    return button


def _label() -> Any:
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)  # a file's name is not markup
    label.setWordWrap(True)
    return label


def _row(*widgets: Any) -> Any:
    row = QHBoxLayout()
    for widget in widgets:
        row.addWidget(widget)
    return row
