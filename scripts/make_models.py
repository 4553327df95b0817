"""Writes the shipped models: `BLINDPIX_QGIS=system scripts/python scripts/make_models.py [FOLDER]`.

It needs QGIS 3.22. A model saved by a later version has other names for its outputs from one
version to the next.
"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from qgis.core import (
    Qgis,
    QgsApplication,
    QgsProcessingModelAlgorithm,
    QgsProcessingModelChildAlgorithm,
    QgsProcessingModelOutput,
    QgsProcessingModelParameter,
)
from qgis.core import QgsProcessingModelChildParameterSource as Link
from qgis.PyQt.QtCore import QPointF

from blindpix.processing_provider.provider import BlindpixProvider
from blindpix.processing_provider.shipped_model import MODELS

COLUMN, ROW = 250, 110  # pixels on the Modeler's canvas


class Model:
    """A model under construction. Places are columns and rows of its canvas."""

    def __init__(self, name: str, title: str, help: str) -> None:
        self.model = QgsProcessingModelAlgorithm(name, "Models")
        self.help = {
            "SHORT_DESCRIPTION": title,
            "ALG_DESC": f"{' '.join(help.split())} To change it, open {name}.model3 from the "
            "plugin's folder processing_provider/models in the Graphical Modeler, and save a copy.",
        }
        self.inputs: list[str] = []

    def input(self, tool: str, name: str, *, required: bool = False, label: str = "") -> Link:
        """Offer a parameter of one of the tools as the model's own."""
        definition = algorithm(tool).parameterDefinition(name).clone()
        definition.setDescription(label or definition.description())
        definition.setMetadata({k: v for k, v in definition.metadata().items() if k == "labels"})
        if required:
            definition.setFlags(definition.flags() & ~definition.FlagOptional)
        component = QgsProcessingModelParameter(name)
        component.setPosition(place(len(self.inputs) % 5, len(self.inputs) // 5 * 0.6))
        self.model.addModelParameter(definition, component)
        self.help[name] = definition.help()
        self.inputs.append(name)
        return Link.fromModelParameter(name)

    def step(
        self,
        name: str,
        tool: str,
        at: tuple[float, float],
        title: str | None = None,
        keep: dict[str, str] | None = None,
        **parameters: Any,
    ) -> Link:
        """Add a step and return its OUTPUT. `keep` labels the outputs that are the model's."""
        child = QgsProcessingModelChildAlgorithm(algorithm(tool).id())
        child.setChildId(name)
        child.setDescription(title or algorithm(tool).displayName())
        child.setPosition(place(*at))
        # The Modeler wants a value for every required parameter, even its default.
        defaults = {
            each.name(): each.defaultValue()
            for each in algorithm(tool).parameterDefinitions()
            if not (each.isDestination() or each.flags() & each.FlagOptional)
        }
        for key, value in {**defaults, **parameters}.items():
            if algorithm(tool).parameterDefinition(key) is None:
                raise SystemExit(f"{tool} has no parameter {key}.")
            values = value if isinstance(value, list) else [value]
            child.addParameterSources(
                key, [v if isinstance(v, Link) else Link.fromStaticValue(v) for v in values]
            )
        outputs = {}
        for index, (key, label) in enumerate((keep or {}).items()):
            outputs[key] = QgsProcessingModelOutput(key, label)
            outputs[key].setChildId(name)
            outputs[key].setChildOutputName(key)
            outputs[key].setPosition(place(at[0] + 0.9, at[1] + 0.5 + 0.4 * index))
            self.help[f"{name}:{key}"] = algorithm(tool).parameterDefinition(key).help() or label
        child.setModelOutputs(outputs)
        self.model.addChildAlgorithm(child)
        return Link.fromChildOutput(name, "OUTPUT")

    def save(self, folder: Path) -> None:
        """Write the file, with sorted attributes so that the same model gives the same text."""
        self.model.setHelpContent(self.help)
        self.model.setParameterOrder(self.inputs)
        self.model.updateDestinationParameters()
        path = folder / f"{self.model.name()}.model3"
        if not self.model.toFile(str(path)):
            raise SystemExit(f"Cannot write {path}.")
        path.write_text(f"<!DOCTYPE model>\n{ElementTree.canonicalize(from_file=path)}\n")


def algorithm(tool: str) -> Any:
    name = tool if ":" in tool else f"blindpix:{tool}"
    return QgsApplication.processingRegistry().algorithmById(name)


def place(column: float, row: float) -> QPointF:
    return QPointF(140 + round(column * COLUMN), 50 + round(row * ROW))


def raw_flight(model: Model) -> dict[str, Link]:
    names = ("INPUT", "COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    return {name: model.input("clean", name, required=True) for name in names}


def temperature_map() -> Model:
    model = Model(
        "temperaturemap",
        "Map temperature and emissivity from raw counts",
        """Cleans and calibrates a thermal push-broom cube with its two black bodies, separates
        temperature and emissivity, and puts them on the map.""",
    )
    raw = raw_flight(model)
    atmosphere = model.input("tes", "ATMOSPHERE")
    method = model.input("tes", "METHOD", label="Method of separation")
    night = model.input("tes", "NO_SUNLIGHT")
    names = ("GEOLOCATION", "AXIS_ORDER", "GEOLOCATION_CRS", "GRID")
    where = {name: model.input("georeference", name) for name in names}
    radiance = model.step(
        "clean",
        "clean",
        (0.5, 2),
        keep={"OUTPUT": "Radiance", "OUTPUT_MASK": "Mask", "OUTPUT_FLAGS": "Flags"},
        **raw,
    )
    cube = {"INPUT": radiance, "FLAGS": Link.fromChildOutput("clean", "OUTPUT_FLAGS")}
    model.step(
        "tes", "tes", (0.5, 4.2), ATMOSPHERE=atmosphere, METHOD=method, NO_SUNLIGHT=night, **cube
    )
    results = {name: name.upper() for name in ("temperature", "emissivity", "quality")}
    map_results(model, 5.6, results, **where)
    return model


def flight_map() -> Model:
    model = Model(
        "flightmap",
        "Map temperature from raw counts and navigation",
        """Cleans and calibrates a thermal push-broom cube with its two black bodies, fits the
        atmosphere to it, separates temperature and emissivity, locates each pixel from the
        navigation and the terrain, and puts the results on the map.""",
    )
    raw = raw_flight(model)
    candidates = model.input("estimateatmosphere", "CANDIDATES")
    names: tuple[str, ...] = (
        "NAVIGATION",
        "FIELD_OF_VIEW",
        "VIEW_ANGLES",
        "FLIP",
        "DEM",
        "GROUND_HEIGHT",
    )
    names += ("BORESIGHT", "TIME_OFFSET", "START_TIME", "FRAME_RATE", "HEIGHT_OFFSET")
    flown = {name: model.input("geolocate", name) for name in names}
    kept = {"OUTPUT": "Radiance", "OUTPUT_MASK": "Mask", "OUTPUT_FLAGS": "Flags"}
    cube = {"INPUT": model.step("clean", "clean", (0.5, 3), keep=kept, **raw)}
    cube["FLAGS"] = Link.fromChildOutput("clean", "OUTPUT_FLAGS")
    cube["NO_SUNLIGHT"] = model.input("tes", "NO_SUNLIGHT")
    sigma = Link.fromChildOutput("clean", "OUTPUT_UNCERTAINTY")
    where = model.step(
        "geolocate", "geolocate", (3.5, 3), keep={"OUTPUT": "IGM"}, INPUT=raw["INPUT"], **flown
    )
    air = model.step(
        "atmosphere",
        "estimateatmosphere",
        (1.5, 5),
        keep={"OUTPUT": "Atmosphere"},
        CANDIDATES=candidates,
        **cube,
    )
    model.step("tes", "tes", (0.5, 6.2), ATMOSPHERE=air, UNCERTAINTY=sigma, **cube)
    results = {"temperature": "TEMPERATURE", "uncertainty": "TEMPERATURE_UNCERTAINTY"}
    results.update(emissivity="EMISSIVITY", quality="QUALITY")
    map_results(model, 7.6, results, GEOLOCATION=where, GRID=model.input("georeference", "GRID"))
    return model


def map_results(model: Model, row: float, results: dict[str, str], **where: Link) -> None:
    """Add a step of each name, which puts that result of `tes` on the map."""
    for index, (name, result) in enumerate(results.items()):
        model.step(
            name,
            "georeference",
            (1.6 * index, row),
            f"Map the {name}",
            {"OUTPUT": f"{name.capitalize()} map"},
            INPUT=Link.fromChildOutput("tes", result),
            **where,
        )


def liu_steps() -> Model:
    model = Model(
        "liu2022steps",
        "Clean by the method of Liu et al., step by step",
        """The method of Liu, Du, Liu and Li (2022), Sensors 22, 7403, from its single tools. It
        gives the radiance of blindpix:clean with METHOD=liu2022. Choose it to vary the method. Its
        last step takes sharp atmospheric lines for spikes, and so alters good samples.""",
    )
    raw = raw_flight(model)
    scene, pair = raw.pop("INPUT"), {"COLD": raw["COLD"], "WARM": raw["WARM"]}
    tests = [(tool, key) for tool in ("spectralfilter", "spatialnoise") for key in pair]
    masks = [
        model.step(
            f"{tool}_{key.lower()}",
            tool,
            (index, 1.5),
            f"Mask {1 + index // 2}, {key.lower()} black body",
            INPUT=pair[key],
        )
        for index, (tool, key) in enumerate(tests)
    ]
    masks.append(model.step("responseslope", "responseslope", (4, 1.5), "Mask 3", **pair))
    mask = model.step("mask", "combinemasks", (2, 2.7), keep={"OUTPUT": "Mask"}, INPUTS=masks)
    repaired = model.step("repair", "repair", (1, 3.8), INPUT=scene, MASK=mask, METHOD="neighbours")
    radiance = model.step(
        "calibrate",
        "calibrate",
        (1.5, 4.9),
        INPUT=repaired,
        FLAGS=Link.fromChildOutput("repair", "OUTPUT_FLAGS"),
        MASK=mask,
        METHOD="liu2022",
        **raw,
    )
    model.step(
        "radiance",
        "repairblinks",
        (2, 6),
        keep={"OUTPUT": "Radiance", "OUTPUT_FLAGS": "Flags"},
        INPUT=radiance,
        FLAGS=Link.fromChildOutput("calibrate", "OUTPUT_FLAGS"),
        MASK=mask,
        METHOD="liu2022",
    )
    return model


def destripe() -> Model:
    model = Model(
        "destripe",
        "Destripe a band and compress it",
        """Finds the stripes of a push-broom image, repairs them, and hands the result to QGIS's
        gdal:translate, which writes a tiled and compressed GeoTIFF.""",
    )
    band = {name: model.input("repair", name) for name in ("INPUT", "LAYOUT")}
    mask = model.step("mask", "detectstripes", (1, 1.2), keep={"OUTPUT": "Mask"}, **band)
    repaired = model.step(
        "repair", "repair", (0.3, 2.6), keep={"OUTPUT_FLAGS": "Flags"}, MASK=mask, **band
    )
    model.step(
        "repaired",
        "gdal:translate",
        (0.3, 4),
        keep={"OUTPUT": "Repaired"},
        INPUT=repaired,
        EXTRA="-co COMPRESS=DEFLATE -co TILED=YES",
    )
    return model


def main() -> None:
    if Qgis.QGIS_VERSION_INT // 100 != 322:
        raise SystemExit(f"The models are saved with QGIS 3.22, and this is {Qgis.QGIS_VERSION}.")
    application = QgsApplication([], False)
    application.initQgis()
    sys.path.append(str(Path(application.pkgDataPath()) / "python" / "plugins"))
    from processing.algs.gdal.GdalAlgorithmProvider import GdalAlgorithmProvider

    providers = GdalAlgorithmProvider(), BlindpixProvider()
    for provider in providers:
        application.processingRegistry().addProvider(provider)
    for build in (temperature_map, flight_map, liu_steps, destripe):
        build().save(Path(sys.argv[1]) if len(sys.argv) > 1 else MODELS)
    application.exitQgis()


if __name__ == "__main__":
    main()
