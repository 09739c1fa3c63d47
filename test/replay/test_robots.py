"""Other builds of robot, from a bag."""

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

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


def test_a_car_is_replayed_from_a_bag_that_defines_its_own_ackermann_messages(tmp_path):
    store, folder = get_typestore(Stores.ROS2_JAZZY), "ackermann_msgs/msg/"
    names = ["steering_angle", "steering_angle_velocity", "speed", "acceleration", "jerk"]
    for name, definition in {
        "AckermannDrive": "\n".join(f"float32 {name}" for name in names),
        "AckermannDriveStamped": "std_msgs/Header header\nAckermannDrive drive",
    }.items():
        store.register(get_types_from_msg(definition, folder + name))

    def real(message):
        if not hasattr(message, "drive"):
            return message
        drive = store.types[f"{folder}AckermannDrive"](
            **dict.fromkeys(names, 0.0) | vars(message.drive)
        )
        return store.types[f"{folder}AckermannDriveStamped"](message.header, drive)

    rig, readings = rigs.draw(rigs.robots.car, 0, 20.0)
    rows = [(f"/{topic}", messages.ns(t), real(m)) for t, topic, m in rigs.messages(readings)]
    write_parameter_file(tmp_path / "robot.yaml", rigs.parameters(rig))
    bag = write_bag(tmp_path / "bag", rows, store=store)
    last = replay(tmp_path, bag, "--params", tmp_path / "robot.yaml").rows[-1]
    truth = rig.at(last["t"] - rigs.START)
    assert [last["x"], last["y"]] == pytest.approx(truth[:2], abs=1.5)
    assert last["vx"] == pytest.approx(truth[6], rel=0.05)
