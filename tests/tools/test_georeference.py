"""georeference, judged by where each pixel's own number ends up."""

import numpy as np
import pytest
import rasters
from osgeo import gdal, osr
from qgis.core import QgsProcessingException
from scipy.spatial import cKDTree

from blindpix.formats.raster.reader import open_recording
from blindpix.workflows import api


def system(code):
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(code)
    crs.SetAxisMappingStrategy(osr.OAMS_TRADITIONAL_GIS_ORDER)
    return crs


def moved(points, source, target):
    transformation = osr.CoordinateTransformation(system(source), system(target))
    result = transformation.TransformPoints(points.reshape(2, -1).T.tolist())
    return np.array(result).T[:2].reshape(points.shape)


def swath(lines=300, samples=40, heading=33, roll=4, pitch=1.5, jitter=0, start=(4.3e5, 6.2e6)):
    """Return the (2, line, sample) centres of 3 m pixels."""
    line, sample = np.mgrid[:lines, :samples]
    aside = sample + roll * np.sin(line / 15)
    aside += jitter * np.random.default_rng(0).normal(size=(lines, 1))
    along = line + pitch * np.sin(line / 9) + aside * 0.03 * np.sin(line / 30)
    place = 3 * (aside + 1j * along) * np.exp(-1j * np.radians(heading))
    return np.stack([start[0] + place.real, start[1] + place.imag])


@pytest.fixture
def mapped(run, tmp_path):
    """Map `values`, by default each pixel's number, and return the output's dataset."""

    def mapped(igm, values=None, *, keys="", name="map.tif", **parameters):
        if values is None:
            values = np.arange(igm[0].size, dtype=np.int32).reshape(igm[0].shape)
        path = rasters.write(tmp_path / "igm.bsq", igm)
        header = path.with_suffix(".hdr")
        header.write_text(header.read_text().split("band names")[0] + keys)
        if isinstance(values, np.ndarray):
            values = rasters.write(tmp_path / "values.tif", values)
        run("georeference", INPUT=values, GEOLOCATION=path, OUTPUT=tmp_path / name, **parameters)
        return gdal.Open(str(tmp_path / name))

    return mapped


def centres(dataset):
    left, cell, _, top, _, _ = dataset.GetGeoTransform()
    row, column = np.indices((dataset.RasterYSize, dataset.RasterXSize)) + 0.5
    return np.stack([left + column * cell, top - row * cell])


