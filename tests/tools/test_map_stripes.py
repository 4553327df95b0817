"""Stripes at any angle, as on a map grid."""

import numpy as np
import pytest
from scipy import ndimage

from blindpix import arrays
from blindpix.algorithms.codes import Flag, has
from blindpix.algorithms.errors import BlindpixError
from blindpix.benchmarks.striped_scenes import pieced
from blindpix.tests.support.maps import (
    CUBIC,
    NEAREST,
    left,
    long_band,
    on_map,
    projected,
    rms,
    with_roads_and_fields,
    with_strip_fields,
)
from blindpix.tests.support.rasters import read, write

pytestmark = pytest.mark.filterwarnings("ignore::blindpix.arrays.BlindpixWarning")
IMAGE, CUBE = "line,sample", "band,line,sample"


@pytest.fixture(scope="module")
def band(data):
    return read(data / "scenes/sentinel2_swir.tif")[0].astype(float)


@pytest.fixture(scope="module")
def cube(data):
    return read(data / "scenes/aviris_jasper_ridge.tif")[10:100:2].astype(float)


def gains(size, seed=1):
    return np.random.default_rng(seed).normal(1, 0.03, size)


@pytest.mark.parametrize(("angle", "order"), [(0.7, CUBIC), (-45, NEAREST), (81.4, CUBIC)])
def test_stripes_go_at_any_angle(band, angle, order):
    truth, seen = (projected(each, angle, order) for each in (band, band * gains(500)))
    result = arrays.remove_stripes(seen, IMAGE)
    assert result.angle_found == pytest.approx(angle, abs=0.01)
    assert left(result.data, seen, truth) < 0.55
    assert np.array_equal(np.isnan(result.data), np.isnan(seen))
    assert np.array_equal(has(result.flags, Flag.UNIFORMITY), np.abs(result.data - seen) > 0)


def test_a_long_band_keeps_under_two_fifths_of_its_error(band):
    long = long_band(band)
    truth, seen = (projected(each, 8.1, NEAREST) for each in (long, long * gains(500)))
    assert left(arrays.remove_stripes(seen, IMAGE).data, seen, truth) < 0.4


@pytest.mark.parametrize("angle", [0, 33])
def test_stripes_several_cells_wide(band, angle):
    pattern = np.repeat(np.random.default_rng(2).normal(0, 0.04 * band.mean(), 125), 4)
    truth, seen = (projected(each, angle) for each in (band, band + pattern))
    assert left(arrays.remove_stripes(seen, IMAGE).data, seen, truth) < 0.7


def test_stripes_that_vary_along_their_length(band):
    course = ndimage.gaussian_filter1d(np.random.default_rng(3).normal(size=band.shape), 60, 0)
    truth, seen = (projected(each, -20) for each in (band, band + 120 * course / course.std()))
    assert left(arrays.remove_stripes(seen, IMAGE).data, seen, truth) < 0.65


@pytest.mark.parametrize("seed", range(4))
def test_roads_fields_and_the_border_are_no_stripes(band, seed):
    rng = np.random.default_rng(seed)
    sound = projected(with_roads_and_fields(band, rng), rng.uniform(-90, 90), 3 * (seed % 2))
    assert arrays.remove_stripes(sound, IMAGE).changed_count == 0


def test_a_road_along_the_stripes_stays(band):
    road = band.copy()
    road[:, 250:253] = 1.6 * band.mean()
    truth, seen = (projected(each, 15) for each in (road, road * gains(500)))
    on_road = projected(1.0 * (road != band), 15, NEAREST) > 0
    error = (arrays.remove_stripes(seen, IMAGE).data - truth)[on_road]
    assert abs(error.mean()) < 0.1 * 0.6 * band.mean()


def test_narrow_fields_along_the_stripes_stay(band):
    fields = with_strip_fields(band, 5, 40, np.random.default_rng(2))
    truth, seen = (projected(each, 17) for each in (fields, fields * gains(500)))
    assert left(arrays.remove_stripes(seen, IMAGE).data, seen, truth) < 0.8
    assert arrays.remove_stripes(truth, IMAGE).changed_count == 0


