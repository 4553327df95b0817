"""The laws of `clean` for hostile cubes that were turned onto a map by any angle and kernel.

BLINDPIX_LAW_SEEDS sets the seeds, as in 200 or 100:200.
"""

import os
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
HARD = {
    203: "rows of crops that dip below the clipping",
    75: "a road of its own material beside a hot trace",
    189: "a hot trace on a road",
    198: "several dropouts in one pixel",
    221: "a track across the map",
    616: "clipping in small patches",
    437: "a hot trace in double precision",
    990: "a dropout in the swath's corner",
    798: "copied cells",
}
FALSE_ALARMS = 3e-4  # of the samples, as the manual states it


class Cleaned(NamedTuple):
    path: str
    values: np.ndarray
    flags: np.ndarray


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


@pytest.fixture(scope="module", params=[*SEEDS, *HARD], ids=lambda seed: HARD.get(seed, seed))
def maps(request):
    return turned(request.param)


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
def cleaned(clean, maps):
    return clean(maps[1])


def share(where, maps):
    return where[~np.isnan(maps[0])].mean()


def test_1_a_faultless_map_stays(clean, maps):
    assert share(clean(maps[0]).values != maps[0], maps) <= FALSE_ALARMS


def test_1_the_ground_between_the_faults_stays(maps, cleaned):
    sound, faulty = maps
    assert share((cleaned.values != faulty) & (abs(faulty - sound) < 0.01), maps) <= FALSE_ALARMS


def test_1_a_road_on_one_side_of_a_trace_is_not_its_lobe(clean):
    maps = turned(675)
    test_1_the_ground_between_the_faults_stays(maps, clean(maps[1]))


def test_2_flags_tell_every_change(maps, cleaned):
    changed = abs(cleaned.values - maps[1]) > 0
    assert changed.any()
    assert_array_equal(has(cleaned.flags, Flag.CHANGED), changed)


def test_3_units_and_mirroring_do_not_matter(clean, maps, cleaned):
    other = clean(37 * (maps[1].astype(float) - 900)[..., ::-1])
    assert share(other.flags[..., ::-1] != cleaned.flags, maps) <= FALSE_ALARMS


def test_4_a_second_cleaning_changes_next_to_nothing(clean, maps, cleaned):
    assert share(abs(clean(cleaned.path).values - cleaned.values) > 0.1, maps) <= 5 * FALSE_ALARMS
