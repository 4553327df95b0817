"""A tool as a Python function, with a real signature and a numpy-style docstring."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

from ...engine.options import Results
from .parameters import Choice, Number, Output, Parameter

if TYPE_CHECKING:
    from .tool import Tool

_API = f"{__name__.rsplit('.', 3)[0]}.workflows.api"
_FEEDBACK = "Receives progress and messages, and can cancel. By default they go to the logger."
_WIDTH = 88


def public_function(tool: Tool) -> Callable[..., Results]:
    """Return the function that takes the tool's parameters in lower case, by keyword."""
    signature, name = _signature(tool), tool.work.__name__

    def function(**given: Any) -> Results:
        for unknown in sorted(set(given) - set(signature.parameters)):
            close = get_close_matches(unknown.lower(), signature.parameters, 1)
            hint = f". Did you mean {close[0]!r}?" if close else ""
            raise TypeError(f"{name}() got an unexpected keyword argument {unknown!r}{hint}")
        signature.bind(**given)
        return tool.run({key.upper(): value for key, value in given.items()}, given.get("feedback"))

    function.__name__ = function.__qualname__ = name
    function.__module__ = _API  # where pickle finds it, to send it to a cluster
    function.__doc__ = _docstring(tool)
    vars(function)["__signature__"] = signature
    return function


def _signature(tool: Tool) -> inspect.Signature:
    keyword, empty = inspect.Parameter.KEYWORD_ONLY, inspect.Parameter.empty
    arguments = [
        inspect.Parameter(
            each.name.lower(),
            keyword,
            default=empty if each.required else each.default,
            annotation=each.annotation + " | None" * (each.optional and each.default is None),
        )
        for each in tool.arguments
    ]
    feedback = inspect.Parameter("feedback", keyword, default=None, annotation="Feedback | None")
    return inspect.Signature([*arguments, feedback], return_annotation="dict[str, Any]")


def _docstring(tool: Tool) -> str:
    arguments = [
        (f"{each.name.lower()} : {_kind(each)}", _meaning(each)) for each in tool.arguments
    ]
    written = [each for each in tool.parameters if isinstance(each, Output)]
    results = [f"``{each.name}``: {each.label}." for each in written]
    results += [f"``{each.name}``: {each.label}." for each in tool.results]
    return "\n\n".join(
        [
            f"{tool.title}.",
            *(textwrap.fill(paragraph, _WIDTH) for paragraph in tool.paragraphs()),
            _section("Parameters", [*arguments, ("feedback : Feedback, optional", _FEEDBACK)]),
            _section("Returns", [("dict", " ".join(results))]),
            _section("Raises", [("BlindpixError", "For bad input. No output is left behind.")]),
        ]
    )


def _kind(parameter: Parameter) -> str:
    kind = parameter.annotation.replace(" | ", " or ")
    if isinstance(parameter, Choice):
        kind = "{" + ", ".join(map(repr, parameter.choices)) + "}"
    if parameter.default is not None:
        return f"{kind}, default {parameter.default!r}"
    return kind + ", optional" * parameter.optional


def _meaning(parameter: Parameter) -> str:
    limits = parameter.limits if isinstance(parameter, Number) else ""
    return f"{parameter.label}{', ' * bool(limits)}{limits}. {parameter.help}"


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    lines = [title, "-" * len(title)]
    for heading, text in entries:
        lines += [heading, textwrap.indent(textwrap.fill(text, _WIDTH - 4), "    ")]
    return "\n".join(lines)
