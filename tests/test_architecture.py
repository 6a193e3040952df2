"""Imports point one way, and name only what the project depends on."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest

from tests.support.needs import ROOT

LAYERS = ["codegen", "soc_core", "firmware", "host_sim", "cellgauge"]


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "a relative import would hide its direction"
            yield node.module.partition(".")[0]


def imports_of(package):
    return {name for path in (ROOT / package).rglob("*.py") for name in imports(path.read_text("utf-8"))}


def test_an_import_within_a_function_is_seen():
    assert list(imports("def late():\n    from host_sim.logs import log")) == ["host_sim"]


@pytest.mark.parametrize("package", LAYERS)
def test_no_package_imports_one_above_it(package):
    assert not imports_of(package) & {*LAYERS[LAYERS.index(package) + 1 :], "tests", "benchmarks"}


def test_each_library_that_is_imported_is_declared_and_each_declared_is_imported():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = {re.match(r"[\w-]+", each)[0] for each in project["dependencies"]}
    extras = [listed for extra, listed in project["optional-dependencies"].items() if extra != "dev"]
    optional = {re.match(r"[\w-]+", each)[0] for listed in extras for each in listed}
    outside = set().union(*map(imports_of, LAYERS)) - {*LAYERS, *sys.stdlib_module_names}
    distributions = packages_distributions()
    used = [{each.lower().replace("_", "-") for each in distributions[name]} for name in outside]
    assert [names for names in used if not names & (declared | optional)] == []
    assert declared <= set().union(*used)


def test_help_imports_nothing_heavy():
    script = "import sys, atexit; atexit.register(lambda: print(*sys.modules)); import cellgauge.__main__"
    printed = subprocess.run(
        [sys.executable, "-c", script, "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert "calibrate" in printed
    assert not {"numpy", "numba", "scipy", "polars", "pydantic", "matplotlib"} & set(printed.split())
