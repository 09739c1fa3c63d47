"""The example in three dimensions."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.replay.command.flight import Flight
from test.replay.running import replay, rtrakf


def test_the_imu_integrates_to_the_path():
    flight, dt = Flight(np.random.default_rng(0)), 0.005
    (position,), (attitude,) = flight.pose(np.zeros(1))
    velocity, middles = np.zeros(3), np.arange(dt / 2, 12, dt)
    for force, rate in zip(*flight.imu(middles), strict=True):
        half = Rotation.from_rotvec(rate * dt / 2)
        change = ((attitude * half).apply(force) - [0, 0, 9.80665]) * dt
        position, velocity = position + (velocity + change / 2) * dt, velocity + change
        attitude = attitude * half * half
    (end,), (turned,) = flight.pose(np.array([12.0]))
    assert np.linalg.norm(end) > 3
    assert np.linalg.norm(position - end) < 0.01
    assert (attitude * turned.inv()).magnitude() < 1e-4


@pytest.fixture(scope="module")
def drone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("flight") / "drone"
    status, printed, _ = rtrakf(
        "simulate", "--model", "inertial", "--duration", 25, "--out", folder
    )
    assert status == 0
    assert "--set model=inertial" in printed
    return folder


def test_the_drone_is_replayed_with_a_pose_for_each_imu_sample(drone, tmp_path):
    result = replay(tmp_path, drone, "--set", "model=inertial", "--smooth")
    imu = result.metrics["counts"]["sources"]["imu"]
    assert (imu["used"], imu["empty"]) == (2500, 0)
    assert list(result.metrics["consistency"]["adaptive"]) == ["position"]
    assert not any(name.startswith("R_imu") for name in result.rows.dtype.names)
    true = np.loadtxt(result.folder / "trajectory_truth.tum")
    for file, since in ("trajectory.tum", 2000), ("smoothed.tum", 0):
        poses = np.loadtxt(result.folder / file)
        assert np.array_equal(poses[:, 0], true[:, 0])
        assert len(poses) == 2500
        turn = Rotation.from_quat(poses[since:, 4:]) * Rotation.from_quat(true[since:, 4:]).inv()
        assert turn.magnitude().max() < 0.25
    filtered, smoothed = result.errors["adaptive"], result.errors["smoothed"]
    assert smoothed["rmse_3d"] < 0.7 * filtered["rmse_3d"]
    assert smoothed["attitude"]["tilt"]["rmse"] < 0.7 * filtered["attitude"]["tilt"]["rmse"]
