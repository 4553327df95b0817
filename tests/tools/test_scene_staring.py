"""Fixed faults from staring scenes, the window test and the warning about resampled images."""

import numpy as np
import pytest
from osgeo import gdal, osr
from rasters import read, write
from scipy import ndimage

from blindpix.algorithms.codes import Defect
from blindpix.algorithms.errors import BlindpixError
from blindpix.algorithms.model.fit import Plan
from blindpix.engine.job import Job
from blindpix.workflows.api import detect_scene
from blindpix.workflows.pipeline.detector import fit_model
from blindpix.workflows.pipeline.resampled import warn_if_resampled

SHAPE = 64, 80


def adaptive(path, known=None, **options):
    with Job("detectscene", inputs={"INPUT": path}, layout="staring", **options) as job:
        source = job.source("INPUT")
        known = job.mask(source) if known is None else known
        return fit_model(job, source, known, Plan(search=True)).scene.found


def window(path, layout, **settings):
    output = path.with_name("window.tif")
    detect_scene(input=path, output=output, layout=layout, method="window", **settings)
    return read(output)[0]


def warnings(path, layout="pushbroom"):
    with Job("detectscene", inputs={"INPUT": path}, layout=layout) as job:
        warn_if_resampled(job, job.source("INPUT"))
    return job.warnings


def clip(rng, count, *, moving=False, raw=False):
    """Clouds and a sharp-cornered building, at about 5,000 counts with a noise of 3."""
    wide = ndimage.gaussian_filter(rng.normal(size=(SHAPE[0] + 40, SHAPE[1] + 2 * count)), 5)
    wide = 5000 + 100 * wide / wide.std()
    wide[44:58, 50:70] += 300
    shifts = [(int(20 + 19 * np.sin(n / 7)), 2 * n) if moving else (0, 0) for n in range(count)]
    frames = np.stack([wide[y : y + SHAPE[0], x : x + SHAPE[1]] for y, x in shifts])
    if raw:
        frames = frames * rng.normal(1, 0.01, SHAPE) + rng.normal(0, 30, SHAPE[1])
    return frames + rng.normal(0, 3, frames.shape)


def spot(row, column, width):
    y, x = np.indices(SHAPE)
    return np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * width**2))


@pytest.mark.parametrize("raw", [False, True])
@pytest.mark.parametrize(("count", "moving"), [(1, False), (3, True), (40, False), (300, True)])
def test_fixed_faults_and_clusters_are_found(tmp_path, count, moving, raw):
    rng = np.random.default_rng(count)
    frames, truth = clip(rng, count, moving=moving, raw=raw), np.zeros(SHAPE, np.uint16)
    for where in (np.s_[0, 0], np.s_[10, 10], np.s_[20:24, 30:34], np.s_[:, 75]):
        frames[(slice(None), *where)], truth[where] = 0, Defect.DEAD
    for where in (np.s_[10, 11], np.s_[63, 40], np.s_[30:32, 8:10]):
        frames[(slice(None), *where)], truth[where] = 16000, Defect.HOT
    frames[:, 5, 50], truth[5, 50] = 65535, Defect.HOT
    for where in (np.s_[11, 10], np.s_[36, 20:23]):
        frames[(slice(None), *where)] *= 0.6
        truth[where] = Defect.WEAK
    if count >= 40:
        for where in ((50, 12), (50, 13), (15, 60)):
            frames[(slice(None), *where)] += rng.normal(0, 30, count)
            truth[where] = Defect.NOISY
    mask = adaptive(write(tmp_path / "a.tif", frames.round().astype(np.uint16)))
    assert mask.dtype == np.uint16
    assert np.argwhere(mask != truth).tolist() == []


def test_the_jumps_of_a_real_drones_camera_make_no_element_noisy(run, data, tmp_path):
    names = sorted((data / "frames/zenmuse_xt").glob("*.jpg"))[1::2]
    frames = np.vstack([read(f'JPEG:"{name}":FLIR_RAW_THERMAL_IMAGE')[:, :256] for name in names])
    path = write(tmp_path / "a.tif", frames)
    assert not run("detectscene", INPUT=path, LAYOUT="staring", OUTPUT=tmp_path / "m.tif")[
        "BAD_COUNT"
    ]


def test_a_moving_scene_shows_faults_that_the_fixed_pattern_hides(tmp_path):
    rng = np.random.default_rng(1)
    frames = clip(rng, 100, moving=True)
    frames[:, 9, 9] = 5000
    frames[:, 30, 30] = 5000 + 0.5 * (frames[:, 30, 30] - 5000)
    frames += rng.normal(0, 200, SHAPE)
    mask = adaptive(write(tmp_path / "a.tif", (frames * 1e-6).astype(np.float32)))
    assert np.argwhere(mask).tolist() == [[9, 9], [30, 30]]
    assert mask[30, 30] == Defect.WEAK