def test_counts_with_undeclared_fill_in_any_blocks_and_layout(run, tmp_path, band):
    truth, seen = (projected(each[:300], 25) for each in (band, (band * gains(500))))
    path = on_map(tmp_path / "a.tif", np.nan_to_num(seen).round().astype("u2"), None)
    found = run("removestripes", INPUT=path, OUTPUT=tmp_path / "o.tif")
    result = read(found["OUTPUT"])[0]
    assert result.dtype == "u2" and not result[np.isnan(seen)].any()
    assert left(result, seen, truth) < 0.65
    turned = arrays.remove_stripes(read(path), CUBE, layout="pushbroom-rotated", block_frames=7)
    assert turned.angle_found == pytest.approx(found["ANGLE_FOUND"], abs=0.01)
    assert rms(turned.data[0] - 1.0 * result) < 0.15 * rms(seen - truth)


def test_units_do_not_matter(band):
    seen = projected((band * gains(500))[:200, :300], -12)
    first, second = (
        arrays.remove_stripes(a * seen + b, IMAGE).data for a, b in ((1, 0), (0.01, -40))
    )
    assert rms((second + 40) * 100 - first) < 0.02 * rms(first - seen)


def test_a_given_angle_limits_the_search(band):
    seen = projected((band * gains(500))[:200, :300], -12)
    assert arrays.remove_stripes(seen, IMAGE, angle=169).angle_found == pytest.approx(-12, abs=0.03)
    assert arrays.remove_stripes(seen, IMAGE, angle=40).changed_count == 0
    with pytest.raises(BlindpixError, match="has no use"):
        arrays.remove_stripes(seen, IMAGE, angle=40, layout="staring")


def test_the_other_bands_bare_the_stripes_of_a_cube(cube):
    truth, seen = (projected(each, 11) for each in (cube, cube * gains((len(cube), 1, 100))))
    result = arrays.remove_stripes(seen, CUBE)
    assert result.angle_found == pytest.approx(11, abs=0.1)
    assert left(result.data, seen, truth) < 0.5
    assert arrays.remove_stripes(truth, CUBE).changed_count == 0


def test_stripes_of_gain_show_in_a_cube_whose_flattest_ground_is_dark(data):
    cube = read(data / "scenes/aviris_jasper_ridge.tif").astype(float)
    truth, seen = (projected(each, 30) for each in (cube, cube * gains((len(cube), 1, 100))))
    assert left(arrays.remove_stripes(seen, CUBE).data, seen, truth) < 0.6


