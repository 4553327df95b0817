"""The tracks that suppressflicker writes, read back through QGIS."""

import numpy as np
import pytest
import rasters
from osgeo import gdal, osr
from qgis.core import QgsProcessingException, QgsRasterLayer, QgsVectorLayer
from sequences import background, flicker, target

START, VELOCITY = (8, 5), (0.3, 0.7)
TRANSFORM = (500_000, 2, 0, 4_000_000, 0, -3)


def sequence():
    frames = background(60, waves=20)
    frames += target(frames.shape, START, VELOCITY, 80, 0.8)
    flicker(frames, {(30, 10): (60, 0.5), (30, 12): (60, 0.5), (17, 26): (-50, 0.6)})
    return frames.astype("f4")


def utm():
    crs = osr.SpatialReference()
    crs.ImportFromEPSG(32633)
    return crs.ExportToWkt()


def only_track(path):
    layer = QgsVectorLayer(str(path))
    (feature,) = layer.getFeatures()
    return layer.crs(), feature, np.array([(p.x(), p.y()) for p in feature.geometry().asPolyline()])


def true_places(frames):
    """Return (sample, line) pixel coordinates, in which the first pixel's centre is at 0.5."""
    return (START + np.outer(frames, VELOCITY))[:, ::-1] + 0.5


@pytest.mark.parametrize(
    ("name", "placed"), [("t.gpkg", "map"), ("t.geojson", "map"), ("t.gpkg", "points")]
)
def test_a_track_lies_on_the_map(run, tmp_path, name, placed):
    scene = tmp_path / "in.tif"
    if placed == "map":
        rasters.write(scene, sequence(), transform=TRANSFORM, crs=utm())
    else:
        corners = [(0, 0), (56, 0), (0, 40)]
        points = [gdal.GCP(*gdal.ApplyGeoTransform(TRANSFORM, *at), 0, *at) for at in corners]
        gdal.Open(str(rasters.write(scene, sequence())), gdal.GA_Update).SetGCPs(points, utm())
    (tmp_path / name).write_text("an earlier result")
    results = run("suppressflicker", INPUT=scene, OUTPUT=tmp_path / "o.tif", TRACKS=tmp_path / name)
    crs, feature, vertices = only_track(results["TRACKS"])
    assert (crs.authid(), results["TRACK_COUNT"]) == ("EPSG:32633", 1)
    assert (feature["first_band"], feature["last_band"], feature["detections"]) == (1, 60, 60)
    assert feature["pixels_per_frame"] == pytest.approx(np.hypot(*VELOCITY), abs=0.25)
    pixels = (vertices - (500_000, 4_000_000)) / (2, -3)
    np.testing.assert_allclose(pixels, true_places(range(60)), atol=0.6)
    assert not list(tmp_path.glob(".*"))


def test_a_track_overlays_a_plain_raster_from_the_command_line(qgis_process, qgis_app, tmp_path):
    results = qgis_process(
        "suppressflicker",
        INPUT=rasters.write(tmp_path / "in.tif", sequence()),
        METHOD="jia2022",
        OUTPUT=tmp_path / "out.tif",
        TRACKS=tmp_path / "tracks.gpkg",
    )
    extent = QgsRasterLayer(results["OUTPUT"]).extent()
    crs, _, vertices = only_track(results["TRACKS"])
    pixels = (vertices - (extent.xMinimum(), extent.yMaximum())) * (1, -1)
    np.testing.assert_allclose(pixels[[0, -1]], true_places([0, 59]), atol=0.6)
    assert not crs.isGeographic()


def test_the_animal_is_tracked(run, data, tmp_path):
    scene = data / "staring/lepton_rat.tif"
    results = run(
        "suppressflicker", INPUT=scene, OUTPUT=tmp_path / "o.tif", TRACKS="TEMPORARY_OUTPUT"
    )
    vertices = only_track(results["TRACKS"])[2]
    np.testing.assert_allclose(vertices[[0, 7]], [(55, -77), (5, -107)], atol=2)


def test_another_format_is_refused(run, tmp_path):
    scene = rasters.write(tmp_path / "in.tif", sequence())
    with pytest.raises(QgsProcessingException, match=r"t\.shp.*\.gpkg or \.geojson"):
        run("suppressflicker", INPUT=scene, OUTPUT=tmp_path / "o.tif", TRACKS=tmp_path / "t.shp")
    assert list(tmp_path.iterdir()) == [scene]
