"""Robust statistics and the gain regression, against numpy, scipy and known truth."""

import numpy as np
import pytest
from scipy import ndimage, stats

from blindpix.algorithms.stats import robust
from blindpix.algorithms.stats.regression import fit_gain


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def holed(rng):
    values = rng.normal(5, 2, (9, 14))
    values[rng.random(values.shape) < 0.2] = np.nan
    return values


@pytest.mark.parametrize("axis", [0, 1])
def test_nan_is_left_out(holed, axis):
    np.testing.assert_allclose(robust.median(holed, axis), np.nanmedian(holed, axis))
    np.testing.assert_allclose(robust.mean(holed, axis), np.nanmean(holed, axis))
    expected = stats.median_abs_deviation(holed, axis, scale="normal", nan_policy="omit")
    np.testing.assert_allclose(robust.sigma(holed, axis), expected, rtol=1e-5)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("statistic", [robust.median, robust.mean, robust.sigma, robust.noise])
def test_no_measurement_gives_nan_without_a_warning(statistic):
    assert np.isnan(statistic(np.full((2, 5), np.nan))).tolist() == [True, True]


def test_quantile_and_middle_two(rng):
    assert robust.quantile(np.r_[rng.permutation(20), [np.nan] * 9], 0.75) == 15
    four = rng.normal(size=(4, 200))
    np.testing.assert_array_equal(robust.middle_two(list(four)), np.sort(four, 0)[1:3])


@pytest.mark.parametrize("order", [1, 2])
def test_noise_ignores_a_slow_signal_and_spikes(rng, order):
    series = 100 * np.sin(np.arange(20_000) / 500) + rng.normal(0, 3, 20_000)
    series[::400] += 1000
    assert robust.noise(series, order=order) == pytest.approx(3, rel=0.04)


@pytest.mark.parametrize("centre", [True, False])
def test_local_median_is_scipys_filter(holed, centre):
    footprint = np.ones((3, 5), bool)
    footprint[1, 2] = centre
    expected = ndimage.generic_filter(
        holed, np.nanmedian, footprint=footprint, mode="constant", cval=np.nan
    )
    np.testing.assert_allclose(robust.local_median(holed, 3, 5, centre=centre), expected, 1e-6)


def test_local_sigma_rises_in_a_rough_part_and_never_falls_below_its_rows(rng):
    true = np.repeat([0.1, 1, 5], [100, 1800, 100])
    found = robust.local_sigma(rng.normal(0, true, (4, 2000)), 1, 41)
    assert np.median(found[:, -80:]) == pytest.approx(5, rel=0.2)
    assert found[:, :80] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("step", [0.25, 1, 4])
def test_quantum_is_the_rounding(rng, step):
    assert robust.quantum(step * np.rint(rng.normal(500, 2, (20, 6, 30)))) == step


def test_fit_gain_is_least_squares(rng):
    x = rng.normal(50, 10, 80)
    y, weights = 0.7 * x + 4 + rng.normal(size=80), rng.uniform(0.2, 3, 80)
    fit, plain = fit_gain(np.r_[y, np.nan, 1], np.r_[x, 1, np.nan]), stats.linregress(x, y)
    scatter = np.std(y - plain.slope * x)
    assert fit == pytest.approx((plain.slope, plain.intercept, plain.stderr, scatter))
    assert fit_gain(y, x, weights)[:2] == pytest.approx(np.polyfit(x, y, 1, w=weights**0.5))


def test_an_instrument_undoes_the_flattening_by_noise(rng):
    signal, *noise = rng.normal(size=(3, 20_000))
    assert fit_gain(2 * signal, signal + noise[0]).gain == pytest.approx(1, abs=0.05)
    fit = fit_gain(2 * signal, signal + noise[0], instrument=signal + noise[1])
    assert fit.gain == pytest.approx(2, abs=0.1)


def test_reweighting_resists_outliers(rng):
    x = np.linspace(0, 10, 200)
    y = 1.5 * x + rng.normal(0, 0.1, 200)
    y[-40::4] += 30
    assert fit_gain(y, x).gain > 2
    assert fit_gain(y, x, reweightings=4).gain == pytest.approx(1.5, abs=0.01)


def test_a_constant_prediction_tells_no_gain():
    fit = fit_gain(np.array([6.0, 8, 7, 7]), np.full(4, 5.0))
    assert fit[:3] == (1, 2, np.inf)
