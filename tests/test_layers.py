"""Imports point down the layers only, and each heavy library has one home."""

import ast
import tomllib

import pytest

from tests.helpers import ROOT

LAYERS = [
    "cli",
    "demo",
    "api",
    "pipelines",
    "impacts",
    "reports",
    "expectations",
    "store",
    "conversion",
    "connectors",
    "schemas",
]
HOMES = {
    "apache_beam": "pipelines",
    "great_expectations": "expectations",
    "paho": "connectors",
    "matplotlib": "reports",
    "flask": "cli",
}


def imports_of(package):
    trees = (ast.parse(path.read_text()) for path in (ROOT / package).rglob("*.py"))
    for node in (node for tree in trees for node in ast.walk(tree)):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module.split(".")


@pytest.mark.parametrize("package", LAYERS)
def test_a_package_imports_only_those_below_it(package):
    ours = {parts[1] if parts[1] in LAYERS else "api" for parts in imports_of(package) if parts[0] == "quarterhour"}
    assert ours
    assert ours <= set(LAYERS[LAYERS.index(package) :])


@pytest.mark.parametrize("library", HOMES)
def test_a_heavy_library_is_imported_by_one_package(library):
    importers = [package for package in LAYERS if any(parts[0] == library for parts in imports_of(package))]
    assert importers == [HOMES[library]]


def test_every_folder_of_source_is_in_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    folders = {path.parent.relative_to(ROOT) for layer in LAYERS for path in (ROOT / layer).rglob("*.py")}
    assert set(listed) == {".".join(["quarterhour", *folder.parts]).removesuffix(".api") for folder in folders}
