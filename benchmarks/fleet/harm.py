"""Healthy ground robots through the pipeline, beside a plain EKF with fixed noise."""

from typing import NamedTuple

import numpy as np

from benchmarks.fleet.ground import LOCATORS, Robot
from benchmarks.tables import print_table
from rtrakf_ros.pipeline import Pipeline, Settings

EPOCH = 1e6  # s
SETTLING = 0.25
"""The share of each run that is not scored."""
STATES = ("x", "y", "yaw", "vx", "yaw_rate", "gyro_bias")
WANDER = np.array([0.05, 0.05, 0.003, 0.5, 0.5, 1e-4])
"""The fixed filter's process noise, for each state in one second."""


class Trial(NamedTuple):
    robot: Robot
    ratio: float
    """The position's RMSE over the fixed filter's."""
    overconfident: bool
    """Whether x or y is beyond three sigma for a tenth of the time."""
    false_alarm: bool
    constants: list[float]
    """The error of each delay and mount that is called determined, in its standard deviations."""


def _in_order(streams):
    return sorted((t, name, k) for name, s in streams.items() for k, t in enumerate(s.t.tolist()))


def fixed_filter(robot):
    """Return rows of t, x and y. It is told each sensor's declared noise, and the first pose."""
    x = np.array([*(robot.at(name, 0.0) for name in STATES[:3]), 0.0, 0.0, 0.0])
    spread = 1e-3 if robot.locator == "nothing" else 1.0
    P, rows, before = np.diag([spread, spread, 0.3 * spread, 1, 1, 0.005]) ** 2, [], 0.0
    for t, sensor, k in _in_order(robot.streams):
        stream, dt, before, F = robot.streams[sensor], t - before, t, np.eye(6)
        ahead = np.exp(1j * (x[2] + x[4] * dt / 2)) * dt
        F[:2, 2] = -x[3] * ahead.imag, x[3] * ahead.real
        F[:2, 3], F[2, 4] = (ahead.real, ahead.imag), dt
        x[:3] += x[3] * ahead.real, x[3] * ahead.imag, x[4] * dt
        P = F @ P @ F.T + np.diag(WANDER**2 * dt)
        for name, values in stream.values.items():
            h = np.zeros(6)
            if name == "range":
                offset = x[:2] - stream.settings["beacon"]
                h[:2], miss = offset / np.hypot(*offset), values[k] - np.hypot(*offset)
            elif name in STATES:
                h[STATES.index(name)], h[5] = 1.0, (sensor, name) == ("imu", "yaw_rate")
                miss = values[k] - h @ x
                miss = np.angle(np.exp(1j * miss)) if name == "yaw" else miss
            else:
                continue
            gain = P @ h / (h @ P @ h + stream.sigmas[name][k] ** 2)
            x, P = x + gain * miss, P - np.outer(gain, h @ P)
        rows.append((t, x[0], x[1]))
    return np.array(rows)


def ours(robot, **changes):
    """Return the pipeline, the stream of each of its sensors, and rows of t, x, y and variances."""
    given, streams = robot.parameters()
    pipeline, outputs = Pipeline(Settings.from_parameters(given | changes)), []
    for t, name, k in _in_order(streams):
        stream, fields, stamp = (
            streams[name],
            pipeline.sensor_fields[name],
            round((EPOCH + t) * 1e9),
        )
        declared = np.diag([stream.sigmas[f][k] ** 2 for f in fields]) if stream.declares else None
        y = [stream.values[f][k] for f in fields]
        outputs += pipeline.push_sample(name, stamp, y, declared, stamp)
    fused = (out for out in outputs if out.sensor)
    rows = [(out.stamp_ns / 1e9 - EPOCH, *out.x[:2], *out.P.diagonal()[:2]) for out in fused]
    return pipeline, streams, np.array(rows)


def squared_errors(robot, rows):
    """Return those of x and y once settled, and the rest of these rows."""
    rows = rows[rows[:, 0] > SETTLING * robot.seconds]
    truth = np.column_stack([robot.at(axis, rows[:, 0]) for axis in "xy"])
    return (rows[:, 1:3] - truth) ** 2, rows[:, 3:]


def trial(number, seconds=120.0, **changes):
    robot = Robot(number, seconds)
    pipeline, streams, rows = ours(robot, **changes)
    squares, variances = squared_errors(robot, rows)
    constants = [
        (c.value - streams[c.sensor].constants[c.name]) / c.sigma
        for c in pipeline.calibration()
        if c.determined and c.name in streams[c.sensor].constants
    ]
    return Trial(
        robot,
        float(np.sqrt(squares.mean() / squared_errors(robot, fixed_filter(robot))[0].mean())),
        bool((squares > 9 * variances).any(axis=1).mean() > 0.1),
        any(fault.kind != "silence" for fault in pipeline.faults()),
        constants,
    )


def geometric_mean(trials):
    return float(np.exp(np.mean(np.log([trial.ratio for trial in trials]))))


def print_trials(trials):
    groups = {
        "all": trials,
        "as described": [t for t in trials if t.robot.as_described],
        "with a delay or a mount": [t for t in trials if not t.robot.as_described],
        "imported": [t for t in trials if t.robot.imported],
        **{f"placed by {by}": [t for t in trials if t.robot.locator == by] for by in LOCATORS},
    }

    def row(name, group):
        ratios = np.array([trial.ratio for trial in group])
        misses = np.abs([miss for trial in group for miss in trial.constants])
        return [
            name,
            len(group),
            f"{geometric_mean(group):.2f} / {ratios.max():.1f}",
            (ratios > 1.5).sum(),
            sum(trial.overconfident for trial in group),
            sum(trial.false_alarm for trial in group),
            f"{(misses > 3).sum()} of {len(misses)}",
        ]

    header = ["robots", "count", "to the fixed EKF, mean / worst", "over 1.5×", "overconfident"]
    header += ["false alarms", "constants beyond 3σ"]
    print_table("Ground robots", header, (row(*group) for group in groups.items() if group[1]))
