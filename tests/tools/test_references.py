"""`detectreferences` and `calibrate` with their adaptive methods."""

import numpy as np
import pytest
from handmade import envi
from rasters import read, read_frames, read_plane, write_frames

from blindpix.algorithms.codes import Defect

PLANE = (24, 80)


@pytest.fixture
def detector():
    """A function from a uniform level to frames, with readout columns and an absorption band."""
    rng = np.random.default_rng(3)
    gain, offset = rng.normal(1, 0.03, PLANE), rng.normal(1000, 40, PLANE)
    gain[9] *= 0.4
    offset[:, ::16] += 500
    return lambda level, frames=64: offset + gain * level + rng.normal(0, 3, (frames, *PLANE))


def files(folder, **recordings):
    return {
        key: write_frames(folder / f"{key}.tif", frames.astype(np.float32))
        for key, frames in recordings.items()
    }


def classes(run, folder, **recordings):
    result = run("detectreferences", **files(folder, **recordings), OUTPUT=folder / "mask.tif")
    mask = read_plane(result["OUTPUT"])
    return {tuple(place): mask[tuple(place)] for place in np.argwhere(mask).tolist()}, result["LOG"]


def test_each_fault_gets_its_class(run, detector, tmp_path):
    cold, warm, dark = detector(500), detector(3000), detector(0)
    noise = np.random.default_rng(4).normal(0, 15, 64)
    for frames in (cold, warm):
        frames[:, 2, 5] = 1500
        frames[:, 3, 20] = 9000
        frames[:, 4, 30] = 1250 + 0.5 * (frames[:, 4, 30] - 1000)
        frames[:, 5, 40] = 3000 - frames[:, 5, 40]
        frames[:, 6, 50] += noise
        frames[:, 7, 60] += np.linspace(0, 60, 64)
    warm[20:30, 8, 70] += 30
    dark[5::9, 12, 12] -= 40
    assert classes(run, tmp_path, COLD=cold, WARM=warm, DARK=dark)[0] == {
        (2, 5): Defect.DEAD,
        (3, 20): Defect.HOT,
        (4, 30): Defect.WEAK,
        (5, 40): Defect.INVERTED,
        (6, 50): Defect.NOISY,
        (7, 60): Defect.DRIFTING,
        (8, 70): Defect.BLINKING,
        (12, 12): Defect.BLINKING,
    }


@pytest.mark.parametrize(
    ("shape", "layout"),
    [((200, 512, 640), "staring"), ((9000, 8, 64), "pushbroom")],
    ids=["a large array", "more frames than are sampled"],
)
def test_a_steady_drifter_is_not_trusted_as_a_blinker(run, tmp_path, shape, layout):
    rng, frames = np.random.default_rng(6), np.empty(shape, np.uint16)
    for frame in frames:
        frame[:] = 1000.5 + 3 * rng.standard_normal(shape[1:], np.float32)
    frames[:, 5, 20] += np.linspace(0, 30 * 3, len(frames)).astype(np.uint16)
    frames[len(frames) // 3 : len(frames) // 2, 2, 40] += 30 * 3
    staring = layout == "staring"
    path = tmp_path / "cold.raw"
    envi(path, frames.swapaxes(0, int(staring)), interleave="bsq" if staring else "bil")
    result = run("detectreferences", COLD=path, LAYOUT=layout, OUTPUT=tmp_path / "mask.tif")
    path.unlink()
    mask = read_plane(result["OUTPUT"])
    assert (mask[5, 20], mask[2, 40]) == (Defect.DRIFTING, Defect.BLINKING)
    assert np.count_nonzero(mask) <= 2 + 1e-5 * mask.size


@pytest.mark.parametrize("frames", [1, 2, 3])
def test_few_frames_and_an_unlit_margin(run, detector, tmp_path, frames):
    cold, warm = detector(0, frames), detector(3000 * (np.arange(80) >= 4), frames)
    warm[:, 4, 30] = cold[:, 4, 30]
    found, log = classes(run, tmp_path, COLD=cold, WARM=warm)
    assert found == {(4, 30): Defect.DEAD}
    assert "tests were skipped" in log


def test_one_reference(run, detector, tmp_path):
    cold = detector(0)
    cold[:, 3, 20] += 2000
    found, log = classes(run, tmp_path, COLD=cold)
    assert found == {(3, 20): Defect.HOT}
    assert "response test was skipped" in log


@pytest.mark.parametrize("name", ["lwir_uniform", "mwir_uniform"])
def test_real_uniform_views(run, data, tmp_path, name):
    view = data / f"staring/{name}.tif"
    result = run("detectreferences", COLD=view, LAYOUT="staring", OUTPUT=tmp_path / "mask.tif")
    mask, frames = read_plane(result["OUTPUT"]), read(view).astype(float)
    noise = (frames - np.median(frames, (1, 2), keepdims=True)).std(0)
    assert (mask[noise > 3 * np.median(noise)] != 0).all()
    assert np.count_nonzero(mask[noise < 1.8 * np.median(noise)]) <= 1
    assert (mask[19, 53] == Defect.BLINKING) == (name == "lwir_uniform")


def test_reflectance_and_flat_counts(run, detector, tmp_path):
    given = files(tmp_path, INPUT=detector(1000), COLD=detector(0), WARM=detector(4000))
    given["OUTPUT"] = tmp_path / "out.tif"
    run("calibrate", CALIBRATION="reflectance", PANEL_REFLECTANCE=0.8, **given)
    assert np.abs(read_frames(given["OUTPUT"]).mean(0) - 0.2).max() < 0.002
    run("calibrate", **given)
    flat, raw = read_frames(given["OUTPUT"]).mean(0), read_frames(given["INPUT"]).mean(0)
    assert flat.std(1).max() < 1
    assert np.allclose(flat.mean(1), np.median(raw, 1), rtol=0.015)


@pytest.mark.parametrize(
    ("in_cold", "in_warm"), [(0.3, 0.3), (0.8, 0.1), (0.1, 0.8), (0.8, 0), (0.7, 0.7), (1, 0.2)]
)
def test_blinks_in_the_references_do_not_bias_the_calibration(
    run, detector, tmp_path, in_cold, in_warm
):
    levels = np.random.default_rng(5).uniform(800, 2500, (200, 1, 80))
    scene, cold, warm = detector(levels, 200), detector(0), detector(3000)
    cold[: round(64 * in_cold), 15, 33] += 60
    warm[: round(64 * in_warm), 15, 33] += 60
    scene[:30, 15, 33] += 60
    given = files(tmp_path, INPUT=scene, COLD=cold, WARM=warm)
    result = run("calibrate", CALIBRATION="reflectance", **given, OUTPUT=tmp_path / "out.tif")
    errors = 3000 * read_frames(result["OUTPUT"])[30:, 15, 33] - levels[30:, 0, 33]
    assert abs(errors.mean()) < 2
    assert errors.std() < 4
