"""The one way to declare a parameter: what QGIS shows, and what the workflow receives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qgis.core import (
    QgsMapLayer,
    QgsProcessing,
    QgsProcessingOutputBoolean,
    QgsProcessingOutputFile,
    QgsProcessingOutputNumber,
    QgsProcessingOutputRasterLayer,
    QgsProcessingParameterBoolean,
    QgsProcessingParameterCrs,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterEnum,
    QgsProcessingParameterFile,
    QgsProcessingParameterFileDestination,
    QgsProcessingParameterFolderDestination,
    QgsProcessingParameterMultipleLayers,
    QgsProcessingParameterNumber,
    QgsProcessingParameterRasterDestination,
    QgsProcessingParameterRasterLayer,
    QgsProcessingParameters,
    QgsProcessingParameterString,
    QgsProcessingUtils,
    QgsProperty,
)
from qgis.PyQt.QtCore import QCoreApplication

from ..algorithms.errors import BlindpixError


def tr(text: str) -> str:
    """Translate a text of the user interface."""
    return QCoreApplication.translate("Blindpix", text)


@dataclass(frozen=True)
class Parameter:
    """The workflow receives the value under `name` in lower case. `help` is one plain sentence."""

    name: str
    label: str
    help: str
    default: Any = None
    optional: bool = False
    advanced: bool = False

    def definition(self) -> Any:
        """Return the QGIS parameter."""
        definition = self._create(self.name, tr(self.label))
        definition.setHelp(tr(self.help))
        if self.default is not None:
            definition.setDefaultValue(self.default)
        flag = QgsProcessingParameterDefinition.Flag
        if self.optional:
            definition.setFlags(definition.flags() | flag.FlagOptional)
        if self.advanced:
            definition.setFlags(definition.flags() | flag.FlagAdvanced)
        return definition

    def accepts(self, definition: Any, given: Any, context: Any) -> bool:
        """Tell whether the tool may start with this value."""
        return bool(definition.checkValueIsAcceptable(given, context))

    def value(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        """Return the plain Python value."""
        if _is_empty(_evaluated(parameters.get(self.name), context)):
            return self.default
        return self._read(definition, parameters, context)

    def _create(self, name: str, label: str) -> Any:
        raise NotImplementedError

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return QgsProcessingParameters.parameterAsString(definition, parameters, context)


class _UnopenedRaster(QgsProcessingParameterRasterLayer):
    """QGIS checks a file name by opening it as a layer. That refuses a header with "not found",
    complains of a raster without georeferencing, and leaves an .aux.xml beside it.
    """

    def checkValueIsAcceptable(self, given: Any, context: Any = None) -> bool:
        return _is_named(given) or bool(super().checkValueIsAcceptable(given, context))


class _UnopenedRasters(QgsProcessingParameterMultipleLayers):
    def checkValueIsAcceptable(self, given: Any, context: Any = None) -> bool:
        listed = isinstance(given, list) and bool(given)
        return listed or _is_named(given) or bool(super().checkValueIsAcceptable(given, context))


class Raster(Parameter):
    """A raster layer or file. A file goes to the workflow unopened."""

    def _create(self, name: str, label: str) -> Any:
        return _UnopenedRaster(name, label)

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return raster_name(parameters[self.name], context)


class Rasters(Parameter):
    """A list of raster layers or files."""

    def _create(self, name: str, label: str) -> Any:
        return _UnopenedRasters(name, label, QgsProcessing.SourceType.TypeRaster)

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return [raster_name(item, context) for item in _items(parameters[self.name], context)]


@dataclass(frozen=True)
class File(Parameter):
    """A file to read that is not a raster."""

    filter: str = "Tables (*.csv *.txt *.tsv);;All files (*)"

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterFile(name, label, fileFilter=self.filter)


class Folder(Parameter):
    """A folder to read."""

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterFile(name, label, QgsProcessingParameterFile.Behavior.Folder)


@dataclass(frozen=True)
class Choice(Parameter):
    """One of some static strings. The first is the default."""

    choices: Sequence[str] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "default", self.choices[0])

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterEnum(name, label, list(self.choices), usesStaticStrings=True)


@dataclass(frozen=True)
class Number(Parameter):
    """A real number."""

    minimum: float | None = None
    maximum: float | None = None

    def _create(self, name: str, label: str) -> Any:
        kinds = QgsProcessingParameterNumber.Type
        kind = kinds.Integer if isinstance(self, Integer) else kinds.Double
        definition = QgsProcessingParameterNumber(name, label, kind)
        if self.minimum is not None:
            definition.setMinimum(self.minimum)
        if self.maximum is not None:
            definition.setMaximum(self.maximum)
        return definition

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        number = QgsProcessingParameters.parameterAsDouble(definition, parameters, context)
        if math.isnan(number):
            raise BlindpixError(f"{self.name} ({tr(self.label)}) is not a number. {tr(self.help)}")
        return number


class Integer(Number):
    """A whole number."""

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return QgsProcessingParameters.parameterAsInt(definition, parameters, context)


@dataclass(frozen=True)
class Switch(Parameter):
    """Yes or no."""

    default: bool = False

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterBoolean(name, label)

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return QgsProcessingParameters.parameterAsBoolean(definition, parameters, context)


@dataclass(frozen=True)
class OpenResults(Switch):
    """Whether QGIS opens some `results`, which have no box of their own. No workflow gets it."""

    results: Sequence[str] = ()


class Text(Parameter):
    """A line of text."""

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterString(name, label)


class Crs(Parameter):
    """A coordinate reference system, passed on as WKT."""

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterCrs(name, label)

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        crs = QgsProcessingParameters.parameterAsCrs(definition, parameters, context)
        given = parameters[self.name]
        # Text that QGIS cannot read goes on as it is, for the workflow to refuse by name.
        return crs.toWkt() if crs.isValid() else given if isinstance(given, str) else None


@dataclass(frozen=True)
class RasterOutput(Parameter):
    """A raster to write. The dialog makes an optional one unless `created` is false."""

    created: bool = True

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterRasterDestination(name, label, createByDefault=self.created)

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        given = parameters[self.name]
        return QgsProcessingParameters.parameterAsOutputLayer(definition, given, context)


@dataclass(frozen=True)
class FileOutput(Parameter):
    """A table or a report to write."""

    filter: str = "CSV files (*.csv)"
    created: bool = True

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterFileDestination(
            name, label, self.filter, createByDefault=self.created
        )

    def _read(self, definition: Any, parameters: dict[str, Any], context: Any) -> Any:
        return QgsProcessingParameters.parameterAsFileOutput(definition, parameters, context)


class FolderOutput(FileOutput):
    """A folder to write into."""

    def _create(self, name: str, label: str) -> Any:
        return QgsProcessingParameterFolderDestination(name, label)


@dataclass(frozen=True)
class Result:
    """Something that a tool returns without being asked: a number, a raster, a file or a switch."""

    name: str
    label: str
    kind: str = "number"

    def definition(self) -> Any:
        """Return the QGIS output."""
        kinds = {
            "number": QgsProcessingOutputNumber,
            "raster": QgsProcessingOutputRasterLayer,
            "file": QgsProcessingOutputFile,
            "switch": QgsProcessingOutputBoolean,
        }
        return kinds[self.kind](self.name, tr(self.label))


def _evaluated(given: Any, context: Any) -> Any:
    if isinstance(given, QgsProperty):
        return given.value(context.expressionContext())[0]
    return given


def _is_named(given: Any) -> bool:
    return isinstance(given, str) and bool(given)


def _is_empty(given: Any) -> bool:
    null = type(given).__name__ == "QVariant" and given.isNull()
    return null or given is None or (isinstance(given, (str, list)) and not given)


def _items(given: Any, context: Any) -> list[Any]:
    """Flatten a list parameter. A model nests lists, and the batch dialog joins names with ';'."""
    given = _evaluated(given, context)
    if isinstance(given, (list, tuple)):
        return [item for part in given for item in _items(part, context)]
    if isinstance(given, str) and not _is_file(given):
        return [name for name in given.split(";") if name]
    return [] if _is_empty(given) else [given]


def _is_file(name: str) -> bool:
    try:
        return Path(name).is_file()
    except (OSError, ValueError):
        return False


def raster_name(given: Any, context: Any) -> str:
    """Return the file behind a raster parameter's value, without opening it."""
    given = _evaluated(getattr(given, "sink", given), context)
    if isinstance(given, str) and not _is_file(given):
        given = QgsProcessingUtils.mapLayerFromString(given, context, False) or given
    if not isinstance(given, QgsMapLayer):
        return str(given)
    if given.providerType() != "gdal":
        raise BlindpixError(f"The layer {given.name()} is not a raster file. Export it to GeoTIFF.")
    return str(given.source())
