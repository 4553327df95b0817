"""What a run tells its user: sizes in the physical unit, and only what holds for that run."""

import re
import subprocess
import sys

import campaigns
import numpy as np
import pytest
from handmade import Log, envi, scene
from maps import projected
from osgeo import osr
from rasters import write

from blindpix.workflows import api

PLACE = {"transform": (10, 1e-3, 0, 50, 0, -1e-3), "crs": osr.SRS_WKT_WGS84_LAT_LONG}


def log_of(source, **settings):
    log = Log()
    api.clean(input=source, output=source.with_name("out.tif"), feedback=log, **settings)
    return "\n".join(log.lines)


def striped_map(path):
    rng = np.random.default_rng(1)
    swath = rng.normal(1000, 2, (150, 150)) + rng.normal(0, 6, 150)
    return write(path, projected(swath.astype("f4"), 30)[None], nodata=np.nan, **PLACE)


@pytest.mark.parametrize("gains", [np.full(12, 0.02), np.tile([0.02, 0.04], 6)])
def test_sizes_are_those_of_the_physical_values(tmp_path, gains):
    kelvin = scene().astype("f4") * np.float32(0.02)
    scale = f"data units = K\ndata gain values = {{{', '.join(map(str, gains))}}}"
    plain = log_of(envi(tmp_path / "plain.bil", kelvin, "data units = K"))
    scaled = log_of(envi(tmp_path / "scaled.bil", (kelvin / gains[:, None]).astype("f4"), scale))
    for words in ("errs by", "Stripes:", "The noise is"):
        true, told = (float(re.search(rf"{words} (\S+) K\b", log)[1]) for log in (plain, scaled))
        assert told == pytest.approx(true, rel=0.1)


def test_the_stripes_of_a_scaled_map_are_given_in_kelvin(tmp_path):
    source = striped_map(tmp_path / "map.bil")
    with source.with_suffix(".hdr").open("a") as header:
        header.write("data gain values = {0.02}\ndata units = K\n")
    size = re.search(r"from the columns, (\S+) K RMS", log_of(source, uniformity="on"))[1]
    assert float(size) == pytest.approx(6 * 0.02, rel=0.3)


def test_a_map_has_no_elements_to_count(tmp_path):
    last = log_of(striped_map(tmp_path / "map.tif")).splitlines()[-1]
    assert last.startswith("A map has no elements to mark.")


def test_a_campaign_advises_no_parameter_that_it_lacks(tmp_path):
    campaigns.line(tmp_path / "raw/a.raw")
    campaigns.references(tmp_path / "raw")
    api.clean_campaign(input=tmp_path / "raw", output=tmp_path / "out", feedback=(log := Log()))
    (advice,) = [text for text in log.warnings if "no reference is" in text]
    assert "blindpix:clean" in advice and "OUTPUT_" not in advice


def test_a_fresh_python_gets_no_warning_of_gdal_s_and_keeps_its_setting(tmp_path):
    code = "import sys; from osgeo import gdal; from blindpix.workflows import api\n"
    code += "api.clean(input=sys.argv[1], output=sys.argv[2]); assert not gdal.GetUseExceptions()"
    names = envi(tmp_path / "in.bil", scene()), tmp_path / "out.tif"
    subprocess.run([sys.executable, "-W", "error::FutureWarning", "-c", code, *names], check=True)
