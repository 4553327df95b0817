"""brightnesstemperature, tes and estimateatmosphere, through QGIS."""

import numpy as np
import plain_tes
import pytest
import rasters
import thermal_scene as scene
from qgis.core import QgsProcessingException

from blindpix.formats.raster.reader import open_recording
from blindpix.workflows.api import tes

AIR = scene.air()
WAVELENGTH = AIR[0]
KELVIN, EMISSIVITY = scene.ground(WAVELENGTH, 600)
RADIANCE = scene.at_sensor(AIR, KELVIN, EMISSIVITY, 0.01)


def rms(error):
    return np.sqrt(np.mean(error**2))


@pytest.fixture
def cube(tmp_path):
    def write(spectra=RADIANCE, wavelength=WAVELENGTH, name="cube.bsq", **settings):
        return scene.write_cube(tmp_path / name, spectra, wavelength, **settings)

    return write


@pytest.fixture
def separate(run, tmp_path):
    """Run tes, and return its results with the rasters as (pixel, band) arrays."""

    def separate(path, air=AIR, **parameters):
        outputs = {key: tmp_path / f"{key}.tif" for key in ("TEMPERATURE", "EMISSIVITY", "QUALITY")}
        table = air and scene.write_air(tmp_path / "air.csv", air)
        results = run("tes", INPUT=path, ATMOSPHERE=table, **outputs, **parameters)
        return results | {key: scene.read_spectra(name).squeeze() for key, name in outputs.items()}

    return separate


@pytest.mark.parametrize(
    ("unit", "factor"),
    [
        ("W/m2/sr/um", 1),
        ("microflicks", 100),
        ("nW/cm2/sr/nm", 100),
        ("uW/cm2/sr/nm", 0.1),
        ("mW/m2/sr/um", 1000),
        ("W/m2/sr/nm", 1e-3),
        ("W/cm2/sr/um", 1e-4),
        ("W/m2/sr/cm-1", WAVELENGTH**2 / 1e4),
        ("mW/m2/sr/cm-1", WAVELENGTH**2 / 10),
        ("W/cm2/sr/cm-1", WAVELENGTH**2 / 1e8),
    ],
)
def test_brightness_temperature_in_every_unit(run, cube, tmp_path, unit, factor):
    radiance = plain_tes.planck(WAVELENGTH, KELVIN[:, None]) * factor
    radiance[0, :3] = 0, -1, np.nan
    output = tmp_path / "kelvin.tif"
    path = cube(radiance, WAVELENGTH * 1000)
    run("brightnesstemperature", INPUT=path, RADIANCE_UNIT=unit, OUTPUT=output)
    expected = np.where(radiance > 0, KELVIN[:, None], np.nan)
    np.testing.assert_allclose(scene.read_spectra(output), expected, atol=1e-3)
    np.testing.assert_allclose(open_recording(output).info.spectral_bands()[0], WAVELENGTH)


def test_the_unit_that_a_file_states_is_obeyed(run, cube, separate, tmp_path):
    keys, output = "data units = uW cm-2 sr-1 nm-1\n", tmp_path / "kelvin.tif"
    assert rms(separate(cube(RADIANCE / 10, keys=keys))["TEMPERATURE"] - KELVIN) < 0.3
    black = plain_tes.planck(WAVELENGTH, KELVIN[:, None])
    for scale, chosen in (0.1, {}), (1, {"RADIANCE_UNIT": "W/m2/sr/um"}):
        path = cube(black * scale, keys=keys)
        found = run("brightnesstemperature", INPUT=path, OUTPUT=output, **chosen)
        np.testing.assert_allclose(scene.read_spectra(output)[:, 0], KELVIN, atol=1e-3)
        assert len(found["WARNINGS"]) == len(chosen)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_no_unit_is_suggested_for_counts(run, cube, tmp_path, dtype):
    path = cube(np.rint(3000 * RADIANCE), dtype=dtype)
    with pytest.raises(QgsProcessingException, match="look like counts") as refusal:
        run("brightnesstemperature", INPUT=path, OUTPUT=tmp_path / "kelvin.tif")
    assert "mW" not in str(refusal.value)


def test_brightness_temperature_of_one_broad_scaled_band(run, cube, tmp_path):
    fine = np.linspace(5, 16, 2000)
    response = np.exp(-4 * np.log(2) * ((fine - 10.5) / 2.0) ** 2)
    radiance = plain_tes.planck(fine, KELVIN[:, None]) @ response / response.sum()
    counts = np.rint((radiance[:, None] - 0.1) / 0.0004)
    counts[5] = 0
    keys = "fwhm = {2.0}\ndata gain values = {0.0004}\ndata offset values = {0.1}\n"
    path = cube(counts, [10.5], keys=keys, dtype="u2", nodata=0)
    found = run("brightnesstemperature", INPUT=path, OUTPUT=tmp_path / "kelvin.bil")["OUTPUT"]
    expected = np.where(counts[:, 0], KELVIN, np.nan)
    np.testing.assert_allclose(scene.read_spectra(found)[:, 0], expected, atol=0.01)


