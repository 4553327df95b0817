"""The fitted atmosphere, the verdict on a table, and the uncertainties of tes."""

from pathlib import Path

import numpy as np
import pytest
import rasters
import thermal_scene as scene
from qgis.core import QgsProcessingException

from blindpix.benchmarks.cases.atmosphere import library_spectra
from blindpix.formats.raster.reader import open_recording

FINE = scene.air(400, first=7.6, last=12.5)
WAVELENGTH = np.linspace(8, 12, 64)
SPACING = WAVELENGTH[1] - WAVELENGTH[0]
KELVIN, EMISSIVITY = scene.ground(WAVELENGTH, 1200)
WIDTHS = f"fwhm = {{{', '.join([str(SPACING)] * 64)}}}\n"
ERRORS = ("TEMPERATURE_UNCERTAINTY", "EMISSIVITY_UNCERTAINTY")


def rms(error):
    return np.sqrt(np.mean(error**2))


def scaled(air, factor):
    absorbed = (1 - air[1] ** factor) / (1 - air[1])
    return air[0], air[1] ** factor, air[2] * absorbed, air[3] * absorbed


def seen(shift=0.0, noise=0.01, emissivity=EMISSIVITY):
    """Return the radiance in bands that lie `shift` from their stated centres."""
    response = np.exp(-4 * np.log(2) * ((FINE[0] - WAVELENGTH[:, None] - shift) / SPACING) ** 2)
    air = WAVELENGTH + shift, *(response @ column / response.sum(1) for column in FINE[1:])
    return scene.at_sensor(air, KELVIN, emissivity, noise)


@pytest.fixture
def cube(tmp_path):
    def write(spectra, name="cube.bsq", keys=WIDTHS, **settings):
        return scene.write_cube(tmp_path / name, spectra, WAVELENGTH, keys=keys, **settings)

    return write


@pytest.fixture
def separate(run, tmp_path):
    """Run tes, and return its results with the rasters as (pixel, band) arrays."""

    def separate(path, air=FINE, **parameters):
        keys = ("TEMPERATURE", "EMISSIVITY", "QUALITY", *ERRORS)
        outputs = {key: tmp_path / f"{key}.tif" for key in keys}
        table = scene.write_air(tmp_path / "air.csv", air) if isinstance(air, tuple) else air
        results = run("tes", INPUT=path, ATMOSPHERE=table, **outputs, **parameters)
        return results | {key: scene.read_spectra(name).squeeze() for key, name in outputs.items()}

    return separate


@pytest.fixture
def estimate(run, tmp_path):
    def estimate(path, *airs, **parameters):
        tables = [scene.write_air(tmp_path / f"{n}.csv", air) for n, air in enumerate(airs)]
        output = tmp_path / "fitted.csv"
        return run("estimateatmosphere", INPUT=path, CANDIDATES=tables, OUTPUT=output, **parameters)

    return estimate


@pytest.mark.parametrize(
    ("factors", "bands"),
    [((1.2,), 0), ((0.8,), -0.8), ((1,), 1 / 3), ((0.5, 1.7), 0), ((0.5, 0.85), 0)],
)
def test_water_vapour_and_shift_are_recovered(cube, estimate, separate, factors, bands):
    path = cube(seen(bands * SPACING))
    fit = estimate(path, *(scaled(FINE, factor) for factor in factors))
    for name, truth, limit in (
        ("WATER_VAPOUR", 1 / factors[fit["BEST_CANDIDATE"] - 1], 0.15),
        ("WAVELENGTH_SHIFT", bands * SPACING, 0.05 * SPACING),
    ):
        assert abs(fit[name] - truth) < 2 * fit[f"{name}_ERROR"] < 2 * limit
    found, alone = separate(path, fit["OUTPUT"]), separate(path, scaled(FINE, factors[0]))
    given = separate(path, scaled(FINE, factors[0]), METHOD="wttes")
    assert (rms(alone["TEMPERATURE"] - KELVIN) < 0.8, alone["WARNINGS"]) == (True, [])
    assert rms(found["TEMPERATURE"] - KELVIN) < 0.8 < rms(given["TEMPERATURE"] - KELVIN)
    assert fit["WARNINGS"] == found["WARNINGS"] == []
    assert "fits the scene poorly" in given["WARNINGS"][0]
    assert np.mean(np.abs(given["TEMPERATURE"] - KELVIN) < 2 * given[ERRORS[0]]) > 0.9


