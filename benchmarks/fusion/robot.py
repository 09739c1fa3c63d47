"""A simulated robot with wheels, a gyro and GNSS, beside an EKF that knows the noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.fusion import messages
from benchmarks.fusion.recordings import play

RATE = 100  # Hz, of the simulation
DENSITY = np.array([0.05, 0.02])  # of the speed and of the yaw rate
CRUISE = np.array([1.0, 0.0])
PULL = 0.05  # 1/s towards CRUISE, which neither filter knows of
STATES = ("x", "y", "yaw", "vx", "yaw_rate")


class Device(NamedTuple):
    type_name: str
    fields: tuple
    sigma: tuple
    every: int
    phase: int
    message: Callable


DEVICES = {
    "wheels": Device("Odometry", ("vx", "yaw_rate"), (0.2, 0.12), 10, 0, messages.odometry),
    "gyro": Device("Imu", ("yaw_rate",), (0.03,), 5, 2, messages.imu),
    "gnss": Device("PointStamped", ("x", "y"), (0.4, 0.6), 20, 3, messages.point),
}


CALIBRATED = {f"sensors.{name}.calibrate": "none" for name in DEVICES} | {"correlated_error": False}
"""Tells the filter what the informed EKF knows too: the sensors are true, and their noise white."""


def parameters(devices=DEVICES):
    """The sensors and no noise."""
    flat = {}
    for name, device in devices.items():
        flat[f"sensors.{name}.type"] = device.type_name
        flat[f"sensors.{name}.fields"] = device.fields
    return flat


def advance(state, dt):
    x, y, yaw, speed, rate = state
    heading = yaw + rate * dt / 2
    step = speed * dt
    return np.array(
        [x + step * math.cos(heading), y + step * math.sin(heading), yaw + rate * dt, speed, rate]
    )


def drive(seed, seconds):
    """Return rows of time, sensor, measurement and true state. The start's pose is random."""
    rng = np.random.default_rng(seed)
    state = np.array([*rng.uniform(-100, 100, 2), rng.uniform(-math.pi, math.pi), *CRUISE])
    rows = []
    for k in range(round(seconds * RATE)):
        for name, device in DEVICES.items():
            if k % device.every == device.phase:
                exact = state[[STATES.index(field) for field in device.fields]]
                rows.append((k / RATE, name, rng.normal(exact, device.sigma), state))
        kick = PULL * (CRUISE - state[3:]) / RATE + rng.normal(0, np.sqrt(DENSITY / RATE))
        half = np.array([0, 0, 0, *kick / 2])
        state = advance(state + half, 1 / RATE) + half
    return rows


def informed_ekf(rows):
    """A textbook EKF with the true noise and the true start. Returns the state after each row."""
    x, P, before = rows[0][3], 1e-6 * np.eye(5), rows[0][0]
    states = []
    for t, name, y, _ in rows:
        dt, before = t - before, t
        cos, sin = math.cos(x[2]), math.sin(x[2])
        A = np.zeros((5, 5))
        A[:2, 2], A[:2, 3], A[2, 4] = (-x[3] * sin, x[3] * cos), (cos, sin), 1
        F = np.eye(5) + A * dt + A @ A * dt**2 / 2
        G = (np.eye(5) + A * dt / 2)[:, 3:]
        x, P = advance(x, dt), F @ P @ F.T + G * DENSITY @ G.T * dt
        H = np.eye(5)[[STATES.index(field) for field in DEVICES[name].fields]]
        S = H @ P @ H.T + np.diag(np.square(DEVICES[name].sigma))
        K = np.linalg.solve(S, H @ P).T
        x, P = x + K @ (y - H @ x), P - K @ S @ K.T
        states.append(x)
    return np.array(states)


def as_messages(rows):
    """Return the topic, message and time of arrival of each row."""
    return [(name, DEVICES[name].message(t, *y), messages.ns(t)) for t, name, y, _ in rows]


class Score(NamedTuple):
    """Over the last 90% of the rows."""

    noise_ratios: dict
    rmse_ratio: float
    nees: dict


def score(seed, seconds, given=None):
    """`given` has any further parameters."""
    rows = drive(seed, seconds)
    pipeline, outputs = play(as_messages(rows), parameters() | (given or {}))
    scored = slice(len(rows) // 10, None)
    truth = np.array([row[3] for row in rows])
    own = [pipeline.state_names.index(name) for name in STATES]
    errors = (np.array([output.x[own] for output in outputs]) - truth)[scored]
    errors[:, 2] = (errors[:, 2] + math.pi) % math.tau - math.pi
    variances = np.array([output.P.diagonal()[own] for output in outputs])[scored]
    best = (informed_ekf(rows) - truth)[scored]
    ratios = {
        f"{name} {field}": learned / sigma**2
        for name, device in DEVICES.items()
        for field, sigma, learned in zip(
            device.fields, device.sigma, pipeline.estimate.noise[name].value.diagonal(), strict=True
        )
    }
    rmse_ratio = np.linalg.norm(errors[:, :2]) / np.linalg.norm(best[:, :2])
    return Score(
        ratios, rmse_ratio, dict(zip(STATES, (errors**2 / variances).mean(0), strict=True))
    )
