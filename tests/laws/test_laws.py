"""The laws of `clean` with its defaults, on hostile ground. No warning excuses a breach.

BLINDPIX_LAW_SEEDS sets the seeds for each kind of recording, as in 200 or 100:200.
"""

import os
from itertools import product

import hostile
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from blindpix import arrays
from blindpix.algorithms.codes import has
from blindpix.arrays import Flag

pytestmark = [
    pytest.mark.filterwarnings("ignore::blindpix.arrays.BlindpixWarning"),
]
SEEDS = range(*map(int, os.environ.get("BLINDPIX_LAW_SEEDS", "6:10").split(":")))
FALSE_ALARMS = 3e-4  # of the samples, as the manual states it


@pytest.fixture(scope="module", params=product(hostile.KINDS, SEEDS), ids="{0[0]}-{0[1]}".format)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def seed(case):
    return case[1]


@pytest.fixture(scope="module")
def sound(request, case):
    """Every tenth recording is real."""
    kind, seed = case
    if seed % 10 == 9:
        return hostile.real(request.getfixturevalue("data"), kind, seed)
    return hostile.faultless(kind, seed)


@pytest.fixture(scope="module")
def faulty(sound, seed):
    return hostile.damaged(sound, seed)[0]


@pytest.fixture(scope="module")
def cleaned(faulty):
    return clean(faulty)


def clean(recording, **settings):
    return arrays.clean(recording.frames, **recording.arguments, **settings)


def calibrated(recording):
    if "cold" not in recording.arguments:
        return recording.frames
    return arrays.calibrate(recording.frames, **recording.arguments).data


def differs(first, second):
    return (first != second) & ~(np.isnan(first) & np.isnan(second))


def converted(recording, convert):
    arguments = {
        k: convert(v) if k in ("cold", "warm") else v for k, v in recording.arguments.items()
    }
    return recording._replace(frames=convert(recording.frames), arguments=arguments)


def test_1_a_faultless_detector_s_output_is_its_input(sound):
    """A calibration gives no value for a reading that was clipped."""
    frames, result = sound.frames, clean(sound)
    clipped = np.isin(frames, [frames.min(), frames.max()]) & (result.flags == Flag.INVALID)
    changed = differs(result.data, calibrated(sound)) & ~(clipped & np.isnan(result.data))
    assert changed.mean() <= FALSE_ALARMS


def test_1_a_steady_road_is_not_dead_where_other_bands_clip_now_and_then():
    assert not clean(hostile.faultless("cube", 62)).mask.any()


def test_1_the_flanks_of_a_road_whose_middle_is_clipped_are_no_faults():
    assert not clean(hostile.faultless("band", 236)).mask.any()


def test_2_flags_tell_every_change(faulty, cleaned):
    result, before = cleaned, calibrated(faulty)
    assert_array_equal(result.data[result.flags == 0], before[result.flags == 0])
    changed = differs(result.data, before).any(0)
    assert changed[has(result.flags, Flag.CHANGED).any(0)].all()


def test_2_a_replacement_does_not_depend_on_the_rubbish(sound, seed, cleaned):
    first, elements = hostile.damaged(sound, seed)
    rows, columns = (each[:2] for each in elements)  # the dead one and the hot one
    other = first.frames.copy()
    other[:, rows, columns] = other[:, rows[::-1], columns[::-1]]
    one, two = cleaned, clean(first._replace(frames=other))
    replaced = has(one.flags & two.flags, Flag.REPLACED)
    if replaced[:, rows, columns].all():
        assert_allclose(one.data[replaced], two.data[replaced], rtol=0, atol=0.1 * sound.noise)

    mask = np.zeros(other.shape[1:], "u1")
    mask[rows, columns] = 1
    other[:, rows, columns] = np.random.default_rng(seed).uniform(-1e4, 1e4, (len(other), 2))
    one, two = clean(first, mask=mask), clean(first._replace(frames=other), mask=mask)
    assert has(one.flags, Flag.REPLACED | Flag.UNREPAIRED)[:, rows, columns].all()
    assert_array_equal(one.data, two.data)


def test_3_units_do_not_matter(faulty, seed, cleaned):
    rng = np.random.default_rng(seed)
    factor = 10 ** rng.uniform(-3, 3)
    zero = rng.choice([-1, -0.5, 0.3, 3]) * np.abs(faulty.frames).max()
    other = clean(converted(faulty, lambda values: factor * (values.astype(float) + zero)))
    assert (other.flags != cleaned.flags).mean() <= FALSE_ALARMS


def test_3_a_mirrored_swath_gets_the_same_flags(faulty, cleaned):
    other = clean(converted(faulty, lambda values: values[..., ::-1]))
    assert (other.flags[..., ::-1] != cleaned.flags).mean() <= FALSE_ALARMS


def test_4_rounding_does_not_matter(sound, seed):
    """Another matrix library rounds the last digit otherwise. Stale offsets need a correction."""
    frames, low, high = sound.frames, sound.frames.min(), sound.frames.max()
    stale = np.random.default_rng(seed).normal(0, 5, frames.shape[1:]) * ("cold" in sound.arguments)
    frames = (frames + stale * ((frames > low) & (frames < high))).clip(low, high).astype("f4")
    faulty = hostile.damaged(sound._replace(frames=frames), seed)[0]
    first = clean(faulty, threads=1)
    second = clean(converted(faulty, lambda values: values.astype(float) * (1 + 1e-7)), threads=3)
    assert np.nanquantile(np.abs(second.data - first.data), 0.999) < 0.1 * faulty.noise


def test_4_a_second_cleaning_changes_next_to_nothing(sound, seed, cleaned):
    """A fault that was too faint to prove may show once those around it are gone."""
    faulty, (rows, columns) = hostile.damaged(sound, seed)
    first = cleaned
    second = arrays.clean(first.data, faulty.arguments["axes"], flags=first.flags)
    moved = np.abs(second.data - first.data) > 0.1 * faulty.noise
    moved[:, rows, columns] &= has(first.flags[:, rows, columns], Flag.REPLACED)
    assert moved.mean() <= 5 * FALSE_ALARMS
