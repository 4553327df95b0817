"""What an HDF5 or netCDF file says of itself, under either name."""

import shutil
import tempfile

import numpy as np
import pytest
import rasters
from handmade import copy, numbers
from osgeo import gdal
from products import LATITUDE, LONGITUDE, hdf

from blindpix.algorithms.errors import BlindpixError
from blindpix.formats.raster.gdal_raster import OpenDataset
from blindpix.formats.raster.layout import BAND, LINE, SAMPLE
from blindpix.formats.raster.reader import open_recording
from blindpix.formats.raster.slabs import buffered
from blindpix.workflows import api

either_name = pytest.mark.parametrize("name", ["a.nc", "a.h5"])
CUBE, IMAGE = ("band", "y", "x"), ("y", "x")


def physical(path):
    """Return (band, line, sample) values as GDAL gives them, NaN for no-data."""
    dataset = gdal.Open(str(path))
    bands = [dataset.GetRasterBand(n + 1) for n in range(dataset.RasterCount)]
    values = [b.ReadAsArray() * (b.GetScale() or 1.0) + (b.GetOffset() or 0) for b in bands]
    return np.where([b.GetMaskBand().ReadAsArray() for b in bands], values, np.nan)


@either_name
@pytest.mark.parametrize("axes", [IMAGE, ("time", "nj", "ni"), ("time", "z", "y", "x"), ("x", "y")])
def test_an_image_keeps_its_lines_in_order(tmp_path, name, axes):
    image = numbers((6, 5), "i2") // 2
    stored = image.T if axes == ("x", "y") else image.reshape(*[1] * (len(axes) - 2), 6, 5)
    path = hdf(tmp_path / name, {"/sst": stored}, axes={"/sst": axes})
    for picked in (path, f'NETCDF:"{path}":sst', f'HDF5:"{path}"://sst'):
        output = copy(picked, tmp_path / "out.tif", block_frames=4)["OUTPUT"]
        np.testing.assert_array_equal(rasters.read(output), [image])


@pytest.mark.parametrize("picked", ["{}", 'NETCDF:"{}":sst'])
def test_an_image_that_gdal_may_have_turned_over_is_refused(tmp_path, picked):
    path = hdf(tmp_path / "a.nc", {"/sst": numbers((6, 5), "i2")}, axes={"/sst": IMAGE})
    dataset = gdal.Open(picked.format(path))
    gdal.Translate(str(tmp_path / "a.vrt"), dataset)
    unsaved = gdal.Translate("", dataset, format="VRT")
    for given in (OpenDataset(dataset, "INPUT"), tmp_path / "a.vrt", OpenDataset(unsaved, "INPUT")):
        with pytest.raises(BlindpixError, match="upside down"):
            open_recording(given)


@either_name
@pytest.mark.parametrize(
    ("transform", "options"),
    [
        (None, []),
        ((5e5, 2, 0, 4e6, 0, -2), []),
        ((5e5, 2, 0, 4e6, 0, -2), ["WRITE_BOTTOMUP=NO"]),
        ((5e5, 2, 0, 4e6, 0, -2), ["WRITE_LONLAT=YES"]),
    ],
)
def test_what_gdal_wrote_comes_back_as_it_was(tmp_path, name, transform, options):
    image = numbers((1, 6, 5), "i2") // 2
    tif = rasters.write(
        tmp_path / "m.tif", image, transform=transform, crs=transform and "EPSG:32633"
    )
    options = ["FORMAT=NC4", *options]
    gdal.Translate(str(tmp_path / name), str(tif), format="netCDF", creationOptions=options)
    output = copy(tmp_path / name, tmp_path / "out.tif", block_frames=4)["OUTPUT"]
    np.testing.assert_array_equal(rasters.read(output), image)
    assert open_recording(output).info.georeferencing.transform == transform
    borrowed = OpenDataset(gdal.Open(f'NETCDF:"{tmp_path / name}":Band1'), "INPUT")
    np.testing.assert_array_equal(open_recording(borrowed, "staring").read(), image)
    if "WRITE_LONLAT=YES" in options:
        latitudes = open_recording(tmp_path / name).coordinates.read()[:, 1, 0]
        assert (np.diff(latitudes) < 0).all()


