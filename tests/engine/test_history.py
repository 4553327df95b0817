"""What each output says of the steps that led to it."""

import hashlib
import json
import re
import subprocess
import sys
from datetime import datetime, timezone
from pathlib import Path

import pytest
import rasters
from handmade import copy, envi, numbers
from osgeo import gdal
from products import LATITUDE, LONGITUDE

import blindpix
from blindpix.engine.job import Job
from blindpix.formats.history import checksum, read_history
from blindpix.formats.raster.reader import open_recording
from blindpix.workflows import api

ROOT = Path(__file__).parents[2]


def history(path):
    return read_history(open_recording(path).info)


@pytest.mark.parametrize("suffix", [".tif", ".bil"])
def test_a_map_names_every_step_and_the_raw_inputs(tmp_path, suffix):
    began = datetime.now(timezone.utc)
    flight = api.simulate(samples=40, bands=24, lines=72, frames=32, output=tmp_path / "secret")
    names = ("radiance", "flags", "kelvin", "map")
    radiance, flags, kelvin, mapped = (tmp_path / (name + suffix) for name in names)
    references = {"cold": flight["COLD"], "warm": flight["WARM"]}
    references.update(cold_temperature=288, warm_temperature=313)
    api.clean(input=flight["SCENE"], **references, output=radiance, output_flags=flags)
    api.tes(input=radiance, flags=flags, atmosphere=flight["ATMOSPHERE"], temperature=kelvin)
    igm = rasters.write(tmp_path / "igm.tif", [LONGITUDE, LATITUDE])
    api.georeference(input=kelvin, geolocation=igm, output=mapped)

    items = gdal.Open(str(mapped)).GetMetadata("ENVI" if suffix == ".bil" else "")
    steps = [json.loads(items[f"BLINDPIX_HISTORY_{number}"]) for number in (1, 2, 3, 4)]
    assert steps == history(mapped)
    tools = [step["tool"].removeprefix("blindpix:") for step in steps]
    assert tools == ["simulate", "clean", "tes", "georeference"]
    clean, raw = steps[1], Path(flight["SCENE"])
    assert (clean["WARM_TEMPERATURE"], clean["LAYOUT"]) == (313, "pushbroom")
    assert clean["version"] == blindpix.__version__
    assert -0.001 < (datetime.fromisoformat(clean["time"]) - began).total_seconds() < 600
    digest = "sha256:" + hashlib.sha256(raw.read_bytes()).hexdigest()
    assert ["INPUT", raw.name, raw.stat().st_size, digest] in clean["files"]
    assert {file[0] for file in steps[2]["files"]} == {"INPUT", "FLAGS", "ATMOSPHERE"}
    assert "secret" not in str(items)


def test_a_released_file_without_a_history_begins_one(tmp_path):
    old = ROOT / "tests/files/format1/mask.bil"
    api.combine_masks(inputs=[old, old], output=tmp_path / "new.tif")
    first, second = history(tmp_path / "new.tif")
    assert (first["tool"], "time" in first) == (open_recording(old).info.recorded("TOOL"), False)
    assert second["tool"] == "blindpix:combinemasks"


def test_any_parameter_passes_through_an_envi_header(tmp_path):
    settings = {"TEXT": "{a = b}\n;  é" * 900, "WORD": "é" * 1000, "LIST": list(range(3000))}
    source, first = envi(tmp_path / "c.bil", numbers()), tmp_path / "a.bil"
    with Job("copy", inputs={"INPUT": source}, outputs={"OUTPUT": first}, settings=settings) as job:
        job.save(job.source("INPUT"))
    last = copy(copy(first, tmp_path / "b.tif")["OUTPUT"], tmp_path / "d.bil")["OUTPUT"]
    assert settings.items() <= history(last)[0].items() and len(history(last)) == 3
    assert max(map(len, (tmp_path / "d.hdr").read_text().splitlines())) < 10_000
    assert (rasters.read_frames(last) == numbers()).all()


def test_a_damaged_step_is_passed_on(tmp_path):
    source = envi(tmp_path / "c.bil", numbers(), 'BLINDPIX_HISTORY_1 = {"tool": "blindp}')
    damaged, new = history(copy(source, tmp_path / "out.bil")["OUTPUT"])
    assert (damaged, new["tool"]) == ({"unreadable": '{"tool": "blindp}'}, "blindpix:copy")


def test_the_checksum_of_a_large_file_is_that_of_its_documented_pieces(tmp_path):
    content, path = numbers((17, 1024, 1024), "u1").tobytes(), tmp_path / "large"
    path.write_bytes(content)
    pieces = (content[k * (len(content) - 65536) // 255 :][:65536] for k in range(256))
    assert checksum(path) == "sha256-sampled:" + hashlib.sha256(b"".join(pieces)).hexdigest()


def test_one_version_stands_everywhere_and_costs_no_heavy_import():
    code = "import sys; sys.modules.update(numpy=None, osgeo=None, qgis=None)\n"
    code += "import blindpix; print(blindpix.__version__)"
    version = subprocess.check_output([sys.executable, "-c", code], text=True).strip()
    for name in ("metadata.txt", "pyproject.toml", "CITATION.cff"):
        text = (ROOT / name).read_text(encoding="utf-8")
        assert re.search(r"(?m)^version\W+([\w.]+)", text)[1] == version
