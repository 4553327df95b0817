"""OUTPUT_UNCERTAINTY against the true errors, in single tools and along chains."""

from functools import cache

import numpy as np
import pytest
from osgeo import gdal
from qgis.core import QgsProcessingException
from rasters import read, read_frames, read_plane, write, write_frames
from scipy import ndimage

from blindpix.algorithms.codes import Defect, Flag
from blindpix.algorithms.simulate.faults import clustered
from blindpix.benchmarks.cases import uncertainty as bench
from blindpix.benchmarks.scoring import reference_flight
from blindpix.workflows import api

NORMAL = 95.4  # per cent within two sigma


def within(errors, sigma):
    assert np.isfinite(sigma).all()
    return 100 * np.mean(np.abs(errors) < 2 * sigma)


def outputs(folder, name="out", suffix="tif"):
    keys = ("OUTPUT", "OUTPUT_FLAGS", "OUTPUT_UNCERTAINTY")
    return {key: folder / f"{name}_{key}.{suffix}" for key in keys}


def so_far(results):
    keys = {"INPUT": "OUTPUT", "FLAGS": "OUTPUT_FLAGS", "UNCERTAINTY": "OUTPUT_UNCERTAINTY"}
    return {key: results[output] for key, output in keys.items()}


def calibration(flight):
    return {key: flight[key] for key in ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")}


def mixtures(lines=200, bands=32, samples=60):
    """Return noise-free counts of three materials, from deep shade to bright."""
    rng = np.random.default_rng(0)
    maps = ndimage.gaussian_filter(rng.normal(0, 1, (3, lines, samples)), (0, 2, 2))
    spectra = 1 + np.sin(np.outer([1, 2, 3], np.linspace(0, 3, bands))) / 2
    return np.einsum("mls,mb->lbs", 300 * np.exp(maps / maps.std()), spectra)


def shot_sigma(signal):
    return np.sqrt(25 + signal / 4)


def noisy(signal, seed=1):
    return np.random.default_rng(seed).normal(signal, shot_sigma(signal)).astype("f4")


@pytest.fixture(scope="module")
def real_scene(data, tmp_path_factory):
    """`real_scene(name)` gives its frames and their stated noise."""

    @cache
    def real_scene(name):
        frames = read_frames(data / f"scenes/{name}.tif")
        return frames, bench.stated_noise(tmp_path_factory.mktemp(name), frames)

    return real_scene


def test_a_flight_from_samples_to_temperatures(data, tmp_path):
    flight = reference_flight(tmp_path, data, 4, samples=160, lines=400)
    results = bench.cleaned(tmp_path, flight)
    found = bench.by_flag(read_frames(flight["TRUTH"]), results)
    for kind, margin in {"Untouched": 2, "Replaced": 4, "Blink removed": 4}.items():
        assert found[kind].within == pytest.approx(NORMAL, abs=margin)
    assert found["All samples"].gain > 0.005
    assert min(found[kind].rank for kind in ("Untouched", "Replaced", "Blink removed")) > 0.1
    kelvin, (weighted, plain) = bench.temperatures(tmp_path, flight, results)
    assert kelvin.within == pytest.approx(NORMAL, abs=7)
    assert weighted <= plain


def test_stripes_and_banding_leave_their_error(run, tmp_path):
    field = run("simulate", SCENARIO="field", SAMPLES=128, BANDS=64, LINES=400, OUTPUT=tmp_path)
    results = bench.cleaned(tmp_path, field)
    assert 1 < results["EXPECTED_ERROR"] / np.median(read_plane(field["NOISE"])) < 1.6
    found = bench.by_flag(read_frames(field["TRUTH"]), results)
    assert found["Untouched"].within == pytest.approx(NORMAL, abs=2)
    assert found["Replaced"].within == pytest.approx(NORMAL, abs=4)
    assert found["All samples"].gain > 0.02


@pytest.mark.parametrize(
    ("name", "elements"),
    [
        ("aviris_jasper_ridge", clustered((198, 100), 400, np.random.default_rng(50))),
        ("aviris_jasper_ridge", np.s_[:, 5::10]),
        ("sentinel2_swir", np.s_[:, 7::20]),
    ],
    ids=["clusters", "dead columns", "one band"],
)
def test_held_out_elements_of_real_scenes(real_scene, tmp_path, name, elements):
    frames, noise = real_scene(name)
    bad = np.zeros(frames.shape[1:], bool)
    bad[elements] = True
    found = bench.Honesty.of(*bench.held_out(tmp_path, frames, noise, bad))
    assert found.within == pytest.approx(NORMAL, abs=4)
    assert found.rank > 0.3
    assert found.gain > 0


@pytest.mark.parametrize(("references", "bands"), [(False, 32), (True, 32), (True, 1)])
def test_the_noise_grows_with_the_signal(run, tmp_path, references, bands):
    truth = mixtures(bands=bands)
    given = {"INPUT": write_frames(tmp_path / "scene.tif", noisy(truth))}
    for seed, (key, level) in enumerate([("COLD", 0.0), ("WARM", 4000.0)] * references, 2):
        view = noisy(np.full((100, *truth.shape[1:]), level), seed)
        given[key] = write_frames(tmp_path / f"{key}.tif", view)
    results = run("clean", DETECT=False, **given, **outputs(tmp_path))
    ratio = read_frames(results["OUTPUT_UNCERTAINTY"]) / shot_sigma(truth)
    dim, bright = np.percentile(truth, [10, 90])
    assert shot_sigma(bright) > 1.7 * shot_sigma(dim)
    for part in (truth < dim, truth > bright):
        assert np.median(ratio[part]) == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("kind", ["reflectance", "dark"])
def test_short_references_add_their_noise(run, tmp_path, kind):
    truth = mixtures()
    cold, warm = (noisy(np.full((2, 32, 60), v), n) for n, v in enumerate((0.0, 1500.0), 2))
    given = {"DARK": cold} if kind == "dark" else {"COLD": cold, "WARM": warm}
    given = {k: write_frames(tmp_path / f"{k}.tif", v) for k, v in given.items()}
    scene = write_frames(tmp_path / "scene.tif", noisy(truth))
    results = run("calibrate", INPUT=scene, CALIBRATION=kind, **given, **outputs(tmp_path))
    scale = 1 if kind == "dark" else 1500
    errors = read_frames(results["OUTPUT"]) * scale - truth
    sigma = read_frames(results["OUTPUT_UNCERTAINTY"]) * scale
    assert within(errors, sigma) == pytest.approx(NORMAL, abs=2)
    assert np.mean((sigma / shot_sigma(truth)) ** 2) > 1.04


def test_a_chain_carries_it_as_far_as_the_map(run, small_flight, tmp_path):
    flight, truth = small_flight, read_frames(small_flight["TRUTH"])
    references = {key: flight[key] for key in ("COLD", "WARM")}
    mask = run("detectreferences", OUTPUT=tmp_path / "mask.tif", **references)["OUTPUT"]
    given = {"INPUT": flight["SCENE"], **calibration(flight)}
    for step, tool in enumerate(("calibrate", "repair", "repairblinks", "removestripes")):
        results = run(tool, MASK=mask, **given, **outputs(tmp_path, tool, ("bil", "tif")[step % 2]))
        given = so_far(results)
    found = bench.by_flag(truth, results)
    for kind, margin in {"Untouched": 2, "Replaced": 4, "Blink removed": 4}.items():
        assert found[kind].within == pytest.approx(NORMAL, abs=margin)
    del given["FLAGS"]
    names = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_UNCERTAINTY")}
    kelvin = run("brightnesstemperature", **given, **names)
    exact = run("brightnesstemperature", INPUT=flight["TRUTH"], OUTPUT=tmp_path / "exact.tif")
    errors = read(kelvin["OUTPUT"]) - read(exact["OUTPUT"])
    assert within(errors, read(kelvin["OUTPUT_UNCERTAINTY"])) == pytest.approx(NORMAL, abs=2)
    sigma, place = given["UNCERTAINTY"], flight["GEOLOCATION"]
    mapped = run("georeference", INPUT=sigma, GEOLOCATION=place, OUTPUT=tmp_path / "map.tif")
    values = read_plane(mapped["OUTPUT"])
    assert np.isin(values[np.isfinite(values)], read_plane(sigma)).all()
    assert gdal.Open(mapped["OUTPUT"]).GetMetadataItem("BLINDPIX_KIND") == "uncertainty"


def test_what_is_not_known_is_no_data_and_is_said(run, tmp_path):
    frames, bad = noisy(mixtures()), np.zeros((32, 60), "u1")
    frames[5, :, 7], bad[9, 20] = -9999, 1
    scene = write_frames(tmp_path / "scene.tif", frames, nodata=-9999)
    mask = write(tmp_path / "mask.tif", bad)
    first = run("repair", INPUT=scene, MASK=mask, EXCLUDE_ROWS="1", **outputs(tmp_path))
    expected = frames == -9999
    expected[:, 0] = True
    assert np.array_equal(np.isnan(read_frames(first["OUTPUT_UNCERTAINTY"])), expected)
    assert not first["WARNINGS"]
    given = {"INPUT": first["OUTPUT"], "FLAGS": first["OUTPUT_FLAGS"]}
    second = run("removestripes", **given, **outputs(tmp_path, "second"))
    assert np.isnan(read_frames(second["OUTPUT_UNCERTAINTY"])[:, 9, 20]).all()
    assert any("200 samples" in text and "no uncertainty" in text for text in second["WARNINGS"])
    for wrong, cause in ((mask, "has 1 bands"), (first["OUTPUT_FLAGS"], "holds flags")):
        with pytest.raises(QgsProcessingException, match=cause):
            run("removestripes", UNCERTAINTY=wrong, **given, **outputs(tmp_path, "third"))


@pytest.mark.parametrize("method", ["neighbours", "spatial", "spectral"])
def test_a_plain_interpolation_gets_its_own_larger_error(run, tmp_path, method):
    truth, bad = mixtures(), np.random.default_rng(3).random((32, 60)) < 0.02
    scene = write_frames(tmp_path / "scene.tif", noisy(truth) * ~bad)
    mask = write(tmp_path / "mask.tif", bad.astype("u1"))
    results = run("repair", INPUT=scene, MASK=mask, METHOD=method, **outputs(tmp_path))
    errors = (read_frames(results["OUTPUT"]) - truth)[:, bad]
    sigma = read_frames(results["OUTPUT_UNCERTAINTY"])[:, bad]
    assert np.sqrt(np.mean(errors**2) / np.mean(sigma**2)) == pytest.approx(1, abs=0.15)


def test_a_rescaled_element_has_its_noise_rescaled(run, tmp_path):
    truth, codes = mixtures(), np.zeros((32, 60), "u2")
    codes[10, 30] = Defect.MISCALIBRATED
    frames = np.random.default_rng(0).normal(truth * np.where(codes, 0.5, 1), 5).astype("f4")
    mask = run("editmask", INPUT=write(tmp_path / "none.tif", codes * 0), OUTPUT=tmp_path / "m.tif")
    dataset = gdal.Open(mask["OUTPUT"], gdal.GA_Update)
    dataset.GetRasterBand(1).WriteArray(codes)
    del dataset
    scene = write_frames(tmp_path / "scene.tif", frames)
    results = run("repair", INPUT=scene, MASK=mask["OUTPUT"], **outputs(tmp_path))
    assert (read_frames(results["OUTPUT_FLAGS"])[:, 10, 30] == Flag.RESCALED).all()
    sigma = read_frames(results["OUTPUT_UNCERTAINTY"])[:, 10, 30]
    assert np.median(sigma) == pytest.approx(10, rel=0.15)


@pytest.mark.parametrize(
    ("tool", "method"),
    [("clean", "adaptive"), ("suppressflicker", "adaptive"), ("suppressflicker", "jia2022")],
)
def test_a_real_camera_s_noise_and_its_blinker(run, data, tmp_path, tool, method):
    video = data / "staring/lwir_uniform.tif"
    layout = {"LAYOUT": "staring"} if tool == "clean" else {}
    results = run(tool, INPUT=video, METHOD=method, **layout, **outputs(tmp_path))
    values, sigma = read(results["OUTPUT"]).astype(float), read(results["OUTPUT_UNCERTAINTY"])
    values -= values.mean((1, 2), keepdims=True)
    noise = np.diff(values, axis=0).std(0) / np.sqrt(2)
    assert np.median(sigma / noise) == pytest.approx(1, abs=0.1)
    assert read(results["OUTPUT_FLAGS"])[:, 19, 53].any()
    assert sigma[:, 19, 53].max() < 35  # half its step


def test_it_changes_no_value_and_depends_on_no_block_size(small_flight, tmp_path):
    plain = api.clean(input=small_flight["SCENE"], output=tmp_path / "plain.tif")
    sigmas = []
    for threads, frames in ((1, 7), (3, 300)):
        results = api.clean(
            input=small_flight["SCENE"],
            output=tmp_path / "out.tif",
            output_uncertainty=tmp_path / "sigma.tif",
            threads=threads,
            block_frames=frames,
        )
        assert np.array_equal(read(results["OUTPUT"]), read(plain["OUTPUT"]))
        sigmas.append(read(results["OUTPUT_UNCERTAINTY"]))
    assert sigmas[0].dtype == np.float32
    np.testing.assert_allclose(*sigmas, rtol=1e-3, equal_nan=False)


def test_it_has_the_scale_of_its_values_and_not_their_offset(run, tmp_path):
    scene = write_frames(tmp_path / "scene.bil", noisy(mixtures(bands=2)))
    with scene.with_suffix(".hdr").open("a") as header:
        header.write("data gain values = {0.5, 0.25}\ndata offset values = {3, 4}\n")
    results = run("removestripes", INPUT=scene, **outputs(tmp_path, suffix="bil"))
    dataset = gdal.Open(results["OUTPUT_UNCERTAINTY"])
    band = dataset.GetRasterBand(2)
    assert (band.GetScale(), band.GetOffset() or 0) == (0.25, 0)


def test_dropouts_are_not_taken_for_noise(run, data, tmp_path):
    strip = write(tmp_path / "strip.tif", read(data / "scenes/hirise_dropouts.tif")[:, 3000:4000])
    results = run("clean", INPUT=strip, **outputs(tmp_path))
    sigma, flags = read(results["OUTPUT_UNCERTAINTY"]), read(results["OUTPUT_FLAGS"])
    low, high = np.percentile(sigma[flags == 0], [1, 99])
    assert high < 2 * low
    assert np.median(sigma[flags == Flag.PASSING_FAULT]) > np.median(sigma[flags == 0])


@pytest.mark.parametrize("frames", [1, 2, 5])
def test_few_frames_give_no_element_a_noise_of_its_own(run, tmp_path, frames):
    video = np.random.default_rng(0).normal(1000, 3, (frames, 64, 80)).round().astype("u2")
    given = {"INPUT": write(tmp_path / "video.tif", video), "LAYOUT": "staring", "DETECT": False}
    results = run("clean", **given, **outputs(tmp_path))
    np.testing.assert_allclose(read(results["OUTPUT_UNCERTAINTY"]), 3, rtol=0.1)


def test_an_unmasked_dead_element_leaves_the_others_noise_alone(run, tmp_path):
    gain = np.ones((2, 60))
    gain[1, 20] = 0.001
    signals = {
        "INPUT": mixtures(bands=2),
        "COLD": np.zeros((64, 1, 1)),
        "WARM": np.full((64, 1, 1), 2e3),
    }
    random = np.random.default_rng(0)
    given = {
        key: write_frames(tmp_path / f"{key}.tif", random.normal(500 + gain * signal, 4))
        for key, signal in signals.items()
    }
    results = run("calibrate", CALIBRATION="reflectance", **given, **outputs(tmp_path))
    assert np.nanmedian(read(results["OUTPUT_UNCERTAINTY"])) == pytest.approx(4 / 2e3, rel=0.05)


def test_a_gap_gets_the_error_of_its_interpolation_and_a_frozen_line_none(run, tmp_path):
    truth = 2000 + mixtures()
    frames = noisy(truth)
    for start in (20, 60, 100, 140):
        frames[start : start + 4, :, 10:35] = 0
    frames[180:185] = frames[179]
    results = run("clean", INPUT=write_frames(tmp_path / "scene.tif", frames), **outputs(tmp_path))
    errors, sigma = (
        read_frames(results["OUTPUT"]) - truth,
        read_frames(results["OUTPUT_UNCERTAINTY"]),
    )
    assert within(errors[frames == 0], sigma[frames == 0]) > 88
    assert np.flatnonzero(np.isnan(sigma).all((1, 2))).tolist() == list(range(180, 185))


@pytest.mark.parametrize("references", [False, True])
def test_a_blinker_under_a_fixed_pattern_gets_its_baseline_or_the_doubt(run, tmp_path, references):
    random = np.random.default_rng(0)
    pattern, blinks = random.normal(1000, 60, (24, 32)), 90 * (np.arange(200) % 10 < 3)
    pattern[12, 16] = 850  # so that its blinks look more like the other elements
    given = {}
    for key, signal in {"INPUT": 500, "COLD": 0, "WARM": 1000}.items():
        frames = random.normal(pattern + signal, 4, (200, 24, 32))
        frames[:, 12, 16] += blinks
        given[key] = write(tmp_path / f"{key}.tif", frames.round().astype("u2"))
    given = given if references else {"INPUT": given["INPUT"]}
    results = run("clean", LAYOUT="staring", **given, **outputs(tmp_path))
    error = np.abs(read(results["OUTPUT"])[:, 12, 16] - 1350.0)
    sigma = read(results["OUTPUT_UNCERTAINTY"])[:, 12, 16]
    assert within(error, sigma) > 90
    assert (sigma.max() < 10) == references


def test_a_switch_in_mid_exposure_is_no_baseline(run, data, tmp_path):
    clip = write(tmp_path / "clip.tif", read(data / "staring/lwir_uniform.tif")[18:82])
    results = run("suppressflicker", INPUT=clip, OUTPUT=tmp_path / "out.tif")
    assert np.median(read(results["OUTPUT"])[:, 19, 53]) == pytest.approx(5812, abs=2)


def test_an_uncertainty_that_is_not_the_input_s_is_refused_or_doubted(run, tmp_path):
    flight = run("simulate", SAMPLES=24, BANDS=48, LINES=40, FRAMES=20, OUTPUT=tmp_path / "flight")
    counts = run("clean", INPUT=flight["SCENE"], DETECT=False, **outputs(tmp_path, "counts"))
    given = {"INPUT": flight["SCENE"], **calibration(flight)}
    radiance = run("clean", **given, OUTPUT=tmp_path / "radiance.tif")["OUTPUT"]
    again = {"INPUT": radiance, **outputs(tmp_path)}
    with pytest.raises(QgsProcessingException, match=r"no stated unit, but .* in W m-2"):
        run("removestripes", UNCERTAINTY=counts["OUTPUT_UNCERTAINTY"], **again)
    doubted = run("removestripes", UNCERTAINTY=flight["TRUTH"], **again)
    assert "written as data" in "".join(doubted["WARNINGS"])
    assert "repaired by blindpix:clean" in "".join(run("removestripes", **again)["WARNINGS"])


@pytest.mark.parametrize("layout", ["pushbroom", "pushbroom-rotated", "staring"])
def test_a_given_uncertainty_is_read_with_its_own_scale_and_unit(run, tmp_path, layout):
    def labelled(name, frames, unit, gains=None):
        path = write_frames(tmp_path / name, frames.astype("f4"))
        scales = f"data gain values = {{{', '.join(map(str, gains))}}}\n" if gains else ""
        with path.with_suffix(".hdr").open("a") as header:
            header.write(f"data units = {unit}\n{scales}")
        return path

    frames, gains = noisy(mixtures(20, 2, 20)), np.array([0.5, 0.25])
    given = {"INPUT": labelled("scene.bil", frames, "W m-2 sr-1 um-1", list(gains))}
    given |= {"DETECT": False, "LAYOUT": layout, "UNIFORMITY": "off", **outputs(tmp_path)}
    for stored, own in ((6, None), (600, [0.01, 0.01])):
        sigma = labelled(f"{stored}.bil", 0 * frames + stored, "W/m2/sr/um", own)
        found = read(run("clean", **given, UNCERTAINTY=sigma)["OUTPUT_UNCERTAINTY"])
        np.testing.assert_allclose(np.median(found, (1, 2)) * gains, 6, rtol=1e-4)
    with pytest.raises(QgsProcessingException, match="is in microflicks, but"):
        run("clean", **given, UNCERTAINTY=labelled("other.bil", 0 * frames + 600, "microflicks"))


@pytest.mark.parametrize("flaw", ["scattered gaps", "resampled spectra"])
def test_the_noise_is_not_understated(run, tmp_path, flaw):
    truth = mixtures()
    frames = noisy(truth)
    if flaw == "scattered gaps":
        frames[np.random.default_rng(2).random(frames.shape) < 0.3] = np.nan
    else:
        truth, frames = ((each[:, 1:] + each[:, :-1]) / 2 for each in (truth, frames))
    found = run("clean", INPUT=write_frames(tmp_path / "in.tif", frames), **outputs(tmp_path))
    errors, sigma = read_frames(found["OUTPUT"]) - truth, read_frames(found["OUTPUT_UNCERTAINTY"])
    read = ~np.isnan(frames)
    assert within(errors[read], sigma[read]) == pytest.approx(NORMAL, abs=1)


def test_a_repair_among_missing_bands_gets_a_wider_error_bar(run, tmp_path):
    truth, rng = mixtures(bands=16), np.random.default_rng(2)
    frames, bad = rng.normal(truth, 4).astype("f4"), rng.random(truth.shape[1:]) < 0.03
    frames[rng.random(frames.shape) < 0.1] = np.nan
    frames[:, bad] = 0
    given = {"MASK": write(tmp_path / "mask.tif", bad.astype("u1")), **outputs(tmp_path)}
    results = run("repair", INPUT=write_frames(tmp_path / "scene.tif", frames), **given)
    assert bench.by_flag(truth, results)["Replaced"].within == pytest.approx(NORMAL, abs=4)


def test_a_band_without_a_good_element_gets_an_error_bar(real_scene, tmp_path):
    bad = np.zeros((198, 100), bool)
    bad[29] = True
    errors, sigma, _ = bench.held_out(tmp_path, *real_scene("aviris_jasper_ridge"), bad)
    assert within(errors, sigma) == pytest.approx(NORMAL, abs=4)
