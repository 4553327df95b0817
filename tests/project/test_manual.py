"""The manual is current, and its links lead somewhere."""

import re

import matplotlib
import numpy as np
import pytest
from rasters import read_plane, write_frames

from blindpix.scripts import make_threshold_page
from blindpix.scripts.make_tool_reference import PAGE, page

PAGES = sorted([*PAGE.parent.glob("*.md"), *PAGE.parent.parent.glob("README.md")])


def test_the_tool_reference_is_current(provider):
    text = PAGE.read_text(encoding="utf-8")
    assert text == page(), "run scripts/python scripts/make_tool_reference.py"
    for algorithm in provider.algorithms():
        part = text.partition(f"### {algorithm.id()}\n")[2].partition("\n##")[0]
        assert all(f"`{each.name()}`" in part for each in algorithm.parameterDefinitions())


def test_the_table_of_thresholds_is_current():
    text = make_threshold_page.PAGE.read_text(encoding="utf-8")
    assert text == make_threshold_page.page(), "run scripts/python scripts/make_threshold_page.py"


def test_the_example_of_a_new_tool_works(tmp_path):
    text = PAGE.with_name("architecture.md").read_text(encoding="utf-8")
    module = {"__name__": "blindpix.tools.noiselimit", "__package__": "blindpix.tools"}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], module)
    dark = write_frames(tmp_path / "dark.tif", np.float32([[[5, 5, 5]], [[6, 90, 7]]]))
    results = module["noise_limit"].function(input=dark, output=tmp_path / "mask.tif")
    assert (read_plane(results["OUTPUT"]) != 0).tolist() == [[False, True, False]]


def test_the_example_of_arrays_prints_what_it_says(capsys):
    matplotlib.use("agg")
    text = PAGE.with_name("arrays.md").read_text(encoding="utf-8")
    code, names = re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], {}
    exec(code, names)
    assert capsys.readouterr().out.splitlines() == re.findall(r"print.*  # (.*)", code)
    assert not names["result"].warnings


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_tool_ids_exist(provider, path):
    text = path.read_text(encoding="utf-8")
    targets = re.findall(r"\]\(([^):#]+)[)#]", text)
    assert [name for name in targets if not (path.parent / name).exists()] == []
    assert [id for id in re.findall(r"blindpix:(\w+)", text) if not provider.algorithm(id)] == []
