"""Every released tool, parameter, model and function is still there, and means the same."""

import json
from pathlib import Path

import pytest
import surface

from blindpix import arrays
from blindpix.workflows import api

RELEASED = json.loads((Path(__file__).parents[1] / "files/released_surface.json").read_text())
ARRAYS = json.loads((Path(__file__).parents[1] / "files/released_arrays.json").read_text())
# For a file that says nothing of itself, auto means the released default.
NOW_AUTO = ("RADIANCE_UNIT", "LAYOUT")
CHANGED_TO_AUTO = ("wttes", "'wttes'")  # the METHOD of tes, with an upgrade step in the changelog


def default(name, released):
    return "auto" if name.upper() in NOW_AUTO or released in CHANGED_TO_AUTO else released


@pytest.fixture(scope="module")
def today(provider):
    return surface.describe(provider, api)


@pytest.mark.parametrize("tool", RELEASED["tools"])
def test_a_released_tool_takes_what_it_took_and_gives_what_it_gave(today, tool):
    old, new = RELEASED["tools"][tool], today["tools"][tool]
    assert old["outputs"].items() <= new["outputs"].items()
    for name, was in old["parameters"].items():
        now = new["parameters"][name]
        assert (now["type"], now.get("default")) == (
            was["type"],
            default(name, was.get("default")),
        ), name
        assert now["optional"] >= was["optional"], name
        options = was.get("options", [])
        assert now.get("options", [])[: len(options)] == options, name
    for name in set(new["parameters"]) - set(old["parameters"]):
        added = new["parameters"][name]
        assert added["optional"] or added.get("default") is not None, name


@pytest.mark.parametrize("function", RELEASED["functions"])
def test_a_released_function_takes_what_it_took(today, function):
    old, new = RELEASED["functions"][function], today["functions"][function]
    assert set(old) <= set(new)
    for name, was in old.items():  # a tool without a choice of LAYOUT keeps its default
        assert was == "required" or new[name] in (was, default(name, was)), name
    assert "required" not in [new[name] for name in set(new) - set(old)]


def test_released_names_stay(today):
    assert set(RELEASED["names"]) <= set(today["names"])


@pytest.mark.parametrize("name", ARRAYS)
def test_a_released_name_of_the_array_interface_means_what_it_meant(name):
    old, new = ARRAYS[name], surface.describe_arrays(arrays)[name]
    assert set(old["attributes"]) <= set(new["attributes"])
    for function, was in old["calls"].items():
        now = new["calls"][function]
        assert now["positional"][: len(was["positional"])] == was["positional"], function
        for argument, value in was["defaults"].items():
            expected = repr("auto") if default(argument, value) == "auto" else value
            assert expected in ("required", now["defaults"][argument]), (function, argument)
        added = set(now["defaults"]) - set(was["defaults"])
        assert "required" not in [now["defaults"][argument] for argument in added], function