@pytest.mark.parametrize("method", ["auto", "wttes", "artemiss", "rdss", "nem"])
@pytest.mark.parametrize("flag", [1, 2, 16])
def test_flagged_samples_get_no_weight(cube, separate, method, flag):
    faulty = np.random.default_rng(4).random(RADIANCE.shape) < 0.03
    flags = cube(faulty * flag, name="flags.bsq", dtype="u1")
    first, second = (
        separate(cube(RADIANCE + faulty * step), FLAGS=flags, METHOD=method) for step in (2, -1)
    )
    np.testing.assert_array_equal(first["TEMPERATURE"], second["TEMPERATURE"])
    assert rms(first["TEMPERATURE"] - KELVIN) < 0.3
    assert rms(first["EMISSIVITY"] - EMISSIVITY) < 0.007
    assert (first["RETRIEVED_COUNT"], first["DOUBTFUL_COUNT"], first["WARNINGS"]) == (600, 0, [])


def test_quality_marks_the_pixels_not_to_trust(cube, separate):
    radiance, flags = RADIANCE.copy(), np.zeros(RADIANCE.shape)
    radiance[0], flags[2], flags[3, 40] = -9999, 1, 1
    radiance[[1, 3], 40] += 0.8
    radiance[4] = scene.at_sensor(AIR, KELVIN[4:5], np.full((1, 96), 1.1))
    path, flags = cube(radiance, nodata=-9999), cube(flags, name="flags.bsq", dtype="u1")
    found = separate(path, FLAGS=flags)
    residual, doubt, _ = found["QUALITY"].T
    assert doubt.tolist() == [1, 4, 16, 0, 8] + [0] * 595
    assert np.median(residual[1:]) == pytest.approx(0.01, rel=0.15)
    assert np.isnan(found["TEMPERATURE"][0])
    assert np.isnan(found["EMISSIVITY"][0]).all()
    assert found["TEMPERATURE"][2] == pytest.approx(KELVIN[2], abs=0.5)
    assert separate(path, FLAGS=flags, USE_REPAIRED=True)["QUALITY"][3, 1] == 4


def test_bad_and_excluded_bands_need_no_atmosphere(cube, separate):
    radiance = RADIANCE.copy()
    radiance[:, [0, 1, 2, 50]] = 99
    keys = f"bbl = {{{', '.join(str(int(band != 50)) for band in range(96))}}}\n"
    found = separate(cube(radiance, keys=keys), [column[3:] for column in AIR], EXCLUDE_ROWS="1-3")
    assert rms(found["TEMPERATURE"] - KELVIN) < 0.3


def test_a_fine_table_is_convolved_with_the_bands(cube, separate):
    fine = scene.air(2500, first=7.6, last=12.5)
    response = np.exp(-4 * np.log(2) * ((fine[0] - WAVELENGTH[:, None]) / 0.02) ** 2)
    on_bands = WAVELENGTH, *(response @ column / response.sum(1) for column in fine[1:])
    radiance = scene.at_sensor(on_bands, KELVIN, 0.95 + 0 * EMISSIVITY)
    path = cube(radiance, keys=f"fwhm = {{{', '.join(['0.02'] * 96)}}}\n")
    found = separate(path, fine, METHOD="wttes")
    np.testing.assert_allclose(found["TEMPERATURE"], KELVIN, atol=0.02)


def test_blocks_and_threads_change_nothing(cube, tmp_path):
    files = {"input": cube(), "atmosphere": scene.write_air(tmp_path / "air.csv", AIR)}
    tes(**files, temperature=tmp_path / "a.tif", threads=1)
    tes(**files, temperature=tmp_path / "b.tif", threads=3, block_frames=7)
    found = [rasters.read(tmp_path / name) for name in ("a.tif", "b.tif")]
    np.testing.assert_allclose(*found, atol=1e-4)