def require_whole_and_in_place(dataset, points, code, within=3):
    assert dataset.GetSpatialRef().GetAuthorityCode(None) == str(code)
    left, cell, _, top, _, _ = dataset.GetGeoTransform()
    number = dataset.ReadAsArray()
    filled = number != dataset.GetRasterBand(1).GetNoDataValue()
    flat = points.reshape(2, -1)
    assert np.hypot(*(flat[:, number[filled]] - centres(dataset)[:, filled])).max() <= within
    x, y = flat[:, ~np.isnan(flat[0])]
    assert filled[((top - y) // cell).astype(int), ((x - left) // cell).astype(int)].all()
    return filled


@pytest.mark.parametrize(
    "shape",
    [
        {},
        {"heading": 265, "roll": 10, "pitch": 6},
        {"jitter": 1},
        {"lines": 900, "samples": 12, "heading": 45},
        {"lines": 1},
        {"lines": 3, "samples": 2, "roll": 0, "pitch": 0},
    ],
    ids=str,
)
def test_a_slanted_wobbling_swath_is_mapped_whole(mapped, shape):
    points = swath(**shape)
    dataset = mapped(moved(points, 32755, 4326))
    require_whole_and_in_place(dataset, points, 32755)
    assert np.isin(np.arange(points[0].size), dataset.ReadAsArray()).all()
    left, cell, _, top, _, _ = dataset.GetGeoTransform()
    assert cell in ((1.2, 1.5, 2) if shape.get("pitch") == 6 else (1.5, 2))
    np.testing.assert_allclose(np.rint([left / cell, top / cell]) * cell, [left, top], 0, 1e-6)


def test_lines_that_fold_back_and_spread_out_give_each_cell_a_near_pixel(mapped):
    points = swath(heading=140, pitch=14)
    dataset = mapped(points, GEOLOCATION_CRS="EPSG:32755")
    number, flat = dataset.ReadAsArray(), points.reshape(2, -1).T
    cells = centres(dataset).transpose(1, 2, 0)
    nearest, filled = cKDTree(flat).query(cells)[0], number >= 0
    distance = np.hypot(*(flat[number[filled]] - cells[filled]).T)
    # At the swath's ragged edge the nearest pixel may end short of a cell that the next one covers.
    slack = np.where(np.isin(number[filled] % 40, (0, 39)), 0.55 / 0.45, 1.002)
    assert (distance <= np.maximum(3, nearest[filled] * slack)).all()
    assert filled[nearest < 0.7 * 3].all()
    assert len(np.unique(number[filled])) == len(flat)


def test_long_pixels_leave_no_hole_and_a_missing_line_stays_a_gap(mapped):
    line, sample = np.mgrid[:60, :30]
    points = np.stack([5e5 + sample + 0.3 * line, 5e6 - 9.0 * line])
    points[:, 40] = np.nan
    dataset = mapped(points, GEOLOCATION_CRS="EPSG:32632")
    x, y = centres(dataset)
    along = (5e6 - y) / 9
    inside = (np.abs(x - 5e5 - 0.3 * along - 14.5) < 14) & (along >= 0) & (along <= 59)
    found = dataset.ReadAsArray()[inside]
    expected = np.where(np.rint(along) == 40, -1, np.rint(along))[inside]
    np.testing.assert_array_equal(np.where(found < 0, -1, found // 30), expected)


def test_bilinear_follows_lines_that_jitter(mapped):
    points = swath(200, jitter=1)
    dataset = mapped(points, points[0], GEOLOCATION_CRS="EPSG:32755", RESAMPLING="bilinear")
    assert np.nanpercentile(np.abs(dataset.ReadAsArray() - centres(dataset)[0]), 80) < 0.03


@pytest.mark.parametrize(
    ("code", "order", "keys", "parameters"),
    [
        (4326, -1, "", {"AXIS_ORDER": "yx"}),
        (4326, -1, "band names = {Latitude (deg), Longitude (deg)}\n", {}),
        (32755, 1, "", {"GEOLOCATION_CRS": "EPSG:32755"}),
        (3857, -1, "", {"GEOLOCATION_CRS": "EPSG:3857", "AXIS_ORDER": "yx"}),
        (32755, 1, "description = {IGM (easting, northing) UTM zone 55 South}\n", {}),
    ],
)
def test_either_axis_order_and_any_system(mapped, code, order, keys, parameters):
    points = swath(60)
    dataset = mapped(moved(points, 32755, code)[::order], keys=keys, **parameters)
    require_whole_and_in_place(dataset, points, 32755)


def test_a_chosen_grid_and_the_180th_meridian(mapped):
    points = swath(100, start=(8.2e5, 8.1e6))
    points += (moved(np.array([[180.0], [-17.0]]), 4326, 32760) - points[:, 50, 20:21])[..., None]
    degrees = moved(points, 32760, 4326)
    assert np.ptp(degrees[0]) > 359
    dataset = mapped(degrees, TARGET_CRS="EPSG:4326", RESOLUTION=5e-5)
    assert dataset.GetGeoTransform()[1] == 5e-5
    degrees[0] = degrees[0] % 360 - 360 * (dataset.GetGeoTransform()[0] < 0)
    require_whole_and_in_place(dataset, degrees, 4326, within=5e-5)


def test_a_finer_grid_holds_every_pixel_and_no_hole(mapped):
    number = mapped(swath(60), GEOLOCATION_CRS="EPSG:32755", RESOLUTION=1).ReadAsArray()
    assert np.bincount(number[number >= 0], minlength=2400).min() >= 5


def test_pixels_without_coordinates_are_left_out(mapped):
    points = swath(120)
    degrees = moved(points, 32755, 4326)
    for lines, fill in ((slice(0, 3), -9999), (slice(50, 56), np.nan), (slice(90, 92), 0)):
        degrees[:, lines], points[:, lines] = fill, np.nan
    require_whole_and_in_place(mapped(degrees), points, 32755)


@pytest.mark.parametrize("dtype", ["u1", "u2", "i2", "f4"])
def test_a_regular_grid_comes_back_as_it_is(mapped, dtype):
    line, sample = np.mgrid[:9, :7]
    values = np.random.default_rng(1).integers(0, 100, (3, 9, 7)).astype(dtype)
    if dtype != "f4":
        values[0, 0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    dataset = mapped(
        np.stack([5e5 + 1 + 2 * sample, 5e6 - 1 - 2 * line]),
        values,
        GEOLOCATION_CRS="EPSG:32632",
        RESOLUTION=2,
    )
    np.testing.assert_array_equal(dataset.ReadAsArray(), values)
    assert dataset.GetGeoTransform() == (5e5, 2, 0, 5e6, 0, -2)
    assert dataset.GetRasterBand(1).GetNoDataValue() not in values


def test_bilinear_recovers_a_ramp_and_spreads_no_gap(mapped):
    points = swath(200)
    ramp = points[0] - 4.3e5
    ramp[100, 20] = np.nan
    dataset = mapped(points, ramp, GEOLOCATION_CRS="EPSG:32755", RESAMPLING="bilinear")
    error = np.abs(dataset.ReadAsArray() - (centres(dataset)[0] - 4.3e5))
    assert np.nanpercentile(error, 85) < 0.03
    assert np.nanmax(error) < 3
    nearest = mapped(points, ramp, GEOLOCATION_CRS="EPSG:32755", name="nearest.tif").ReadAsArray()
    assert np.isnan(error).sum() == pytest.approx(np.isnan(nearest).sum(), abs=2)


def test_cubes_and_flags_keep_their_meaning_and_share_a_grid(run, small_flight, tmp_path):
    def put(key, name, **parameters):
        files = {"INPUT": small_flight[key], "GEOLOCATION": small_flight["GEOLOCATION"]}
        return run("georeference", **files, OUTPUT=tmp_path / name, **parameters)["OUTPUT"]

    paths = put("SCENE", "cube.bil"), put("TRUTH_FLAGS", "flags.tif")
    cube, flags = (open_recording(path).info for path in paths)
    assert cube.georeferencing.transform == pytest.approx(flags.georeferencing.transform)
    np.testing.assert_allclose(cube.spectral_bands()[0], np.linspace(8, 12, 48))
    assert (cube.dtype, flags.recorded("KIND"), flags.nodata) == (np.uint16, "flags", 255)
    np.testing.assert_array_equal(rasters.read(paths[0]) == 65535, rasters.read(paths[1]) == 255)
    with pytest.raises(QgsProcessingException, match="flags, which cannot be averaged"):
        put("TRUTH_FLAGS", "smooth.tif", RESAMPLING="bilinear")


UTM = {"GEOLOCATION_CRS": "EPSG:32755"}


def test_a_pixel_keeps_its_cells_whatever_the_bands_and_the_format(mapped, monkeypatch):
    points = swath(150, 12, 5, pitch=9)
    number = np.arange(points[0].size, dtype="f4").reshape(points[0].shape)
    alone = mapped(points, number, **UTM).ReadAsArray()
    monkeypatch.setattr("blindpix.tools.georeference._PIECE_VALUES", 1)
    cube = mapped(points, np.array([number] * 3), name="cube.bsq", **UTM)
    np.testing.assert_array_equal(cube.GetRasterBand(3).ReadAsArray(), alone)


def test_pixels_on_the_cells_corners_are_all_kept(mapped):
    line, sample = np.mgrid[:9, :7]
    points = np.stack([5e5 + 2 * sample, 5e6 - 2 * line])
    assert np.isin(np.arange(63), mapped(points, RESOLUTION=2, **UTM).ReadAsArray()).all()


def test_pixels_that_find_no_room_are_counted(run, tmp_path):
    points = swath(130, 12)
    points[:, 20:80] = points[:, 20:21]  # the aircraft hovers
    number = np.arange(1560, dtype="f4").reshape(130, 12)
    files = {"INPUT": number, "GEOLOCATION": points}
    files = {key: rasters.write(tmp_path / f"{key}.tif", each) for key, each in files.items()}
    results = run("georeference", **files, OUTPUT=tmp_path / "map.tif", **UTM)
    lost = (~np.isin(number, rasters.read(results["OUTPUT"]))).sum()
    assert 0 < lost < 720 and f"Up to {lost} pixels are not on the map" in results["WARNINGS"][0]


def picked(values, number, nodata=np.nan):
    """Return the map that has the same pixels as a map of their numbers."""
    return np.where(number < 0, nodata, values.take(number, mode="clip"))


def hovering():
    points = swath(200, 24)
    points[:, 50:140] = points[:, 50:51]
    return points, np.s_[55:135:10], np.arange(1, 24, 3)


def crossing():
    """The line comes back over its start 260 lines later."""
    line, sample = np.mgrid[:290, :24]
    place = 3 * (41.4 + sample - 12) * np.exp(1j * line / 41.4)
    lines = [4, 10, 16, 22, 267, 273, 279, 285]
    return np.stack([4.3e5 + place.real, 6.2e6 + place.imag]), lines, np.arange(1, 24, 3)


@pytest.mark.parametrize("flight", [hovering, crossing])
def test_a_fire_of_one_pixel_stays_where_pixels_pile_up(mapped, tmp_path, flight):
    points, lines, samples = flight()
    kelvin = np.random.default_rng(0).normal(290, 0.2, points[0].shape).astype("f4")
    spots = np.arange(len(kelvin))[lines], samples
    kelvin[spots] += [3, 5, 50, 400, -3, -20, 4, 9]
    dataset = mapped(points, kelvin, **UTM)
    found, cell = dataset.ReadAsArray(), dataset.GetGeoTransform()[1]
    assert np.isin(kelvin[spots], found).all()
    assert not np.isin(kelvin, found).all()
    assert np.std(found[abs(found - 290) < 2]) == pytest.approx(
        0.2, rel=0.05
    )  # noise is not chosen
    data = rasters.write(tmp_path / "kelvin.tif", kelvin)
    number = mapped(points, name="number.tif", DATA=data, RESOLUTION=cell, **UTM).ReadAsArray()
    np.testing.assert_array_equal(picked(kelvin, number), found)


def test_large_cells_do_not_favour_what_stands_out(mapped):
    points, values = swath(60), np.zeros((60, 40), "f4")
    values[::5, ::5] = 1
    found = mapped(points, values, RESOLUTION=11, **UTM).ReadAsArray()
    assert np.nanmean(found) == pytest.approx(values.mean(), abs=0.03)


@pytest.mark.parametrize(("heading", "slant"), [(0, 0), (50, 0.4), (200, -1.5)])
def test_the_ground_behind_a_ridge_is_no_data(mapped, heading, slant):
    """Seen from 45 degrees, a wall hides as much ground as it is high: 8 pixels."""
    line, sample = np.mgrid[:40, :90]
    wall = 40.3 + slant * (line - 20)
    aside = np.where((sample > wall) & (sample < wall + 8), wall, sample)
    turn = 3 * np.exp(1j * np.radians(heading))
    place = 4.3e5 + 6.2e6j + (aside + 1j * line) * turn
    dataset = mapped(np.stack([place.real, place.imag]), **UTM)
    x, y = centres(dataset)
    at, filled = (x + 1j * y - 4.3e5 - 6.2e6j) / turn, dataset.ReadAsArray() >= 0
    inside = (abs(at.real - 44.5) < 44.5) & (abs(at.imag - 19.5) < 19.5)
    behind = at.real - 40.3 - slant * (at.imag - 20)
    margin = 0.75 * np.hypot(1, slant)
    assert not filled[inside & (behind > margin) & (behind < 8 - margin)].any()
    assert filled[inside & ((behind < -margin) | (behind > 8 + margin))].all()


@pytest.mark.parametrize("lost", [1, 2, 25])
def test_the_ground_of_lost_frames_is_no_data(mapped, lost):
    points = swath(80, pitch=0.5)
    dataset = mapped(np.delete(points, np.s_[30 : 30 + lost], 1), **UTM)
    cells, filled = centres(dataset).transpose(1, 2, 0), dataset.ReadAsArray() >= 0
    distance, pixel = cKDTree(points.reshape(2, -1).T).query(cells)
    is_lost = (pixel // 40 >= 30) & (pixel // 40 < 30 + lost)
    assert not filled[is_lost & (distance < 0.6)].any()
    assert filled[~is_lost & (distance < 1.5)].all()


@pytest.mark.parametrize("uneven", ["jitter", "rounded", "noise", "hills"])
def test_uneven_steps_are_no_gaps(mapped, uneven):
    line, sample = np.mgrid[:120, :60].astype(float)
    if uneven == "jitter":
        line += np.random.default_rng(0).normal(0, 0.25, (120, 1))
    elif uneven == "noise":
        noise = np.random.default_rng(0).uniform(-0.15, 0.15, (2, 120, 60))
        line, sample = 3 * line + noise[0], sample + noise[1]
    elif uneven == "rounded":
        line, sample = np.rint(1.2 * line), np.rint(1.15 * sample)
    else:
        sample += 4 * np.sin(sample / 5 + line / 7)
    dataset = mapped(np.stack([4.3e5 + 3 * sample, 6.2e6 + 3 * line]), **UTM)
    x, y = (centres(dataset) - [[[4.3e5]], [[6.2e6]]]) / 3
    assert (dataset.ReadAsArray()[(abs(x - 30) < 24) & (abs(y - 60) < 58)] >= 0).all()


def bow_tie(lines, samples, scan=16):
    """Return the places of overlapping scans, and the pixels that are deleted as duplicates."""
    line, sample = np.mgrid[:lines, :samples]
    side, off_centre = 2 * sample / (samples - 1) - 1, line % scan - (scan - 1) / 2
    growth = 1 + side**2
    along = line - off_centre + off_centre * growth
    place = samples // 2 * (side + 0.3 * side**3) + 1j * along
    return place, (np.abs(off_centre) - 1) * growth > scan / 2


def test_flags_show_the_pixels_of_their_data(mapped, tmp_path):
    place, deleted = bow_tie(48, 41)
    points = np.stack([4.3e5 + 3 * place.real, 6.2e6 + 3 * place.imag])
    values = 300 + np.random.default_rng(0).normal(size=deleted.shape).astype("f4")
    values[deleted], values[24, 20], values[18, 2] = np.nan, np.nan, 500
    files = {key: tmp_path / key / "result.tif" for key in ("output", "output_flags")}
    for file in files.values():
        file.parent.mkdir()  # as QGIS does for temporary outputs
    scan = rasters.write(tmp_path / "scan.tif", values)
    api.remove_stripes(input=scan, saturation=500, layout="pushbroom", **files)
    swaths = [rasters.read(file) for file in files.values()]
    data, flags = (
        mapped(points, f, name=f"{k}.tif", **UTM).ReadAsArray() for k, f in files.items()
    )
    number = mapped(points, DATA=files["output"], **UTM).ReadAsArray()
    np.testing.assert_array_equal(data, picked(swaths[0], number))
    np.testing.assert_array_equal(flags, picked(swaths[1], number, 255))
    # A saturated pixel and an empty one have the same flag, but only the second gives way.
    assert set(flags[data == 500]) == set(flags[number == 24 * 41 + 20]) == {8}
    assert (flags[data < 400] != 8).all()
    moved_away = files["output"].rename(tmp_path / "renamed.tif")
    with pytest.raises(QgsProcessingException, match=r"written with result.tif.*Give it as DATA"):
        mapped(points, files["output_flags"], name="lone.tif", **UTM)
    given = mapped(points, files["output_flags"], name="given.tif", DATA=moved_away, **UTM)
    np.testing.assert_array_equal(given.ReadAsArray(), flags)


def test_the_outputs_of_tes_show_the_pixels_of_the_temperature(mapped, small_flight, tmp_path):
    place, deleted = bow_tie(32, 21)
    points = np.stack([4.3e5 + 3 * place.real, 6.2e6 + 3 * place.imag])
    clean = open_recording(small_flight["TRUTH"])
    radiance = np.where(deleted, np.nan, rasters.read(clean.name)[:, :32, :21])
    cube = rasters.write(tmp_path / "radiance.tif", radiance)
    np.savetxt(tmp_path / "bands.txt", clean.info.spectral_bands()[0])
    keys = "temperature", "quality", "temperature_uncertainty", "emissivity"
    files = {key: tmp_path / f"{key}.tif" for key in keys}
    given = {"atmosphere": small_flight["ATMOSPHERE"], "wavelengths": tmp_path / "bands.txt"}
    api.tes(input=cube, method="nem", **given, **files)
    number = mapped(points, DATA=files["temperature"], **UTM).ReadAsArray()
    for key, file in files.items():
        expected = [picked(band, number) for band in rasters.read(file)]
        mapped(points, file, name=f"{key}_map.tif", **UTM)
        np.testing.assert_array_equal(rasters.read(tmp_path / f"{key}_map.tif"), expected)


@pytest.mark.parametrize(("scan", "heading", "located"), [(16, 0, 1), (10, 77, 1), (32, 200, 0)])
def test_deleted_duplicates_leave_no_hole_and_a_cloud_stays_one(mapped, scan, heading, located):
    place, deleted = bow_tie(160, 81, scan)
    values = np.where(deleted | (np.abs(place - (40 + 80j)) < 6), np.nan, 1.0)
    turn = 750 * np.exp(1j * np.radians(heading))
    place = np.where(deleted & (not located), np.nan, 5e5 + 6e6j + place * turn)
    dataset = mapped(np.stack([place.real, place.imag]), values, **UTM)
    x, y = centres(dataset)
    at, found = (x + 1j * y - 5e5 - 6e6j) / turn, dataset.ReadAsArray()
    inside, from_cloud = (abs(at.real) < 50) & (abs(at.imag - 80) < 75), abs(at - (40 + 80j))
    assert not np.isnan(found[inside & (from_cloud > 7.5)]).any()
    assert np.isnan(found[from_cloud < 4.5]).all()


def test_a_lone_pixel_of_no_data_stays_a_gap(mapped):
    points, values = swath(40), np.ones((40, 40))
    values[20, 20] = np.nan
    dataset = mapped(points, values, **UTM)
    away = np.hypot(*(centres(dataset) - points[:, 20, 20, None, None]))
    assert np.isnan(dataset.ReadAsArray().flat[away.argmin()])


def test_every_fill_value_becomes_the_maps_no_data(mapped, tmp_path):
    values = np.ones((40, 40), "i2")
    values[10:14, 10:14], values[20:24, 20:24] = -9998, -9997
    path = rasters.write(tmp_path / "values.bsq", values)
    with path.with_suffix(".hdr").open("a") as header:
        header.write("data ignore threshold = -9997\n")
    assert np.unique(mapped(swath(40), path, **UTM).ReadAsArray()).tolist() == [-32768, 1]


def test_a_map_takes_the_cells_of_grid_and_covers_the_whole_swath(mapped, tmp_path):
    place = {"transform": (4.3e5 + 0.3, 1.5, 0, 6.2e6 - 0.4, 0, -1.25), "crs": "EPSG:32755"}
    grid = rasters.write(tmp_path / "grid.tif", np.zeros((2, 2), "u1"), **place)
    points = swath(60)
    dataset = mapped(moved(points, 32755, 4326), GRID=grid)
    left, width, _, top, _, height = dataset.GetGeoTransform()
    assert (width, height, dataset.GetSpatialRef().GetAuthorityCode(None)) == (1.5, -1.25, "32755")
    shift = np.array([(left - 4.3e5 - 0.3) / 1.5, (top - 6.2e6 + 0.4) / 1.25])
    np.testing.assert_allclose(shift, np.rint(shift), atol=1e-6)
    rows, columns = (points[1] - top) // height, (points[0] - left) // width
    found = dataset.ReadAsArray()[rows.astype(int), columns.astype(int)]
    np.testing.assert_array_equal(found.ravel(), np.arange(2400))
    with pytest.raises(QgsProcessingException, match="Leave RESOLUTION and TARGET_CRS empty"):
        mapped(points, GRID=grid, RESOLUTION=2, name="other.tif")
    with pytest.raises(QgsProcessingException, match=r"igm.bsq is no north-up map"):
        mapped(points, GRID=tmp_path / "igm.bsq", name="other.tif")


def test_the_disk_grows_with_the_swath_and_not_with_the_map(mapped, tmp_path):
    sizes = []
    for lines in (300, 3000):
        values = np.random.default_rng(0).normal(size=(lines, 16)).astype("f4")
        band = mapped(swath(lines, 16, 45), values, name=f"{lines}.tif", **UTM)
        sizes.append((tmp_path / f"{lines}.tif").stat().st_size)
    assert sizes[1] < 11 * sizes[0]
    assert band.GetRasterBand(1).GetBlockSize() == [256, 256]
    assert band.GetRasterBand(1).GetMetadataItem("BLOCK_OFFSET_0_0", "TIFF") is None
    assert np.isnan(band.ReadAsArray(0, 0, 256, 256)).all()


DEGREES = moved(swath(30), 32755, 4326)
STRAY = np.where(np.arange(1200).reshape(30, 40) == 99, DEGREES + 1, DEGREES)


@pytest.mark.parametrize(
    ("igm", "parameters", "message"),
    [
        (DEGREES[:, 1:], {}, "igm.bsq has 40 samples and 29 lines, but .* has 40 and 30"),
        (DEGREES[:1], {}, "igm.bsq has one band"),
        (DEGREES[::-1], {}, "not longitude and latitude. Change AXIS_ORDER"),
        (swath(30), {}, "not longitude and latitude. Give its system as GEOLOCATION_CRS"),
        (DEGREES * np.nan, {}, "only no-data"),
        (DEGREES * 0 + 5, {}, "No two neighbouring pixels"),
        (STRAY, {}, "some are stray"),
        (DEGREES, {"RESOLUTION": 1e-4}, r"RESOLUTION is 0.0001.*\(metre\)"),
        (DEGREES, {"RESOLUTION": 3, "TARGET_CRS": "EPSG:4326"}, r"RESOLUTION is 3.*\(degree\)"),
        (DEGREES, {"TARGET_CRS": "EPSG:999999"}, "TARGET_CRS"),
    ],
)
def test_bad_input_is_explained(mapped, tmp_path, igm, parameters, message):
    with pytest.raises(QgsProcessingException, match=message):
        mapped(igm, np.zeros((30, 40), np.uint8), **parameters)
    assert not list(tmp_path.glob("*map*"))
