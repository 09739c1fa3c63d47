"""The example in three dimensions."""

import numpy as np
from scipy.spatial.transform import Rotation

from rtrakf_ros.replay.command.flight import Flight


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
