"""Writes docs/tools.md from the declarations that the dialogs show too."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from blindpix.processing_provider.shipped_model import MODELS
from blindpix.tools import all_tools
from blindpix.tools.common import parameters as kinds
from blindpix.tools.common.tool import GROUPS, Tool

PAGE = Path(__file__).resolve().parent.parent / "docs/tools.md"
HEAD = """\
# Tool reference

<!-- Written by scripts/make_tool_reference.py. Change the tools' declarations, not this page. -->

Each tool has one id in the toolbox, the Modeler, `qgis_process` and `processing.run`, and is a
function in [Python](python.md):

```sh
qgis_process run blindpix:clean -- INPUT=scene.bil OUTPUT=clean.bil
```

A parameter in *italics* is under Advanced in the dialog. Give a list by repeating its name on the
command line. An optional output is written there only if it is named.
"""


def plain(text: str) -> str:
    """Keep the dialogs' plain text from being read as Markdown."""
    return re.sub(r"([|*<\[]|_\b|\b_)", r"\\\1", text)


def table(*rows: tuple[str, ...]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in rows]
    return "\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:]])


def row(parameter: Any) -> tuple[str, ...]:
    name, default = f"`{parameter.name}`", parameter.default
    if isinstance(parameter, kinds.Choice):
        kind = ", ".join(f"`{choice}`" for choice in parameter.choices)
    else:
        kind = ", ".join(filter(None, (parameter.takes, getattr(parameter, "limits", ""))))
    if default is None:
        default = "optional" if parameter.optional else "required"
    elif isinstance(default, bool):
        default = f"`{str(default).lower()}`"
    else:
        default = f"`{default:g}`" if isinstance(default, float) else f"`{default}`"
    meaning = plain(f"{parameter.label}. {parameter.help}")
    return f"*{name}*" if parameter.advanced else name, kind, default, meaning


def tool_parts(tool: Tool) -> list[str]:
    function = tool.function.__name__
    parts = [f"### blindpix:{tool.id}", f"**{tool.title}.** In Python: `api.{function}`."]
    parts += map(plain, tool.paragraphs())
    parts.append(table(("Parameter", "Takes", "Default", "Meaning"), *map(row, tool.parameters)))
    if tool.results:
        results = [(f"`{each.name}`", plain(each.label)) for each in tool.results]
        parts.append(table(("Result", "Meaning"), *results))
    return parts


def model_parts(path: Path) -> tuple[str, list[str]]:
    """Return a model's title and its part of the page."""

    def value(option: Any, name: str) -> str:
        return option.find(f"Option[@name='{name}']").get("value")

    model = ElementTree.parse(path)
    help = model.find("Option[@name='help']")
    title = value(help, "SHORT_DESCRIPTION")
    rows = [
        (f"`{each.get('name')}`", plain(value(each, "description")))
        for each in model.find("Option[@name='parameterDefinitions']")
    ]
    parts = [f"### blindpix:{path.stem}", f"**{title}.**", plain(value(help, "ALG_DESC"))]
    return title, [*parts, table(("Parameter", "Meaning"), *rows)]


def page() -> str:
    index, parts = [], []
    for group in GROUPS:
        parts.append(f"## {group.title}")
        for tool in all_tools():
            if tool.group == group:
                index.append((group.title, tool.id, tool.title))
                parts += tool_parts(tool)
    parts.append("## Models")
    for path in sorted(MODELS.glob("*.model3")):
        title, own = model_parts(path)
        index.append(("Models", path.stem, title))
        parts += own
    rows = [(group, f"[`blindpix:{id}`](#blindpix{id})", title) for group, id, title in index]
    return "\n\n".join([HEAD.strip(), table(("Group", "Id", "Title"), *rows), *parts]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
