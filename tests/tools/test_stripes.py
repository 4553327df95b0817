"""detectstripes, and the cautious form of it that clean uses."""

import numpy as np
import pytest
from jung_transcription import jung
from qgis.core import QgsProcessingException
from rasters import read, read_plane, write
from scipy import ndimage

from blindpix.algorithms.codes import Defect
from blindpix.algorithms.model.fit import Plan
from blindpix.benchmarks.striped_scenes import pieced, striped
from blindpix.engine.job import Job
from blindpix.workflows.api import detect_stripes
from blindpix.workflows.pipeline.detector import fit_model

METHODS = ("adaptive", "jung", "difference")


def ground(lines=300, columns=160, seed=0):
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(rng.normal(size=(lines, columns)), 2)
    return 1000 + 700 * smooth + rng.normal(0, 3, smooth.shape)


def marked(mask):
    return {int(column): int(mask[column]) for column in np.flatnonzero(mask)}


@pytest.fixture
def detect(run, tmp_path):
    def detect(image, nodata=None, **parameters):
        path = write(tmp_path / "in.tif", image, nodata=nodata)
        results = run("detectstripes", INPUT=path, OUTPUT=tmp_path / "mask.tif", **parameters)
        return read_plane(results["OUTPUT"])

    return detect


def cautious(path, known=None):
    with Job("clean", inputs={"INPUT": path}) as job:
        source = job.source("INPUT")
        known = np.zeros(source.plane, np.uint16) if known is None else known
        return fit_model(job, source, known, Plan(search=True)).scene.found


@pytest.mark.parametrize(
    ("method", "found", "false"), [("adaptive", 0.99, 0.02), ("jung", 0.95, 0.12)]
)
def test_targets_on_a_large_real_image(detect, data, method, found, false):
    band, counts = read_plane(data / "scenes/sentinel2_swir.tif"), np.zeros(3)
    for rng in map(np.random.default_rng, (21, 22, 23)):
        image, errors = striped(pieced(band, 1100, rng), rng, mostly_small=False)
        flagged, bad = detect(image, METHOD=method)[0] > 0, errors != 0
        counts += bad.sum(), (flagged & bad).sum(), (flagged & ~bad).sum()
    assert counts[1] >= found * counts[0]
    assert counts[2] <= false * counts[0]


@pytest.mark.parametrize("method", METHODS)
def test_a_clean_band_raises_no_alarm(detect, data, method):
    assert not detect(read(data / "scenes/sentinel2_swir.tif"), METHOD=method).any()


def test_coast_clouds_and_border_through_the_command_line(run, qgis_process, tmp_path):
    made = run("simulate", SCENARIO="stripes", LINES=600, SAMPLES=500, OUTPUT=tmp_path)
    found = qgis_process("detectstripes", INPUT=made["SCENE"], OUTPUT=tmp_path / "mask.tif")
    assert found["BAD_COUNT"] == 15
    assert (read(found["OUTPUT"]) == read(made["TRUTH_MASK"])).all()


def test_jung_equals_its_transcription(detect):
    image = ground(80, 400)
    image[:, [0, 50, 51, 200, 333, 370]] *= [1.3, 0.6, 0.7, 1.1, 1.07, 0.9]
    expected = jung(image)
    assert {50, 51, 200, 370} <= expected  # the last two only after the first are removed
    assert set(np.flatnonzero(detect(image, METHOD="jung"))) == expected


def test_difference_misses_neighbouring_columns(detect):
    image = ground()
    image[:, [30, 90, 91, 92]] *= 1.2
    assert set(np.flatnonzero(detect(image, METHOD="difference"))) == {30}
    assert set(np.flatnonzero(detect(image))) == {30, 90, 91, 92}


def test_each_kind_of_column_gets_its_class(detect):
    image, rng = ground(), np.random.default_rng(1)
    image[:, 0] *= 1.2
    image[:, 10], image[:, 20], image[:, 30] = 0, 65535, 1000
    image[:, 40] = rng.normal(90, 2, 300)
    image[:, 50] += rng.normal(0, 200, 300)
    image[:, 60] = 2200 - image[:, 60]
    image[:, 70] = 0.4 * image[:, 70] + 600
    image[:, 80:86] += 100
    image[:, 100], image[:, 101] = 0, image[:, 101] * 0.9
    image[:, 120] = 9
    found = marked(detect(image.round().astype(np.uint16), nodata=9)[0])
    assert found.pop(30) in (Defect.DEAD, Defect.HOT)
    assert found == {
        **dict.fromkeys([0, 70, *range(80, 86), 101], Defect.MISCALIBRATED),
        **dict.fromkeys([10, 40, 100, 120], Defect.DEAD),
        **{20: Defect.HOT, 50: Defect.NOISY, 60: Defect.INVERTED},
    }


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("nodata", [-9999, np.nan])
def test_bands_borders_and_the_rotated_layout(detect, method, nodata):
    cube = np.stack([ground(seed=1), ground(seed=2), np.full((300, 160), nodata)])
    cube[0, :, 60] *= 1.3
    cube[1, :, 100] -= 250
    line, column = np.indices(cube.shape[1:])
    cube[:, (column < 8) | (line > 290 - column / 4)] = nodata
    mask = detect(cube.astype(np.float32), nodata, METHOD=method)
    assert np.argwhere(mask).tolist() == [[0, 60], [1, 100]]
    turned = cube.transpose(0, 2, 1).astype(np.float32)
    assert (detect(turned, nodata, METHOD=method, LAYOUT="pushbroom-rotated") == mask).all()


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: (x / 12).round().astype(np.uint8),
        lambda x: (x - 1000).astype(np.float32),
        lambda x: (x / 50 + 280).astype(np.float32),
        lambda x: (x * 1e-9).astype(np.float32),
        lambda x: np.pad(x, ((40, 0), (0, 30))).astype(np.int16),
    ],
    ids=["8-bit", "about zero", "kelvin", "tiny", "undeclared border"],
)
def test_any_scale(detect, convert):
    image = ground()
    image[:, [40, 41, 110]] += [90, -60, 60]
    assert marked(detect(convert(image))[0]) == dict.fromkeys([40, 41, 110], Defect.MISCALIBRATED)