@either_name
def test_a_grid_of_latitudes_is_turned_north_up(tmp_path, name):
    cube = numbers((2, 4, 3), "i2") // 2
    arrays = {"/lat": np.arange(4.0), "/lon": np.arange(3.0), "/sst": cube}
    axes = {"/lat": ["lat"], "/lon": ["lon"], "/sst": ["time", "lat", "lon"]}
    units = {"/lat": {"units": "degrees_north"}, "/lon": {"units": "degrees_east"}}
    recording = open_recording(hdf(tmp_path / name, arrays, axes=axes, described=units), "staring")
    np.testing.assert_array_equal(recording.read(), cube[:, ::-1])
    assert recording.info.georeferencing.transform == (-0.5, 1, 0, 3.5, 0, -1)


@either_name
@pytest.mark.parametrize(
    ("dtype", "attributes", "invalid"),
    [
        ("i2", {}, []),
        ("i2", {"valid_min": 20}, [0, 10]),
        ("u2", {"valid_max": 90.0}, [100, 110]),
        ("u2", {"valid_range": [10, 100]}, [0, 110]),
        ("u1", {"valid_range": [10.0, 100.0]}, [0, 110]),
        ("i2", {"missing_value": [30, 50]}, [30, 50]),
        ("i2", {"missing_value": 30, "valid_max": 100}, [30, 110]),
        ("f4", {"missing_value": 30.0, "valid_min": 5.0}, [0, 30]),
        ("u2", {"missing_value": -9999}, []),
        ("i2", {"FillValue": "40", "valid_range": "N/A"}, [40]),
        ("i2", {"valid_range": [275.0, 320.0]}, [0, 100, 110]),  # in kelvin
        ("i2", {"valid_min": 279.5}, [0, 10]),
    ],
)
def test_scale_and_validity(tmp_path, name, dtype, attributes, invalid):
    stored = (10 * np.arange(12)).reshape(2, 2, 3).astype(dtype)
    described = {"/v": {"scale_factor": 0.5, "add_offset": 273.0, "units": "K", **attributes}}
    path = hdf(tmp_path / name, {"/v": stored}, axes={"/v": CUBE}, described=described)
    results = copy(path, tmp_path / "out.tif", tmp_path / "flags.tif")
    hidden = np.isin(stored, invalid)
    expected = np.where(hidden, np.nan, 273 + 0.5 * stored)
    np.testing.assert_array_equal(physical(results["OUTPUT"]), expected)
    np.testing.assert_array_equal(rasters.read(results["OUTPUT_FLAGS"]), 8 * hidden)
    assert open_recording(results["OUTPUT"]).info.key("data units") == "K"


@either_name
def test_unsigned_counts_a_fill_value_and_a_scale_for_each_band(tmp_path, name):
    counts = np.array([[[40000, 65535, 7]], [[65531, 1, 50000]]], "u2")
    attributes = {"_Unsigned": "true", "valid_range": [2, -6], "scale_factor": [1.0, 2.0]}
    given = {"axes": {"/v": CUBE}, "fills": {"/v": -1}, "described": {"/v": attributes}}
    path = hdf(tmp_path / name, {"/v": counts.view("i2")}, **given)
    found = physical(copy(path, tmp_path / "out.tif")["OUTPUT"])
    np.testing.assert_array_equal(found, [[[40000, np.nan, 7]], [[np.nan, np.nan, 100000]]])


def test_a_scale_that_is_no_number_is_refused(tmp_path):
    described = {"/v": {"scale_factor": "see the manual"}}
    with pytest.raises(BlindpixError, match=r"/v in .*a.h5 has no usable scale_factor"):
        open_recording(hdf(tmp_path / "a.h5", {"/v": numbers()}, described=described))


@either_name
@pytest.mark.parametrize(
    ("longitude", "latitude", "marks"),
    [
        ("/longitude", "/latitude", ({}, {})),
        ("/navigation/Lon", "/navigation/Lat", ({}, {})),
        ("/e_in", "/n_in", ({"standard_name": "longitude"}, {"standard_name": "latitude"})),
        ("/geo/e", "/geo/n", ({"units": "degrees_east"}, {"units": "degrees_north"})),
    ],
)
def test_a_swath_is_mapped_by_its_own_coordinates(tmp_path, name, longitude, latitude, marks):
    packed = np.rint(1e6 * np.array([LONGITUDE, LATITUDE])).astype("i4")
    packed[1, 5, 5] = 99_000_000
    arrays = {"/north": LATITUDE, "/other": LONGITUDE, longitude: packed[0], latitude: packed[1]}
    described = {
        longitude: {**marks[0], "scale_factor": 1e-6},
        latitude: {**marks[1], "scale_factor": 1e-6, "valid_max": 90_000_000},
    }
    path = hdf(tmp_path / name, arrays, described=described)
    swath, output = f'NETCDF:"{path}":north', tmp_path / "map.tif"
    for geolocation in (path, swath):
        api.georeference(
            input=swath, geolocation=geolocation, target_crs="EPSG:4326", output=output
        )
        *_, top, _, cell = gdal.Open(str(output)).GetGeoTransform()
        found = physical(output)[0]
        rows = top + cell * (np.indices(found.shape)[0] + 0.5)
        assert np.nanmax(np.abs(found - rows)) < 1.5 * abs(cell)
    with pytest.raises(
        BlindpixError, match=r"several arrays: /north, /other. Name one as the input"
    ):
        open_recording(path)


