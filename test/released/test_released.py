"""Names stay, and stored data keeps opening. Each release wrote the folder of its name."""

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
from test.released.programs import BY_RELEASE

FOLDER = Path(__file__).parent
SAVED_NOISE = FOLDER / "a251767" / "saved_noise.yaml"


@pytest.fixture(params=BY_RELEASE)
def release(request):
    return FOLDER / request.param


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def test_every_released_module_imports(release):
    pytest.importorskip("rosbags")
    has_ros = importlib.util.find_spec("rclpy")
    for name in recorded(release, "interface")["modules"]:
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


def test_public_names_keep_their_arguments_and_tuples_their_fields(release):
    now, released = interface.names(), recorded(release, "interface")["names"]
    assert released.keys() - now.keys() == set()
    # Only an Engine makes an Estimate, from parts that are not public.
    called = {name: old for name, old in released.items() if "Estimate.__init__" not in name}
    assert [name for name, old in called.items() if old and not accepts(now[name], old)] == []
    assert all(now[name] == old for name, old in released.items() if name.endswith("._fields"))


def test_flags_and_parameters_stay(release):
    flags = interface.flags()
    for command, released in recorded(release, "interface")["flags"].items():
        assert set(released.split()) <= set(flags[command].split())
    assert recorded(release, "interface")["parameters"].items() <= interface.parameters().items()


def test_a_replay_from_a_released_tuned_file_has_its_files_columns_and_keys(release, tmp_path):
    pytest.importorskip("rosbags")
    from rtrakf_ros.replay.cli import main

    outputs = recorded(release, "outputs")
    bag, out = str(tmp_path / "bag"), tmp_path / "out"
    assert main(["simulate", "--out", bag, "--duration", "20"]) == 0
    assert main(["replay", bag, "--params", str(release / "tuned.yaml"), "--out", str(out)]) == 0
    assert set(outputs["files"]) <= {path.name for path in out.iterdir()}
    released = outputs["columns"].split(",")
    header = (out / "estimates.csv").read_text().partition("\n")[0].split(",")
    assert header[: len(released)] == released
    metrics = json.loads((out / "metrics.json").read_text())
    for path in outputs["metrics"]:
        entry = metrics
        for key in path.split("/"):
            assert key in entry, path
            entry = entry[key]


@pytest.mark.parametrize(
    "name", [str(p.relative_to(FOLDER)) for p in sorted(FOLDER.glob("*/*.yaml"))]
)
def test_released_noise_is_the_noise_that_a_filter_starts_from(name):
    parameters = load_parameter_file(FOLDER / name)
    pipeline = Pipeline(Settings.from_parameters(parameters))
    for block in pipeline.noise_units:
        saved = np.array(
            parameters[f"{block}0" if block in ("Q", "R") else f"sensors.{block}.R0"]
        ).ravel()
        started = pipeline.estimate.noise[block].value.diagonal()
        # Slip has physical bounds, within which a saved value is brought.
        free = [label not in ("position", "yaw") for label in pipeline.estimate.noise[block].labels]
        assert started[free] == pytest.approx(saved[free])


def test_a_robot_runs_on_from_its_released_noise():
    robot = pytest.importorskip("benchmarks.fusion.robot")
    rows = robot.drive(1, 30)
    parameters = load_parameter_file(SAVED_NOISE)
    pipeline, outputs = robot.play(robot.as_messages(rows), parameters)
    assert list(pipeline.state_names) == recorded(SAVED_NOISE.parent, "outputs")["saved_states"]
    assert math.dist(outputs[-1].x[:2], rows[-1][3][:2]) < 1
