"""The command, as a shell and a batch system meet it."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from rasters import read, write

from blindpix.command.main import _plain, main
from blindpix.command.options import parse
from blindpix.engine.about import version
from blindpix.tools import all_tools
from blindpix.tools.common.parameters import OpenResults
from blindpix.workflows.api import simulate

COMMAND = [sys.executable, "-m", "blindpix"]


def without(*libraries):
    code = f"import sys, runpy; sys.modules.update(dict.fromkeys({libraries}))\n"
    return [sys.executable, "-c", code + "runpy.run_module('blindpix', run_name='__main__')"]


@pytest.fixture
def repair(tmp_path):
    """The arguments of a short job, less its output."""
    image = write(tmp_path / "in.bil", np.arange(1, 401, dtype="u2").reshape(20, 20))
    mask = write(tmp_path / "mask.bil", np.eye(1, 20, 3, dtype="u1"))
    return ["repair", "--input", str(image), "--mask", str(mask), "--method", "spatial"]


def test_help_and_version_need_neither_scipy_nor_gdal():
    command = without("scipy", "osgeo", "qgis", "matplotlib", "jinja2")
    overview = subprocess.check_output([*command, "--help"], text=True)
    assert all(f"  {tool.id} " in overview for tool in all_tools())
    assert "--cold-temperature" in subprocess.check_output([*command, "clean", "-h"], text=True)
    assert parse(["--version"]) == f"blindpix {version()}\n"


@pytest.mark.parametrize("tool", all_tools(), ids=lambda tool: tool.id)
def test_a_tool_describes_every_option(tool):
    text = parse([tool.work.__name__.replace("_", "-"), "--help"])
    for each in tool.arguments:
        option = re.search(rf"(?m)^  --{each.name.lower().replace('_', '-')}[ ,]", text)
        assert bool(option) != isinstance(each, OpenResults), each.name
    assert "blindpix:" not in text and "%%" not in text


def test_switches_lists_and_negative_numbers():
    words = "clean --input a --output b --no-detect --gain g h --gain i --saturation -1e3"
    values = parse(words.split()).values
    assert (values["DETECT"], values["GAIN"], values["SATURATION"]) == (False, list("ghi"), -1000)
    assert parse(f"simulate --output x --seed {2**62 + 1}".split()).values["SEED"] == 2**62 + 1


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        ("", 2, "Name a tool first"),
        ("claen", 2, "Did you mean 'clean'"),
        ("clean --cold_temperatur=3", 2, "Did you mean '--cold-temperature'"),
        ("clean INPUT=a", 2, "Did you mean '--input'"),
        ("clean --detect false", 2, "--name or --no-name"),
        ("clean --input", 2, "--input: expected one argument"),
        ("clean --json", 2, "needs --input and --output"),
        ("clean --input a --output b.tif --cold=", 2, "--cold is empty"),
        ("clean --input a --output b.tif --threads 0", 2, "--threads cannot be 0"),
        ("clean --input INPUT.tif --output b.tif --json", 1, "Cannot open INPUT.tif"),
    ],
)
def test_an_error_is_one_line_on_stderr(capsys, words, code, message):
    assert main(words.split()) == code
    printed = capsys.readouterr()
    assert printed.out == "" and re.fullmatch(f"blindpix: error: .*{message}.*\n", printed.err)


def test_results_go_to_stdout_and_the_log_to_stderr(repair, tmp_path, capfd):
    output = tmp_path / "out.tif"
    assert main([*repair, "--output", str(output)]) == 0
    printed = capfd.readouterr()
    assert printed.out == f"OUTPUT: {output}\nCHANGED_COUNT: 20\nLAYOUT_USED: pushbroom\n"
    assert "Changed 20 of 400" in printed.err and "\r" not in printed.err
    assert main([*repair, "--output", str(output), "--json", "--quiet", "--keep-dark-lines"]) == 0
    printed = capfd.readouterr()
    results = json.loads(printed.out)
    assert printed.err == f"blindpix: warning: {results['WARNINGS'][0]}\n"
    assert results["CHANGED_COUNT"] == 20
    assert json.dumps(_plain({"A": np.float32("nan"), "B": np.int64(1)})) == '{"A": null, "B": 1}'


def test_a_terminal_gets_a_bar(repair, tmp_path):
    screen, terminal = pty.openpty()
    subprocess.run([*COMMAND, *repair, "--output", tmp_path / "o.bil"], stderr=terminal, check=True)
    os.close(terminal)
    shown = b""
    with suppress(OSError):
        while piece := os.read(screen, 4096):
            shown += piece
    os.close(screen)
    assert re.search(rb"\[#{30}\] 100 %\r +\r$", shown)


def test_without_gdal_envi_works_and_geotiff_says_what_to_install(repair, tmp_path):
    command = [*without("osgeo"), *repair, "--output"]
    subprocess.run([*command, tmp_path / "o.bil"], check=True)
    assert (read(tmp_path / "o.bil") == read(repair[2])).all()
    done = subprocess.run([*command, tmp_path / "o.tif"], capture_output=True, text=True)
    assert done.returncode == 1
    assert re.fullmatch(
        "Chose --layout pushbroom, .*\nblindpix: error: .*python3-gdal.*\n", done.stderr
    )


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_a_signal_leaves_nothing_behind(repair, tmp_path, number, code):
    header, lines = tmp_path / "in.hdr", 500_000  # a sparse file, read a line at a time
    header.write_text(re.sub(r"lines *= *20", f"lines = {lines}", header.read_text()))
    os.truncate(repair[2], lines * 20 * 2)
    before, folder = set(tmp_path.iterdir()), tmp_path / "new"
    options = ["--output", folder / "o.bil", "--output-flags", folder / "f.tif", "--block-frames=1"]
    with subprocess.Popen([*COMMAND, *repair, *options], stderr=subprocess.PIPE, text=True) as job:
        while job.poll() is None and len(list(folder.glob(".*.partial"))) < 3:
            time.sleep(0.02)
        job.send_signal(number)
        log = job.communicate()[1]
    assert job.returncode == code and log.endswith("Cancelled. No output was written.\n")
    assert set(tmp_path.iterdir()) == before


def test_the_commands_of_the_readme_do_their_jobs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    simulate(output=".", samples=40, bands=24, lines=120, frames=32)
    simulate(output=".", scenario="drone", samples=160, lines=128, frames=6)
    random = np.random.default_rng(0)
    write(
        tmp_path / "band.tif", np.float32(random.normal(99, 1, (80, 60)) + random.normal(0, 3, 60))
    )
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8").replace("\\\n", "")
    commands = re.findall(r"(?m)^blindpix (.*)", readme)
    assert [each.split()[0] for each in commands] == ["clean", "removestripes", "cleanframes"]
    for command in commands:
        assert main([*command.split(), "--json"]) == 0
        assert json.loads(capsys.readouterr().out)["CHANGED_COUNT"] > 0