ANCILLARY = {
    "/sst_dtime": {"units": "seconds"},
    "/grade": {"flag_values": [0, 1]},
    "/spread": {"standard_name": "sea_surface_temperature standard_error"},
    "/sun": {"standard_name": "solar_zenith_angle"},
    "/analysis": {"coverage_content_type": "auxiliaryInformation"},
    "/sses_bias": {},
    "/S8_exception_in": {},
}


@either_name
@pytest.mark.parametrize(
    ("measurement", "others"),
    [
        ("/S8_BT_in", ANCILLARY),
        ("/geophysical_data/chlor_a", {"/l2_flags": {}, "/count": {}}),
        ("/sea_surface_temperature", {**ANCILLARY, "/wind_speed": {}}),
    ],
)
def test_the_one_obvious_measurement_needs_no_name(tmp_path, name, measurement, others):
    image = numbers(LATITUDE.shape, "i2") // 2
    arrays = dict.fromkeys(others, 0 * image[None]) | {measurement: image[None]}
    axes = dict.fromkeys(arrays, ("t", "a", "b"))
    arrays |= {"/nav/lon": LONGITUDE, "/nav/lat": LATITUDE, "/table": np.ones((3, 4))}
    described = {**others, measurement: {"ancillary_variables": "count"}}
    recording = open_recording(hdf(tmp_path / name, arrays, axes=axes, described=described))
    np.testing.assert_array_equal(recording.read()[:, 0], image)
    np.testing.assert_array_equal(recording.coordinates.read()[:, 1], LATITUDE)
    assert measurement in recording.notes[0] and not recording.warnings


def test_coordinates_in_a_file_of_their_own_with_a_smaller_pair(tmp_path):
    longitude = np.rint(100 * LONGITUDE * 1000 - 1_210_000).astype("i2")
    longitude -= longitude[30, 20] + 9999  # -99.99 degrees, which is no fill value
    latitude = np.rint(100 * (LATITUDE - 45) * 1000).astype("i2")
    arrays, described = {}, {}
    for ending, part in (("in", np.s_[:]), ("orphan", np.s_[:, :3])):
        for quantity, values in (("longitude", longitude), ("latitude", latitude)):
            arrays[f"/{quantity}_{ending}"] = values[part]
            described[f"/{quantity}_{ending}"] = {"standard_name": quantity, "scale_factor": 0.01}
        arrays[f"/elevation_{ending}"] = LATITUDE[part]
    number = np.arange(latitude.size, dtype="f4").reshape(latitude.shape)
    api.georeference(
        input=hdf(tmp_path / "S8_BT_in.nc", {"/S8_BT_in": number}),
        geolocation=hdf(tmp_path / "geodetic_in.nc", arrays, described=described),
        output=tmp_path / "map.tif",
    )
    assert np.isin(number, rasters.read(tmp_path / "map.tif")).all()


def test_a_swath_with_a_grid_mapping_and_numbered_axes_is_no_map(tmp_path):
    image = numbers(LATITUDE.shape, "i2") // 2
    arrays = {"/nj": np.arange(72.0), "/ni": np.arange(40.0), "/crs": np.zeros(1, "i4")}
    arrays |= {"/sst": image[None], "/lon": LONGITUDE, "/lat": LATITUDE}
    axes = {"/nj": ["nj"], "/ni": ["ni"], "/sst": ["time", "nj", "ni"]}
    axes |= dict.fromkeys(("/lon", "/lat"), ("nj", "ni"))
    described = {
        "/nj": {"axis": "Y"},
        "/ni": {"axis": "X"},
        "/crs": {"grid_mapping_name": "latitude_longitude"},
        "/sst": {"grid_mapping": "crs", "coordinates": "lon lat"},
    }
    recording = open_recording(hdf(tmp_path / "a.nc", arrays, axes=axes, described=described))
    assert recording.info.georeferencing.transform is None
    np.testing.assert_array_equal(recording.read()[:, 0], image)


