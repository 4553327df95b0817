"""The manual is current."""

from blindpix.scripts.make_tool_reference import PAGE, page


def test_the_tool_reference_is_current(provider):
    text = PAGE.read_text(encoding="utf-8")
    assert text == page(), "run scripts/python scripts/make_tool_reference.py"
    for algorithm in provider.algorithms():
        part = text.partition(f"### {algorithm.id()}\n")[2].partition("\n##")[0]
        assert all(f"`{each.name()}`" in part for each in algorithm.parameterDefinitions())
