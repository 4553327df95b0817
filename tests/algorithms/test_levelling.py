"""Offsets and vignetting from overlaps, against the truth of simulated flights."""

import numpy as np
import pytest
from scipy import ndimage, signal

from blindpix.algorithms.levelling.flight import level_flight
from blindpix.algorithms.levelling.matching import find_match
from blindpix.algorithms.levelling.thumbnails import detail, thumbnail
from blindpix.algorithms.levelling.ties import find_ties
from blindpix.algorithms.simulate.drone import NOISE, Survey, UncooledCamera
from blindpix.algorithms.thresholds import DEFAULTS

PLANE, FRAMES = (96, 120), 27
UNKNOWN = np.full(FRAMES, np.nan)


def flight(seed=1, **options):
    random = np.random.default_rng(seed)
    return Survey(PLANE, FRAMES, random, **options), UncooledCamera(PLANE, FRAMES, random)


def levelled(survey, camera, ground=None, yaw=None, unit=lambda kelvin: kelvin, drift=0):
    random = np.random.default_rng(0)
    views = (survey.view(n) + random.normal(0, NOISE, PLANE) for n in range(FRAMES))
    frames = [np.where(camera.mask, np.nan, camera.read(*each)) for each in enumerate(views)]
    small = [thumbnail(unit(frame)) for frame in np.add(frames, drift)]
    tags = survey.centres if ground is None else ground, survey.yaw if yaw is None else yaw
    ties, track = find_ties(small.__getitem__, *tags, DEFAULTS)
    return level_flight(ties, track, np.arange(FRAMES, dtype=float), PLANE, DEFAULTS)


@pytest.mark.parametrize("degrees", [0, 37, -90, 180])
def test_a_turned_frame_is_found_without_being_told_of_the_turn(degrees):
    survey, _ = flight()
    survey.centres[:2], survey.yaw[:2] = (0, 21 - 13j), (0, degrees)
    match = find_match(*(detail(survey.view(n)) for n in (0, 1)), 1 + 0j, DEFAULTS)
    assert abs(match.shift - (21 - 13j)) < 0.7
    assert abs(match.turn - np.exp(1j * np.radians(degrees))) < 0.02


def test_the_same_crop_rows_on_other_ground_are_no_match():
    survey, _ = flight()
    survey.centres[:], survey.yaw[:] = 140 * np.arange(FRAMES) * (1 + 1j), 0
    first, *others = (detail(survey.view(n)) for n in range(9))
    assert [find_match(first, other, 1 + 0j, DEFAULTS) for other in others] == [None] * 8


@pytest.mark.parametrize("tags", ["all", "no yaw", "none", "wrong"])
def test_three_headings_give_the_true_offsets_and_vignetting(tags):
    survey, camera = flight()
    survey.yaw[18:] += 65
    ground = {"none": UNKNOWN, "wrong": np.random.default_rng(0).permutation(survey.centres)}
    found = levelled(survey, camera, ground.get(tags), None if tags == "all" else UNKNOWN)
    assert np.abs(found.adjustment.offsets - camera.offsets).max() < 0.06
    assert np.std(found.adjustment.vignetting() - camera.vignetting) < 0.06
    assert not found.one_heading and found.after.std() < 0.1 * found.before.std()


def test_one_heading_is_reported_and_its_errors_are_honest():
    survey, camera = flight(one_heading=True)
    survey.yaw[:] = 0
    found = levelled(survey, camera)
    errors = (found.adjustment.offsets - camera.offsets) / found.adjustment.offset_errors
    assert found.one_heading and np.sqrt(np.mean(errors**2)) < 2.5
    assert found.after.std() < 0.1 * found.before.std()


@pytest.mark.parametrize("one_heading", [False, True])
def test_a_drifting_tilt_is_not_summed_into_the_offsets(one_heading):
    survey, camera = flight(one_heading=one_heading)
    tilt = np.add.outer(*(np.linspace(-0.3, 0.3, side) for side in PLANE))
    drift = np.linspace(-1, 1, FRAMES)[:, None, None] * tilt
    found = levelled(survey, camera, drift=drift).adjustment
    errors = found.offsets - camera.offsets
    assert np.sqrt(np.mean((errors / found.offset_errors) ** 2)) < 2.5
    assert one_heading or np.abs(errors).max() < 0.06


def test_a_frame_over_water_takes_its_offset_from_its_neighbours_in_time():
    survey, camera = flight()
    survey.centres[13] += 1000
    survey.pond = survey.centres[13], 300
    survey.centres[14] = survey.centres[13] - 20j  # their columns' pattern must not match
    found = levelled(survey, camera)
    assert np.flatnonzero(found.ties == 0).tolist() == [13, 14]
    offsets, errors = found.adjustment.offsets, found.adjustment.offset_errors
    assert np.allclose(offsets[12:16], np.linspace(offsets[12], offsets[15], 4), atol=0.03)
    assert (np.abs(offsets - camera.offsets) < 2 * errors).all()
    assert errors[13:15].min() > np.hypot(errors[[12, 15]].mean(), 0.04)  # K; a step is 0.1


