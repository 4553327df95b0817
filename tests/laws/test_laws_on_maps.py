"""The laws of `clean` for hostile cubes that were turned onto a map by any angle and kernel.

BLINDPIX_LAW_SEEDS sets the seeds, as in 200 or 100:200.
"""

import os
from functools import cache
from typing import NamedTuple

import hostile
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from blindpix.algorithms.codes import Flag, has
from blindpix.tests.support.maps import BILINEAR, CUBIC, NEAREST, on_map, projected
from blindpix.tests.support.rasters import read
from blindpix.workflows import api

SEEDS = range(*map(int, os.environ.get("BLINDPIX_LAW_SEEDS", "6:8").split(":")))
FALSE_ALARMS = 3e-4  # of the samples, as the manual states it


class Cleaned(NamedTuple):
    path: str
    values: np.ndarray
    flags: np.ndarray


def on_seeds(**hard):
    """Run a test on the usual seeds, and on some whose ground is `hard` for its law."""
    return pytest.mark.parametrize("seed", [*SEEDS, *hard.values()], ids=[*map(str, SEEDS), *hard])


def turned(seed):
    """Return the sound map and the faulty one. Nobody resamples raw counts."""
    rng = np.random.default_rng(seed)
    sound = hostile.faultless("cube", seed)
    if "cold" in sound.arguments:
        ground = hostile.signal(np.random.default_rng([0, seed]), "cube")
        sound = hostile.Recording((ground + rng.normal(size=ground.shape)).astype("f4"), {})
    turn = rng.uniform(-88, 88), rng.choice([NEAREST, BILINEAR, CUBIC])
    both = sound, hostile.damaged(sound, seed)[0]
    return [projected(each.frames.swapaxes(0, 1), *turn) for each in both]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    def run(source):
        folder = tmp_path_factory.mktemp("map")
        path = source if isinstance(source, str) else str(on_map(folder / "seen.tif", source))
        outputs = {"output": folder / "clean.tif", "output_flags": folder / "flags.tif"}
        api.clean(input=path, **outputs)
        return Cleaned(str(outputs["output"]), *map(read, outputs.values()))

    return run


@pytest.fixture(scope="module")
def cleaned(clean):
    return cache(lambda seed: clean(turned(seed)[1]))


def share(where, swath):
    return where[~np.isnan(swath)].mean()


@on_seeds(
    crops_below_the_clipping=203,
    clipping_in_patches=616,
    clipped_edge=1125,
    clipped_road=1213,
    blurred_shore=1612,
)
def test_1_a_faultless_map_stays(clean, seed):
    sound = turned(seed)[0]
    assert share(clean(sound).values != sound, sound) <= FALSE_ALARMS


@on_seeds(rare_material=75, trace_on_a_road=189, road_like_a_lobe=675, road_like_both_lobes=1605)
def test_1_the_ground_between_the_faults_stays(cleaned, seed):
    sound, faulty = turned(seed)
    harmed = (cleaned(seed).values != faulty) & (abs(faulty - sound) < 0.01)
    assert share(harmed, sound) <= FALSE_ALARMS


@on_seeds()
def test_2_flags_tell_every_change(cleaned, seed):
    changed = abs(cleaned(seed).values - turned(seed)[1]) > 0
    assert changed.any()
    assert_array_equal(has(cleaned(seed).flags, Flag.CHANGED), changed)


@on_seeds(dropouts_in_one_pixel=198, track_across=221, hot_trace=437, corner=990, copies=798)
def test_3_units_and_mirroring_do_not_matter(clean, cleaned, seed):
    faulty = turned(seed)[1]
    other = clean(37 * (faulty.astype(float) - 900)[..., ::-1])
    assert share(other.flags[..., ::-1] != cleaned(seed).flags, faulty) <= FALSE_ALARMS


@on_seeds(dropouts_in_one_pixel=198)
def test_4_a_second_cleaning_changes_next_to_nothing(clean, cleaned, seed):
    first = cleaned(seed)
    moved = abs(clean(first.path).values - first.values) > 0.1
    assert share(moved, first.values) <= 5 * FALSE_ALARMS
