"""`clean` and `detectstripes` on a real band with stuck stretches, periodic stripes and fill."""

import detectors
import numpy as np
import pytest
from rasters import read_frames, read_plane, write, write_frames

from blindpix.algorithms.codes import Defect, Flag


@pytest.fixture
def band(data):
    return read_plane(data / "scenes/sentinel2_swir.tif").astype(np.int16)


@pytest.fixture
def clean(run, tmp_path):
    def clean(image, **parameters):
        files = {"OUTPUT": tmp_path / "out.tif", "OUTPUT_FLAGS": tmp_path / "flags.tif"}
        results = run("clean", INPUT=write(tmp_path / "in.tif", image), **files, **parameters)
        return *map(read_plane, files.values()), " ".join(results["WARNINGS"])

    return clean


@pytest.fixture
def detect(run, tmp_path):
    def detect(image, **parameters):
        path = write(tmp_path / "in.tif", image)
        results = run("detectstripes", INPUT=path, OUTPUT=tmp_path / "mask.tif", **parameters)
        return read_plane(results["OUTPUT"]).ravel(), " ".join(results["WARNINGS"])

    return detect


@pytest.mark.parametrize(
    ("lines", "value"), [(np.s_[25:], 9000), (np.s_[150:400], 0), (np.s_[250:300], 2000)]
)
def test_a_column_is_repaired_only_where_it_is_stuck(clean, band, lines, value):
    damaged, stuck = band.copy(), np.zeros(band.shape, bool)
    damaged[lines, 250], stuck[lines, 250] = value, True
    out, flags, _ = clean(damaged)
    assert np.array_equal(flags, stuck * Flag.PASSING_FAULT)
    assert np.sqrt(np.mean(np.square((out - band)[stuck].astype(float)))) < 120


def test_a_column_is_repaired_only_where_it_is_noisy(clean, band):
    noise = np.random.default_rng(0).normal(0, 600, (2, 500)).astype(np.int16)
    band[200:, 250] += noise[0, 200:]
    band[:, 100] += noise[1]
    flags = clean(band)[1]
    assert (flags[203:, 250] == Flag.PASSING_FAULT).all()
    assert (flags[:, 100] == Flag.REPLACED).all()
    assert np.count_nonzero(flags) <= 803


def test_detectstripes_marks_a_column_that_is_mostly_stuck_and_warns_of_others(detect, band):
    band[25:, 250], band[100:200, 300] = 9000, 9000
    mask, warnings = detect(band)
    assert np.array_equal(mask, (np.arange(500) == 250) * Defect.HOT)
    assert "1 column(s)" in warnings


@pytest.mark.parametrize("period", [2, 3, 5, 6])
def test_periodic_stripes_are_found_and_rescaled(detect, clean, band, period):
    damaged, faulty = band.astype(np.float32), np.arange(500) % period == 3 % period
    damaged[faulty] *= 0.8
    assert np.array_equal(detect(damaged, LAYOUT="pushbroom-rotated")[0] > 0, faulty)
    out = clean(damaged, LAYOUT="pushbroom-rotated")[0]
    assert np.abs(out / band - 1)[faulty].mean() < 0.02


def test_an_undeclared_slanting_border_is_reported_and_kept(clean, band):
    line, column = np.indices(band.shape)
    border = np.abs(column + line / 5 - 300) > 210
    band[:, 60] = band[:, 60] * 0.7
    out, flags, warnings = clean(np.where(border, -9999, band).astype(np.int16))
    assert "slanted" in warnings
    assert (out[border] == -9999).all()
    assert np.array_equal(flags, (~border & (column == 60)) * Flag.RESCALED)


def test_large_gaps_are_reported(clean, band):
    line, column = np.indices(band.shape)
    gaps = (line + 0.15 * column) % 32 < 4.2
    _, flags, warnings = clean(np.where(gaps, 0, band).astype(np.int16))
    assert "has gaps: about 1" in warnings
    assert np.array_equal(flags, gaps * Flag.PASSING_FAULT)


@pytest.mark.parametrize("lines", [250, 400])
def test_a_weak_column_is_repaired_and_moves_no_other_under_uniformity(run, tmp_path, lines):
    case = detectors.band()
    scene = write_frames(tmp_path / "scene.tif", case.frames[:lines])
    result = run("clean", INPUT=scene, UNIFORMITY="on", OUTPUT=tmp_path / "out.tif")
    errors = (read_frames(result["OUTPUT"]) - case.truth[:lines]) / case.noise
    assert np.sqrt(np.mean(errors**2, 0)).max() < 2.5
    assert abs(errors.mean()) < 0.1
