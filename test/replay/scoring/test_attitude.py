"""Attitudes and their errors, against SciPy's rotations."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.replay.inputs.bags.writer import fill
from rtrakf_ros.replay.scoring import attitude
from test.replay.recordings import START_NS, stamped, write_bag
from test.replay.running import replay

POSE = "--set", "sensors.pose.fields=x y z roll pitch yaw"


def test_the_error_splits_into_tilt_and_yaw_at_any_attitude():
    true = Rotation.concatenate([Rotation.random(50, 0), Rotation.from_euler("y", [90], True)])
    wrong = Rotation.from_rotvec([0, 0, -2.5]) * Rotation.from_rotvec([0.06, 0.08, 0]) * true
    tilt, yaw = attitude.error(-wrong.as_quat(), true.as_quat())
    assert (tilt, yaw) == (pytest.approx(0.1), pytest.approx(-2.5))
    angles = attitude.angles(true[:50].as_quat())
    assert np.column_stack([*angles.values()]) == pytest.approx(true[:50].as_euler("xyz"))
    back = Rotation.from_quat(attitude.quaternions(**angles))
    assert (back * true[:50].inv()).magnitude() == pytest.approx(0, abs=1e-9)


def spinning(path, frame, true_attitude=lambda rotation, k: (-1) ** k * rotation.as_quat()):
    """Poses at 10 Hz, seen from ``frame``, and between them the truth, with q and −q in turn."""
    messages = []
    for k in range(300):
        t, stamp = k / 20, START_NS + k * 50_000_000
        position, rotation = [t, np.sin(t), 0.1 * t], Rotation.from_euler("xyz", [0.5, -0.3, t])
        message = stamped("geometry_msgs/msg/PoseStamped", stamp)
        if k % 2:
            fill(message.pose.position, frame.apply(position) + np.array([0, 0, 0.2]))
            fill(message.pose.orientation, (frame * rotation).as_quat())
        else:
            fill(message.pose.position, position)
            fill(message.pose.orientation, true_attitude(rotation, k // 2))
        messages.append(("/pose" if k % 2 else "/truth", stamp, message))
    return write_bag(path, messages)


def test_height_and_attitude_are_written_and_scored(tmp_path):
    bag = spinning(tmp_path / "bag", Rotation.from_rotvec([0, 0, 0.25]))
    result = replay(tmp_path, bag, *POSE, "--smooth")
    for name, turn in ("trajectory", 0.25), ("smoothed", 0.25), ("trajectory_truth", 0):
        poses = np.loadtxt(result.folder / f"{name}.tum")[20:]
        t = poses[:, 0] - START_NS / 1e9
        wanted = Rotation.from_euler("xyz", np.column_stack([0.5 + 0 * t, -0.3 + 0 * t, t + turn]))
        assert (Rotation.from_quat(poses[:, 4:]) * wanted.inv()).magnitude().max() < 0.01
    errors = result.errors["adaptive"]
    assert errors["by_axis"]["z"]["rmse_settled"] == pytest.approx(0.2, abs=0.005)
    assert errors["attitude"]["yaw"]["rmse_settled"] == pytest.approx(0.25, abs=0.005)
    assert errors["attitude"]["tilt"]["rmse_settled"] < 0.005
    assert "14.3°" in result.printed
    assert "Height and attitude" in (result.folder / "report.html").read_text("utf-8")
    aligned = replay(tmp_path, bag, *POSE, "--align").errors["adaptive"]["attitude"]
    assert aligned["yaw"]["rmse_settled"] < 0.005


def test_a_quaternion_that_was_never_filled_in_is_no_truth(tmp_path):
    bag = spinning(tmp_path / "bag", Rotation.identity(), lambda rotation, k: [0, 0, 0, 1])
    result = replay(tmp_path, bag, *POSE)
    assert "attitude" not in result.errors["adaptive"]
    assert "rmse_3d" in result.errors["adaptive"]
