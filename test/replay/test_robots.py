"""Other builds of robot, from a bag."""

import numpy as np
import pytest

from rtrakf_ros.pipeline import write_parameter_file
from test.pipeline.running import messages
from test.replay.recordings import write_bag
from test.replay.running import replay

rigs = pytest.importorskip("benchmarks.fleet.rigs")


@pytest.mark.parametrize("name", ["apriltags", "lidar_odometry", "underwater"])
def test_a_rig_is_replayed_and_smoothed(tmp_path, name):
    rig, readings = rigs.draw(getattr(rigs.robots, name), 0, 8.0)
    rows = [(f"/{topic.lstrip('/')}", messages.ns(t), m) for t, topic, m in rigs.messages(readings)]
    write_parameter_file(tmp_path / "robot.yaml", rigs.parameters(rig))
    bag = write_bag(tmp_path / "bag", rows)
    result = replay(tmp_path, bag, "--params", tmp_path / "robot.yaml", "--smooth")
    smoothed = np.genfromtxt(result.folder / "smoothed.csv", delimiter=",", names=True)
    for estimates in result.rows, smoothed:
        last = estimates[-1]
        assert [last["x"], last["y"]] == pytest.approx(rig.at(last["t"] - rigs.START)[:2], abs=1)
