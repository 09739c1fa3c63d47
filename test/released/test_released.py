"""Programs keep working, and stored data keeps opening. format_1 was written by release a251767."""

import importlib
import importlib.util
import json
import math
from pathlib import Path

import numpy as np
import pytest

from rtrakf_ros.aliases import MOVED
from rtrakf_ros.pipeline import Pipeline, Settings, load_parameter_file
from test.released import interface

FORMAT_1 = Path(__file__).with_name("format_1")
RELEASED = json.loads((FORMAT_1 / "interface.json").read_text())
OUTPUTS = json.loads((FORMAT_1 / "outputs.json").read_text())


def test_every_released_module_imports():
    pytest.importorskip("rosbags")
    has_ros = importlib.util.find_spec("rclpy")
    for name in RELEASED["modules"]:
        if has_ros or not name.startswith("rtrakf_ros.node."):
            assert importlib.import_module(name).__doc__, name


def test_an_old_path_is_the_very_module_of_the_new_one():
    pytest.importorskip("rosbags")
    for old, new in MOVED.items():
        module = importlib.import_module(f"rtrakf_ros.{old}")
        assert module is importlib.import_module(f"rtrakf_ros.{new}")
        assert module.__name__ == module.__spec__.name == f"rtrakf_ros.{new}"


def accepts(now, released):
    """Whether each call that fitted the released arguments means the same with those of now."""
    now, released = now.split(), released.split()
    positional = [name.rstrip("=") for name in released if name[0] != "*"]
    kept = [name.rstrip("=") for name in now[: len(positional)]] == positional
    named = {name.strip("*=") for name in released} <= {name.strip("*=") for name in now}
    needed = [{name.strip("*") for name in own if name[-1] != "="} for own in (now, released)]
    return kept and named and needed[0] <= needed[1]


def test_public_names_keep_their_arguments_and_tuples_their_fields():
    now, released = interface.names(), RELEASED["names"]
    assert released.keys() - now.keys() == set()
    # Only an Engine makes an Estimate, from parts that are not public.
    called = {name: old for name, old in released.items() if "Estimate.__init__" not in name}
    assert [name for name, old in called.items() if old and not accepts(now[name], old)] == []
    assert all(now[name] == old for name, old in released.items() if name.endswith("._fields"))


def test_flags_and_parameters_stay():
    flags = interface.flags()
    for command, released in RELEASED["flags"].items():
        assert set(released.split()) <= set(flags[command].split())
    assert RELEASED["parameters"].items() <= interface.parameters().items()


def test_a_replay_from_a_released_tuned_file_has_the_released_files_columns_and_keys(tmp_path):
    pytest.importorskip("rosbags")
    from rtrakf_ros.replay.cli import main

    bag, out = str(tmp_path / "bag"), tmp_path / "out"
    assert main(["simulate", "--out", bag, "--duration", "20"]) == 0
    assert main(["replay", bag, "--params", str(FORMAT_1 / "tuned.yaml"), "--out", str(out)]) == 0
    assert set(OUTPUTS["files"]) <= {path.name for path in out.iterdir()}
    assert (out / "estimates.csv").read_text().partition("\n")[0] == OUTPUTS["columns"]
    metrics = json.loads((out / "metrics.json").read_text())
    for path in OUTPUTS["metrics"]:
        entry = metrics
        for key in path.split("/"):
            assert key in entry, path
            entry = entry[key]


@pytest.mark.parametrize("name", ["tuned.yaml", "saved_noise.yaml"])
def test_released_noise_is_the_noise_that_a_filter_starts_from(name):
    parameters = load_parameter_file(FORMAT_1 / name)
    pipeline = Pipeline(Settings.from_parameters(parameters))
    for block in pipeline.noise_units:
        saved = np.array(parameters["Q0" if block == "Q" else f"sensors.{block}.R0"])
        started = pipeline.estimate.noise[block].value.diagonal()
        # Slip has physical bounds, within which a saved value is brought.
        free = [label not in ("position", "yaw") for label in pipeline.estimate.noise[block].labels]
        assert started[free] == pytest.approx(saved[free])


def test_a_robot_runs_on_from_its_released_noise():
    robot = pytest.importorskip("benchmarks.fusion.robot")
    rows = robot.drive(1, 30)
    parameters = load_parameter_file(FORMAT_1 / "saved_noise.yaml")
    pipeline, outputs = robot.play(robot.as_messages(rows), parameters)
    assert list(pipeline.state_names) == OUTPUTS["saved_states"]
    assert math.dist(outputs[-1].x[:2], rows[-1][3][:2]) < 1