def test_the_error_of_the_fit_reaches_the_temperature(cube, estimate, separate):
    path = cube(seen())
    table = estimate(path, scaled(FINE, 1.2))["OUTPUT"]
    columns = np.loadtxt(table, delimiter=",", skiprows=1).T
    found, bare = separate(path, table), separate(path, tuple(columns[:4]))
    # The errors steer the estimates' weights, so the table that is moved by them keeps them too.
    columns[1:4] += columns[4:]
    header = Path(table).read_text(encoding="utf-8").splitlines()[0]
    np.savetxt(table, columns.T, delimiter=",", header=header, comments="")
    moved = np.median(separate(path, table)["TEMPERATURE"] - found["TEMPERATURE"])
    assert moved > 0.05
    for own, other in (
        (found[ERRORS[0]], bare[ERRORS[0]]),
        (found["QUALITY"].T[2], bare["QUALITY"].T[2]),
    ):
        assert np.median(np.sqrt(own**2 - other**2)) == pytest.approx(moved, rel=0.15)


def test_without_the_fit_the_best_candidate_comes_back(cube, estimate):
    found = estimate(cube(seen()), scaled(FINE, 3), scaled(FINE, 1.3), FIT=False)
    written = np.loadtxt(found["OUTPUT"], delimiter=",", skiprows=1).T
    np.testing.assert_allclose(written, scaled(FINE, 1.3), 1e-6)
    assert found["BEST_CANDIDATE"] == 2
    assert "fits the scene poorly" in found["WARNINGS"][0]


def test_other_lines_fit_at_no_humidity(cube, estimate, separate):
    other = FINE[0], *(np.roll(column, 37) for column in FINE[1:])
    assert "at any humidity" in estimate(cube(seen()), other)["WARNINGS"][0]
    found = separate(cube(seen()), other)
    assert ("at any humidity" in found["WARNINGS"][0], found["DOUBTFUL_COUNT"]) == (True, 1200)


def test_ground_that_is_far_from_black_is_not_blamed_on_the_air(cube, estimate, separate):
    radiance = scene.at_sensor(scene.air(64, first=8, last=12), KELVIN, EMISSIVITY - 0.12, 0.02)
    path = cube(radiance)
    found = separate(path, estimate(path, scene.air(64, first=8, last=12))["OUTPUT"])
    assert (rms(found["TEMPERATURE"] - KELVIN) < 0.4, found["WARNINGS"]) == (True, [])


def test_rough_emissivities_in_few_bands_are_not_blamed_on_the_air(run, small_flight, tmp_path):
    files = {"INPUT": small_flight["TRUTH"], "ATMOSPHERE": small_flight["ATMOSPHERE"]}
    assert run("tes", **files, TEMPERATURE=tmp_path / "t.tif")["WARNINGS"] == []


@pytest.mark.parametrize("factor", [1, 0.95, 1.05])
def test_a_table_that_is_slightly_off_is_in_the_uncertainty(
    small_flight, separate, tmp_path, factor
):
    radiance, kelvin = (
        scene.read_spectra(small_flight[key])[::8] for key in ("TRUTH", "TRUTH_TEMPERATURE")
    )
    radiance += np.random.default_rng(0).normal(0, 0.023, radiance.shape)
    path = scene.write_cube(tmp_path / "cube.bsq", radiance, np.linspace(8, 12, 48))
    air = np.loadtxt(small_flight["ATMOSPHERE"], delimiter=",", skiprows=1).T
    found = separate(path, scaled(air, factor))
    error, stated = found["TEMPERATURE"] - kelvin[:, 0], found[ERRORS[0]]
    assert np.mean(np.abs(error) < 2 * stated) > 0.93
    assert rms(error) < 0.8
    assert 0.5 < rms(error / stated) < 1.2


def test_the_dry_and_the_humid_table_serve_a_moderate_day(run, data, separate, tmp_path):
    dry, humid = (data / f"thermal/atmosphere_{name}.csv" for name in ("dry", "humid"))
    spectra = library_spectra(data, 128, "true")
    path = scene.write_cube(tmp_path / "cube.bsq", spectra.radiance, spectra.centres, samples=13)
    output = tmp_path / "fitted.csv"
    run("estimateatmosphere", INPUT=path, CANDIDATES=[dry, humid], OUTPUT=output)
    found = separate(path, output)
    error = found["TEMPERATURE"] - spectra.kelvin
    assert rms(error) < 1.5
    assert np.mean(np.abs(error) < 2 * found[ERRORS[0]]) > 0.88
    assert found["WARNINGS"] == []


@pytest.mark.parametrize("method", ["wttes", "nem"])
def test_without_widths_the_spacing_serves(cube, separate, method):
    found, usual = (separate(cube(seen(), keys=keys), METHOD=method) for keys in ("", WIDTHS))
    np.testing.assert_allclose(found["TEMPERATURE"], usual["TEMPERATURE"], atol=1e-3)
    assert "0.0635 um, is taken as their width" in found["WARNINGS"][0]


