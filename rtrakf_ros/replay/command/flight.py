"""The example in three dimensions: a drone with an IMU and a position sensor."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.replay.inputs.bags.writer import fill, new_bag, stamped

IMU_TOPIC, POSITION_TOPIC, TRUTH_TOPIC = "/imu", "/position", "/ground_truth"
RATE, POSITION_RATE = 100, 10  # Hz
ACCEL_SIGMA, GYRO_SIGMA, POSITION_SIGMA = 0.6, 0.08, 0.05  # m/s², rad/s and m, of one reading
ACCEL_BIAS, GYRO_BIAS = 0.1, 0.01  # m/s² and rad/s, typically
DURATION = 90.0  # s
DESCRIPTION = (
    f"A drone takes off, facing any way. {IMU_TOPIC} reads at {RATE} Hz, with biases and noise of "
    f"{ACCEL_SIGMA} m/s² and {GYRO_SIGMA} rad/s. {POSITION_TOPIC} measures it at "
    f"{POSITION_RATE} Hz with noise of {POSITION_SIGMA} m. {TRUTH_TOPIC} is its pose."
)

_GRAVITY = np.array([0.0, 0.0, 9.80665])
_LATENCY_NS = 5_000_000
_ON_THE_GROUND, _TAKE_OFF = 3.0, 6.0  # s
_CRUISING_HEIGHT = 4.0  # m
# x, y, z (m) and roll, pitch, yaw (rad) are each the sum of a slow and a quick swing.
_AMPLITUDES = np.array([[12, 9, 1.5, 0.2, 0.2, 2.0], [1.5, 1.5, 0.4, 0.15, 0.15, 0.4]])
_FREQUENCIES = np.array([[0.13, 0.19, 0.23, 0.5, 0.4, 0.11], [0.9, 1.1, 0.8, 1.7, 1.3, 0.7]])
_INSTANT = 1e-3  # s, over which the path is differentiated.


class Flight:
    """A smooth path from rest, with what perfect sensors would read along it."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._phases = rng.uniform(0, 2 * np.pi, _AMPLITUDES.shape)
        self._heading = rng.uniform(-np.pi, np.pi)

    def pose(self, time: Vector) -> tuple[Matrix, Rotation]:
        """Return the positions and the attitudes."""
        aloft = np.clip((time - _ON_THE_GROUND) / _TAKE_OFF, 0, 1)[:, None]
        ease = aloft**3 * (10 - 15 * aloft + 6 * aloft**2)  # No jump, even in acceleration.
        swings = _AMPLITUDES * np.sin(_FREQUENCIES * time[:, None, None] + self._phases)
        start = _AMPLITUDES[0] * np.sin(_FREQUENCIES[0] * _ON_THE_GROUND + self._phases[0])
        start[2:5] = -_CRUISING_HEIGHT, 0, 0
        values = ease * (swings.sum(axis=1) - start)
        values[:, 5] += self._heading
        return values[:, :3], Rotation.from_euler("xyz", values[:, 3:])

    def imu(self, time: Vector) -> tuple[Matrix, Matrix]:
        """Return the specific force and the angular velocity, in the body's axes."""
        (before, turned_before), (now, turned), (after, turned_after) = (
            self.pose(time + shift) for shift in (-_INSTANT, 0, _INSTANT)
        )
        force = turned.inv().apply((before - 2 * now + after) / _INSTANT**2 + _GRAVITY)
        return force, (turned_before.inv() * turned_after).as_rotvec() / (2 * _INSTANT)


def write(folder: Path, duration: float, start_ns: int, rng: np.random.Generator) -> None:
    """Write the bag, a second at a time."""
    flight, samples = Flight(rng), round(duration * RATE)
    accel_bias, gyro_bias = rng.normal(0, ACCEL_BIAS, 3), rng.normal(0, GYRO_BIAS, 3)
    with new_bag(folder) as bag:
        for first in range(0, samples, RATE):
            steps = np.arange(first, min(first + RATE, samples))
            positions, attitudes = flight.pose(steps / RATE)
            forces, rates = flight.imu(steps / RATE)
            rows = zip(steps.tolist(), positions, attitudes.as_quat(), forces, rates, strict=True)
            for step, position, attitude, force, rate in rows:
                stamp_ns = start_ns + step * 10**9 // RATE
                imu = stamped("sensor_msgs/msg/Imu", stamp_ns, "base_link")
                imu.orientation_covariance[0] = -1
                fill(imu.linear_acceleration, rng.normal(force + accel_bias, ACCEL_SIGMA))
                fill(imu.angular_velocity, rng.normal(rate + gyro_bias, GYRO_SIGMA))
                truth = stamped("geometry_msgs/msg/PoseStamped", stamp_ns, "map")
                fill(truth.pose.position, position)
                fill(truth.pose.orientation, attitude)
                messages = {IMU_TOPIC: imu, TRUTH_TOPIC: truth}
                if step % (RATE // POSITION_RATE) == 0:
                    point = stamped("geometry_msgs/msg/PointStamped", stamp_ns, "map")
                    fill(point.point, rng.normal(position, POSITION_SIGMA))
                    messages[POSITION_TOPIC] = point
                for topic, message in messages.items():
                    bag.write(topic, stamp_ns + _LATENCY_NS, message)
