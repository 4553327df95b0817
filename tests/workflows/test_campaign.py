"""Whole campaigns on this machine."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import rasters
from campaigns import column, hidden, line, references, summary
from handmade import Log, contents, envi, save_mask, scene
from osgeo import gdal
from qgis.core import QgsProcessingException

from blindpix.algorithms.errors import BlindpixError, Cancelled
from blindpix.formats.tables.manifest import read_manifest
from blindpix.workflows.api import clean, clean_campaign

KELVINS = {"cold_temperature": 283.0, "warm_temperature": 313.0}


@pytest.fixture
def root(tmp_path):
    """Two days whose files have the same names."""
    for seed, day in enumerate(("day1", "day2")):
        line(tmp_path / "in" / day / "capture" / "a.raw", seed)
        references(tmp_path / "in" / day / "capture", seed=10 * seed)
    return tmp_path / "in"


def test_each_line_equals_clean_with_its_own_references(run, root, tmp_path):
    before, out = contents(root), tmp_path / "out"
    results = run(
        "cleancampaign", INPUT=root, OUTPUT=out, COLD_TEMPERATURE=283, WARM_TEMPERATURE=313
    )
    assert (results["CLEANED_COUNT"], results["SUMMARY"]) == (2, str(out / "summary.csv"))
    assert any("one pair of temperatures" in text for text in results["WARNINGS"])
    for day in ("day1", "day2"):
        folder, row = root / day / "capture", summary(out)[f"{day}/capture/a.raw"]
        alone = clean(
            input=folder / "a.raw",
            cold=folder / "T2_a.raw",
            warm=folder / "T1_a.raw",
            output=tmp_path / "alone.tif",
            **KELVINS,
        )
        assert np.array_equal(rasters.read(out / row["output"]), rasters.read(alone["OUTPUT"]))
        assert (row["cold"], row["pairing"]) == (f"{day}/capture/T2_a.raw", "same folder")
        assert int(row["changed_count"]) == alone["CHANGED_COUNT"] > 0
    assert contents(root) == before
    assert clean_campaign(input=root, output=out, **KELVINS)["CURRENT_COUNT"] == 2


@pytest.mark.parametrize("inside", ["cleaned", "."])
def test_only_flight_lines_are_cleaned(tmp_path, inside):
    wanted = {"cold_lake.raw", "white_sands_2.raw", "hot_rabbit.raw", "x/l.1", "x/l.2"}
    for name in wanted:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        envi(tmp_path / name, scene(), header=tmp_path / (name.removesuffix(".raw") + ".hdr"))
    references(tmp_path, "BB_cold_morning.raw", "BB_hot_morning.raw")
    references(tmp_path / "lab", "DARKREF_q.raw", "WHITEREF_q.raw")
    references(tmp_path / "more", "dark.raw", "coldBB2.raw")
    save_mask(tmp_path / "ours.tif", np.zeros((12, 24)))
    rasters.write(tmp_path / "theirs.tif", np.zeros((12, 24), "u1"))
    envi(tmp_path / "gains.dat", scene(1))
    envi(tmp_path / "cold_lake_igm.bil", scene())
    clean(input=tmp_path / "cold_lake.raw", output=tmp_path / "earlier.bil")
    (tmp_path / "nav.dat").write_text("1 2 3\n")
    (tmp_path / "._cold_lake.raw").write_bytes(bytes(9))
    (tmp_path / "x" / "loop").symlink_to(tmp_path)
    (tmp_path / "latest").symlink_to(tmp_path / "x")
    for status in ("cleaned", "current"):
        clean_campaign(input=tmp_path, output=tmp_path / inside)
        assert column(tmp_path / inside, "status") == dict.fromkeys(wanted, status)
    assert set(column(tmp_path / inside, "cold").values()) == {"BB_cold_morning.raw"}


def test_a_simulated_flight_is_one_line(small_flight, tmp_path):
    clean_campaign(input=small_flight["OUTPUT"], output=tmp_path)
    (row,) = summary(tmp_path).values()
    assert small_flight["SCENE"].endswith(row["input"])
    assert small_flight["WARM"].endswith("/" + row["warm"])


def test_names_that_differ_only_in_their_ending_get_two_outputs(tmp_path):
    line(tmp_path / "in" / "a.raw")
    rasters.write_frames(tmp_path / "in" / "a.tif", scene(50))
    out = tmp_path / "out"
    clean_campaign(input=tmp_path / "in", output=out, output_format="bil")
    lengths = {k: len(rasters.read_frames(out / v)) for k, v in column(out, "output").items()}
    assert lengths == {"a.raw": 96, "a.tif": 50}


def test_no_line_is_overwritten_by_anothers_output(tmp_path):
    line(tmp_path / "a.raw")
    before = rasters.write_frames(tmp_path / "a_clean.tif", scene()).read_bytes()
    with pytest.raises(BlindpixError, match="would overwrite"):
        clean_campaign(input=tmp_path, output=tmp_path)
    assert (tmp_path / "a_clean.tif").read_bytes() == before


def test_references_from_elsewhere_are_a_pair_near_in_time_of_like_integration(tmp_path):
    root, out = tmp_path / "in", tmp_path / "out"
    for name, cold, warm in (("am", "09:00", "09:10"), ("noon", "11:00", "11:10")):
        references(root / "bb", f"T1_{name}.raw", "spare.raw", time=cold, tint=2)
        references(root / "bb", "spare.raw", f"T2_{name}.raw", time=warm, tint=2)
    for spare in (root / "bb").glob("spare.*"):
        spare.unlink()
    references(root / "long", time="10:00", tint=4)
    line(root / "between.raw", time="10:02", tint=2)  # nearest to noon's T1 and the morning's T2
    line(root / "late.raw", time="12:00", tint=2)
    line(root / "slow.raw", time="12:00", tint=4)
    line(root / "odd.raw", time="10:00", tint=9)
    line(root / "undated.raw", tint=2)
    log = Log()
    with pytest.raises(BlindpixError, match="neither names nor times tell"):
        clean_campaign(input=root, output=out, feedback=log)
    assert {k: (r["cold"], r["warm"], r["pairing"]) for k, r in summary(out).items()} == {
        "between.raw": ("bb/T1_am.raw", "bb/T2_am.raw", "nearest in time"),
        "late.raw": ("bb/T1_noon.raw", "bb/T2_noon.raw", "nearest in time"),
        "slow.raw": ("long/T2_a.raw", "long/T1_a.raw", "nearest in time"),
        "odd.raw": ("", "", "none found"),
        "undated.raw": ("", "", ""),
    }
    assert any("No reference suits" in text and "odd.raw" in text for text in log.warnings)


def test_bad_lines_fail_the_run_but_not_the_rest(qgis_process, root, tmp_path):
    cut = line(root / "=cut.raw")
    cut.write_bytes(cut.read_bytes()[:999])
    line(root / "@headless.raw").with_suffix(".hdr").unlink()
    line(root / "empty.raw").unlink()
    out = tmp_path / "out"
    with pytest.raises(RuntimeError, match="2 cleaned, 3 failed") as caught:
        qgis_process("cleancampaign", INPUT=root, OUTPUT=out)
    assert "Traceback" not in str(caught.value)
    errors = column(out, "error")
    assert "shorter" in errors["'=cut.raw"] and "header" in errors["'@headless.raw"]
    assert "no data file" in errors["empty.hdr"]
    assert len(list(out.rglob("*_clean.tif"))) == 2 and not hidden(out)


def test_a_spreadsheets_manifest(run, root, tmp_path):
    references(root / "other", "p.raw", "q.raw", seed=30)
    for name in ("forgotten", "twice", "lost", "celsius"):
        line(root / f"{name}.raw")
    manifest, out = tmp_path / "plan.csv", tmp_path / "out"
    rows = (
        "Campaign 2024;;;;",
        "Input;Cold;Warm;Cold temperature (K);Warm temperature (°C);Notes",
        r"in\day1\capture\a.hdr;in\other\p.raw;Q;283,5;40;sunny",
        ";;;;",
        "day2/capture/a.raw;T2_a.raw;T1_a.raw;280;300 K",
        "twice.raw;none",
        "twice.raw;none",
        "lost.raw;gone.raw;q.raw",
        "celsius.raw;p.raw;q.raw;10;40",
        "a.raw",
    )
    manifest.write_text("\r\n".join(rows), encoding="utf-8-sig")
    with pytest.raises(QgsProcessingException, match="2 cleaned, 5 failed, 1 unlisted"):
        run("cleancampaign", INPUT=root, MANIFEST=manifest, OUTPUT=out)
    table = summary(out)
    alone = clean(
        input=root / "day1/capture/a.raw",
        cold=root / "other/p.raw",
        warm=root / "other/q.raw",
        cold_temperature=283.5,
        warm_temperature=313.15,
        output=tmp_path / "alone.tif",
    )
    made = out / table["day1/capture/a.raw"]["output"]
    assert np.array_equal(rasters.read(made), rasters.read(alone["OUTPUT"]))
    second = table["day2/capture/a.raw"]
    assert (second["cold"], second["warm_temperature"]) == ("day2/capture/T2_a.raw", "300")
    causes = {"twice": "more than once", "lost": "not exist", "celsius": "Celsius", "a": "may be"}
    for name, cause in causes.items():
        assert cause in table[f"{name}.raw"]["error"]
    assert table["forgotten.raw"]["status"] == "unlisted"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("cold,warm\na,b", "no column 'input'"),
        ("input,cold\n", "lists no flight line"),
        ("input,warm,hot\na,b,c", "both give 'warm'"),
    ],
)
def test_a_manifest_that_cannot_be_used(tmp_path, text, fault):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(BlindpixError, match=fault):
        read_manifest(tmp_path / "m.csv")


@pytest.mark.parametrize("cells", ["283,5", "warm", "50 F", "nan", "1.283.5"])
def test_a_doubtful_temperature_spoils_only_its_row(tmp_path, cells):
    (tmp_path / "m.csv").write_text(f'input,cold_temperature\na,{cells}\n"b, c","283,5"')
    first, second = read_manifest(tmp_path / "m.csv")[0]
    assert "Row 2" in first.fault and not second.fault
    assert (second.files, second.kelvins) == ({"input": "b, c"}, {"cold_temperature": 283.5})


@pytest.mark.parametrize("units", [";(°C);K", "filename;°C;K"])
def test_a_manifests_units_totals_and_odd_spaces(tmp_path, units):
    rows = ["input;cold_temperature;warm_temperature", units, '\xa0"a;b.raw"\xa0;10;300']
    rows += ["\u200btotal.raw\xa0;11;301", "Total;21;601", ";Mean;300,5", "Total lines;2;"]
    (tmp_path / "m.csv").write_text("\n".join(rows), encoding="utf-8")
    assert [
        (e.files, *e.kelvins.values(), e.fault) for e in read_manifest(tmp_path / "m.csv")[0]
    ] == [
        ({"input": "a;b.raw"}, 283.15, 300, ""),
        ({"input": "total.raw"}, 284.15, 301, ""),
    ]


def test_a_manifests_accents_under_an_ascii_locale(tmp_path):
    line(tmp_path / "in/Tromsø 1/été.raw")
    rasters.write_frames(tmp_path / "in/Tromsø 1/Å.tif", scene())
    manifest, out = tmp_path / "m.csv", tmp_path / "out"
    manifest.write_text("input\nTromsø\xa01/été.raw\nTromsø 1/Å.tif\nperdu/é.raw", encoding="utf-8")
    code = "import sys; from blindpix.workflows import api; _, i, m, o = sys.argv\n"
    code += "assert sys.getfilesystemencoding() == 'ascii'\n"
    code += "try: api.clean_campaign(input=i, manifest=m, output=o, reports=True)\n"
    code += "except api.BlindpixError: pass"
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-c", code, tmp_path / "in", manifest, out]
    subprocess.run(command, env=ascii_only, check=True)
    statuses = column(out, "status")
    assert statuses == {
        "Tromsø 1/été.raw": "cleaned",
        "Tromsø 1/Å.tif": "cleaned",
        "perdu/é.raw": "failed",
    }
    assert (out / "Tromsø 1/été_clean.tif").is_file()


def test_parameters_fill_a_manifests_gaps_but_not_half_a_pair(root, tmp_path):
    manifest, out = tmp_path / "m.csv", tmp_path / "out"
    manifest.write_text("input,cold_temperature\nday1/capture/a.raw,\nday2/capture/a.raw,290")
    with pytest.raises(BlindpixError, match=r"1 cleaned, 1 failed.*needs both"):
        clean_campaign(input=root, output=out, manifest=manifest, **KELVINS)
    assert list(column(out, "warm_temperature").values()) == ["313", ""]


def test_a_summary_serves_as_a_manifest_but_is_not_written_over_it(root, tmp_path):
    out = tmp_path / "out"
    table = clean_campaign(input=root, output=out, **KELVINS)["SUMMARY"]
    with pytest.raises(BlindpixError, match="would overwrite"):
        clean_campaign(input=root, output=out, manifest=table)
    again = clean_campaign(input=root, output=out, manifest=table, summary=tmp_path / "new.csv")
    assert again["CURRENT_COUNT"] == 2


def test_a_rerun_redoes_just_what_changed(root, tmp_path):
    out, source = tmp_path / "out", root / "day1/capture"
    made = out / "day1/capture"

    def redone(**options):
        clean_campaign(input=root, output=out, **options)
        return [name[:4] for name, status in column(out, "status").items() if status == "cleaned"]

    def keep_the_date():
        status = (source / "a.raw").stat()
        (source / "a.raw").write_bytes(scene(seed=77).tobytes())
        os.utime(source / "a.raw", ns=(status.st_atime_ns, status.st_mtime_ns))

    def older_version():
        receipt = json.loads((made / "a_clean.json").read_text())
        receipt["basis"]["version"] += ".dev"
        (made / "a_clean.json").write_text(json.dumps(receipt))

    assert redone() == ["day1", "day2"]
    counts = column(out, "changed_count")
    assert redone() == [] and column(out, "changed_count") == counts
    for change in (
        keep_the_date,
        lambda: (source / "a.hdr").write_text((source / "a.hdr").read_text() + "site = 4\n"),
        lambda: references(source, seed=50),
        older_version,
        (made / "a_clean_flags.tif").unlink,
        lambda: (made / "a_clean.tif").write_bytes(b"cut"),
        lambda: (made / "a_clean.json").write_text("[1"),
    ):
        change()
        assert redone() == ["day1"]
    assert redone(saturation=16000) == ["day1", "day2"]
    root, out = shutil.move(root, tmp_path / "moved"), shutil.move(out, tmp_path / "moved_out")
    assert redone(saturation=16000) == []


def test_asking_for_reports_redoes_the_lines_that_lack_one(run, tmp_path):
    line(tmp_path / "north.raw")
    out = tmp_path / "out"
    wanted = (False, True, True)
    runs = [run("cleancampaign", INPUT=tmp_path, OUTPUT=out, REPORTS=on) for on in wanted]
    assert [results["CLEANED_COUNT"] for results in runs] == [1, 1, 0]
    assert "north.raw" in (out / column(out, "report")["north.raw"]).read_text(encoding="utf-8")


def test_an_uncertainty_is_written_on_request_and_a_stale_one_is_named(run, tmp_path):
    line(tmp_path / "in/a.raw")
    folders = {"INPUT": tmp_path / "in", "OUTPUT": tmp_path / "out"}
    run("cleancampaign", UNCERTAINTIES=True, **folders)
    assert (rasters.read(tmp_path / "out/a_clean_uncertainty.tif") > 0).all()
    again = run("cleancampaign", UNIFORMITY="off", **folders)
    assert any("a_clean_uncertainty.tif" in text for text in again["WARNINGS"])


def test_viewing_a_line_leaves_it_current(tmp_path):
    source = rasters.write_frames(tmp_path / "a.tif", scene())
    clean_campaign(input=tmp_path, output=tmp_path / "out")
    for path in (source, tmp_path / "out/a_clean.tif"):
        dataset = gdal.Open(str(path))
        dataset.GetRasterBand(1).ComputeStatistics(False)
        del dataset
    assert (tmp_path / "a.tif.aux.xml").exists()
    assert clean_campaign(input=tmp_path, output=tmp_path / "out")["CURRENT_COUNT"] == 1


def test_cancel_keeps_finished_lines_and_a_rerun_goes_on(root, tmp_path):
    out, log = tmp_path / "out", Log(cancel_at=51)
    with pytest.raises(Cancelled, match="1 cleaned, 1 not run"):
        clean_campaign(input=root, output=out, feedback=log)
    assert log.steps == sorted(log.steps)
    assert not list((out / "day2").rglob("*.*")) and not hidden(out)
    clean_campaign(input=root, output=out)
    assert list(column(out, "status").values()) == ["current", "cleaned"]


@pytest.mark.parametrize(
    ("options", "fault"),
    [
        ({"cold_temperature": 10, "warm_temperature": 40}, "Celsius"),
        ({"mask": "absent.tif"}, "absent.tif"),
        ({"manifest": "absent.csv"}, "absent.csv"),
        ({"input": "absent"}, "not a folder"),
        ({"input": "empty"}, "No flight line"),
    ],
)
def test_what_would_fail_every_line_is_refused_first(root, tmp_path, monkeypatch, options, fault):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "empty").mkdir()
    with pytest.raises(BlindpixError, match=fault):
        clean_campaign(**{"input": root, "output": "out", **options})
    assert not (tmp_path / "out").exists()
