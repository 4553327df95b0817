"""Random telegraph signals: their levels, states, baseline and runs."""

from collections import Counter
from itertools import groupby

import numpy as np
import pytest
from scipy import stats

from blindpix.algorithms.rts.baseline import (
    baseline_state,
    log_odds,
    quiet_level,
    with_array_priors,
)
from blindpix.algorithms.rts.levels import Levels, fit_levels
from blindpix.algorithms.rts.runs import Runs
from blindpix.algorithms.rts.states import decode, is_abrupt
from blindpix.algorithms.thresholds import DEFAULTS


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def fitted(series, noise=1.0, **settings):
    return fit_levels(series, np.full(len(series), noise), DEFAULTS, **settings)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
@pytest.mark.parametrize(
    ("values", "counts"),
    [
        ([0], [1000]),
        ([0, 4], [700, 300]),
        ([0, -12], [999, 1]),
        ([0, 9, -7], [600, 300, 100]),
        ([20, 0, 60, 8], [400, 300, 200, 100]),
    ],
)
def test_levels_are_recovered_commonest_first(rng, values, counts, unit):
    series = rng.permutation(np.r_[np.repeat(values, counts), [np.nan] * 50])
    fit = fitted(unit * (500 + series + rng.normal(size=1050))[None], unit)
    number = len(values)
    assert fit.number == number
    assert (np.abs(fit.values[0, :number] / unit - 500 - values) < 4 / np.sqrt(counts)).all()
    assert fit.fractions[0, :number] == pytest.approx(np.divide(counts, 1000), abs=0.02)
    assert fit.width / unit == pytest.approx(1, rel=0.08)


@pytest.mark.parametrize("sigma", [1, 5])
def test_normal_noise_has_one_level_however_wide_or_rounded(rng, sigma):
    assert (fitted(np.rint(rng.normal(0, sigma, (1000, 200)))).number == 1).all()


def test_a_series_without_readings_has_no_second_level():
    assert (fitted(np.array([[np.nan] * 30, [7] * 30])).number <= 1).all()


def test_a_known_blinker_gets_a_faint_level_more_readily(rng):
    series = rng.normal(size=(200, 100)) + 4 * (np.arange(100) < 10)
    new, known = (fitted(series, penalty=each).number for each in (None, DEFAULTS.known_level))
    assert (new == 2).mean() + 0.2 < (known == 2).mean()


def test_the_chain_decodes_long_blinks_better_than_each_sample_alone(rng):
    truth = np.tile(np.arange(600) % 100 < 30, (20, 1))
    series = 3 * truth + rng.normal(size=truth.shape)
    series[:, 10::50] = np.nan
    fit = Levels(np.tile([0.0, 3], (20, 1)), np.tile([0.7, 0.3], (20, 1)), np.ones(20))
    state = decode(series, np.ones(truth.shape), fit)
    assert (state != truth).mean() < 0.015 < 0.05 < (fit.nearest(series) != truth).mean()
    assert (state == truth)[:, 10::50].mean() > 0.95


def test_a_noisy_sample_does_not_switch_the_state():
    series, noise = 6.0 * (np.arange(100) >= 70)[None], np.ones((1, 100))
    series[0, [20, 40]], noise[0, 40] = 6, 5
    state = decode(series, noise, Levels(np.array([[0.0, 6]]), np.array([[0.7, 0.3]]), np.ones(1)))
    assert np.flatnonzero(state).tolist() == [20, *range(70, 100)]


def test_a_switch_is_abrupt_and_a_drift_is_not(rng):
    time = np.arange(400)
    series = np.stack([20 * (time > 250), 5 * (time % 40 < 9), time / 10])
    series = series + rng.normal(size=series.shape)
    fit = fitted(series)
    assert (fit.number > 1).all()
    assert is_abrupt(series, fit, DEFAULTS).tolist() == [True, True, False]


def test_log_odds_are_a_prior_and_students_t():
    fractions, scores = np.array([0.6, 0.3, 0.1]), np.array([5, -1, 0.2])
    expected = 2 * np.log(fractions) + stats.t.logpdf(scores, 8) - stats.t.logpdf(0, 8)
    assert log_odds(fractions, scores, rarity=2) == pytest.approx(expected)


def test_the_baseline_is_the_commonest_state_unless_that_reads_wrong():
    fractions = np.array([[0.8, 0.2], [0.8, 0.2], [1, 0], [0.8, 0.2]])
    scores = np.array([[1, 0], [10, 0], [50, 0], [np.nan, 9]])
    assert baseline_state(fractions, scores).tolist() == [0, 1, 0, 1]


def test_an_array_whose_blinks_go_up_settles_its_ambiguous_elements():
    """Forty elements are plainly good in their lower state. One more is mostly in its upper one."""
    values = np.array([[0.0, 9]] * 20 + [[9.0, 0]] * 21)
    fractions, scores = np.tile([0.6, 0.4], (41, 1)), values.copy()
    scores[-1] = 0
    odds = log_odds(fractions, scores)
    assert odds[-1].argmax() == 0
    assert np.array_equal(with_array_priors(odds, values, fractions).argmax(1), values.argmin(1))


def test_the_quiet_level_of_blinks_without_a_fixed_height(rng):
    series = (
        3 + rng.normal(size=(10, 300)) + rng.uniform(10, 100, (10, 300)) * (np.arange(300) % 4 > 0)
    )
    level, peak = quiet_level(series, np.full(10, 50.0), 0.05)
    assert level == pytest.approx(3, abs=0.5)
    assert (peak > 5).all()


@pytest.mark.parametrize("block", [1, 7, 100])
def test_runs_are_those_of_groupby_in_blocks_of_any_size(rng, block):
    unread = rng.random((100, 4)) < 0.1
    on = (rng.random((100, 4)) < [0, 0.3, 0.8, 1]) & ~unread
    runs = Runs(4)
    for first in range(0, 100, block):
        runs.add(on[first : first + block], unread[first : first + block])
    lengths = [
        [len(list(run)) for blinks, run in groupby(own[~gaps]) if blinks]
        for own, gaps in zip(on.T, unread.T)
    ]
    assert runs.blinks.tolist() == [len(each) for each in lengths]
    assert runs.frames.tolist() == [sum(each) for each in lengths]
    assert runs.longest.tolist() == [max(each, default=0) for each in lengths]
    assert runs.lengths == Counter(length for each in lengths for length in each)
