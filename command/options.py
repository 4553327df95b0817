"""The command's arguments and help, which follow from the tools' declarations."""

from __future__ import annotations

import argparse
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

from ..algorithms.errors import BlindpixError
from ..engine.about import version
from ..tools import all_tools
from ..tools.common.function import suggestion
from ..tools.common.parameters import (
    Choice,
    Integer,
    OpenResults,
    Output,
    Parameter,
    Rasters,
    Switch,
)
from ..tools.common.spelling import respelt
from ..tools.common.tool import GROUPS, Tool

_WIDEST = 100
_HELP = ("-h", "--help")
_GENERAL = {
    "--json": "Print the results and the warnings as one JSON object.",
    "--quiet": "Show only warnings and errors on stderr.",
    "--traceback": "Show Python's traceback with an error.",
}
_EXIT_CODES = "Exit codes: 0 done, 1 failed, 2 wrong usage, 130 Ctrl-C, 143 SIGTERM."


class Misuse(BlindpixError):
    """The command line itself is wrong."""


class Request(NamedTuple):
    """A tool, its checked `values` by the parameters' names, and the general options."""

    tool: Tool
    values: dict[str, Any]
    json: bool
    quiet: bool
    traceback: bool

    def reworded(self, text: str) -> str:
        """Spell the parameters in a message as options."""
        return _reworded(text, self.tool)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise Misuse(f"{message[0].upper()}{message[1:]}. See {self.prog} --help.")


def parse(arguments: Sequence[str]) -> Request | str:
    """Return what to run, or else the text that was asked for."""
    if "--version" in arguments:
        return f"blindpix {version()}\n"
    words = [word for word in arguments if word not in (*_GENERAL, *_HELP)]
    wants_help = any(word in _HELP for word in arguments)
    if not words and wants_help:
        return _overview()
    tool = _tool(words[0] if words else "")
    parser = _parser(tool)
    if wants_help:
        return parser.format_help()
    found, unknown = parser.parse_known_args(_with_negative_values(words[1:]))
    if unknown:
        raise Misuse(_unknown(tool, unknown[0]))
    given = vars(found)
    if missing := [_option(p.name) for p in tool.arguments if p.required and given[p.name] is None]:
        raise Misuse(f"{tool.id} needs {' and '.join(missing)}. See blindpix {tool.id} --help.")
    for each in tool.arguments:  # as from a shell's variable that was never set
        if each.role != "settings" and given.get(each.name) in ("", [""]):
            raise Misuse(f"{_option(each.name)} is empty. Give a name, or leave the option out.")
    try:
        values = {each.name: each.checked(given.get(each.name)) for each in tool.arguments}
    except BlindpixError as error:
        raise Misuse(_reworded(str(error), tool)) from None
    return Request(tool, values, *(option in arguments for option in _GENERAL))


def _tool(word: str) -> Tool:
    """Take a tool's id or the name of its function, with hyphens or without."""
    tools = all_tools()
    bare = re.sub(r"[-_]", "", word.lower().removeprefix("blindpix:"))
    for tool in tools:
        if bare in (tool.id, tool.work.__name__.replace("_", "")) and not word.startswith("-"):
            return tool
    if not word or word.startswith("-"):
        hint = suggestion(word, ("--help", "--version"))
        raise Misuse(f"Name a tool first, such as clean.{hint} blindpix --help lists them.")
    hint = suggestion(bare, (tool.id for tool in tools))
    raise Misuse(f"There is no tool {word!r}.{hint} blindpix --help lists them.")


def _overview() -> str:
    tools = all_tools()
    width = max(len(tool.id) for tool in tools)
    lines = [
        "usage: blindpix TOOL --option VALUE ...",
        "       blindpix TOOL --help",
        "       blindpix --version",
        "",
        "Finds and repairs blind detector pixels in infrared imagery. Start with clean.",
    ]
    for group in GROUPS:
        lines += ["", f"{group.title}:"]
        lines += [f"  {tool.id:<{width}}  {tool.title}" for tool in tools if tool.group == group]
    lines += ["", "With any tool:"]
    lines += [f"  {option:<{width}}  {text}" for option, text in _GENERAL.items()]
    return "\n".join([*lines, "", _EXIT_CODES, ""])


