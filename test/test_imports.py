"""Imports point one way: node, replay → pipeline → core."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "rtrakf_ros"
LAYERS_BELOW = {
    "core": set(),
    "pipeline": {"core"},
    "node": {"core", "pipeline"},
    "replay": {"core", "pipeline"},
}
ONLY_IN = {"rclpy": "node", "rosbags": "replay", "mcap": "replay", "matplotlib": "replay"}


def imported_names(layer):
    """Every dotted name that the layer imports, made absolute and split at the dots."""
    files = sorted((PACKAGE / layer).rglob("*.py"))
    assert files
    for file in files:
        package = file.relative_to(ROOT).parent.parts
        for statement in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.Import):
                yield from (alias.name.split(".") for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                parent = package[: len(package) + 1 - statement.level] if statement.level else ()
                module = statement.module.split(".") if statement.module else []
                yield from ([*parent, *module, alias.name] for alias in statement.names)


@pytest.mark.parametrize("layer", LAYERS_BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    ours = [name for name in imported_names(layer) if name[0] == "rtrakf_ros" and name[1:]]
    assert {name[1] for name in ours} & set(LAYERS_BELOW) <= {layer, *LAYERS_BELOW[layer]}


@pytest.mark.parametrize("layer", LAYERS_BELOW)
def test_ros_and_file_libraries_stay_in_their_layer(layer):
    libraries = {name[0] for name in imported_names(layer)}
    assert {name for name in libraries if ONLY_IN.get(name, layer) != layer} == set()


def test_the_core_needs_only_numpy_and_scipy():
    libraries = {name[0] for name in imported_names("core")} - sys.stdlib_module_names
    assert libraries <= {"numpy", "scipy", "rtrakf_ros"}


def test_all_but_the_node_imports_without_ros():
    code = "import sys, rtrakf_ros, rtrakf_ros.pipeline; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "rtrakf_ros.core" in loaded
    assert not [name for name in loaded if name in ONLY_IN or name.endswith("_msgs")]