@pytest.mark.parametrize("air", [FINE, None], ids=["table", "scene"])
@pytest.mark.parametrize("bands", [slice(40, 41), slice(None)], ids=["element", "column"])
def test_a_wild_column_condemns_no_other(cube, separate, air, bands):
    radiance, wild = seen(), np.arange(1200) % 20 == 7
    usual = separate(cube(radiance), air)
    radiance[wild, bands] = 3693.0
    found = separate(cube(radiance), air)
    fair = ~wild | (bands.start is not None)
    assert rms((found["TEMPERATURE"] - usual["TEMPERATURE"])[fair]) < 0.2
    assert (found["QUALITY"][fair, 1] != 0).sum() <= usual["DOUBTFUL_COUNT"] + 10
    assert (found["QUALITY"][~fair, 1] != 0).all()
    assert not any("poorly" in warning for warning in found["WARNINGS"])


def test_a_corrected_non_uniformity_costs_no_weight(cube, separate):
    path = cube(seen())
    flags = cube(64 * (np.random.default_rng(0).random((1200, 64)) < 0.8), "flags.bsq", dtype="u1")
    found, usual = separate(path, FLAGS=flags), separate(path)
    np.testing.assert_array_equal(found["QUALITY"], usual["QUALITY"])


@pytest.mark.parametrize("method", ["wttes", "artemiss", "rdss"])
def test_samples_count_for_what_they_are_worth(cube, separate, method):
    rng = np.random.default_rng(5)
    sigma = np.where(rng.random((1200, 64)) < 0.08, rng.uniform(0.03, 0.3, (1200, 64)), 0.015)
    sigma[:, 10:14] *= 6
    path = cube(seen(noise=0, emissivity=0.96) + sigma * rng.normal(size=sigma.shape))
    found = separate(path, METHOD=method, UNCERTAINTY=cube(sigma, "sigma.bsq"))
    error = found["TEMPERATURE"] - KELVIN
    assert rms(error) < 0.5 * rms(separate(path, METHOD=method)["TEMPERATURE"] - KELVIN)
    # The stated errors allow for a wrong table, which this one is not.
    assert 0.3 < rms(error / found[ERRORS[0]]) < 1.2
    assert 0.3 < rms((found["EMISSIVITY"] - 0.96) / found[ERRORS[1]]) < 1.2


def test_the_uncertainty_has_the_inputs_unit_and_gives_repairs_their_weight(cube, separate):
    radiance, sigma = seen(), np.full((1200, 64), 0.01)
    usual = separate(cube(radiance), UNCERTAINTY=cube(sigma, "sigma.bsq"))
    flags = cube(np.random.default_rng(0).random(sigma.shape) < 0.2, "flags.bsq", dtype="u1")
    files = {"UNCERTAINTY": cube(100 * sigma, "sigma.bsq"), "FLAGS": flags}
    found = separate(cube(100 * radiance), **files, RADIANCE_UNIT="microflicks")
    for key in ("TEMPERATURE", *ERRORS):
        np.testing.assert_allclose(found[key], usual[key], 1e-3)
    with pytest.raises(QgsProcessingException, match=r"sigma\.bsq has 64 bands, 30 lines"):
        separate(cube(radiance), UNCERTAINTY=cube(sigma[:600], "sigma.bsq"))


@pytest.mark.parametrize("method", ["auto", "wttes", "artemiss", "nem"])
def test_the_error_of_the_assumption_is_stated_without_any_noise(cube, separate, data, method):
    library = np.loadtxt(data / "thermal/emissivity.csv", delimiter=",", skiprows=1).T
    emissivity = np.array([np.interp(WAVELENGTH, library[0], each) for each in library[1:]])
    emissivity = emissivity[emissivity.mean(1) > 0.6][:60]
    air = scene.air(64, first=8, last=12)
    found = separate(cube(scene.at_sensor(air, KELVIN[:60], emissivity)), air, METHOD=method)
    error, stated = np.abs(found["TEMPERATURE"] - KELVIN[:60]), found[ERRORS[0]]
    assert np.mean(error < 2 * stated) > 0.85
    assert np.median(stated) < max(1, rms(error))


def test_an_uncertainty_survives_the_map(run, small_flight, tmp_path):
    files = {"INPUT": small_flight["TRUTH"], "ATMOSPHERE": small_flight["ATMOSPHERE"]}
    sigma = tmp_path / "sigma.tif"
    run("tes", **files, TEMPERATURE=tmp_path / "t.tif", TEMPERATURE_UNCERTAINTY=sigma)
    output = tmp_path / "map.bil"
    run("georeference", INPUT=sigma, GEOLOCATION=small_flight["GEOLOCATION"], OUTPUT=output)
    info, mapped = open_recording(output).info, rasters.read(output)
    assert (info.recorded("KIND"), info.key("data units"), info.dtype) == ("uncertainty", "K", "f4")
    assert np.isin(mapped[~np.isnan(mapped)], rasters.read(sigma)).all()


def test_a_column_that_fits_poorly_is_warned_of(cube, separate):
    radiance = seen()
    sound = separate(cube(radiance))
    radiance[7::20, 30] *= 3
    assert not sound["WARNINGS"]
    assert "the first at sample 7 " in "".join(separate(cube(radiance))["WARNINGS"])
