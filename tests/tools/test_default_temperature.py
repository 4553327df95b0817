"""The default of tes against known truth: wrong tables, few bands, dark ground and the mid-wave."""

import numpy as np
import plain_tes
import pytest
import thermal_scene as scene

from blindpix.arrays import BlindpixError, BlindpixWarning, separate_temperature
from blindpix.benchmarks.cases.atmosphere import library_spectra
from blindpix.benchmarks.cases.temperature import rms


def separate(air, radiance, **settings):
    return separate_temperature(
        radiance.reshape(20, -1, len(air[0])),
        "y,x,band",
        wavelengths=air[0],
        atmosphere=air,
        **settings,
    )


@pytest.mark.parametrize("table", ["too sharp", "too coarse"])
def test_a_tables_resolution_is_fitted(data, table):
    spectra = library_spectra(data, 128, table)
    error, stated = spectra.errors()
    assert rms(error) < 1.3 < 3 < rms(spectra.errors(method="wttes")[0])
    assert rms(stated) > 0.8 * rms(error)


@pytest.mark.parametrize("bands", [48, 24, 12, 5])
def test_in_few_bands_the_default_is_as_good_as_nem_and_knows_its_error(data, bands):
    spectra = library_spectra(data, bands, "true")
    error, stated = spectra.errors()
    assert rms(error) < rms(spectra.errors(method="nem")[0])
    assert 0.8 < rms(stated) / rms(error) < 1.8


@pytest.mark.parametrize("table", ["5 % high", "5 % low"])
@pytest.mark.parametrize("bands", [128, 48, 5])
def test_a_table_five_per_cent_off_costs_little_and_is_stated(data, bands, table):
    error, stated = library_spectra(data, bands, table).errors()
    assert rms(error) < 1.3
    assert 0.8 < rms(stated) / rms(error) < 1.4


@pytest.mark.parametrize("emissivity", [0.9, 0.8, 0.7])
@pytest.mark.parametrize(("bands", "most"), [(48, 0.5), (24, 0.7), (12, 1.2)])
def test_a_grey_target_is_not_taken_for_a_blacker_and_colder_one(data, bands, most, emissivity):
    error, stated = library_spectra(data, bands, "true", grey=emissivity).errors()
    assert rms(error) < min(most, 1.25 * rms(stated))


@pytest.mark.parametrize("emissivity", [0.9, 0.7])
@pytest.mark.parametrize("bands", [8, 5])
def test_in_fewer_bands_a_grey_target_s_error_is_stated(data, bands, emissivity):
    error, stated = library_spectra(data, bands, "true", grey=emissivity).errors()
    assert np.mean(np.abs(error) < 2 * stated) > 0.8


def test_clear_lines_overrule_the_assumed_emissivity():
    air = scene.air()
    kelvin, emissivity = scene.ground(air[0], 400)
    emissivity[:4] = np.array([[0.5], [0.6], [0.7], [0.8]])
    found = separate(air, scene.at_sensor(air, kelvin, emissivity, 0.01))
    np.testing.assert_allclose(found.temperature.ravel()[:4], kelvin[:4], atol=1)


@pytest.mark.parametrize("bands", [128, 48, 12, 5])
def test_bare_metal_is_marked_and_its_error_is_stated(data, bands):
    spectra = library_spectra(data, bands, "true", metals=True)
    found = spectra.separate()
    error = np.abs(found.temperature[0] - spectra.kelvin)
    undetermined = found.doubt[0] & 2 > 0
    assert undetermined.mean() == pytest.approx(4 / 69, abs=0.005)
    assert (error < 2 * found.standard_error[0])[undetermined].all()
    assert error[~undetermined].max() < 6


def sunlit(air, sun):
    """Return temperatures, and radiance under a sun of 5,778 K that shines `sun` times as fully."""
    kelvin, emissivity = scene.ground(air[0], 400)
    emissivity -= 0.015 + 0.1 * (air[0] < 4.2)
    reflected = (1 - emissivity) * sun * 2.16e-5 * plain_tes.planck(air[0], 5778.0) * air[1] ** 2
    return kelvin, scene.at_sensor(air, kelvin, emissivity, 0.002) + reflected


def test_the_mid_wave_needs_to_be_told_that_the_sun_is_down():
    air = scene.air(48, first=3.4, last=5.2)
    with pytest.raises(BlindpixError, match=r"reflected sunlight.*no_sunlight"):
        separate(air, sunlit(air, 1)[1])
    kelvin, radiance = sunlit(air, 0)
    found = separate(air, radiance, no_sunlight=True)
    assert rms(found.temperature.ravel() - kelvin) < min(0.5, 1.25 * rms(found.standard_error))


def test_by_day_the_long_wave_alone_gives_the_temperature():
    air = tuple(map(np.concatenate, zip(scene.air(16, first=3.4, last=5.2), scene.air(32))))
    kelvin, radiance = sunlit(air, 1)
    with pytest.warns(BlindpixWarning, match=r"sunlight.*Those 16 band"):
        found = separate(air, radiance)
    assert rms(found.temperature.ravel() - kelvin) < 0.5
    assert np.isnan(found.emissivity[..., :16]).all()


@pytest.mark.parametrize("factor", [0.1, 10])
@pytest.mark.parametrize("kelvin", [275, 300, 325])
def test_a_unit_that_is_wrong_by_ten_is_caught_near_four_micrometres(kelvin, factor):
    centres = np.linspace(3.9, 4.1, 3)
    air = centres, np.ones(3), np.zeros(3), np.zeros(3)
    radiance = np.tile(plain_tes.planck(centres, kelvin), (20, 1))
    assert separate(air, radiance, no_sunlight=True).retrieved_count == 20
    with pytest.raises(BlindpixError, match=rf"a more usual {kelvin} K.*radiance_unit"):
        separate(air, factor * radiance, no_sunlight=True)
    with pytest.warns(BlindpixWarning, match="factor of ten"):
        separate(air, factor * radiance, no_sunlight=True, radiance_unit="W/m2/sr/um")
