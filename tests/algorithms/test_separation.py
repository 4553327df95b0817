"""The separation methods against plain transcriptions, PyWavelets and known truth."""

import numpy as np
import plain_tes
import pytest
import thermal_scene as scene
from scipy.optimize import linprog, minimize_scalar

from blindpix.algorithms.thermal import isac
from blindpix.algorithms.thermal.atmosphere import Atmosphere
from blindpix.algorithms.thermal.combined import Belief, Combined
from blindpix.algorithms.thermal.separation import METHODS, Doubt, Separator, Settings
from blindpix.algorithms.thermal.wavelets import WAVELETS, approximation_basis

AIR = scene.air()
KELVIN, EMISSIVITY = scene.ground(AIR[0], 8)
NOISY = scene.at_sensor(AIR, KELVIN, EMISSIVITY, 0.02)


def separator(air=AIR, **settings):
    return Separator(Atmosphere(*air), Settings(**settings))


def chosen_for(method, air=AIR):
    if method == "auto":
        return Combined(Belief(Atmosphere(*air)), Settings())
    return separator(air, method=method)


@pytest.mark.parametrize("wavelet", WAVELETS)
@pytest.mark.parametrize(("bands", "level"), [(128, 3), (101, 2), (255, 4), (13, 1)])
def test_the_basis_is_that_of_pywavelets(wavelet, bands, level):
    expected = plain_tes.wavelet_basis(bands, wavelet, level)
    np.testing.assert_allclose(approximation_basis(bands, wavelet, level), expected, atol=1e-10)


@pytest.mark.parametrize(("method", "window"), [("artemiss", 1), ("rdss", 3), ("rdss", 5)])
def test_smoothing_methods_match_their_transcription(method, window):
    found = separator(method=method, rdss_window=window).separate(NOISY)
    for index, radiance in enumerate(NOISY):
        kelvin = plain_tes.search(plain_tes.rdss_squares, radiance, AIR, window, KELVIN[index])
        squares = plain_tes.rdss_squares(kelvin, radiance, AIR, window)
        assert found.temperature[index] == pytest.approx(kelvin, abs=0.002)
        assert found.residual[index] == pytest.approx(np.sqrt(squares / len(radiance)), rel=1e-3)


@pytest.mark.parametrize(
    ("wavelet", "shifts", "gaps"), [("db4", 1, 0), ("haar", 1, 0), ("db4", 8, 0), ("db4", 1, 0.1)]
)
def test_wttes_matches_its_transcription(wavelet, shifts, gaps):
    bases = [plain_tes.wavelet_basis(96 + shift, wavelet, 3)[shift:] for shift in range(shifts)]
    spectra = np.where(np.random.default_rng(2).random(NOISY.shape) < gaps, np.nan, NOISY)
    expected = [
        plain_tes.search(plain_tes.wttes_squares, radiance, AIR, bases, kelvin)
        for radiance, kelvin in zip(spectra, KELVIN)
    ]
    found = separator(wavelet=wavelet, wavelet_shifts=shifts).separate(spectra)
    np.testing.assert_allclose(found.temperature, expected, atol=0.005)


def test_a_missing_band_takes_the_value_that_fits_best():
    def squares(kelvin, radiance, air, band):
        def given(value):
            filled = np.where(np.arange(96) == band, value, radiance)
            return plain_tes.rdss_squares(kelvin, filled, air, 1)

        return minimize_scalar(given).fun

    expected = plain_tes.search(squares, NOISY[0], AIR, 40, KELVIN[0])
    spectra = np.where(np.arange(96) == 40, np.nan, NOISY[:1])
    found = separator(method="artemiss").separate(spectra).temperature
    assert found == pytest.approx(expected, abs=0.002)


def test_nem_is_the_fixed_point_of_its_iteration():
    expected = [plain_tes.nem(radiance, AIR, 0.97) for radiance in NOISY]
    found = separator(method="nem", max_emissivity=0.97).separate(NOISY)
    np.testing.assert_allclose(found.temperature, expected, atol=1e-6)


