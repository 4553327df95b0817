"""The simulated flights hold what their descriptions say."""

import numpy as np
import pytest
from scipy import ndimage

from blindpix.algorithms.errors import BlindpixError
from blindpix.algorithms.simulate.ground import PLUME, ROAD
from blindpix.tests.support.rasters import read_frames, read_plane
from blindpix.workflows.api import simulate


def test_wide_sizes_differ_from_seed_to_seed(tmp_path):
    def measure(sizes, seed):
        flight = simulate(
            output=tmp_path, sizes=sizes, seed=seed, lines=64, samples=120, bands=12, frames=4
        )
        features = read_plane(flight["FEATURES"])
        road_columns = (features == ROAD).any(0).sum()
        return flight["BAD_COUNT"], road_columns, (features == PLUME).sum(1).max()

    reference = np.array([measure("reference", seed) for seed in range(3)])
    wide = np.array([measure("wide", seed) for seed in range(8)])
    assert (reference == [17, 1, 15]).all()
    assert (wide.max(0) > 2.5 * wide.min(0)).all()


@pytest.fixture(scope="module")
def added(tmp_path_factory):
    """Return a function from an effect to what it adds to a file in sigma, and the true flags."""

    def fly(effects):
        folder = tmp_path_factory.mktemp("field")
        size = {"lines": 300, "samples": 96, "bands": 48, "frames": 8}
        return simulate(output=folder, scenario="field", effects=effects, **size)

    plain = fly("none")
    noise = np.sqrt(np.median(read_frames(plain["COLD"]).var(0, ddof=1)) * 1.1)

    def difference(effect, key="SCENE"):
        flight = fly(effect)
        change = read_frames(flight[key]).astype(float) - read_frames(plain[key])
        return change / noise, read_frames(flight["TRUTH_FLAGS"])

    return difference


def test_stale_offsets_are_fixed_and_miss_the_references(added):
    change = added("stale")[0]
    assert change.mean(0).std() == pytest.approx(1.2 * 2**0.5, rel=0.15)
    assert change.std(0).max() < 0.2
    assert not added("stale", "WARM")[0].any()


def test_elements_bow_between_the_references(added):
    assert 0.8 < np.median(np.abs(added("nonlinearity")[0])) * 1.48 < 1.5
    assert not added("nonlinearity", "COLD")[0].any()


def test_each_amplifier_has_a_new_offset_in_every_frame(added):
    change = np.median(added("banding")[0], 1).reshape(300, 4, 24)
    assert change.std(2).max() < 0.15
    assert np.cov(change.mean(2).T) == pytest.approx(2.25 * np.eye(4), abs=0.6)


def test_some_elements_wander_slowly(added):
    change = added("wander")[0]
    moving = change[:, change.any(0)]
    assert moving.shape[1] / change[0].size == pytest.approx(0.03, rel=0.25)
    assert np.diff(moving, axis=0).std() < 0.4 * moving.std()


@pytest.mark.parametrize(("effect", "flag"), [("onset", 5), ("cosmic", 4), ("levels", 2)])
def test_the_true_flags_cover_what_an_effect_changes(added, effect, flag):
    change, flags = added(effect)
    assert change.any()
    assert np.isin(flags[change != 0], (flag, 1)).all()
    assert effect == "levels" or (change[flags == flag] != 0).mean() > 0.95


def test_the_optics_blur_the_truth_and_bend_it_away_from_the_middle(tmp_path):
    size = {"scenario": "field", "lines": 80, "samples": 41, "bands": 24, "frames": 2}
    sharp, seen = (
        read_frames(simulate(output=tmp_path, effects=effects, **size)["TRUTH"])
        for effects in ("none", "optics")
    )
    apart = np.abs(seen - ndimage.gaussian_filter(sharp, (0.5, 0.6, 0.5), mode="nearest"))
    assert apart[..., 20].max() < 1e-4 < 0.01 < apart[..., 0].mean()


def test_an_unknown_effect_is_refused(tmp_path):
    with pytest.raises(BlindpixError, match=r"bandng.*banding"):
        simulate(output=tmp_path, scenario="field", effects="stale, bandng")
