"""An array function, whose arguments and help follow from the declarations of its tools."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from ..engine.feedback import Feedback
from ..tools.common import shared
from ..tools.common.function import FEEDBACK, declared_function
from ..tools.common.parameters import Output, Parameter, Switch
from ..tools.common.tool import Tool
from .call import OWN_NAMES, Kind, Listener, run
from .inputs import FORMS
from .results import Result
from .spelling import keyword, spelt

Work = Callable[[dict[str, Any], Listener], Kind]


class BlindpixWarning(UserWarning):
    """Something to read before a result is trusted. The result's `warnings` hold it too."""


@dataclass(frozen=True)
class Argument(Parameter):
    """A parameter in the form that it has only among arrays."""

    kind: str = "ArrayLike"

    @property
    def annotation(self) -> str:  # type: ignore[override]
        """Its type."""
        return self.kind


_DATA = (
    "A numpy array, a masked array, a memory map or an xarray.DataArray. It is never changed. "
    "Masked samples and NaN are no-data."
)
_AXES = Argument(
    "AXES",
    "The name of each axis of INPUT",
    'Such as ("band", "line", "sample") or "line,band,sample", and ("frame", "line", "sample") if '
    'staring. By default they are a DataArray\'s dims, or else ("line", "sample", "band").',
    optional=True,
    kind="str | Sequence[str]",
)
_LAYOUT = Argument(
    "LAYOUT",
    shared.LAYOUT.label,
    f"{shared.LAYOUT.help} AXES with frames and lines mean staring.",
    default="auto",
    kind="str",
)
_FWHM = Argument(
    "FWHM",
    "Band widths",
    "One for each band or one for all, in the unit of WAVELENGTHS.",
    optional=True,
)
_NODATA = Argument(
    "NODATA",
    "No-data value",
    "It marks missing samples in INPUT and the references. By default a DataArray's _FillValue.",
    optional=True,
    kind="float",
)
_REFERENCES = Switch(
    "REPAIRED_REFERENCES",
    "Repair the references too",
    "The result then has COLD, WARM and DARK repaired to match uncalibrated counts.",
)
_FEEDBACK = replace(
    FEEDBACK, help="By default messages go to the logger, and a warning is a BlindpixWarning."
)
_FILES_ONLY = ("INPUT", "AXES", "LAYOUT", "FIND_REFERENCES", "KEEP_DARK_LINES")


def arguments_of(tool: Tool) -> list[Parameter]:
    """Return what a tool takes among arrays, under the names that the tool has for it."""
    declared = {each.name: each for each in tool.arguments}
    found: list[Parameter] = []
    if data := declared.get("INPUT"):
        found.append(Argument("INPUT", data.label, f"{data.help} {_DATA}"))
    found.append(_AXES)
    if any(each.name == "LAYOUT" for each in tool.parameters):
        found.append(_LAYOUT)
    for name, each in declared.items():
        if name in FORMS and not isinstance(each, Switch):
            kind, text = FORMS[name].annotation, f"{each.help} {FORMS[name].help}"
            if name == "UNCERTAINTY":
                kind = f"bool | {kind}"
                text += " With it, or with True in its place, the result has uncertainties too."
            found.append(Argument(name, each.label, text, optional=each.optional, kind=kind))
            if name == "WAVELENGTHS":
                found.append(_FWHM)
        elif name == "OUTPUT_COLD":
            found.append(_REFERENCES)
        elif name == "REPORT" or not (isinstance(each, Output) or name in _FILES_ONLY):
            found.append(each)
    return [*found, _NODATA, _FEEDBACK]


def tool_function(name: str, tool: Tool, kind: type[Kind]) -> Callable[..., Kind]:
    """Return the function that runs one tool."""
    return array_function(
        name,
        lambda given, listener: run(tool, kind, given, listener),
        kind,
        [f"{tool.title}.", *tool.paragraphs()],
        arguments_of(tool),
    )


def array_function(
    name: str,
    work: Work[Kind],
    kind: type[Kind],
    paragraphs: Sequence[str],
    arguments: Sequence[Parameter],
) -> Callable[..., Kind]:
    """Return the public function whose `work` gets the arguments by the tools' names."""
    names = {*OWN_NAMES, *(each.name for each in arguments)}

    def call(given: dict[str, Any]) -> Kind:
        with issuing_warnings(given.get("FEEDBACK"), depth=3) as listener:
            return work({"INPUT" if k == "DATA" else k: v for k, v in given.items()}, listener)

    def shown(each: Parameter) -> Parameter:
        label, text = (spelt(words, names) for words in (each.label, each.help))
        return replace(each, name=keyword(each.name).upper(), label=label, help=text)

    parents = [each for each in kind.__mro__ if issubclass(each, Result)]
    described = [inspect.getdoc(each) or "" for each in (*parents[-2::-1], Result)]
    return declared_function(
        call,
        f"{__package__}.{name}",
        [spelt(paragraph, names) for paragraph in paragraphs],
        [shown(each) for each in arguments],
        (kind.__name__, " ".join(described)),
        raises="For bad input.",
        positional=2,
        diagnose=_refuse_file_argument,
    )


@contextmanager
def issuing_warnings(feedback: Feedback | None, *, depth: int) -> Iterator[Listener]:
    """Without a user's feedback, warn at the end from their line, which is `depth` frames up."""
    listener = Listener(feedback)
    try:
        yield listener
    finally:
        for text in listener.warnings if feedback is None else ():
            warnings.warn(text, BlindpixWarning, stacklevel=depth + 2)


def _refuse_file_argument(name: str, _: Any) -> None:
    if name == "INPUT":
        raise TypeError("The array functions take no 'input'. Did you mean 'data'?")
    if name.startswith("OUTPUT"):
        raise TypeError(f"The array functions take no {name.lower()!r}: the result holds it.")
