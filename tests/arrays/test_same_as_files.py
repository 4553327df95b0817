"""The array functions give, bit for bit, what the QGIS tools write."""

import csv
import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rasters import read, read_plane, write

from blindpix import arrays
from blindpix.formats.raster.reader import open_recording

pytestmark = pytest.mark.filterwarnings("ignore::blindpix.arrays.BlindpixWarning")
GDAL = "band,line,sample"
TEMPERATURES = {"cold_temperature": 283.15, "warm_temperature": 323.15}


def same(values, path):
    stored = read(path)
    assert values.dtype == stored.dtype
    assert_array_equal(values, stored.reshape(values.shape))


@pytest.fixture(scope="module")
def given(small_flight):
    """The flight as the tools' parameters, and as the functions' arguments."""
    centres, widths = open_recording(small_flight["SCENE"]).info.spectral_bands()
    files = {key: small_flight[key] for key in ("COLD", "WARM")}
    return SimpleNamespace(
        scene=read(small_flight["SCENE"]),
        references={key.lower(): read(name) for key, name in files.items()},
        bands={"wavelengths": centres, "fwhm": widths},
        files={"INPUT": small_flight["SCENE"], **files},
        kelvin={key.upper(): value for key, value in TEMPERATURES.items()},
    )


@pytest.fixture(scope="module")
def cleaned(run, given, tmp_path_factory):
    folder = tmp_path_factory.mktemp("cleaned")
    keys = ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS", "OUTPUT_CORRECTION")
    outputs = {key: folder / f"{key}.tif" for key in keys}
    tool = run("clean", **given.files, **given.kelvin, **outputs, EVIDENCE=folder / "e.csv")
    return tool, arrays.clean(given.scene, GDAL, **given.references, **given.bands, **TEMPERATURES)


def test_clean(cleaned):
    tool, result = cleaned
    same(result.data, tool["OUTPUT"])
    same(result.mask, tool["OUTPUT_MASK"])
    same(result.flags, tool["OUTPUT_FLAGS"])
    assert_array_equal(result.correction.offset, read_plane(tool["OUTPUT_CORRECTION"]))
    for key in ("BAD_COUNT", "BLINKING_COUNT", "CHANGED_COUNT", "EXPECTED_ERROR"):
        assert getattr(result, key.lower()) == tool[key] > 0
    with open(tool["EVIDENCE"], newline="") as file:  # noqa: PTH123
        rows = list(csv.DictReader(file))
    assert result.evidence["test"].tolist() == [row["test"] for row in rows]
    assert result.evidence["value"].tolist() == [float(row["value"]) for row in rows]
    assert result.mask[result.evidence["band_from_1"] - 1, result.evidence["sample_from_0"]].all()
    assert (result.unit, result.warnings) == ("W m-2 sr-1 um-1", ())
    assert [(s["tool"], s["COLD_TEMPERATURE"]) for s in result.history] == [
        ("blindpix:clean", 283.15)
    ]


def test_the_command(given, cleaned, tmp_path):
    options = [f"--{key.lower()}={name}" for key, name in given.files.items()]
    options += ["--cold-temperature", "283.15", "--warm-temperature", "323.15", "--json"]
    options += ["--output", "o.bil", "--output-mask", "m.tif", "--output-flags", "f.tif"]
    printed = subprocess.check_output(
        [sys.executable, "-m", "blindpix", "clean", *options], cwd=tmp_path
    )
    results = json.loads(printed)
    assert results["EXPECTED_ERROR"] == cleaned[0]["EXPECTED_ERROR"]
    for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS"):
        same(read(tmp_path / results[key]), cleaned[0][key])


def test_detect(run, given, cleaned, tmp_path):
    scene = run("detectscene", INPUT=given.files["INPUT"], OUTPUT=tmp_path / "s.tif")
    same(arrays.detect(given.scene, GDAL).mask, scene["OUTPUT"])
    files = {key: given.files[key] for key in ("COLD", "WARM")}
    views = run("detectreferences", **files, THRESHOLD=4, OUTPUT=tmp_path / "r.tif")
    same(arrays.detect(axes=GDAL, **given.references, threshold=4).mask, views["OUTPUT"])
    both = arrays.detect(given.scene, GDAL, **given.references)
    whole = run("clean", **given.files, OUTPUT=tmp_path / "o.bil", OUTPUT_MASK=tmp_path / "m.tif")
    same(both.mask, whole["OUTPUT_MASK"])
    assert (set(both.evidence["action"]), both.warnings) == ({"marked"}, ())


def test_repair_with_its_references(run, given, cleaned, tmp_path):
    outputs = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_FLAGS", "OUTPUT_WARM")}
    kept = np.zeros_like(cleaned[1].mask, bool)
    kept[:24] = True
    files = {"MASK": cleaned[0]["OUTPUT_MASK"], "KEEP": write(tmp_path / "k.tif", kept.view("u1"))}
    tool = run("repair", **given.files, **files, **outputs)
    result = arrays.repair(
        given.scene,
        GDAL,
        mask=cleaned[1].mask,
        keep=kept,
        **given.references,
        repaired_references=True,
    )
    same(result.data, tool["OUTPUT"])
    same(result.flags, tool["OUTPUT_FLAGS"])
    same(result.warm, tool["OUTPUT_WARM"])
    assert result.dark is None and result.flags[24:].any() and not result.flags[:24].any()


