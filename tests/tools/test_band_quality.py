"""`bandquality` against the simulator's noise, and against faults put into a real cube."""

import csv

import numpy as np
import pytest
from handmade import envi
from numpy.lib.stride_tricks import sliding_window_view
from rasters import read_frames, read_plane, write_frames

from blindpix.algorithms.thermal.planck import planck


@pytest.fixture
def measure(run, tmp_path):
    def measure(**given):
        results = run("bandquality", **given, OUTPUT=tmp_path / "bands.csv")
        with (tmp_path / "bands.csv").open() as file:
            rows = list(csv.DictReader(file))
        table = {k: np.array([float(r[k] or "nan") for r in rows]) for k in list(rows[0])[:-1]}
        bad = {int(row["band_from_1"]): row["reason"] for row in rows if row["bbl"] == "0"}
        return {**results, **table, "bad": bad}

    return measure


def bodies(flight):
    return {key: flight[key] for key in ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")}


def true_noise(flight):
    return np.median(read_plane(flight["NOISE"]), 1)


def test_noise_and_nedt_from_the_references(measure, flight, tmp_path):
    report = tmp_path / "report.html"
    found = measure(INPUT=flight["SCENE"], **bodies(flight), REPORT=report)
    np.testing.assert_allclose(found["noise"], true_noise(flight), rtol=0.1)
    np.testing.assert_allclose(found["nedt_k"], 0.15, rtol=0.1)
    signal = read_frames(flight["TRUTH"]).mean((0, 2))
    np.testing.assert_allclose(found["snr"], signal / true_noise(flight), rtol=0.1)
    bad = (read_plane(flight["TRUTH_MASK"]) & 255 != 0).mean(1)
    np.testing.assert_allclose(found["bad_fraction"], bad, atol=1.1 / 320)
    assert (found["bad"], found["BAD_BAND_COUNT"], found["WARNINGS"]) == ({}, 0, [])
    assert "holds 0 of 128 bands" in report.read_text()


def test_noise_from_the_scene_alone(run, measure, flight, tmp_path):
    radiance = run("calibrate", INPUT=flight["SCENE"], **bodies(flight), OUTPUT=tmp_path / "r.bil")
    found = measure(INPUT=radiance["OUTPUT"])
    np.testing.assert_allclose(found["noise"], true_noise(flight), rtol=0.25)
    np.testing.assert_allclose(found["nedt_k"], 0.15, rtol=0.25)


@pytest.mark.parametrize("width", [2, 3])
def test_noise_that_adjacent_bands_share(measure, small_flight, tmp_path, width):
    truth = read_frames(small_flight["TRUTH"])
    noise = np.random.default_rng(0).normal(0, 0.02, truth.shape)
    frames = sliding_window_view(truth + noise, width, 1).mean(-1).astype("f4")
    found = measure(INPUT=write_frames(tmp_path / "resampled.tif", frames))
    np.testing.assert_allclose(np.quantile(found["noise"], [0.1, 0.9]), 0.02 / width**0.5, rtol=0.2)


def test_raw_counts_show_their_noise_and_their_pattern(measure, small_flight):
    flight = small_flight
    cold, warm = (read_frames(flight[key]).mean(0) for key in ("COLD", "WARM"))
    centres = np.linspace(8, 12, 48)
    span = planck(centres, flight["WARM_TEMPERATURE"]) - planck(centres, flight["COLD_TEMPERATURE"])
    expected = true_noise(flight) * np.median(warm - cold, 1) / span
    alone = measure(INPUT=flight["SCENE"])
    paired = measure(INPUT=flight["SCENE"], COLD=flight["COLD"], WARM=flight["WARM"])
    np.testing.assert_allclose(alone["noise"], expected, rtol=0.25)
    np.testing.assert_allclose(paired["noise"], expected, rtol=0.1)
    assert np.isnan(alone["nedt_k"]).all()
    assert np.median(paired["striping"]) < np.median(expected) < np.median(alone["striping"]) / 10


def test_shot_noise_is_taken_at_the_level_of_the_scene(measure, tmp_path):
    rng = np.random.default_rng(0)
    given = {
        key: envi(tmp_path / f"{key}.raw", (500 + rng.poisson(level, (64, 3, 60))).astype("u2"))
        for key, level in (("COLD", 25), ("INPUT", 900), ("WARM", 3000))
    }
    found = measure(**given)
    np.testing.assert_allclose(found["noise"], 30, rtol=0.05)
    np.testing.assert_allclose(found["signal"], 875, rtol=0.01)
    np.testing.assert_allclose(measure(INPUT=given["INPUT"])["noise"], 30, rtol=0.1)


def test_spoilt_bands_of_a_real_cube_are_measured_and_listed(measure, data, tmp_path):
    path = data / "scenes/aviris_jasper_ridge.tif"
    before, frames, rng = (
        measure(INPUT=path),
        read_frames(path).astype("f4"),
        np.random.default_rng(1),
    )
    stripes = rng.normal(0, 40, 100)
    frames[:, 40] += rng.normal(0, 60, (100, 100))
    frames[:, 60] += stripes
    frames[:, 80] = rng.normal(0, 20, (100, 100))
    frames[:, 90], frames[:, 100], frames[:, 120, 20:] = 0, np.nan, 16383
    found = measure(INPUT=write_frames(tmp_path / "spoilt.tif", frames), SATURATION=16383)
    np.testing.assert_allclose(found["noise"][[40, 80]], [60, 20], rtol=0.1)
    np.testing.assert_allclose(found["noise"][41:60], before["noise"][41:60], rtol=0.25)
    np.testing.assert_allclose(found["striping"][60], stripes.std(), rtol=0.25)
    assert before["striping"][60] < 4
    added = {81: "noise", 91: "constant", 101: "no readings", 121: "saturated"}
    assert found["bad"] == {**before["bad"], **added}
    assert len(before["bad"]) <= 2
