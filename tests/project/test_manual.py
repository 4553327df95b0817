"""The manual is current, and its links lead somewhere."""

import re

import pytest

from blindpix.scripts.make_tool_reference import PAGE, page

PAGES = sorted([*PAGE.parent.glob("*.md"), *PAGE.parent.parent.glob("README.md")])


def test_the_tool_reference_is_current(provider):
    text = PAGE.read_text(encoding="utf-8")
    assert text == page(), "run scripts/python scripts/make_tool_reference.py"
    for algorithm in provider.algorithms():
        part = text.partition(f"### {algorithm.id()}\n")[2].partition("\n##")[0]
        assert all(f"`{each.name()}`" in part for each in algorithm.parameterDefinitions())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_tool_ids_exist(provider, path):
    text = path.read_text(encoding="utf-8")
    targets = re.findall(r"\]\(([^):#]+)[)#]", text)
    assert [name for name in targets if not (path.parent / name).exists()] == []
    assert [id for id in re.findall(r"blindpix:(\w+)", text) if not provider.algorithm(id)] == []