@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)], ids=["rising", "falling"])
def test_grey_bodies_are_resolved_to_a_hundredth_of_a_kelvin(method, order):
    kelvin = np.array([255.03, 288.88, 301.234, 333.3, 420.07, 900.5])
    grey = np.array([[0.95], [0.99], [0.6], [0.85], [0.93], [0.9]]) + 0 * AIR[0]
    radiance = scene.at_sensor(AIR, kelvin, grey)[:, order]
    chosen = separator([column[order] for column in AIR], method=method)
    found = chosen.separate(radiance)
    np.testing.assert_allclose(found.temperature, kelvin, atol=0.01)
    np.testing.assert_allclose(chosen.emissivity(radiance, found.temperature), grey, atol=0.002)
    assert not found.doubt.any()


@pytest.mark.parametrize("method", METHODS)
def test_opaque_bands_and_wide_gaps_do_no_harm(method):
    air = [column.copy() for column in AIR]
    opaque = [0, 1, 30, *range(50, 58), 95]
    air[1][opaque] = 0.0, 0.1, 0.05, *[0.01] * 8, 0.0
    radiance = scene.at_sensor(air, KELVIN, 0.99 + 0 * EMISSIVITY)
    radiance[:, opaque] = 1e4
    radiance[0, :25] = radiance[1, 60:90] = np.nan
    chosen = separator(air, method=method)
    kelvin = chosen.separate(radiance).temperature
    np.testing.assert_allclose(kelvin, KELVIN, atol=0.01)
    emissivity = chosen.emissivity(radiance, kelvin)
    assert np.isnan(emissivity[:, opaque]).all()
    np.testing.assert_allclose(np.delete(emissivity, opaque, 1), 0.99, atol=0.001)


@pytest.mark.parametrize("method", METHODS)
def test_absurd_pixels_get_no_result_and_harm_no_other(method):
    radiance = NOISY.copy()
    radiance[:5] = np.array([[np.nan], [np.inf], [0], [-3], [1e38]])
    found, usual = (chosen_for(method).separate(each) for each in (radiance, NOISY))
    assert np.isnan(found.temperature[:5]).all()
    assert (found.doubt[:5] == Doubt.NO_RESULT).all()
    np.testing.assert_allclose(found.temperature[5:], usual.temperature[5:], atol=1e-6)


def test_the_standard_error_is_near_the_scatter():
    radiance = scene.at_sensor(AIR, np.full(500, 300.0), np.full((500, 96), 0.95), 0.02)
    found = separator().separate(radiance)
    assert np.median(found.uncertainty) == pytest.approx(found.temperature.std(), rel=0.2)


def test_under_a_sure_table_the_stated_errors_are_those_of_unequal_samples():
    rng, kelvin = np.random.default_rng(5), np.linspace(295, 315, 1000)
    sigma = np.where(rng.random((1000, 96)) < 0.08, rng.uniform(0.03, 0.3, (1000, 96)), 0.015)
    radiance = scene.at_sensor(AIR, kelvin, 0.96) + sigma * rng.normal(size=sigma.shape)
    best = chosen_for("auto")
    found = best.separate(radiance, sigma)
    spectral = best.emissivity(radiance, found.temperature) - 0.96
    for ratio in (
        (found.temperature - kelvin) / found.uncertainty,
        spectral / best.emissivity_error(radiance, found, sigma),
    ):
        assert np.sqrt(np.mean(ratio**2)) == pytest.approx(1, abs=0.2)


def test_a_sky_without_lines_leaves_the_temperature_undetermined():
    air = AIR[0], np.full(96, 0.9), np.full(96, 0.7), np.full(96, 1.2)
    radiance = scene.at_sensor(air, KELVIN, EMISSIVITY, 0.02)
    found = separator(air).separate(radiance)
    assert (found.doubt == Doubt.UNDETERMINED).all()
    np.testing.assert_allclose(found.temperature, KELVIN, atol=1)


def test_the_upper_edge_is_the_quantile_regression():
    rng = np.random.default_rng(3)
    x = rng.uniform(7, 12, 200)
    y = 0.7 * x + 2 - rng.exponential(0.3, 200)
    cost = np.r_[0, 0, np.full(200, isac.EDGE_QUANTILE), np.full(200, 1 - isac.EDGE_QUANTILE)]
    terms = np.c_[x, np.ones(200), np.eye(200), -np.eye(200)]
    exact = linprog(cost, A_eq=terms, b_eq=y, bounds=[(None, None)] * 2 + [(0, None)] * 400).x
    slope, intercept = isac.upper_edge(x[:, None], y[:, None])
    np.testing.assert_allclose(slope * x + intercept, exact[0] * x + exact[1], atol=0.005)
