"""The file functions on /vsimem/ and on open datasets."""

import uuid
from pathlib import Path

import numpy as np
import pytest
import xarray
from numpy.testing import assert_array_equal
from osgeo import gdal
from rasters import read, write

from blindpix.formats.history import read_history
from blindpix.formats.raster.reader import open_recording
from blindpix.workflows import api

CUBE = np.random.default_rng(0).integers(900, 1000, (3, 40, 20)).astype("u2")
CUBE[1, :, 6] = 0
SMALL = {"samples": 24, "bands": 16, "lines": 40, "frames": 16}


@pytest.fixture
def memory():
    folder = f"/vsimem/{uuid.uuid4().hex}"
    gdal.Mkdir(folder, 0o777)
    yield folder
    gdal.RmdirRecursive(folder)
    assert not Path(folder).exists()


def listed(folder):
    return sorted(gdal.ReadDirRecursive(folder) or ())


def content(name):
    file = gdal.VSIFOpenL(name, "rb")
    data = gdal.VSIFReadL(1, gdal.VSIStatL(name).size, file)
    gdal.VSIFCloseL(file)
    return bytes(data)


def steps(name):
    return read_history(open_recording(name).info)


def in_memory(values):
    dataset = gdal.GetDriverByName("MEM").Create("", *values.shape[::-1], gdal.GDT_UInt16)
    dataset.WriteArray(values if len(values) > 1 else values[0])
    return dataset


@pytest.mark.parametrize("ending", ["tif", "bil", "bsq", "bip"])
def test_a_chain_in_memory_is_that_on_a_disk(memory, tmp_path, ending):
    for top in (memory, tmp_path):
        scene = write(f"{top}/scene.{ending}", CUBE)
        mask, table = f"{top}/a/mask.{ending}", f"{top}/a/evidence.csv"
        api.detect_scene(input=scene, output=mask, evidence=table)
        for method in ("nodata", "spatial"):  # the second replaces the first
            api.repair(input=scene, mask=mask, method=method, output=f"{top}/out.{ending}")
    assert_array_equal(read(f"{memory}/out.{ending}"), read(tmp_path / f"out.{ending}"))
    assert read(f"{memory}/out.{ending}")[1, :, 6].min() > 800
    assert content(f"{memory}/a/evidence.csv") == (tmp_path / "a/evidence.csv").read_bytes()
    on_disk = [p.relative_to(tmp_path).as_posix() + "/" * p.is_dir() for p in tmp_path.rglob("*")]
    assert listed(memory) == sorted(on_disk)
    history = steps(f"{memory}/out.{ending}")
    assert [step["tool"] for step in history] == ["blindpix:detectscene", "blindpix:repair"]
    assert history[0]["files"][0] == steps(tmp_path / f"out.{ending}")[0]["files"][0]


def test_from_a_simulated_flight_to_a_map(memory, tmp_path):
    for top in (memory, tmp_path):
        flight = api.simulate(output=f"{top}/flight", **SMALL)
        keys = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
        given = {key.lower(): flight[key] for key in keys}
        api.clean(input=flight["SCENE"], **given, output=f"{top}/r.bil")
        api.tes(input=f"{top}/r.bil", atmosphere=flight["ATMOSPHERE"], temperature=f"{top}/t.tif")
        dem = flight["DEM"]
        if top == memory:
            dem = gdal.Translate("", dem, format="MEM")
        given = {"navigation": flight["NAVIGATION"], "field_of_view": flight["FIELD_OF_VIEW"]}
        api.geolocate(input=flight["SCENE"], **given, dem=dem, output=f"{top}/igm.bil")
        api.georeference(input=f"{top}/t.tif", geolocation=f"{top}/igm.bil", output=f"{top}/m.tif")
    assert_array_equal(read(f"{memory}/m.tif"), read(tmp_path / "m.tif"))


