"""The tutorial's example: a rover as a bag shows it, with its sensors among other topics."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import LocalFrame
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE
from rtrakf_ros.replay.inputs.bags.writer import build, fill, new_bag, stamped

RATE = 50  # Hz, of the simulation and the gyro
WHEEL_STEPS, FIX_STEPS = 5, 10  # between two messages
SPEED_SIGMA, GYRO_SIGMA, FIX_SIGMA = 0.02, 0.005, 0.5  # m/s, rad/s and m
WHEEL_SCALE, SKID, GYRO_BIAS = 1.03, 1.2, 0.01  # the last in rad/s
ANTENNA = 0.3  # m ahead of the base
DURATION = 90.0  # s
DESCRIPTION = (
    f"A rover drives about a yard. Its wheels on /odom read {WHEEL_SCALE - 1:.0%} too fast and "
    f"skid, the gyro on /imu/data has a bias, and /gps/fix scatters by {FIX_SIGMA} m. An EKF with "
    "fixed noise publishes /odometry/filtered, and /ground_truth is where the rover was."
)

YARD = LocalFrame(47.0, 8.0, 450.0)
_LATENCY_NS = 5_000_000
_PARKED, _LEG, _MOTOR_LAG = 3.0, 5.0, 0.4  # s
_GRAVITY = 9.81

Message = tuple[str, int, Any]
"""A topic, a bag time and a message."""


class FixedEkf:
    """The filter that the rover has so far: x, y, yaw, speed and turn rate, with guessed noise."""

    Q = np.diag([0.05, 0.05, 0.06, 0.025, 0.02])

    def __init__(self) -> None:
        self.x, self.P = np.zeros(5), np.diag([1e-3, 1e-3, 1.0, 1.0, 1.0])

    def predict(self, dt: float) -> None:
        cos, sin, speed = math.cos(self.x[2]), math.sin(self.x[2]), self.x[3]
        F = np.eye(5)
        F[:2, 2:4], F[2, 4] = dt * np.array([[-speed * sin, cos], [speed * cos, sin]]), dt
        self.x, self.P = _advanced(self.x, dt), F @ self.P @ F.T + self.Q * dt

    def update(self, states: list[int], y: Any, sigma: float) -> None:
        S = self.P[np.ix_(states, states)] + sigma**2 * np.eye(len(states))
        K = np.linalg.solve(S, self.P[states]).T
        self.x, self.P = self.x + K @ (y - self.x[states]), self.P - K @ self.P[states]


def _advanced(state: Vector, dt: float) -> Vector:
    _, _, yaw, speed, rate = state
    change: Vector = np.array([speed * math.cos(yaw), speed * math.sin(yaw), rate, 0, 0])
    return state + dt * change


def messages(duration: float, start_ns: int, rng: np.random.Generator) -> Iterator[Message]:
    """Yield all that the rover publishes, in order."""
    dt, ekf, command = 1 / RATE, FixedEkf(), np.zeros(2)
    true, counted = np.array([0, 0, rng.uniform(-1, 1), 0, 0]), np.zeros(5)
    first_fix: Vector | None = None
    mounts = {"imu_link": (0.0, 0.0, 0.0), "gps_link": (ANTENNA, 0.0, 0.0)}
    yield "/tf_static", start_ns, _tf(start_ns, *(("base_link", *m) for m in mounts.items()))
    for step in range(round(duration * RATE)):
        stamp, sent = start_ns + step * 10**9 // RATE, {}
        if step >= _PARKED * RATE and (step - _PARKED * RATE) % (_LEG * RATE) == 0:
            command = np.array([rng.uniform(0.5, 1.5), rng.uniform(-0.4, 0.4)])
        change = (command - true[3:]) / _MOTOR_LAG
        imu = sent["/imu/data"] = stamped(IMU_TYPE, stamp, "imu_link")
        imu.orientation_covariance[0] = -1
        fill(imu.angular_velocity, rng.normal([0, 0, true[4] + GYRO_BIAS], GYRO_SIGMA))
        fill(imu.linear_acceleration, rng.normal([change[0], true[3] * true[4], _GRAVITY], 0.05))
        ekf.update([4], imu.angular_velocity.z, 0.02)
        if step % FIX_STEPS == 0:
            ahead = ANTENNA * np.array([math.cos(true[2]), math.sin(true[2])])
            seen = rng.normal(true[:2] + ahead, FIX_SIGMA)
            first_fix = seen if first_fix is None else first_fix
            sent["/gps/fix"] = _fix(stamp, "gps_link", seen, FIX_SIGMA)
            sent["/ground_truth"] = _fix(stamp, "base_link", true[:2], 0.0)
            ekf.update([0, 1], seen - first_fix, FIX_SIGMA)
        if step % WHEEL_STEPS == 0:
            noise = rng.normal(0, SPEED_SIGMA, 2) * command.any()
            counted[3:] = true[3:] * (WHEEL_SCALE, SKID) + noise
            ekf.update([3], counted[3], 0.03)
            sent["/odom"] = _odometry(stamp, "odom", counted, np.zeros((5, 5)))
            sent["/odometry/filtered"] = _odometry(stamp, "map", ekf.x, ekf.P)
            sent["/tf"] = _tf(stamp, ("odom", "base_link", counted), _correction(ekf.x, counted))
            sent["/cmd_vel"] = twist = build("geometry_msgs/msg/Twist")
            twist.linear.x, twist.angular.z = command
        yield from ((topic, stamp + _LATENCY_NS, message) for topic, message in sent.items())
        true, counted = _advanced(true, dt), _advanced(counted, dt)
        true[3:] += change * dt
        ekf.predict(dt)


def write(folder: Path, duration: float, start_ns: int, rng: np.random.Generator) -> None:
    """Write the bag."""
    with new_bag(folder) as bag:
        for topic, time_ns, message in messages(duration, start_ns, rng):
            bag.write(topic, time_ns, message)


def _fix(stamp: int, frame: str, position: Vector, sigma: float) -> Any:
    fix = stamped(FIX_TYPE, stamp, frame, position_covariance_type=2 * bool(sigma))
    x, y = position
    fix.latitude, fix.longitude, fix.altitude = YARD.at_altitude(x, y, YARD.origin[2])
    fix.position_covariance[::4] = sigma**2
    return fix


def _odometry(stamp: int, frame: str, state: Vector, P: Matrix) -> Any:
    message = stamped(ODOMETRY_TYPE, stamp, frame, child_frame_id="base_link")
    pose, twist = message.pose, message.twist
    fill(pose.pose.position, state[:2])
    fill(pose.pose.orientation, _about_z(state[2]))
    twist.twist.linear.x, twist.twist.angular.z = state[3:]
    pose.covariance.reshape(6, 6)[np.ix_([0, 1, 5], [0, 1, 5])] = P[:3, :3]
    twist.covariance.reshape(6, 6)[np.ix_([0, 5], [0, 5])] = P[3:, 3:]
    return message


def _correction(in_map: Vector, in_odom: Vector) -> tuple[str, str, Any]:
    turn = in_map[2] - in_odom[2]
    shift = complex(*in_map[:2]) - complex(*in_odom[:2]) * np.exp(1j * turn)
    return "map", "odom", (shift.real, shift.imag, turn)


def _tf(stamp: int, *links: tuple[str, str, Any]) -> Any:
    """Each link is a parent, a child, and the child's x, y and yaw."""
    transforms = []
    for parent, child, pose in links:
        entry = stamped("geometry_msgs/msg/TransformStamped", stamp, parent, child_frame_id=child)
        fill(entry.transform.translation, pose[:2])
        fill(entry.transform.rotation, _about_z(pose[2]))
        transforms.append(entry)
    return build("tf2_msgs/msg/TFMessage", transforms=transforms)


def _about_z(angle: float) -> tuple[float, ...]:
    return 0.0, 0.0, math.sin(angle / 2), math.cos(angle / 2)
