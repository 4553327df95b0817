"""Imports go one way, and every tool's declaration fits its workflow."""

import ast
import inspect
import sys
from pathlib import Path

import pytest

from blindpix.processing_provider import tools
from blindpix.processing_provider.tool import declared
from blindpix.workflows.options import Options

ROOT = Path(__file__).parent.parent
SCIENCE = {"algorithms", "numpy", "scipy"}
FILES = {"algorithms", "formats", "numpy", "osgeo"}
ALLOWED = {
    "algorithms": SCIENCE,
    "formats": FILES,
    "workflows": SCIENCE | FILES | {"workflows", "matplotlib", "jinja2", "dask", "distributed"},
    "processing_provider": {"processing_provider", "workflows", "formats", "algorithms", "qgis"},
    "blindpix_qgis": {"blindpix_qgis", "processing_provider", "qgis", "processing"},
}
TOOLS = declared(tools, "TOOL")


def imported(path):
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            yield (*base, *(node.module or node.names[0].name).split("."))[0]


@pytest.mark.parametrize("layer", ALLOWED)
def test_imports_go_one_way(layer):
    allowed = ALLOWED[layer] | set(sys.stdlib_module_names) | {"typing_extensions"}
    found = {(path.name, name) for path in (ROOT / layer).rglob("*.py") for name in imported(path)}
    assert found
    assert {(file, name) for file, name in found if name not in allowed} == set()


@pytest.mark.parametrize("tool", TOOLS, ids=lambda tool: tool.id)
def test_parameters_and_defaults_match_the_workflow(tool):
    signature = inspect.signature(tool.function()).parameters
    named = {name for name, p in signature.items() if p.kind is p.KEYWORD_ONLY} - {"feedback"}
    offered = {parameter.name.lower(): parameter for parameter in tool.parameters}
    assert named <= set(offered)
    if "settings" not in signature:
        shared = set(Options.__annotations__) if "options" in signature else set()
        assert set(offered) <= named | shared
    for name in named:
        parameter, default = offered[name], signature[name].default
        if default not in (inspect.Parameter.empty, None):
            assert default == (getattr(parameter, "choices", None) or [parameter.default])[0], name


def test_the_provider_offers_every_tool(provider):
    assert {tool.id for tool in TOOLS} <= {algorithm.name() for algorithm in provider.algorithms()}