def test_a_failure_leaves_nothing_and_keeps_what_was_there(memory):
    scene, earlier = write(f"{memory}/scene.bil", CUBE), write(f"{memory}/out.tif", CUBE[:1])

    class Stop(api.Feedback):
        def cancelled(self):
            return sum("partial" in name for name in listed(memory)) >= 3

    before = listed(memory)
    with pytest.raises(api.Cancelled):
        api.clean(input=scene, output=earlier, output_flags=f"{memory}/new/f.bil", feedback=Stop())
    for output in (scene, f"{memory}/scene.bsq"):
        with pytest.raises(api.BlindpixError, match="belongs to an input"):
            api.clean(input=scene, output=output)
    assert listed(memory) == before
    assert_array_equal(read(earlier), CUBE[:1])


def test_open_datasets_are_read_as_they_stand(tmp_path):
    scene = write(tmp_path / "scene.tif", CUBE)
    wanted = read(api.clean(input=scene, output=tmp_path / "wanted.tif")["OUTPUT"])
    stale = write(tmp_path / "stale.bsq", 0 * CUBE + 1)
    unflushed, held = gdal.Open(str(stale), gdal.GA_Update), in_memory(CUBE)
    for number, plane in enumerate(CUBE, 1):
        unflushed.GetRasterBand(number).WriteArray(plane)
    stored = stale.read_bytes()
    assert stored != CUBE.tobytes()
    for dataset in (held, unflushed):
        assert_array_equal(
            read(api.clean(input=dataset, output=tmp_path / "o.tif")["OUTPUT"]), wanted
        )
        assert_array_equal(dataset.ReadAsArray(), CUBE)
    assert steps(tmp_path / "o.tif")[0]["INPUT"] == "stale.bsq"
    assert steps(tmp_path / "o.tif")[0]["files"] == []
    with pytest.raises(api.BlindpixError, match="belongs to an input"):
        api.clean(input=unflushed, output=stale)


@pytest.mark.parametrize("ending", ["tif", "bil"])
def test_an_open_mask_keeps_its_classes_and_its_history(tmp_path, ending):
    mask = api.detect_scene(input=in_memory(CUBE), output=tmp_path / f"mask.{ending}")["OUTPUT"]
    api.combine_masks(inputs=[gdal.Open(mask), gdal.Open(mask)], output=tmp_path / "both.tif")
    assert_array_equal(read(tmp_path / "both.tif"), read(mask))
    assert steps(tmp_path / "both.tif")[0] == steps(mask)[0]


def test_maps_and_gains_as_datasets(tmp_path):
    plane, scene = (CUBE[None, :, 0] == 0).astype("u2"), in_memory(CUBE)
    assert api.import_mask(input=in_memory(plane), output=tmp_path / "m.tif")["BAD_COUNT"] == 1
    assert (
        api.clean(input=scene, keep=in_memory(plane), output=tmp_path / "o.tif")["BAD_COUNT"] == 0
    )
    api.calibrate(input=scene, gain=in_memory(0 * plane + 2), output=tmp_path / "o.tif")
    assert_array_equal(read(tmp_path / "o.tif"), 2 * CUBE)


def test_what_needs_a_disk_says_so(memory, tmp_path):
    with pytest.raises(api.BlindpixError, match="FIND_REFERENCES needs files"):
        api.clean(input=in_memory(CUBE), find_references=True, output=tmp_path / "o.tif")
    with pytest.raises(api.BlindpixError, match="only /vsimem/"):
        api.clean(input=in_memory(CUBE), output=f"/vsizip/{tmp_path}/a.zip/o.tif")
    for given in ({"output": memory}, {"output": tmp_path, "dark": in_memory(CUBE)}):
        with pytest.raises(api.BlindpixError, match="files on a disk"):
            api.clean_campaign(input=tmp_path, **given)


@pytest.mark.parametrize("array", [CUBE, np.ma.MaskedArray(CUBE), xarray.DataArray(CUBE)])
def test_an_array_is_sent_to_the_array_functions(array, tmp_path):
    output = tmp_path / "o.tif"
    for call in (
        lambda: api.clean(array),
        lambda: api.clean(input=array),
        lambda: api.clean(input=array, output=output),
        lambda: api.clean(input="scene.bil", gain=array, output=output),
        lambda: api.combine_masks(inputs=[array, array], output=output),
    ):
        with pytest.raises(api.BlindpixError, match=r"is an array.*blindpix\.arrays"):
            call()