@pytest.mark.parametrize("moving", [False, True])
def test_targets_and_flicker_are_spared(tmp_path, moving):
    rng = np.random.default_rng(2)
    frames = clip(rng, 120, moving=moving)
    for index, width in enumerate((0.6, 0.7, 0.8, 1.0, 1.5)):
        frames += 900 * spot(8 + 0.1 * index, 8 + 14.2 * index, width)
    for index, frame in enumerate(frames):
        frame[20, 5 + index // 2] += 2000
    for index, fraction in enumerate((0.02, 0.2, 0.5, 0.8)):
        frames[:, 30, 8 + 9 * index] += 400 * (rng.random(120) < fraction)
        frames[:, 38, 8 + 9 * index] -= rng.uniform(100, 600, 120) * (rng.random(120) < fraction)
    assert (
        np.argwhere(adaptive(write(tmp_path / "a.tif", frames.astype(np.float32)))).tolist() == []
    )


def test_known_faults_and_empty_margins_are_left_out(tmp_path):
    frames = clip(np.random.default_rng(3), 20).astype(np.float32)
    known = np.zeros(SHAPE, np.uint16)
    known[10:19, 10:19] = Defect.DEAD
    frames[:, known != 0] = 0
    frames[:, 14, 19] += 500
    frames[:, :, :4] = np.nan
    frames[:, 30, 30] = np.nan
    path = write(tmp_path / "a.tif", frames)
    mask = adaptive(path, known)
    assert np.argwhere(mask).tolist() == [[14, 19], [30, 30]]
    assert (adaptive(path, known, threads=1, block_frames=3) == mask).all()


@pytest.mark.parametrize("shape", [(1, 1, 1), (20, 1, 9), (20, 2, 2), (14, 20, 20)])
@pytest.mark.parametrize("value", [0, 7.5, np.nan])
def test_tiny_and_blank_recordings_have_no_faults(tmp_path, shape, value):
    path = write(tmp_path / "a.tif", np.full(shape, value, np.float32))
    assert not adaptive(path).any()
    assert not window(path, "staring").any()
    assert warnings(path, "staring") == warnings(path) == []


def test_real_defects_are_found(data):
    path = data / "staring/lwir_blackbody_scene.tif"
    mean = read(path).mean(0)
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], bool)
    above = mean - ndimage.maximum_filter(mean, footprint=ring, mode="mirror")
    below = ndimage.minimum_filter(mean, footprint=ring, mode="mirror") - mean
    found = adaptive(path) != 0
    assert found[np.maximum(above, below) > 100].mean() >= 0.9
    assert found.mean() < 0.004
    assert not (adaptive(path) == Defect.HOT)[221:231, 45:260].any()  # a row of thin, warm slots


@pytest.mark.parametrize("name", ["mwir_uniform", "lepton_rat", "lepton_skyline"])
def test_sound_cameras_raise_next_to_no_alarm(data, name):
    path = data / f"staring/{name}.tif"
    assert np.count_nonzero(adaptive(path)) <= (name == "mwir_uniform")
    assert warnings(path, "staring") == []


@pytest.mark.parametrize("layout", ["pushbroom", "staring"])
def test_the_window_finds_outliers_at_about_three_sigma(tmp_path, layout):
    rng = np.random.default_rng(4)
    plane = rng.normal(1000, 10, (60, 200))
    plane[7, 20:22] += 100
    plane[0, 0] -= 100
    frames = np.stack([plane] * 3)
    path = write(tmp_path / "a.tif", frames if layout == "staring" else frames.transpose(1, 0, 2))
    mask = window(path, layout)
    assert mask[7, 20] == mask[7, 21] == mask[0, 0] == Defect.OUTLIER
    assert 0.0007 < (mask != 0).mean() < 0.005
    assert np.count_nonzero(window(path, layout, threshold=6, window=15)) == 3
    with pytest.raises(BlindpixError, match="whole number, odd"):
        window(path, layout, window=4)


def test_raw_cubes_raise_no_warning(data):
    for name in ("scenes/hirise_dropouts.tif", "emit/emit20220305t002601_subset_raw"):
        assert warnings(data / name) == []
    assert warnings(data / "scenes/aviris_jasper_ridge.tif") == []


@pytest.mark.parametrize("bands", [slice(20, 21), slice(None, None, 10)])
def test_resampling_is_reported_by_its_signs(tmp_path, data, bands):
    cube = read(data / "scenes/aviris_jasper_ridge.tif")[bands]
    utm = osr.SpatialReference()
    utm.ImportFromEPSG(32610)
    crs = utm.ExportToWkt()
    turned = write(tmp_path / "a.tif", cube, transform=(5e5, 19, 6, 4e6, 6, -19), crs=crs)
    assert warnings(turned) == []
    gdal.Warp(str(tmp_path / "map.tif"), str(turned), resampleAlg="bilinear")
    (text,) = warnings(tmp_path / "map.tif")
    assert "looks resampled" in text and "slanted" in text and "north-up" in text
    (text,) = warnings(write(tmp_path / "b.tif", ndimage.zoom(cube, (1, 1.3, 1.3), order=0)))
    assert "looks resampled" in text and "repeat their neighbour" in text
    (text,) = warnings(
        write(tmp_path / "c.tif", cube, transform=(5e5, 20, 0, 4e6, 0, -20), crs=crs)
    )
    assert "may have been" in text