def _parser(tool: Tool) -> _Parser:
    width = min(shutil.get_terminal_size().columns - 2, _WIDEST)
    needed = (f"{_option(p.name)} {_placeholder(p)}" for p in tool.arguments if p.required)
    about = (_reworded(text, tool) for text in (f"{tool.title}.", *tool.paragraphs()))
    results = [f"  {each.name}: {each.label}" for each in tool.results]
    parser = _Parser(
        f"blindpix {tool.id}",
        " ".join(["%(prog)s", *needed, "[options]"]),
        "\n\n".join(textwrap.fill(text, width, break_on_hyphens=False) for text in about),
        "\n".join(["results, beside the names of the outputs:", *results]) if results else "",
        formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=width),
        add_help=False,
        allow_abbrev=False,
    )
    titles = ("inputs and settings", "outputs", "advanced", "general")
    main, outputs, advanced, general = map(parser.add_argument_group, titles)
    for each in _offered(tool):
        is_rare = each.advanced or each not in tool.parameters
        group = outputs if isinstance(each, Output) else advanced if is_rare else main
        default = ("off", "on")[each.default] if isinstance(each, Switch) else each.default
        text = _reworded(each.meaning, tool) + (" Required." if each.required else "")
        text += "" if default in (None, "") else f" Default: {default}."
        group.add_argument(
            _option(each.name), dest=each.name, help=text.replace("%", "%%"), **_form(each)
        )
    for option, text in {**_GENERAL, "--help": "Show this help."}.items():
        general.add_argument(option, action="store_true", help=text)
    return parser


def _offered(tool: Tool) -> list[Parameter]:
    return [each for each in tool.arguments if not isinstance(each, OpenResults)]


def _form(parameter: Parameter) -> dict[str, Any]:
    if isinstance(parameter, Switch):
        return {"action": argparse.BooleanOptionalAction}
    form: dict[str, Any] = {"metavar": _placeholder(parameter)}
    if isinstance(parameter, Rasters):
        form.update(nargs="+", action="extend")
    elif isinstance(parameter, Integer):  # a long seed would lose digits as a float
        form.update(type=lambda text: int(text) if re.fullmatch(r"[0-9]{1,30}", text) else text)
    return form


def _placeholder(parameter: Parameter) -> str:
    if isinstance(parameter, Choice):
        return "{" + ",".join(parameter.choices) + "}"
    kind = parameter.takes.removesuffix(" to write").split()[-1].upper()
    if kind == "LINES":
        return "FILE"
    return kind.removesuffix("S") if isinstance(parameter, Rasters) else kind


def _option(name: str) -> str:
    return "--" + name.lower().replace("_", "-")


def _reworded(text: str, tool: Tool) -> str:
    return respelt(
        text,
        {each.name for each in tool.arguments},
        lambda name, value: f"{_option(name)} {value or ''}".rstrip(),
        lambda other: f"blindpix {other}",
    )


def _with_negative_values(words: Sequence[str]) -> list[str]:
    """argparse takes -1e-3 and -0.2,0,1 for options, unless they are joined to theirs."""
    joined: list[str] = []
    for word in words:
        if re.match(r"-[0-9.]", word) and joined and re.fullmatch(r"--[\w-]+", joined[-1]):
            joined[-1] += f"={word}"
        else:
            joined.append(word)
    return joined


def _unknown(tool: Tool, word: str) -> str:
    options = [_option(each.name) for each in _offered(tool)]
    options += [f"--no-{_option(p.name)[2:]}" for p in _offered(tool) if isinstance(p, Switch)]
    name = word.partition("=")[0]
    if word.startswith("-") or _option(name) in options:
        hint = suggestion(_option(name.lstrip("-")), [*options, *_GENERAL, "--help"])
        return f"{tool.id} has no option {name}.{hint} See blindpix {tool.id} --help."
    return (
        f"{word!r} belongs to no option. Put its option before it. A switch takes no value: it is "
        f"--name or --no-name. See blindpix {tool.id} --help."
    )
