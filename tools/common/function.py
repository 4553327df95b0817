"""Parameters as a Python function, with a real signature and a numpy-style docstring."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Iterable, Sequence
from difflib import get_close_matches
from functools import wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast

from ...engine.options import Results
from .parameters import Choice, Parameter, refuse_array

if TYPE_CHECKING:
    from .tool import Tool

Returned = TypeVar("Returned")
Method = TypeVar("Method", bound=Callable[..., Any])

_API = f"{__name__.rsplit('.', 3)[0]}.workflows.api"
_WIDTH = 88


class _Listener(Parameter):
    annotation = "Feedback"


FEEDBACK = _Listener(
    "FEEDBACK",
    "Receives progress and messages, and can cancel",
    "By default they go to the logger.",
    optional=True,
)


def public_function(tool: Tool) -> Callable[..., Results]:
    """Return the function that takes the tool's parameters in lower case, by keyword."""
    return declared_function(
        lambda given: tool.run(given, given.get("FEEDBACK")),
        f"{_API}.{tool.work.__name__}",
        [f"{tool.title}.", *tool.paragraphs()],
        [*tool.arguments, FEEDBACK],
        ("dict[str, Any]", " ".join(f"``{each.name}``: {each.label}." for each in tool.returned)),
        raises="For bad input. No output is left behind.",
        diagnose=refuse_array,
    )


def declared_function(
    work: Callable[[dict[str, Any]], Returned],
    full_name: str,
    paragraphs: Sequence[str],
    parameters: Sequence[Parameter],
    returns: tuple[str, str],
    *,
    raises: str,
    positional: int = 0,
    diagnose: Callable[[str, Any], None] = lambda name, value: None,
) -> Callable[..., Returned]:
    """Return a function that hands `work` the arguments that were given, named in capitals.

    `returns` is a type and its meaning. Only the first `positional` arguments need no keyword.
    If the call does not fit, `diagnose` sees each argument, and may raise a better error.
    """
    module, _, name = full_name.rpartition(".")
    signature = _signature(parameters, positional, returns[0])

    def function(*values: Any, **given: Any) -> Returned:
        try:
            given = signature.bind(*values, **given).arguments
        except TypeError as error:
            fault = f"{name}(): {error}"
        else:
            return work({key.upper(): value for key, value in given.items()})
        for key, value in (*zip(signature.parameters, values), *given.items()):
            diagnose(key.upper(), value)
        _refuse_unknown(name, given, signature)
        raise TypeError(fault)

    arguments = [(f"{each.name.lower()} : {_kind(each)}", each.meaning) for each in parameters]
    function.__name__ = function.__qualname__ = name
    function.__module__ = module  # where pickle finds it, to send it to a cluster
    function.__doc__ = "\n\n".join(
        [
            *(textwrap.fill(paragraph, _WIDTH) for paragraph in paragraphs),
            _section("Parameters", arguments),
            _section("Returns", [returns]),
            _section("Raises", [("BlindpixError", raises)]),
        ]
    )
    vars(function)["__signature__"] = signature
    return function


def suggesting(method: Method) -> Method:
    """Let a hand-written function suggest the right name for a misspelt keyword too."""
    signature = inspect.signature(method)

    @wraps(method)
    def checked(*values: Any, **given: Any) -> Any:
        _refuse_unknown(method.__name__, given, signature)
        return method(*values, **given)

    return cast(Method, checked)


def _refuse_unknown(name: str, given: Iterable[str], signature: inspect.Signature) -> None:
    for unknown in sorted(set(given) - set(signature.parameters)):
        hint = suggestion(unknown.lower(), signature.parameters)
        raise TypeError(f"{name}() got an unexpected keyword argument {unknown!r}.{hint}")


def suggestion(wrong: str, names: Iterable[str]) -> str:
    """Return a sentence, after a space, that offers the closest of `names`, if any is close."""
    close = get_close_matches(wrong, list(names), 1)
    return f" Did you mean {close[0]!r}?" if close else ""


def _signature(parameters: Sequence[Parameter], positional: int, returns: str) -> inspect.Signature:
    argument = inspect.Parameter
    arguments = [
        argument(
            each.name.lower(),
            argument.POSITIONAL_OR_KEYWORD if index < positional else argument.KEYWORD_ONLY,
            default=argument.empty if each.required else each.default,
            annotation=each.annotation + " | None" * (each.optional and each.default is None),
        )
        for index, each in enumerate(parameters)
    ]
    return inspect.Signature(arguments, return_annotation=returns)


def _kind(parameter: Parameter) -> str:
    kind = parameter.annotation.replace(" | ", " or ")
    if isinstance(parameter, Choice):
        kind = "{" + ", ".join(map(repr, parameter.choices)) + "}"
    if parameter.default is not None:
        return f"{kind}, default {parameter.default!r}"
    return kind + ", optional" * parameter.optional


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    lines = [title, "-" * len(title)]
    for heading, text in entries:
        lines += [heading, textwrap.indent(textwrap.fill(text, _WIDTH - 4), "    ")]
    return "\n".join(lines)
