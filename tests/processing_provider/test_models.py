"""The shipped models, through qgis_process."""

import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import rasters
import thermal_scene
from osgeo import gdal
from qgis.core import Qgis, QgsProcessingModelAlgorithm

from blindpix.processing_provider.shipped_model import MODELS

ROOT = Path(__file__).parents[2]
FILES = sorted(MODELS.glob("*.model3"))


@pytest.fixture(scope="module")
def raw(run, tmp_path_factory):
    folder = tmp_path_factory.mktemp("raw")
    flight = run("simulate", SAMPLES=40, LINES=160, FRAMES=48, SEED=3, OUTPUT=folder)
    names = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    return flight, {"INPUT": flight["SCENE"], **{name: flight[name] for name in names}}


def outputs(folder, *names):
    return {name: folder / f"{name.replace(':', '_')}.tif" for name in names}


def test_raw_counts_become_a_temperature_map(run, qgis_process, raw, tmp_path):
    flight, inputs = raw
    maps = outputs(tmp_path, "temperature:OUTPUT", "emissivity:OUTPUT", "quality:OUTPUT")
    cleaned = outputs(tmp_path, "clean:OUTPUT", "clean:OUTPUT_MASK", "clean:OUTPUT_FLAGS")
    where = {"GEOLOCATION": flight["GEOLOCATION"]}
    air = flight["ATMOSPHERE"]
    headers = {key: Path(inputs[key]).with_suffix(".hdr") for key in ("INPUT", "COLD")}
    given = {**inputs, **headers, **where, **maps, **cleaned}
    printed = qgis_process("temperaturemap", **given, ATMOSPHERE=air, stderr=True)["STDERR"]
    assert "ERROR" not in printed and "Traceback" not in printed, printed
    assert not list(Path(air).parent.glob("*.bil.aux.xml"))
    for name, limit in (("temperature", 0.9), ("emissivity", 0.02)):
        truth = flight[f"TRUTH_{name.upper()}"]
        truth = run("georeference", INPUT=truth, **where, OUTPUT=tmp_path / "truth.tif")["OUTPUT"]
        error = rasters.read(maps[f"{name}:OUTPUT"]) - rasters.read(truth)
        assert np.isfinite(error).any(0).sum() >= 40 * 160
        assert np.sqrt(np.nanmean(error**2)) < limit
    quality = gdal.Open(str(maps["quality:OUTPUT"]))
    assert quality.GetSpatialRef().GetAuthorityCode(None) == "32632"
    assert np.nanmedian(quality.ReadAsArray()[1]) == 0
    assert all(rasters.read(path).any() for path in cleaned.values())


def test_raw_counts_and_navigation_become_a_temperature_map(run, qgis_process, raw, tmp_path):
    flight, inputs = raw
    wavelength, t, path, sky = np.loadtxt(flight["ATMOSPHERE"], delimiter=",", skiprows=1).T
    tables = [
        thermal_scene.write_air(
            tmp_path / f"{k}.csv", [wavelength, t**k, *np.array([path, sky]) * (1 - t**k) / (1 - t)]
        )
        for k in (0.6, 1.5)
    ]
    names = ("temperature", "uncertainty", "emissivity", "quality", "clean", "geolocate")
    maps = outputs(tmp_path, *(f"{name}:OUTPUT" for name in names))
    maps["atmosphere:OUTPUT"] = tmp_path / "fitted.csv"
    flown = {name: flight[name] for name in ("NAVIGATION", "DEM", "FIELD_OF_VIEW")}
    qgis_process("flightmap", **inputs, **flown, CANDIDATES=tables, **maps)
    igm = maps["geolocate:OUTPUT"]
    np.testing.assert_allclose(rasters.read(igm)[:2], rasters.read(flight["GEOLOCATION"])[:2], 1e-7)
    truth = tmp_path / "truth.tif"
    run("georeference", INPUT=flight["TRUTH_TEMPERATURE"], GEOLOCATION=igm, OUTPUT=truth)
    error = rasters.read(maps["temperature:OUTPUT"]) - rasters.read(truth)
    assert np.isfinite(error).sum() >= 40 * 160
    assert np.sqrt(np.nanmean(error**2)) < 0.9
    within = np.abs(error) < 2 * rasters.read(maps["uncertainty:OUTPUT"])
    assert within[np.isfinite(error)].mean() > 0.88


def test_the_steps_of_liu_give_what_clean_gives(run, qgis_process, raw, tmp_path):
    steps = outputs(tmp_path, "radiance:OUTPUT", "radiance:OUTPUT_FLAGS", "mask:OUTPUT")
    whole = outputs(tmp_path, "OUTPUT", "OUTPUT_FLAGS", "OUTPUT_MASK")
    qgis_process("liu2022steps", **raw[1], **steps)
    run("clean", **raw[1], METHOD="liu2022", **whole)
    found, expected = ([rasters.read(path) for path in each.values()] for each in (steps, whole))
    np.testing.assert_array_equal(found[0], expected[0])
    np.testing.assert_array_equal(found[1], expected[1])
    np.testing.assert_array_equal(found[2] & 255 != 0, expected[2] & 255 != 0)


def test_a_striped_band_reaches_gdal_repaired(qgis_process, tmp_path):
    line, sample = np.mgrid[:200, :120]
    truth = 3000 + 500 * np.sin(line / 17 + np.cos(sample / 23))
    truth += np.random.default_rng(0).normal(0, 5, truth.shape)
    gain = np.ones(120)
    gain[[20, 61, 90]] = 0, 1.2, 0.85
    band, transform = np.rint(truth * gain).astype(np.uint16), (5e5, 10, 0, 4e6, 0, -10)
    files = outputs(tmp_path, "repaired:OUTPUT", "mask:OUTPUT", "repair:OUTPUT_FLAGS")
    path = rasters.write(tmp_path / "band.tif", band, transform=transform)
    qgis_process("destripe", INPUT=path, **files)
    dataset = gdal.Open(str(files["repaired:OUTPUT"]))
    assert dataset.GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") == "DEFLATE"
    assert dataset.GetGeoTransform() == transform
    np.testing.assert_allclose(dataset.ReadAsArray(), truth, atol=40)
    np.testing.assert_array_equal(dataset.ReadAsArray()[:, gain == 1], band[:, gain == 1])
    assert np.flatnonzero(rasters.read(files["mask:OUTPUT"])).tolist() == [20, 61, 90]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_model_opens_and_fits_the_tools(provider, path):
    model = QgsProcessingModelAlgorithm()
    assert model.fromFile(str(path))
    assert model.validate()[1] == [], "run scripts/make_models.py"
    for child in model.childAlgorithms().values():
        names = {definition.name() for definition in child.algorithm().parameterDefinitions()}
        assert set(child.parameterSources()) <= names
    offered = provider.algorithm(path.stem)
    assert offered.destinationParameterDefinitions()
    assert " " in offered.displayName()


def steps(path):
    return ElementTree.tostring(ElementTree.parse(path).find("Option[@name='children']"))


def test_the_models_are_those_that_their_script_writes(tmp_path):
    command = [sys.executable, ROOT / "scripts/make_models.py", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    if Qgis.QGIS_VERSION_INT // 100 == 322:
        written = [steps(path) for path in sorted(tmp_path.iterdir())]
        assert written == [steps(path) for path in FILES], "run scripts/make_models.py"
    else:
        assert "saved with QGIS 3.22" in done.stderr