@pytest.mark.parametrize("method", METHODS)
def test_staring_frames_and_a_constant_image(detect, method):
    frames = np.stack([ground()] * 3)
    frames[..., 77] *= 1.3
    mask = detect(frames, METHOD=method, LAYOUT="staring")
    assert mask[:, 77].all()
    assert np.count_nonzero(mask) == 300
    assert not detect(np.full((40, 40), 7, np.uint8), METHOD=method).any()


def test_least_percent_and_known_faults(detect, tmp_path):
    image = np.random.default_rng(0).normal(1000, 3, (300, 100)) * np.linspace(1, 2, 300)[:, None]
    image[:, [20, 50, 80]] *= [1.01, 1.1, 0.9]
    assert set(np.flatnonzero(detect(image))) == {20, 50, 80}
    assert set(np.flatnonzero(detect(image, LEAST_PERCENT=5))) == {50, 80}
    known = np.zeros((1, 100), np.uint16)
    known[0, 80] = Defect.WEAK
    assert marked(cautious(tmp_path / "in.tif", known)[0]) == {50: Defect.MISCALIBRATED}


def test_the_cautious_test_leaves_real_scenes_alone(data, tmp_path):
    cube = read(data / "scenes/aviris_jasper_ridge.tif")
    for path in (
        data / "scenes/sentinel2_swir.tif",
        data / "scenes/hirise_dropouts.tif",
        write(tmp_path / "few.tif", cube[::30]),
    ):
        assert not cautious(path).any(), path


def test_a_line_that_the_optics_have_blurred_is_no_stripe(detect, data):
    band = read(data / "scenes/sentinel2_swir.tif")[0]
    gains = np.ones(500)
    gains[[60, 200, 201, 202]], gains[[130, 131, 400]] = 1.5, 0.6
    gains = ndimage.gaussian_filter1d(gains, 0.5)
    gains[300] = 1.1
    assert np.flatnonzero(detect((band * gains).astype("f4"))).tolist() == [300]


def test_a_paved_road_as_bright_as_its_fields_is_no_dead_column(data, tmp_path):
    band = read(data / "scenes/sentinel2_swir.tif")[0].astype("f4")
    cover = ndimage.gaussian_filter1d(1.0 * np.isin(np.arange(500), [70, 431, 432, 433]), 0.5)
    paved = band.mean(0) * np.random.default_rng(0).normal(1, 0.01, band.shape)
    image = band + cover * (paved - band)
    image[:, 200] = paved[:, 200]
    assert np.flatnonzero(cautious(write(tmp_path / "a.tif", image.astype("f4")))).tolist() == [200]


def test_roads_are_spared(detect, tmp_path):
    partly = ground()
    partly[:200, 70] *= 1.3
    assert not detect(partly).any()

    paved = ground(600)
    paved[:, 70] = 1400 + 0.8 * (paved[:, 70] - 1000) + np.repeat([40, -40] * 6, 50)
    assert not cautious(write(tmp_path / "paved.tif", paved)).any()

    bands = np.stack([ground(seed=seed) for seed in range(3)])
    bands[:, :, 70] *= 1.2
    bands[1, :, 20] *= 1.2
    assert np.argwhere(cautious(write(tmp_path / "bands.tif", bands))).tolist() == [[1, 20]]
    assert detect(bands)[:, 70].all()


@pytest.mark.parametrize("method", METHODS)
def test_blocks_and_threads_change_nothing(tmp_path, method):
    image = ground(5000, 40)
    image[:, 17] *= 1.1
    path = write(tmp_path / "in.tif", image.astype(np.float32))
    for options in ({"block_frames": 333, "threads": 1}, {"threads": 3}):
        detect_stripes(input=path, output=tmp_path / "mask.tif", method=method, **options)
        assert np.flatnonzero(read(tmp_path / "mask.tif")).tolist() == [17]


def test_bad_input(detect, tmp_path):
    with pytest.raises(QgsProcessingException, match=r"in\.tif has 5 lines.*larger image"):
        detect(ground(5))
    assert not cautious(tmp_path / "in.tif").any()
    with pytest.raises(QgsProcessingException, match="cycles per pixel"):
        detect(ground(), METHOD="jung", CUTOFF=0)


def test_a_fault_on_a_seam_and_one_beside_a_valley(detect, data):
    band = read_plane(data / "scenes/sentinel2_swir.tif").astype(np.float32)
    image = np.hstack([band[:, 300:], band[:, :200]])  # the scene has a dark line at 255
    image[:, [199, 257]] *= np.float32([0.57, 1.38])
    assert marked(detect(image)[0]) == dict.fromkeys([199, 257], Defect.MISCALIBRATED)
