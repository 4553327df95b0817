"""The HTML reports: their figures against the files written, for every kind of recording."""

import base64
import itertools
import re
import subprocess
import sys
from collections import Counter
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from maps import projected
from osgeo import osr
from rasters import read, read_frames, read_plane, write, write_frames

from blindpix.algorithms.codes import Flag
from blindpix.engine.about import version
from blindpix.formats.raster.reader import open_recording
from blindpix.workflows.api import clean
from blindpix.workflows.report import charts
from blindpix.workflows.report.changes import Changes
from blindpix.workflows.report.excerpt import unit_of


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.pictures = "", set(), {}
        self.feed(Path(path).read_text(encoding="utf-8"))
        self.text = " ".join(self.text.split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert "href" not in attributes
        if "src" in attributes:
            picture = base64.b64decode(attributes["src"].removeprefix("data:image/png;base64,"))
            assert picture.startswith(b"\x89PNG")
            self.pictures[attributes["alt"]] = picture

    def handle_data(self, data):
        self.text += f" {data}"


def runs(on):
    series = on.reshape(len(on), -1).T
    return [len(list(run)) for s in series[series.any(1)] for k, run in itertools.groupby(s) if k]


def outputs(folder):
    names = {key: folder / f"{key}.tif" for key in ("OUTPUT", "OUTPUT_MASK", "OUTPUT_FLAGS")}
    return {**names, "REPORT": folder / "report.html"}


def steady(shape, seed=0):
    return np.random.default_rng(seed).normal(1000, 2, shape).astype(np.float32)


@pytest.mark.parametrize("block", [1, 7, 60])
def test_changes_are_counted_across_blocks(block):
    flags = np.random.default_rng(1).choice([0, 0, 1, 2, 2, 4, 8], (60, 3, 5)).astype(np.uint8)
    flags[20:40, 0] = 0
    changes = Changes(flags.shape)
    for start in range(0, 60, block):
        changes.add(flags[start : start + block])
    assert changes.transients.lengths == Counter(runs((flags == 2) | (flags == 4)))
    assert changes.by_flag() == {bit: (flags == bit).sum() for bit in (1, 2, 4, 8)}
    assert np.array_equal(changes.changed, ((flags > 0) & (flags < 8)).sum(0))


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
def test_clean_reports_what_it_wrote(run, small_flight, tmp_path, monkeypatch, method):
    drawn, draw = [], charts.images
    monkeypatch.setattr(charts, "images", lambda *given: drawn.append(given) or draw(*given))
    keys = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    given = {"INPUT": small_flight["SCENE"], "METHOD": method, **{k: small_flight[k] for k in keys}}
    given["UNIFORMITY"] = "off"  # so that only repairs tell "after" from "before"
    result = run("clean", **given, **outputs(tmp_path))
    page, flags = Page(result["REPORT"]), read_frames(result["OUTPUT_FLAGS"])
    changed = (flags & Flag.CHANGED) != 0
    lengths, band = runs((flags & 6) != 0), changed.sum((0, 2)).argmax()
    assert f"Repaired {changed.sum():,} samples" in page.text
    assert page.text.index("The worst band") < page.text.index("Repaired ")
    assert f"Found {result['BAD_COUNT']:,} bad" in page.text
    assert f"{len(lengths):,} blinks in all, of {np.mean(lengths):.1f} lines" in page.text
    assert f"The worst band, {band + 1}" in page.pictures
    assert len(page.pictures) == 6
    assert f"METHOD {method}" in page.text
    assert f"Blindpix {version()}" in page.text
    assert str(tmp_path) not in page.text
    assert "All other samples were only calibrated" in page.text
    if method == "adaptive":
        assert f"off by {result['EXPECTED_ERROR']:.3g} RMS, in W m-2" in page.text
    else:
        assert "was not measured" in page.text

    ((planes, _, (line, _), _),) = drawn
    shown = np.s_[line : line + 256, band]
    assert np.array_equal(planes["after"], read_frames(result["OUTPUT"])[shown])
    differs = planes["before"] != planes["after"]
    assert not differs[~changed[shown]].any()
    assert differs[changed[shown]].mean() > 0.9  # a repair can round to the reading

    plain = run("clean", **given, OUTPUT=tmp_path / "a.tif", OUTPUT_MASK=tmp_path / "b.tif")
    assert "REPORT" not in plain
    for key in ("OUTPUT", "OUTPUT_MASK"):
        assert np.array_equal(read(plain[key]), read(result[key]))


@pytest.mark.parametrize(
    ("layout", "axes", "rows", "element", "picture"),
    [
        ("pushbroom", (1, 0, 2), 1, "band 1, sample 9", "A profile across the image"),
        ("pushbroom-rotated", (1, 2, 0), 20, "band 8, line 9", "A spectrum of the worst line"),
        ("staring", (0, 1, 2), 20, "line 7, sample 9", "A profile across the image"),
    ],
)
def test_layouts(run, tmp_path, layout, axes, rows, element, picture):
    frames, row = steady((120, rows, 40)), 7 % rows
    frames[np.arange(120) % 20 < 4, row, 9] += 60
    frames[:, row, 30] += steady(120, 1) * 20 - 20000
    frames[5, 0, 2] = np.nan
    source = write(tmp_path / "in.tif", frames.transpose(axes))
    page = Page(run("clean", INPUT=source, LAYOUT=layout, **outputs(tmp_path))["REPORT"])
    assert picture in page.pictures
    assert "bit for bit the input" in page.text
    assert "Not to be used: 1 sample " in page.text
    given = {"OUTPUT": tmp_path / "m.tif", "REPORT": tmp_path / "b.html"}
    page = Page(run("blinkers", INPUT=source, LAYOUT=layout, **given)["REPORT"])
    assert re.search(f"{element} \\+(59|60)\\S* \\S+ 6 4 20.0 %", page.text)
    assert "6 blinks in all, of 4.0" in page.text
    assert "good in 80.0 % of their frames" in page.text


@pytest.mark.parametrize("tool", ["clean", "blinkers"])
@pytest.mark.parametrize("shape", [(64, 12, 20), (3, 1, 1)])
def test_no_faults_and_a_name_with_markup(run, tmp_path, tool, shape):
    source = write_frames(tmp_path / "<script>a&b.tif", steady(shape))
    result = run(tool, INPUT=source, OUTPUT=tmp_path / "o.tif", REPORT=tmp_path / "r.html")
    page = Page(result["REPORT"])
    untested = tool == "clean" and shape[0] == 3
    assert ("Nothing could be tested." in page.text) == untested
    assert ("No faulty element was found." in page.text) != untested
    assert "<script>a&b.tif" in page.text
    assert "script" not in page.tags
    assert not page.pictures


def test_warnings_come_with_the_verdict(run, tmp_path):
    frames = steady((80, 12, 20))
    frames[50:] += 100
    source = write_frames(tmp_path / "jump.tif", frames)
    result = run("blinkers", INPUT=source, OUTPUT=tmp_path / "o.tif", REPORT=tmp_path / "r.html")
    (warning,) = result["WARNINGS"]
    warning = warning.replace(str(source), source.name)
    assert warning in Page(result["REPORT"]).text.partition("Faulty elements")[0]


def test_earlier_repairs_are_not_claimed_and_a_unit_is_plain_text(tmp_path):
    frames = steady((40, 12, 20))
    source = write_frames(tmp_path / "in.bil", frames)
    with source.with_suffix(".hdr").open("a") as header:
        header.write("data units = $\\nonsense$\n")
    flags, mask = np.zeros(frames.shape, np.uint8), np.zeros((12, 20), np.uint8)
    flags[:, 2, 3] = mask[5, 6] = 1
    result = clean(
        input=source,
        flags=write_frames(tmp_path / "flags.tif", flags),
        mask=write(tmp_path / "mask.tif", mask),
        output=tmp_path / "o.tif",
        output_mask=tmp_path / "m.tif",
        report=tmp_path / "r.html",
    )
    assert np.count_nonzero(read_plane(result["OUTPUT_MASK"])) == 1
    assert "Repaired 40 samples" in Page(result["REPORT"]).text
    assert "in $\\nonsense$" in Page(result["REPORT"]).text


def test_one_element_of_a_large_plane_shows_on_the_map():
    masks = np.zeros((2, 1024, 1280), np.uint16)
    masks[:, 0, 0] = masks[1, 501, 703] = 1
    assert len({charts.class_map(mask, ("line", "sample")) for mask in masks}) == 2


def test_matplotlib_loads_only_for_a_report(qgis_environment):
    code = "import sys, blindpix.workflows.api\n"
    code += "print('matplotlib' in sys.modules)"
    environment = {**qgis_environment, "PYTHONPATH": qgis_environment["QGIS_PLUGINPATH"]}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"False\n"


@pytest.mark.parametrize("method", ["adaptive", "liu2022"])
def test_the_report_ends_with_the_methods_of_its_run(run, small_flight, tmp_path, method):
    keys = ("COLD", "WARM", "COLD_TEMPERATURE", "WARM_TEMPERATURE")
    given = {"INPUT": small_flight["SCENE"], "METHOD": method, **{k: small_flight[k] for k in keys}}
    result = run("clean", **given, **outputs(tmp_path))
    methods, references = Page(result["REPORT"]).text.rsplit(" Methods ")[-1].split("References to")
    flags = read_frames(result["OUTPUT_FLAGS"])
    for fact in (
        f"Blindpix {version()}",
        "300 lines of 64 samples and 48 bands",
        f"black bodies at {given['COLD_TEMPERATURE']:g} K",
        f"elements, {result['BAD_COUNT']} (",
        f"samples, {np.count_nonzero(flags & Flag.REPAIRED):,} (",
        f"{np.count_nonzero(flags & Flag.REPLACED):,} of bad elements",
    ):
        assert fact in methods
    assert ("telegraph" in methods) == (method == "adaptive")
    assert ("10.3390/s22197403" in references) == (method == "liu2022")


def test_the_methods_count_what_is_unusable_apart_from_what_is_excluded(run, tmp_path):
    frames = steady((40, 10, 30))
    frames[5, :, 7] = np.nan
    given = {"INPUT": write_frames(tmp_path / "scene.tif", frames), "EXCLUDE_ROWS": "1-2"}
    methods = Page(run("clean", **given, **outputs(tmp_path))["REPORT"]).text.split(" Methods ")[-1]
    for fact in ("60 elements, were left alone", "Of 240 elements", "No sample", "numbered 8."):
        assert fact in methods


def test_a_scaled_map_is_reported_in_counts_and_without_elements(tmp_path):
    swath = steady((150, 150)) + np.random.default_rng(1).normal(0, 6, 150)
    place = {"transform": (10, 1e-3, 0, 50, 0, -1e-3), "crs": osr.SRS_WKT_WGS84_LAT_LONG}
    source = write(tmp_path / "map.bil", projected(swath, 30)[None], nodata=np.nan, **place)
    with source.with_suffix(".hdr").open("a") as header:
        header.write("data gain values = {0.02}\ndata units = K\n")
    assert unit_of(open_recording(source).info) == "counts of 0.02 K"
    given = {"input": source, "output": tmp_path / "o.tif", "report": tmp_path / "r.html"}
    left = Page(clean(**given)["REPORT"])
    assert "has stripes at 30" in left.text and "slanting stripes escape it" in left.text
    removed = Page(clean(**given, uniformity="on")["REPORT"])
    assert "Band 1" in removed.pictures
    assert "corrected for slanting stripes" in removed.text.rpartition(" Methods ")[2]
    assert not re.search(r"\d elements|faulty element", left.text + removed.text)