def test_a_pattern_of_the_camera_alone_is_no_match():
    random = np.random.default_rng(1)
    pattern = ndimage.gaussian_filter(random.normal(size=PLANE), 1.5)
    first, *others = (detail(pattern + random.normal(0, NOISE, PLANE)) for _ in range(9))
    assert [find_match(first, other, 1 + 0j, DEFAULTS) for other in others] == [None] * 8


def test_units_do_not_matter():
    kelvin = levelled(*flight()).adjustment
    counts = levelled(*flight(), unit=lambda kelvin: 25 * (kelvin - 300)).adjustment
    assert np.allclose(counts.offsets / 25, kelvin.offsets, atol=1e-3)
    assert np.allclose(counts.offset_errors / 25, kelvin.offset_errors, rtol=0.02)


def compass_tilts(survey, rise):
    """A tilt of `rise`, as east - i north, in kelvin across each frame's width."""
    offsets = (survey.ground(n) - centre for n, centre in enumerate(survey.centres))
    return np.array([(np.conj(rise) * each).real / PLANE[1] for each in offsets])


def warming_smoothly(camera):
    warming = -3 * np.exp(-np.arange(FRAMES) / 9)
    camera.offsets = warming - warming.mean()


@pytest.mark.parametrize("rise", [0.35, 0.35j])
def test_the_errors_cover_a_compass_tilt_that_an_unsteady_camera_hides(rise):
    survey, camera = flight()
    found = levelled(survey, camera, drift=compass_tilts(survey, rise)).adjustment
    errors = np.abs(found.offsets - camera.offsets) / found.offset_errors
    assert errors.max() < 2 and np.median(found.offset_errors) < 0.25


@pytest.mark.parametrize(("rise", "tags"), [(0.7j, None), (1 - 1j, UNKNOWN)], ids=["tags", "none"])
def test_a_compass_tilt_that_a_steady_camera_shows_is_removed(rise, tags):
    survey, camera = flight()
    warming_smoothly(camera)
    tilts = compass_tilts(survey, rise)
    found = levelled(survey, camera, tags, tags, drift=tilts)
    fit = found.adjustment
    own = fit.vignetting() + np.tensordot(fit.drifts, fit.drift_shapes(), 1)
    assert found.adjustment.compass_tilt == pytest.approx(abs(rise), rel=0.15)
    assert np.abs(fit.offsets - camera.offsets).max() < 0.06
    assert np.std(own - camera.vignetting - tilts) < 0.06 and fit.offset_errors.max() < 0.15


@pytest.mark.parametrize(("lag", "jump"), [(5, 0), (0, 3)])
def test_offsets_that_follow_the_heading_are_no_tilt(lag, jump):
    """With the jump, the offset rises in both turns, as it would under a tilt."""
    survey, camera = flight()
    warming_smoothly(camera)
    cooling, head_wind = 0, []
    for wind in -0.5 * np.cos(np.radians(survey.yaw)):
        head_wind.append(cooling := cooling + (wind - cooling) / (1 + lag))
    camera.offsets += np.array(head_wind) + jump * (np.arange(FRAMES) >= 18)
    found = levelled(survey, camera)
    assert not found.adjustment.compass_tilt
    assert np.ptp(found.adjustment.offsets - camera.offsets) < 0.06


@pytest.mark.parametrize("one_heading", [False, True])
@pytest.mark.parametrize("fault", ["slow tilt", "sun", "head wind", "jumps in turns"])
def test_the_small_errors_of_a_steady_camera_cover_the_truth(one_heading, fault):
    """The head wind tilts the frames too, and its lag makes the offsets follow the position."""
    survey, camera = flight(one_heading=one_heading)
    warming_smoothly(camera)
    ramp, frames, drift = np.linspace(-0.5, 0.5, PLANE[0])[:, None], np.arange(FRAMES), 0
    if fault == "slow tilt":
        drift = np.sin(frames / 5)[:, None, None] * ramp
    elif fault == "sun":
        drift = compass_tilts(survey, 0.35j)
    elif fault == "head wind":
        felt = signal.lfilter([0.05], [1, -0.95], np.sign(np.gradient(survey.centres.imag)))
        camera.offsets += 1.5 * felt
        drift = 3 * felt[:, None, None] * ramp
    else:
        camera.offsets += 1.5 * (frames >= 9) + 0.6 * (frames >= 18)
    found = levelled(survey, camera, drift=drift).adjustment
    errors = found.offsets - camera.offsets + camera.offsets.mean()
    assert (np.abs(errors) < 2.5 * found.offset_errors).all()
    assert np.median(found.offset_errors) < 0.25


def test_a_saddle_that_keeps_its_compass_direction_does_not_bend_the_ground():
    """A crop's rows look warmer from the side. At oblique headings no vignetting is like that."""
    survey, camera = flight()
    survey.yaw[18:] += 65
    places = np.array([survey.ground(n) - centre for n, centre in enumerate(survey.centres)])
    found = levelled(survey, camera, drift=((places / PLANE[1]) ** 2).imag).adjustment
    assert np.abs(found.offsets - camera.offsets).max() < 0.06
