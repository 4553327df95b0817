"""One run of a declared tool over arrays."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, TypeVar

from ..algorithms.errors import BlindpixError
from ..engine.feedback import Feedback, Relay
from ..engine.layout import choose_layout
from ..engine.options import Options
from ..formats.history import read_history
from ..formats.raster.layout import frame_shape
from ..formats.raster.memory import ArrayOutput
from ..formats.tables.columns import TableOutput
from ..tools.common import shared
from ..tools.common.parameters import FileOutput, Output, RasterOutput, Switch, Text
from ..tools.common.tool import Tool
from .inputs import Inputs, is_name
from .outputs import fields_of, records
from .results import Result
from .spelling import keyword, spelt

Kind = TypeVar("Kind", bound=Result)

OWN_NAMES = ("INPUT", "AXES", "LAYOUT", "FWHM", "NODATA")  # that messages may hold for any tool
_REFERENCES = ("OUTPUT_COLD", "OUTPUT_WARM", "OUTPUT_DARK")
_PLANES = ("mask", "correction")


class Listener(Relay):
    """Passes a job's messages on in the words for arrays, and keeps its `warnings`.

    Without a user's feedback the warnings are only kept, to be issued from the caller's line.
    """

    def __init__(self, feedback: Feedback | None) -> None:
        super().__init__(feedback or Feedback())
        self.warnings: list[str] = []
        self.names = set(OWN_NAMES)
        self._passes_warnings = feedback is not None

    def info(self, text: str) -> None:
        self.feedback.info(spelt(text, self.names))

    def warn(self, text: str) -> None:
        self.warnings.append(spelt(text, self.names))
        if self._passes_warnings:
            self.feedback.warn(self.warnings[-1])


def run(tool: Tool, kind: type[Kind], given: Mapping[str, Any], listener: Listener) -> Kind:
    """Run `tool` on arguments that go by its names, and fill the fields of a `kind` of result.

    A field gets the output or the entry of `job.results` that has its name, or else None.
    """
    listener.names |= {each.name for each in tool.arguments}
    try:
        return _run(tool, kind, given, listener)
    except BlindpixError as error:
        text = spelt(str(error), listener.names)
        raise type(error)(text).with_traceback(error.__traceback__) from None


def _run(tool: Tool, kind: type[Kind], given: Mapping[str, Any], listener: Listener) -> Kind:
    inputs = Inputs(given, "INPUT" if "INPUT" in given else "COLD")
    is_open = given.get("LAYOUT") in (None, "auto") and inputs.axes.layout != "staring"
    if is_open and shared.LAYOUT_USED in tool.results:
        inputs = _in_chosen_layout(tool, inputs, listener)
    for warning in inputs.warnings:
        listener.warn(warning)
    if inputs.axes.layout == "staring" and "LAYOUT" not in {each.name for each in tool.parameters}:
        raise BlindpixError(f"AXES {inputs.axes.names} have no band. Give a cube of spectra.")
    for each in tool.arguments:
        value = given.get(each.name)
        takes_text = isinstance(each, Text) and each.name != "AXES"
        if takes_text and value is not None and not isinstance(value, str):
            raise BlindpixError(f"{each.name} cannot be {value!r}. Give text. {each.help}")
    asked = given.get("UNCERTAINTY")
    values = {
        each.name: (asked if isinstance(each, Switch) else None)
        if each.name == "UNCERTAINTY" and is_switch(asked)
        else inputs.read(each.name)
        for each in tool.arguments
    }
    names = {each.name for each in fields(kind)}
    outputs = {
        each.name: _output(each, inputs, names)
        for each in tool.parameters
        if isinstance(each, Output) and _is_wanted(each, given)
    }
    results = tool.run({**values, **outputs, "AXES": None, "LAYOUT": inputs.axes.layout}, listener)
    found = {key.lower(): value for key, value in results.items() if key not in outputs}
    rasters = {}
    for output in outputs.values():
        if isinstance(output, TableOutput):
            found[output.name] = records(output)
        elif output.raster is not None:
            rasters[output.name] = output.raster
    history = read_history(next(iter(rasters.values())).info)
    calibrated = history[-1].get("CALIBRATION", "none") != "none"
    found.update(fields_of(inputs, rasters, calibrated=calibrated))
    found.update(warnings=tuple(listener.warnings), history=tuple(history), _axes=inputs.axes)
    return kind(**{name: found.get(name) for name in names})  # type: ignore[arg-type]


def _in_chosen_layout(tool: Tool, inputs: Inputs, listener: Listener) -> Inputs:
    """Let the data choose among the layouts in which the other arrays fit them."""
    fitting = {}
    for layout in tool.layouts:
        with suppress(BlindpixError):
            tried = Inputs({**inputs.given, "LAYOUT": layout}, inputs.lead)
            read = {key: tried.read(key) for key in tried.given if not is_switch(tried.given[key])}
            planes = {frame_shape(each.info.shape, layout)[1:] for each in tried.rasters.values()}
            if len(planes) == 1:
                fitting[layout] = tried
    if not fitting:
        return inputs
    files = {key: [each] for key, each in read.items() if is_name(each) and key != "INPUTS"}
    options: Options = {"wavelengths": files.get("WAVELENGTHS", [None])[0]}
    choice = choose_layout({**files, inputs.lead: [inputs.raster]}, list(fitting), options)
    listener.info(str(choice))
    return fitting[choice.layout]


def is_switch(value: Any) -> bool:
    """Tell True and False, numpy's too, from a number or an array."""
    return type(value).__name__ in ("bool", "bool_")


def _is_wanted(output: Output, given: Mapping[str, Any]) -> bool:
    """Outputs that cost a further cube or a further pass are made only on request."""
    name = output.name
    if name.endswith("UNCERTAINTY"):
        asked = given.get("UNCERTAINTY")
        return bool(asked) if is_switch(asked) else asked is not None
    if name in _REFERENCES:
        reference = given.get(name.removeprefix("OUTPUT_"))
        return bool(given.get("REPAIRED_REFERENCES")) and reference is not None
    if name == "OUTPUT_CORRECTION":
        return given.get("UNIFORMITY") != "off"
    return isinstance(output, RasterOutput) or name == "EVIDENCE"


def _output(output: Output, inputs: Inputs, wanted: set[str]) -> ArrayOutput | TableOutput:
    """Return what receives an output, named as its field. One that has none is dropped."""
    name = "mask" if output == shared.MASK_AS_OUTPUT else keyword(output.name)
    if isinstance(output, FileOutput):
        return TableOutput(name)
    kept = name in wanted or name == "quality"  # whose bands are fields
    if name in _PLANES:
        return ArrayOutput(name, kept=kept)
    return ArrayOutput(name, inputs.axes.order, kept=kept)
