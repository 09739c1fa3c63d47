"""Imports point one way, between the layers and between the rooms of each."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

from rtrakf_ros.aliases import MOVED

ROOT = Path(__file__).parent.parent
PACKAGE = ROOT / "rtrakf_ros"
MOST_MODULES = 14
LAYERS_BELOW = {
    "core": set(),
    "pipeline": {"core"},
    "node": {"core", "pipeline"},
    "replay": {"core", "pipeline"},
}
# From the bottom up. A step holds rooms, or loose modules of the layer, and may import only itself
# and the steps before it. "*" is every loose module that is not named: the layer's door.
STEPS = {
    "core": [
        "kernels",
        "linalg checks",
        "solver",
        "steps kinematics noise options kalman gate consistency",
        "continuous",
        "learning",
        "learning.differences",
        "slow_error",
        "*",
    ],
    "pipeline": [
        "errors ledger geometry quantities outputs",
        "settings",
        "messages",
        "timing",
        "flow",
        "system",
        "measurements",
        "frames",
        "calibration",
        "startup",
        "models",
        "models.planar",
        "models.spatial",
        "models.inertial",
        "integrity",
        "fusion",
        "*",
    ],
    "replay": [
        "errors wording spool clocks",
        "survey",
        "inputs.bags",
        "inputs.tables",
        "inputs request",
        "scoring",
        "outputs",
        "migration",
        "verdict",
        "report",
        "*",
        "command __main__",
    ],
}
ONLY_IN = {
    "rclpy": "node",
    "rosbags": "replay",
    "mcap": "replay",
    "matplotlib": "replay",
    "numba": "core",
    "threadpoolctl": "core",
}


def imports(layer):
    """Each module of the layer with each name that it imports, absolute and split at the dots."""
    files = sorted((PACKAGE / layer).rglob("*.py"))
    assert files
    for file in files:
        module = file.relative_to(ROOT).with_suffix("").parts
        for statement in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(statement, ast.Import):
                yield from ((module, alias.name.split(".")) for alias in statement.names)
            elif isinstance(statement, ast.ImportFrom):
                parent = module[: -statement.level] if statement.level else ()
                path = [*parent, *(statement.module.split(".") if statement.module else [])]
                yield from ((module, [*path, alias.name]) for alias in statement.names)


def step_of(name):
    _, layer, *path = name
    steps = {room: i for i, rooms in enumerate(STEPS[layer]) for room in rooms.split()}
    for room in (".".join(path[:2]), path[0]):
        if room in steps:
            return steps[room]
    assert not (PACKAGE / layer / path[0]).is_dir(), f"give {layer}/{path[0]} a place in STEPS"
    return steps["*"]


@pytest.mark.parametrize("layer", LAYERS_BELOW)
def test_a_layer_imports_only_those_below_it(layer):
    ours = [name for _, name in imports(layer) if name[0] == "rtrakf_ros" and name[1:]]
    assert {name[1] for name in ours} & set(LAYERS_BELOW) <= {layer, *LAYERS_BELOW[layer]}


@pytest.mark.parametrize("layer", STEPS)
def test_a_room_imports_only_those_below_it(layer):
    own = [(module, name) for module, name in imports(layer) if name[:2] == ["rtrakf_ros", layer]]
    assert own
    assert [(module, name) for module, name in own if step_of(name) > step_of(module)] == []


@pytest.mark.parametrize("layer", LAYERS_BELOW)
def test_the_source_uses_no_alias(layer):
    paths = {".".join(name[1:end]) for _, name in imports(layer) for end in (3, 4)}
    assert paths & set(MOVED) == set()


def test_only_the_defaults_of_fusion_know_a_model():
    knowing = {
        module[-1]
        for module, name in imports("pipeline")
        if module[2] in ("fusion", "measurements", "calibration", "startup")
        and name[0] == "rtrakf_ros"
        and {"planar", "spatial", "inertial", "kinematic"} & set(name)
    }
    assert knowing == {"defaults"}


def test_every_folder_is_small_and_says_what_it_is_for():
    for top in (PACKAGE, ROOT / "benchmarks"):
        for folder in {file.parent for file in top.rglob("*.py")}:
            assert len(list(folder.glob("*.py"))) <= MOST_MODULES, folder
            assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder


@pytest.mark.parametrize("layer", LAYERS_BELOW)
def test_ros_and_file_libraries_stay_in_their_layer(layer):
    libraries = {name[0] for _, name in imports(layer)}
    assert {name for name in libraries if ONLY_IN.get(name, layer) != layer} == set()


def test_the_core_needs_only_numpy_and_scipy():
    libraries = {name[0] for _, name in imports("core")} - sys.stdlib_module_names
    assert libraries <= {"numpy", "scipy", "rtrakf_ros"}


def test_all_but_the_node_imports_without_ros():
    code = "import sys, rtrakf_ros, rtrakf_ros.pipeline; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert "rtrakf_ros.core" in loaded
    assert not [name for name in loaded if name in ONLY_IN or name.endswith("_msgs")]