def test_calibrate_by_gains(run, given, tmp_path):
    plane, bands = np.random.default_rng(0).uniform(1, 1.1, (48, 64)), np.arange(48) / 64 + 1
    np.savetxt(tmp_path / "bands.csv", bands)
    gains = [write(tmp_path / "plane.tif", plane), tmp_path / "bands.csv"]
    files = {"INPUT": given.files["INPUT"], "DARK": given.files["COLD"]}
    tool = run("calibrate", **files, GAIN=gains, OUTPUT=tmp_path / "o.tif")
    for gain in ([plane, bands], [plane, gains[1]]):
        result = arrays.calibrate(given.scene, GDAL, dark=given.references["cold"], gain=gain)
        same(result.data, tool["OUTPUT"])


def test_remove_stripes_and_its_correction(run, tmp_path):
    random = np.random.default_rng(0)
    image = (random.normal(500, 1, (200, 60)) + random.normal(0, 5, 60)).astype("f4")
    tool = run("removestripes", INPUT=write(tmp_path / "i.tif", image), OUTPUT=tmp_path / "o.tif")
    result = arrays.remove_stripes(image)
    same(result.data, tool["OUTPUT"])
    assert result.data.std() < image.std() / 2 and result.correction.offset.shape == (60,)
    short = arrays.remove_stripes(image[:3], correction=result.correction)
    assert_array_equal(short.data, result.data[:3])


def test_separate_temperature(run, given, cleaned, small_flight, tmp_path):
    radiance, flags = cleaned[1].data[:, :8], cleaned[1].flags[:, :8]
    np.savetxt(tmp_path / "w.csv", np.transpose(list(given.bands.values())), "%.9g", ",")
    keys = ("TEMPERATURE", "EMISSIVITY", "QUALITY", "TEMPERATURE_UNCERTAINTY")
    tool = run(
        "tes",
        INPUT=write(tmp_path / "r.tif", radiance),
        FLAGS=write(tmp_path / "f.tif", flags),
        UNCERTAINTY=write(tmp_path / "u.tif", np.full(radiance.shape, 0.02)),
        WAVELENGTHS=tmp_path / "w.csv",
        ATMOSPHERE=small_flight["ATMOSPHERE"],
        **{key: tmp_path / f"{key}.tif" for key in keys},
    )
    table = np.genfromtxt(small_flight["ATMOSPHERE"], delimiter=",", names=True)
    columns = {name: table[name] for name in table.dtype.names}
    for air in (table, columns, np.transpose(list(columns.values())), small_flight["ATMOSPHERE"]):
        result = arrays.separate_temperature(
            radiance, GDAL, flags=flags, atmosphere=air, uncertainty=0.02, **given.bands
        )
        for key in ("TEMPERATURE", "EMISSIVITY", "TEMPERATURE_UNCERTAINTY"):
            same(getattr(result, key.lower()), tool[key])
    quality = [result.residual, result.doubt, result.standard_error]
    assert_array_equal(quality, read(tool["QUALITY"]))
    assert result.temperature.shape == (8, 64) and result.retrieved_count == 8 * 64


def test_a_staring_sequence(run, tmp_path):
    video = np.random.default_rng(0).normal(900, 3, (60, 20, 24)).astype("u2")
    video[:, 4, 5], video[3::7, 9, 3] = 0, 1100
    outputs = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK")}
    tool = run("clean", INPUT=write(tmp_path / "v.tif", video), LAYOUT="staring", **outputs)
    result = arrays.clean(video.transpose(2, 1, 0), ("sample", "line", "frame"))
    same(result.data.T, tool["OUTPUT"])
    same(result.mask.T, tool["OUTPUT_MASK"])
    assert result.mask[5, 4] and result.flags[3, 9, 24]


def test_no_data_as_a_value_and_as_a_mask(run, given, tmp_path):
    scene = given.scene[:, :80].astype("i2")
    scene[:, 30:33], scene[5, :, 7] = -9999, -9999
    files = {**given.files, "INPUT": write(tmp_path / "s.tif", scene, nodata=-9999)}
    outputs = {"OUTPUT": tmp_path / "o.tif", "OUTPUT_FLAGS": tmp_path / "f.tif"}
    tool = run("clean", **files, **outputs)
    same(arrays.clean(scene, GDAL, nodata=-9999, **given.references).data, tool["OUTPUT"])
    hidden = np.ma.MaskedArray(np.where(scene < 0, np.int16(777), scene), scene < 0)
    result = arrays.clean(hidden, GDAL, **given.references)
    same(result.data.filled(-9999), tool["OUTPUT"])
    same(result.flags, tool["OUTPUT_FLAGS"])
    assert (result.data.data[result.data.mask] == 777).all() and result.data.mask[:, 31].any()
    assert not result.data.mask[5, 50, 7]