def test_without_a_table_the_scene_serves_with_a_warning(run, cube, separate, tmp_path):
    found = separate(cube(), None, METHOD="wttes")
    assert "no downwelling" in found["WARNINGS"][0]
    assert "nem is used" in found["WARNINGS"][1]
    error = found["TEMPERATURE"] - KELVIN
    assert -2 < error.mean() < 0
    assert error.std() < 0.5
    default = separate(cube(), None)
    assert (np.abs(default["TEMPERATURE"] - KELVIN) < default["QUALITY"][:, 2]).all()
    table = run("estimateatmosphere", INPUT=cube(), OUTPUT=tmp_path / "isac.csv")["OUTPUT"]
    estimate = np.loadtxt(table, delimiter=",", skiprows=1).T
    np.testing.assert_allclose(estimate[1], AIR[1] / AIR[1].max(), atol=0.05)
    again = separate(cube(), list(estimate), METHOD="wttes")
    np.testing.assert_allclose(again["TEMPERATURE"], found["TEMPERATURE"], atol=1e-3)


@pytest.mark.parametrize("count", [4, 19])
def test_the_true_atmosphere_is_chosen_among_candidates(run, cube, tmp_path, count):
    wetness = np.linspace(0.4, 2.2, count)
    tables = [scene.write_air(tmp_path / f"{w:.1f}.csv", scene.air(wetness=w)) for w in wetness]
    true = tables.index(tmp_path / "1.0.csv")
    found = run("estimateatmosphere", INPUT=cube(), CANDIDATES=tables, OUTPUT=tmp_path / "best.csv")
    assert (found["BEST_CANDIDATE"], found["WARNINGS"]) == (true + 1, [])
    np.testing.assert_allclose(np.loadtxt(found["OUTPUT"], delimiter=",", skiprows=1).T, AIR, 1e-6)


@pytest.mark.parametrize("shift", [0.08, 1])
def test_a_wrong_atmosphere_is_fitted_or_gets_a_warning_and_no_trust(cube, separate, shift):
    shifted = [WAVELENGTH, *(c + shift * (np.roll(c, 1) - c) for c in AIR[1:])]
    path = cube(scene.at_sensor(AIR, KELVIN, EMISSIVITY, 0.025))
    assert rms(separate(path, shifted)["TEMPERATURE"] - KELVIN) < 0.8
    found = separate(path, shifted, METHOD="wttes")
    assert "fits the scene poorly" in found["WARNINGS"][0]
    assert found["DOUBTFUL_COUNT"] > 590


@pytest.mark.parametrize(
    ("contents", "parameters", "message"),
    [
        ({"wavelength": None}, {}, "cube.bsq has no wavelengths.*WAVELENGTHS"),
        ({}, {"air": [c[10:] for c in AIR]}, "air.csv spans 8.35.* does not cover"),
        ({"spectra": RADIANCE * 100}, {}, "implausible brightness temperature.*microflicks"),
        ({"spectra": RADIANCE / 10}, {}, "implausible brightness temperature.*uW/cm2/sr/nm"),
        ({"keys": "data units = K\n"}, {}, "is in 'K', which is no unit of spectral radiance"),
        ({}, {"RADIANCE_UNIT": "microflicks"}, "would suit W/m2/sr/um"),
        ({}, {"air": [AIR[0], AIR[1] * 100, *AIR[2:]]}, "air.csv.*not per cent"),
        ({}, {"air": [*AIR[:2], AIR[2] * 100, AIR[3] * 100]}, "air.csv.*no air emits"),
        ({}, {"air": [*AIR[:2], AIR[2] / 1e4, AIR[3] / 1e4]}, "air.csv.*no air emits"),
        ({}, {"EXCLUDE_ROWS": "6-96", "METHOD": "wttes"}, "5 usable band.*METHOD=auto"),
        ({}, {"RDSS_WINDOW": 4}, "RDSS_WINDOW cannot be 4"),
        ({"spectra": RADIANCE * np.nan}, {}, "No pixel of .*cube.bsq"),
        ({"spectra": RADIANCE[[0] * 60]}, {"air": None}, "cannot be estimated.*Give ATMOSPHERE"),
    ],
)
def test_bad_input_is_explained(cube, separate, tmp_path, contents, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        separate(cube(**contents), **parameters)
    assert not list(tmp_path.glob("*.tif*"))


def test_a_furnace_needs_the_unit_check_off(run, cube, tmp_path):
    files = {"INPUT": cube(plain_tes.planck(WAVELENGTH, np.full((20, 1), 900.0)))}
    files["OUTPUT"] = tmp_path / "kelvin.tif"
    with pytest.raises(QgsProcessingException, match=r"900 K.*CHECK_UNIT"):
        run("brightnesstemperature", **files)
    run("brightnesstemperature", **files, CHECK_UNIT=False)
    np.testing.assert_allclose(rasters.read(files["OUTPUT"]), 900, atol=0.01)
