"""jia2022 against a plain transcription of the paper, and its parts against known values."""

import jia2022_plain as plain
import numpy as np
import pytest
import rasters
from scipy import ndimage
from sequences import background, flicker, target

from blindpix.algorithms.geometry.candidates import find_candidates, median_3x3
from blindpix.algorithms.geometry.tracking import winding
from blindpix.algorithms.published.jia2022 import PRESETS, facet_error, updated

TABLE_1 = {
    "slow": (0.01, 0.98, 0.17, 0.95),
    "medium": (0.03, 0.97, 0.30, 0.97),
    "fast": (0.05, 0.96, 0.37, 0.96),
}


@pytest.mark.parametrize(
    ("preset", "local"), [("medium", True), ("slow", True), ("fast", True), ("medium", False)]
)
def test_it_follows_the_paper(run, tmp_path, preset, local):
    frames = np.full((70, 30, 48), 2000.0)
    frames += target(frames.shape, (6, 5), (0.1, 0.55), 300, 0.3)  # sharp: only its path saves it
    frames += target(frames.shape, (24, 42), (-0.05, -0.5), 200, 0.8)
    frames[:, 14, 8] += 90
    elements = {(15, 20): (60, 0.3), (15, 21): (-80, 0.6), (9, 22): (70, 0.9), (17, 38): (-50, 0.2)}
    flicker(frames, elements)
    # Without noise, the threshold is in units of the 0.4 DN that rounding is allowed.
    frames = np.rint(frames)
    frames += np.indices(frames.shape)[1] >= 15
    results = run(
        "suppressflicker",
        INPUT=rasters.write(tmp_path / "in.tif", frames.astype(np.uint16)),
        METHOD="jia2022",
        PRESET=preset,
        BACKGROUND="local" if local else "image",
        THRESHOLD=21,
        OUTPUT=tmp_path / "out.tif",
        CONFIDENCE=tmp_path / "confidence.tif",
    )
    expected, confidence = plain.suppress(frames, 21 * 0.4, *TABLE_1[preset], local)
    assert (expected != frames).sum() > 100
    np.testing.assert_array_equal(rasters.read(results["OUTPUT"]), expected)
    np.testing.assert_allclose(rasters.read_plane(results["CONFIDENCE"]), confidence, atol=1e-6)


def test_it_is_causal_and_needs_ten_blinks(run, tmp_path):
    frames = background(60, 20, 20).astype(np.float32)
    frames[:, 10, 10] += 50
    events = flicker(frames, {(4, 4): (-40, 0.5)})

    def suppressed(count):
        scene = rasters.write(tmp_path / f"{count}.tif", frames[:count])
        outputs = {name: tmp_path / f"{name}{count}.tif" for name in ("OUTPUT", "OUTPUT_MASK")}
        run("suppressflicker", INPUT=scene, METHOD="jia2022", **outputs)
        return [rasters.read(path) for path in outputs.values()]

    whole, mask = suppressed(60)
    np.testing.assert_array_equal(suppressed(35)[0], whole[:35])
    changed = whole != frames
    assert np.flatnonzero(changed[:, 10, 10]).tolist() == list(range(9, 60))
    np.testing.assert_array_equal(changed[40:, 4, 4], events[40:, 4, 4])
    assert mask[mask != 0].tolist() == [256, 128]


@pytest.mark.parametrize("name", PRESETS)
def test_a_simulation_of_the_confidence_gives_th_d(name):
    rng, confidence = np.random.default_rng(0), np.zeros(3000)
    for _ in range(400):
        confidence = updated(confidence, rng.random(len(confidence)) < 0.8, PRESETS[name])
    assert np.quantile(confidence, 0.1) == pytest.approx(TABLE_1[name][3], abs=0.02)


@pytest.mark.parametrize(
    ("width", "score"), [(0.01, 16 / 9), (0.5, 0.70), (0.6, 0.31), (0.7, 0.13)]
)
def test_facet_errors_of_spots(width, score):
    profile = np.exp(-0.5 * (np.arange(-2, 3) / width) ** 2)
    window = 100 - 7 * np.outer(profile, profile)
    assert facet_error(window[None], np.array([100.0]))[0] == pytest.approx(score, abs=0.006)


def test_winding_paths():
    rng = np.random.default_rng(0)
    steps = rng.normal(size=(300, 1, 2)) + rng.normal(size=(300, 15, 2)) * rng.random((300, 1, 1))
    paths = np.cumsum(steps, 1)
    paths[rng.random((300, 15)) < 0.2] = np.nan
    expected = [plain.is_winding([p for p in path if not np.isnan(p[0])]) for path in paths]
    assert 20 < sum(expected) < 280
    assert winding(paths).tolist() == expected


@pytest.mark.parametrize("shape", [(1, 1), (2, 9), (150, 301)])
def test_the_median_is_scipys(shape):
    frame = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    np.testing.assert_array_equal(median_3x3(frame), ndimage.median_filter(frame, 3))


def test_candidates_are_bright_or_dark_and_survive_holes():
    frame = background(1, 30, 30, waves=40)[0].astype(np.float32)
    frame[:, 20] = np.nan
    places = [(0, 29), (1, 0), (10, 10), (11, 9), (15, 19)]
    frame[tuple(zip(*places))] += [60, -60, 60, 60, -60]
    found = find_candidates(frame, median_3x3(frame), 9)
    assert [divmod(element, 30) for element in found.elements] == places
    assert found.blob.tolist() == [0, 1, 2, 2, 3]