def test_of_two_pairs_of_coordinates_an_array_takes_those_that_it_names(tmp_path):
    arrays, described = {}, {}
    for view, shift in (("nadir", 0), ("oblique", 1)):
        arrays.update(
            {f"/x_{view}": LONGITUDE + shift, f"/y_{view}": LATITUDE, f"/{view}": LATITUDE}
        )
        described[f"/x_{view}"] = {"standard_name": "longitude"}
        described[f"/y_{view}"] = {"standard_name": "latitude"}
        described[f"/{view}"] = {"coordinates": f"x_{view} y_{view}"}
    path = hdf(tmp_path / "a.nc", arrays, described=described)
    found = open_recording(f'NETCDF:"{path}":oblique').coordinates.read()
    np.testing.assert_array_equal(found[:, 0], LONGITUDE + 1)
    with pytest.raises(BlindpixError, match="Name one as the geolocation"):
        open_recording(path, for_coordinates=True)


def test_a_real_swath_under_both_names(data, tmp_path):
    source = data / "satellite/modis_sst_l2p.nc"
    file = gdal.OpenEx(str(source), gdal.OF_MULTIDIM_RASTER)
    stored, latitude = (
        file.GetRootGroup().OpenMDArray(name).ReadAsArray()
        for name in ("sea_surface_temperature", "lat")
    )
    expected = np.where((stored >= -1000) & (stored <= 10000), 273.15 + 0.005 * stored, np.nan)
    for path in (source, shutil.copy(source, tmp_path / "a.h5")):
        output = copy(path, tmp_path / "out.tif")["OUTPUT"]
        np.testing.assert_allclose(physical(output), expected, atol=1e-4)
        found = open_recording(path, for_coordinates=True).coordinates.read()
        np.testing.assert_array_equal(found[:, 1], latitude)


def test_land_in_a_product_of_the_sea_is_no_dead_element(run, data, tmp_path):
    found = run("clean", INPUT=data / "satellite/modis_sst_l2p.nc", OUTPUT=tmp_path / "out.tif")
    assert (found["BAD_COUNT"], found["CHANGED_COUNT"]) == (0, 0)


@pytest.mark.parametrize("axis", [BAND, LINE, SAMPLE])
@pytest.mark.parametrize("chunk", ["1,40,30", "12,1,30", "12,40,1", "5,17,9", "12,40,30"])
def test_each_chunk_is_unpacked_once_whatever_its_shape(tmp_path, chunk, axis):
    cube = numbers((12, 40, 30), "f4")
    options = [f"BLOCKSIZE={chunk}", "COMPRESS=DEFLATE"]
    recording = open_recording(
        hdf(tmp_path / "a.h5", {"/v": cube}, axes={"/v": CUBE}, options=options)
    )
    file = getattr(recording.storage, "unbuffered", recording.storage)
    storage = buffered(file, recording.info, axis, slab_bytes=1)
    frames = cube.shape[axis]

    def check(start, stop):
        expected = cube.take(range(start, stop), axis)
        window = np.empty_like(expected)
        storage.read(window, axis, start)
        np.testing.assert_array_equal(window, expected)

    for start in reversed(range(0, frames, file.grain(axis))):
        check(start, start + 1)
    if file.grain(axis) > 1:
        file.close()  # all else must come from what was unpacked
    for start, stop in ((0, frames), (3, 11), (frames - 1, frames)):
        check(start, stop)
    storage.close()


def unwritten(path, shape, chunk):
    """Write a cube whose chunks are declared, and take no room."""
    dataset = gdal.GetDriverByName("netCDF").CreateMultiDimensional(str(path))
    root, kind = dataset.GetRootGroup(), gdal.ExtendedDataType.Create(gdal.GDT_UInt16)
    dimensions = [root.CreateDimension(name, None, None, size) for name, size in zip(CUBE, shape)]
    root.CreateMDArray("v", dimensions, kind, [f"BLOCKSIZE={chunk}", "COMPRESS=DEFLATE"])
    return path


@either_name
def test_a_chunk_too_large_for_memory_is_refused(tmp_path, name):
    path = unwritten(tmp_path / name, (500, 3700, 1000), "500,3700,1000")
    with pytest.raises(BlindpixError, match=r"chunks of 3,528 MB, and the limit is 512 MB"):
        open_recording(path)


def test_a_missing_temporary_folder_is_named(tmp_path, monkeypatch):
    recording = open_recording(unwritten(tmp_path / "a.nc", (100, 4000, 1000), "1,4000,1000"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(BlindpixError, match=r"Cannot unpack .*a.nc into .*gone: .* set TMPDIR"):
        recording.read(0, 1)