def test_the_scan_bands_of_ecostress(data):
    before = read(data / "satellite/ecostress_lst.tif")[0] * np.float32(0.02)
    after = arrays.remove_stripes(before, IMAGE).data
    line, sample = np.mgrid[150:480, 200:560]  # open sea

    def bands(image):
        sea = image[line, sample] - ndimage.gaussian_filter(image[line, sample], 20)
        across = ((sample + 0.92 * line) // 4).astype(int).ravel()
        return rms((np.bincount(across, sea.ravel()) / np.maximum(np.bincount(across), 1))[across])

    assert bands(after) < 0.5 * bands(before) and rms(after - before) < 0.25


@pytest.mark.parametrize("name", ["satellite/ecostress_lst", "scenes/sentinel2_swir"])
def test_the_report_shows_and_counts_what_was_removed(run, data, tmp_path, name):
    source, report = data / f"{name}.tif", tmp_path / "report.html"
    found = run("removestripes", INPUT=source, OUTPUT=tmp_path / "out.tif", REPORT=report)
    changed = np.count_nonzero(read(found["OUTPUT"]) != read(source))
    opening, verdict = report.read_text(encoding="utf-8").split('id="verdict"')
    assert ("<img" in opening) == bool(changed) == name.endswith("lst")
    if changed:
        assert f"Corrected {changed:,} samples" in verdict
        assert f"could have made them: stripes at {found['ANGLE_FOUND']:.2f} degrees" in verdict
    else:
        assert "No sample was corrected" in verdict
    assert str(data) not in opening + verdict


def test_a_second_correction_is_counted_and_keeps_the_first_s_flags(run, tmp_path, band):
    rng, path = np.random.default_rng(0), tmp_path.joinpath
    write(path("a.tif"), (band + rng.normal(0, 60, 500) + rng.normal(0, 60, (500, 1))).astype("f4"))
    run(
        "removestripes",
        INPUT=path("a.tif"),
        ANGLE=0,
        OUTPUT=path("b.tif"),
        OUTPUT_FLAGS=path("f.tif"),
    )
    given = {"INPUT": path("b.tif"), "FLAGS": path("f.tif"), "OUTPUT_FLAGS": path("g.tif")}
    found = run("removestripes", **given, ANGLE=90, OUTPUT=path("c.tif"), REPORT=path("r.html"))
    changed = read(path("c.tif")) != read(path("b.tif"))
    assert found["CHANGED_COUNT"] == changed.sum() > 0
    assert f"Corrected {changed.sum():,} samples" in path("r.html").read_text(encoding="utf-8")
    assert np.array_equal(read(path("g.tif")) == 64, changed | (read(path("f.tif")) == 64))


def test_clean_tells_of_slanting_stripes_and_removes_them_if_asked(run, tmp_path, band):
    truth, seen = (projected(each[:300], 25) for each in (band, (band * gains(500))))
    path, output = on_map(tmp_path / "a.tif", seen), tmp_path / "o.tif"
    found = run("clean", INPUT=path, OUTPUT=output)
    assert found["CHANGED_COUNT"] == 0 and "No stripes" not in found["LOG"]
    assert "stripes at 25.0" in str(found["WARNINGS"])
    run("clean", INPUT=path, OUTPUT=output, UNIFORMITY="on", REPORT=tmp_path / "r.html")
    assert left(read(output)[0], seen, truth) < 0.65


@pytest.mark.parametrize("tool", ["clean", "removestripes"])
def test_roads_that_follow_a_map_s_grid_stay(run, tmp_path, band, tool):
    sound = with_roads_and_fields(band[:400, :400], np.random.default_rng(2)).astype("f4")
    found = run(tool, INPUT=on_map(tmp_path / "a.tif", sound), OUTPUT=tmp_path / "o.tif")
    assert found["CHANGED_COUNT"] == 0


def test_a_layout_says_that_a_map_s_columns_are_elements(run, tmp_path, band):
    seen = band.astype("f4")
    seen[:, 200] *= 0.6
    path = on_map(tmp_path / "a.tif", seen)
    assert run("clean", INPUT=path, LAYOUT="pushbroom", OUTPUT=tmp_path / "o.tif")["BAD_COUNT"] == 1


def test_like_bands_of_a_map_are_no_video_and_keep_their_own_angles(run, tmp_path, band):
    truth = np.stack([projected(band[:300, :300], angle) for angle in (20, -20)])
    seen = np.stack([projected((band * gains(500))[:300, :300], angle) for angle in (20, -20)])
    result = read(
        run("removestripes", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "o.tif")[
            "OUTPUT"
        ]
    )
    assert max(map(left, result, seen, truth)) < 0.6


def test_one_band_s_stripes_change_no_distant_band(cube):
    seen = cube.copy()
    seen[20] *= gains(100)
    seen = projected(seen, 17)
    changed = has(arrays.remove_stripes(seen, CUBE).flags, Flag.CHANGED).any((1, 2))
    assert not changed[:18].any() and not changed[23:].any()


@pytest.mark.parametrize("layout", ["auto", "pushbroom-rotated"])
def test_the_seams_of_a_mosaic_are_no_joins(band, layout):
    mosaic = pieced(band, 2000, np.random.default_rng(1))[:, :500]
    result = arrays.remove_stripes(mosaic, IMAGE, layout=layout)
    assert rms(result.data - mosaic) < 0.001 * mosaic.mean()
