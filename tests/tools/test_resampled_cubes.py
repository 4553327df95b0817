"""`clean` on a cube that was resampled to a map, where a faulty element leaves a trace."""

import numpy as np
import pytest
from osgeo import gdal, gdal_array
from scipy import ndimage

from blindpix import arrays
from blindpix.algorithms.codes import Flag, has
from blindpix.tests.support import hostile
from blindpix.tests.support.maps import BILINEAR, CUBIC, NEAREST, left, on_map, projected
from blindpix.tests.support.rasters import read

pytestmark = pytest.mark.filterwarnings("ignore::blindpix.arrays.BlindpixWarning")
LINE, SAMPLE = np.mgrid[:100, :100]


@pytest.fixture(scope="module")
def jasper(data):
    return read(data / "scenes/aviris_jasper_ridge.tif").astype(float)


@pytest.fixture(scope="module")
def cube(jasper):
    return jasper[10:100:2]


def cleaned(values):
    return arrays.clean(values, "band,line,sample").data


def with_weak_elements(cube):
    rng, weak = np.random.default_rng(4), np.ones((len(cube), 1, 100))
    weak[rng.choice(len(cube), 10), 0, rng.choice(np.arange(5, 95), 10)] = 0.7
    return cube * weak


def with_spikes(cube):
    rng, seen = np.random.default_rng(0), cube.copy()
    seen[(rng.permutation(45)[:30], *rng.integers(5, 95, (2, 30)))] += 3000
    return seen


def assert_mended(seen, truth, most):
    result, hit = cleaned(seen), np.abs(seen - truth) > 0.01
    assert left(result[hit], seen[hit], truth[hit]) < most
    assert (np.abs(result - seen) > 0)[~hit].mean() < 1e-4


