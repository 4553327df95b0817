"""Messages as a dialog's user reads them: with its labels for parameters, and titles for tools."""

from __future__ import annotations

from qgis.core import QgsApplication

from ..tools.common.parameters import Choice
from ..tools.common.spelling import respelt
from ..tools.common.tool import Tool
from .parameters import tr


def labelled(text: str, tool: Tool) -> str:
    """Spell the parameters of `tool`, and any other tool, as the desktop shows them."""
    parameters = {each.name: each for each in tool.parameters}

    def label(name: str, value: str | None) -> str:
        parameter = parameters[name]
        if value and isinstance(parameter, Choice):
            value = tr(parameter.label_of(value)).partition(" (")[0]
        return _quoted(f"{tr(parameter.label)}: {value}" if value else tr(parameter.label))

    return respelt(text, parameters, label, _title)


def _title(tool: str) -> str:
    algorithm = QgsApplication.processingRegistry().algorithmById(f"blindpix:{tool}")
    return _quoted(algorithm.displayName() if algorithm else tool)


def _quoted(text: str) -> str:
    return f"\u201c{text}\u201d"