def test_the_flags_hold_the_changes_and_no_element_is_marked(run, tmp_path, cube):
    truth, seen = (projected(each, 11, NEAREST) for each in (cube, with_weak_elements(cube)))
    outputs = {key: tmp_path / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS")}
    found = run("clean", INPUT=on_map(tmp_path / "a.tif", seen), **outputs)
    result, mask, flags = (read(path) for path in outputs.values())
    assert left(result, seen, truth) < 1 / 7
    hit = np.abs(seen - truth) > 0
    bands = np.flatnonzero(hit.any((1, 2)))
    shares = [left(*(each[b][hit[b]] for each in (result, seen, truth))) for b in bands]
    assert np.median(shares) < 0.2 and max(shares) < 0.7
    assert has(flags, Flag.CHANGED)[~hit].mean() < 0.002
    assert np.array_equal(has(flags, Flag.CHANGED), np.abs(result - seen) > 0)
    assert not mask.any() and found["BAD_COUNT"] == found["BLINKING_COUNT"] == 0
    assert "not marked as elements" in found["LOG"] and not found["WARNINGS"]


@pytest.mark.parametrize(
    ("angle", "order", "most"),
    [(30, NEAREST, 1 / 7), (-45, BILINEAR, 1 / 7), (85, NEAREST, 1 / 7), (70, CUBIC, 0.25)],
)
def test_weak_elements_are_mended_at_any_angle(cube, angle, order, most):
    truth, seen = (projected(each, angle, order) for each in (cube, with_weak_elements(cube)))
    assert_mended(seen, truth, most)


@pytest.mark.parametrize(("shear", "sway"), [(0.2, 0), (0, 4)])
def test_two_traces_show_the_track_of_a_sheared_or_winding_swath(cube, shear, sway):
    line, sample = np.mgrid[:100, -25:105]
    places = line, sample + shear * line + sway * np.sin(line / 20)
    weak = cube.copy()
    weak[[20, 35], :, [80, 66]] *= 0.7
    truth, seen = (
        np.array([ndimage.map_coordinates(band, places, order=1, cval=np.nan) for band in each])
        for each in (cube, weak)
    )
    assert_mended(projected(seen, 12, BILINEAR), projected(truth, 12, BILINEAR), 0.25)


def test_the_track_may_wind(cube):
    places = LINE, SAMPLE + 4 * np.sin(LINE / 8)
    truth, seen = (
        np.array([ndimage.map_coordinates(band, places, order=0, mode="nearest") for band in each])
        for each in (cube, with_weak_elements(cube))
    )
    assert_mended(projected(seen, 50, NEAREST), projected(truth, 50, NEAREST), 0.2)


def test_two_faults_of_one_column_do_not_vouch_for_each_other(cube):
    seen = cube.copy()
    seen[[20, 35], :, 80] *= 0.7
    assert_mended(projected(seen, 60, NEAREST), projected(cube, 60, NEAREST), 0.1)


@pytest.mark.parametrize("columns", [[0], [80, 81]])
def test_the_swath_s_edge_and_a_pair_of_elements(cube, columns):
    seen = cube.copy()
    seen[20, :, columns] *= 0.7
    assert_mended(projected(seen, 20, NEAREST), projected(cube, 20, NEAREST), 0.1)


def test_dead_elements_over_dark_water_are_no_clipping(cube):
    seen = cube * (with_weak_elements(cube) == cube)
    assert_mended(projected(seen, 11, NEAREST), projected(cube, 11, NEAREST), 0.05)


@pytest.mark.parametrize(
    ("gains", "most"), [((0.7, 0.7), 0.2), ((0.8, 0.6, 0.7), 0.2), ((0.7,) * 6, 0.3)]
)
@pytest.mark.parametrize(("angle", "order"), [(11, NEAREST), (30, BILINEAR), (70, CUBIC)])
def test_a_fault_that_adjacent_bands_share(cube, gains, most, angle, order):
    seen = cube.copy()
    for first, column in (0, 70), (12, 90), (30, 80):
        seen[first : first + len(gains), :, column] *= np.array(gains)[:, None]
    assert_mended(projected(seen, angle, order), projected(cube, angle, order), most)


@pytest.mark.parametrize("reading", [0, 8000])
@pytest.mark.parametrize("angle", [11, 45, 80])
def test_dead_and_saturated_clusters_are_no_fill(cube, reading, angle):
    seen = cube.copy()
    seen[20:22, :, 30] = seen[35:38, :, 75] = seen[20:22, :, 85] = reading
    assert_mended(projected(seen, angle, NEAREST), projected(cube, angle, NEAREST), 0.05)


@pytest.mark.parametrize("order", [BILINEAR, CUBIC])
def test_interpolated_spikes(cube, order):
    assert_mended(projected(with_spikes(cube), 30, order), projected(cube, 30, order), 0.6)


def test_a_seldom_blinker(cube):
    seen = cube.copy()
    seen[20, :, 80] += 500 * (np.arange(100) % 18 < 4)
    assert_mended(projected(seen, 30, BILINEAR), projected(cube, 30, BILINEAR), 0.15)


def test_a_map_that_was_never_resampled_is_screened_by_its_columns(run, tmp_path, cube):
    seen = cube.copy()
    seen[20:22, :, 30] += 800
    seen[30, :, 70] += 150 * (np.arange(100) % 30 < 5)
    found = run("clean", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "b.tif")
    result = read(found["OUTPUT"])
    for at in np.s_[20:22, :, 30], np.s_[30, :, 70]:
        assert left(result[at], seen[at], cube[at]) < 0.1


def test_a_seldom_blinker_shows_that_a_map_was_never_resampled(run, tmp_path, cube):
    seen = cube.copy()
    seen[30, :, 70] += 500 * (np.arange(100) % 50 < 3)
    found = run("clean", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "b.tif")
    at = np.s_[30, :, 70]
    assert left(read(found["OUTPUT"])[at], seen[at], cube[at]) < 0.1


def test_a_blinker_and_spikes(cube):
    rng, seen = np.random.default_rng(0), cube.copy()
    seen[20, :, 30] += 500 * (np.cumsum(rng.random(100) < 0.2) % 2)
    seen[tuple(rng.integers(cube.shape, size=(20, 3)).T)] += 1000
    assert_mended(projected(seen, 75, NEAREST), projected(cube, 75, NEAREST), 0.25)


def test_real_blinkers(data):
    """Two plain ones of the Moon Mineralogy Mapper, against the mean of their adjacent bands."""
    moon = read(data / "cubes/m3_aristarchus.tif")
    seen, column = projected(moon, 50, NEAREST), projected(0 * moon[0] + np.arange(50), 50, NEAREST)
    result = cleaned(seen)
    for band, sample in (49, 33), (69, 24):
        before, after = (a[band] - (a[band - 1] + a[band + 1]) / 2 for a in (seen, result))
        excess = (each[column == sample] - np.nanmedian(before) for each in (after, before))
        assert left(*excess, 0) < 0.5


def bump(distance, width):
    return np.exp(-0.5 * (distance / width) ** 2)


def road(cube, feature):
    """Its material has a narrow absorption that no other ground has."""
    spectrum = cube.mean((1, 2)) + cube.std((1, 2)) * np.sin(np.arange(len(cube)) / 6)
    cover = 0.85 * bump(SAMPLE - 40 - 0.23 * LINE, 0.55)
    return cube * (1 - cover) + cover * (spectrum[:, None, None] - feature)


def plume(cube, feature):
    width = 0.8 + LINE / 25
    return cube - feature * bump(SAMPLE - 40 - 0.23 * LINE, width) / width


def front(cube, feature):
    return cube + 5 * feature * bump(np.hypot(LINE - 50, SAMPLE - 50) - 25, 0.55)


def lamps(cube, feature):
    places = np.random.default_rng(0).uniform(5, 95, (12, 2))
    return cube + feature * sum(bump(np.hypot(LINE - y, SAMPLE - x), 0.55) for y, x in places)


@pytest.mark.parametrize("ground", [road, plume, front, lamps])
@pytest.mark.parametrize("bands", [0.4, 1])
@pytest.mark.parametrize(("angle", "order"), [(11, NEAREST), (70, CUBIC)])
def test_a_real_feature_of_few_bands_stays(cube, ground, bands, angle, order):
    feature = 600 * bump(np.arange(len(cube)) - 22, bands)[:, None, None]
    seen = projected(ground(cube, feature), angle, order)
    assert np.nanmax(np.abs(cleaned(seen) - seen)[20:25]) < 60


@pytest.mark.parametrize("bands", [0.4, 1])
@pytest.mark.parametrize(("angle", "order"), [(11, NEAREST), (30, BILINEAR), (70, CUBIC)])
def test_a_chain_of_small_fires_is_no_trace(cube, bands, angle, order):
    """A cubic may sharpen one of them into a spike."""
    places = np.random.default_rng(0).uniform(30, 70, (20, 2))
    fires = sum(bump(np.hypot(LINE - y, SAMPLE - x), 0.55) for y, x in places)
    fires = 600 * bump(np.arange(len(cube)) - 22, bands)[:, None, None] * fires
    seen, fires = (projected(each, angle, order) for each in (cube + fires, fires))
    lost = np.nansum((seen - cleaned(seen)) * fires) / np.nansum(fires**2)
    assert lost < (0.06 if order == CUBIC else 0.01)


@pytest.mark.parametrize("order", [BILINEAR, CUBIC])
@pytest.mark.parametrize("seed", range(3))
def test_a_fire_that_saturates_many_bands_stays(jasper, order, seed):
    cube, heat = jasper[::3], np.random.default_rng(seed).lognormal(0, 0.7, (100, 1))
    front = ndimage.gaussian_filter1d(heat * bump(SAMPLE - 40 - 0.23 * LINE, 0.55), 0.55, 0)
    glow = 25 * cube.std((1, 2)) * np.clip(np.linspace(-3.5, 1, len(cube)), 0, None)
    top = 1.1 * cube.max((1, 2), keepdims=True)
    seen = projected(np.minimum(cube + glow[:, None, None] * front, top), 17, order)
    assert np.count_nonzero(np.abs(cleaned(seen) - seen) > 0) <= 10


def test_a_dark_road_beside_a_dead_trace_is_no_dropout():
    rng, ground = (
        np.random.default_rng(194),
        hostile.signal(np.random.default_rng([0, 194]), "cube"),
    )
    sound = hostile.Recording((ground + rng.normal(size=ground.shape)).astype("f4"), {})
    angle = rng.uniform(-88, 88)
    truth, seen = (
        projected(each.frames.swapaxes(0, 1), angle, NEAREST)
        for each in (sound, hostile.damaged(sound, 194)[0])
    )
    assert (np.abs(cleaned(seen) - seen) > 0)[np.abs(seen - truth) < 0.01].mean() < 3e-4


def test_a_real_line_stays_where_a_trace_of_its_band_crosses_it(cube):
    truth = cube.copy()
    truth[22] -= 600 * bump(LINE - 40 - 0.2 * SAMPLE, 0.6)
    seen = truth.copy()
    seen[22, :, 80] -= 900
    assert_mended(projected(seen, 20, NEAREST), projected(truth, 20, NEAREST), 0.3)


@pytest.mark.parametrize(("share", "order"), [(0.02, NEAREST), (0.03, NEAREST), (0.2, CUBIC)])
def test_a_band_that_is_mostly_clipped_accuses_no_other(jasper, share, order):
    seen = projected(np.maximum(jasper, np.quantile(jasper, share))[:40], 23, order)
    assert np.count_nonzero(np.abs(cleaned(seen) - seen) > 0) <= 3


@pytest.mark.parametrize("seed", range(4))
def test_the_shore_of_a_few_broad_bands_stays(jasper, seed):
    firsts = np.sort(np.random.default_rng(seed).choice(np.arange(2, 192, 4), 10, replace=False))
    seen = projected(np.array([jasper[at : at + 4].mean(0) for at in firsts]), 37, NEAREST)
    assert np.count_nonzero(np.abs(cleaned(seen) - seen) > 0) <= 3


def test_a_band_that_was_enlarged_to_the_grid_stays(jasper):
    bands = jasper[5::16, :99, :99].copy()
    bands[[0, 9]] = np.kron(bands[[0, 9], 1::3, 1::3], np.ones((3, 3)))
    seen = projected(bands, 11, NEAREST)
    assert not (np.abs(cleaned(seen) - seen) > 0)[[0, 9]].any()


@pytest.mark.parametrize("bands", [1, 1.5, 2.5])
@pytest.mark.parametrize("order", [NEAREST, CUBIC])
def test_a_line_of_several_bands_stays_where_coarse_cells_hide_its_blur(cube, bands, order):
    feature = 600 * bump(np.arange(len(cube)) - 22, bands)[:, None, None]
    seen = projected(cube + feature * bump(SAMPLE - 40 - 0.23 * LINE, 0.55), 20, order)[:, ::2, ::2]
    assert np.nanmax(np.abs(cleaned(seen) - seen)) < 60


def warped(cube, size, kernel, angle=12):
    """GDAL widens its kernel for cells of a `size` over one pixel."""
    source, turn = gdal_array.OpenArray(cube.astype("f4")), np.exp(1j * np.radians(angle))
    source.SetGeoTransform((0, turn.real, -turn.imag, 0, -turn.imag, -turn.real))
    options = {"xRes": size, "yRes": size, "resampleAlg": kernel, "dstNodata": np.nan}
    return gdal.Warp("", source, format="MEM", **options).ReadAsArray()


@pytest.fixture(scope="module")
def broad(jasper):
    return np.array([jasper[at : at + 4].mean(0) for at in range(6, 190, 19)])


def share_lost(ground, feature, resample):
    seen, feature = resample(ground + feature), resample(feature)
    return np.nansum((seen - cleaned(seen)) * feature) / np.nansum(feature**2)


@pytest.mark.parametrize("shape", [front, lamps, road])
@pytest.mark.parametrize(
    ("size", "kernel", "angle"),
    [(1.25, "near", 40), (2, "near", 5), (2, "cubic", 20), (2, "average", 12), (3, "bilinear", 12)],
)
def test_a_feature_of_one_band_stays_where_coarse_cells_hide_its_blur(
    cube, shape, size, kernel, angle
):
    feature = np.zeros_like(cube)
    feature[22] = 1500 * (bump(SAMPLE - 30 - 0.4 * LINE, 0.55) if shape is road else shape(0, 1))
    assert abs(share_lost(cube, feature, lambda each: warped(each, size, kernel, angle))) < 0.01


@pytest.mark.parametrize("shape", [front, lamps])
@pytest.mark.parametrize(("outline", "angle"), [("square", 0), ("square", 12), ("circle", 12)])
def test_coarse_cells_that_are_cut_from_their_swath_are_no_pixels(
    run, tmp_path, cube, shape, outline, angle
):
    feature = np.zeros_like(cube)
    feature[22] = 1500 * shape(0, 1)
    seen = warped(cube + feature, 2, "near", angle)[:, 10:50, 10:50]
    if outline == "circle":
        seen[:, np.hypot(*np.mgrid[-19.5:20, -19.5:20]) > 19] = np.nan
    found = run("clean", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "b.tif")
    assert not (np.abs(read(found["OUTPUT"]) - seen) > 0)[22].any()


@pytest.mark.parametrize(("size", "kernel"), [(2, "near"), (2, "cubic"), (3, "bilinear")])
def test_a_lone_line_along_the_track_may_be_real_on_coarse_cells(run, tmp_path, cube, size, kernel):
    ground = cube.copy()
    ground[22] += 1500 * bump(SAMPLE - 40.3, 0.55)
    source = on_map(tmp_path / "a.tif", warped(ground, size, kernel))
    found = run("clean", INPUT=source, OUTPUT=tmp_path / "b.tif")
    assert found["CHANGED_COUNT"] == 0
    assert "A sharp line stays in band(s) 23." in str(found["WARNINGS"])


@pytest.mark.parametrize(
    "distance", [LINE - 40.3, np.hypot(LINE - 10, SAMPLE) - 70], ids=["across", "arc"]
)
def test_traces_accuse_no_line_that_leaves_their_course(cube, distance):
    feature = np.zeros_like(cube)
    feature[22] = 1500 * bump(distance, 0.55)
    lost = share_lost(with_weak_elements(cube), feature, lambda each: warped(each, 2, "average"))
    assert abs(lost) < 0.01


@pytest.mark.parametrize("size", [1.15, 1.2])
def test_the_few_copies_of_a_steep_turn_prove_no_fine_cells(cube, size):
    rng, feature = np.random.default_rng(3), np.zeros_like(cube)
    for band, (y, x) in zip([8, 22, 35] * 14, rng.uniform(5, 95, (42, 2))):
        feature[band] += 1500 * bump(np.hypot(LINE - y, SAMPLE - x), 0.55)
    assert abs(share_lost(cube, feature, lambda each: warped(each, size, "near", 44))) < 0.01


@pytest.mark.parametrize("step", [1e-3, 60])
@pytest.mark.parametrize(("size", "kernel"), [(1, "near"), (1, "bilinear"), (2, "near")])
def test_neither_few_bands_nor_their_rounding_make_a_real_line_sharp(broad, size, kernel, step):
    """The ground passes for correlated noise, and its flat water for copies."""
    feature = np.zeros_like(broad)
    feature[5:7] = 2000 * bump(SAMPLE - 30 - 0.4 * LINE, 0.55)
    lost = share_lost(broad, feature, lambda each: np.rint(warped(each, size, kernel) / step))
    assert abs(lost) < 0.01


@pytest.mark.parametrize(("size", "kernel"), [(1.5, "near"), (2, "bilinear")])
def test_weak_elements_are_mended_on_coarse_cells(cube, size, kernel):
    truth, seen = (warped(each, size, kernel) for each in (cube, with_weak_elements(cube)))
    assert left(cleaned(seen), seen, truth) < 0.25


def test_traces_show_the_track_of_a_map_that_is_cut_from_its_swath(run, tmp_path, cube):
    truth, seen = (
        projected(each, 15, BILINEAR)[:, 25:97, 25:97] for each in (cube, with_weak_elements(cube))
    )
    found = run("clean", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "b.tif")
    assert left(read(found["OUTPUT"]), seen, truth) < 0.2


def test_traces_give_the_turn_by_which_a_cropped_map_proves_fine(run, tmp_path, cube):
    weak = with_weak_elements(cube)
    truth, seen = (
        projected(each, 12, NEAREST)[:, 22:97, 22:97] for each in (weak, with_spikes(weak))
    )
    spikes = seen != truth
    result = read(
        run("clean", INPUT=on_map(tmp_path / "a.tif", seen), OUTPUT=tmp_path / "b.tif")["OUTPUT"]
    )
    assert left(result[spikes], seen[spikes], truth[spikes]) < 0.1


@pytest.mark.parametrize("angle", [2, 3, 88])
def test_spikes_of_a_map_that_is_hardly_turned(cube, angle):
    assert_mended(
        projected(with_spikes(cube), angle, NEAREST), projected(cube, angle, NEAREST), 0.2
    )


@pytest.mark.parametrize("order", [NEAREST, BILINEAR])
def test_the_flat_water_of_eight_bits_is_no_clipping(cube, order):
    truth, seen = (
        np.rint(projected(np.rint(each / 20), 20, order))
        for each in (cube, with_weak_elements(cube))
    )
    assert_mended(seen, truth, 0.25)


def test_a_line_that_saturation_leaves_poorly_predicted_stays(jasper):
    seen = projected(np.minimum(jasper[::6], 2500), 30, BILINEAR)
    assert np.count_nonzero(np.abs(cleaned(seen) - seen) > 0) <= 3


@pytest.mark.parametrize("fill", [0, -9999])
def test_fill_that_is_not_declared_is_as_good_as_no_data(cube, fill):
    seen = projected(with_weak_elements(cube), 30, BILINEAR)
    seen = np.pad(seen, ((0, 0), (0, 0), (2, 2)), constant_values=np.nan)
    result, outside = cleaned(np.nan_to_num(seen, nan=fill)), np.isnan(seen)
    assert (result[outside] == fill).all()
    assert left(result, seen, cleaned(seen)) < 0.05


def on_finer_cells(cube, angle=25, size=0.6):
    places = size * np.exp(1j * np.radians(angle)) * (np.mgrid[-115:115, -115:115].T @ [1, 1j])
    line, sample = np.rint([places.real + 50, places.imag + 50]).astype(int)
    inside = (np.minimum(line, sample) >= 0) & (np.maximum(line, sample) < 100)
    return np.where(inside, cube[:, line % 100, sample % 100], np.nan).astype("f4")


def test_a_trace_that_fills_two_cells_is_no_chain_of_points(cube):
    assert_mended(on_finer_cells(with_weak_elements(cube)), on_finer_cells(cube), 0.2)


def test_copied_cells_do_not_excuse_the_least_blur(cube):
    line = np.zeros_like(cube)
    line[22] = 900 * bump(SAMPLE - 40 - 0.23 * LINE, 0.45)
    for resampled in on_finer_cells, lambda values: projected(values, 45, NEAREST):
        seen = resampled(cube + line)
        assert np.nansum(np.abs(cleaned(seen) - seen)) < 0.03 * np.nansum(resampled(line))


def test_rounding_is_no_fault(cube):
    seen = projected(np.rint(cube / 100), 20, NEAREST)
    assert np.count_nonzero(np.abs(cleaned(seen) - seen) > 0) <= 3


def test_the_edge_of_clipped_ground_is_no_trace(cube):
    clipped = cube.copy()
    clipped[22] = np.minimum(cube[22], 1500)
    seen = projected(clipped, 58, BILINEAR)
    assert not (np.abs(cleaned(seen) - seen) > 0).any()


def test_units_and_mirroring_do_not_matter_and_a_second_cleaning_does_little(cube):
    seen = projected(with_weak_elements(cube), 30, CUBIC)
    first = cleaned(seen)
    changed = np.abs(first - seen) > 0
    other = (0.01 * seen.astype(float) - 50)[..., ::-1]
    flags = arrays.clean(other, "band,line,sample").flags[..., ::-1]
    assert np.count_nonzero(has(flags, Flag.CHANGED) != changed) < 0.01 * changed.sum()
    assert np.count_nonzero(np.abs(cleaned(first) - first) > 0) < 0.1 * changed.sum()
