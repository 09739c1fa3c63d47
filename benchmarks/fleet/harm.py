"""Healthy ground robots through the pipeline, beside a plain EKF with fixed noise."""

from typing import NamedTuple

import numpy as np

from benchmarks.fleet.ground import LOCATORS, Robot
from benchmarks.fleet.runs import SETTLING, Run, geometric_mean, in_order, rms, rows_of, stamp_of
from benchmarks.tables import print_table
from rtrakf_ros.pipeline import Pipeline, Settings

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


def fixed_filter(robot):
    """Return rows of t, x and y. It is told each sensor's declared noise, and the first pose."""
    x = np.array([*(robot.at(name, 0.0) for name in STATES[:3]), 0.0, 0.0, 0.0])
    spread = 1e-3 if robot.locator == "nothing" else 1.0
    P, rows, before = np.diag([spread, spread, 0.3 * spread, 1, 1, 0.005]) ** 2, [], 0.0
    for t, sensor, k in in_order(robot.streams):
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
            sigma = stream.sigmas[name][k] / (stream.boast if stream.declares else 1.0)
            gain = P @ h / (h @ P @ h + sigma**2)
            x, P = x + gain * miss, P - np.outer(gain, h @ P)
        rows.append((t, x[0], x[1]))
    return np.array(rows)


def ours(robot, **changes):
    given, names = robot.parameters()
    streams = {name: robot.streams[own] for name, own in names.items()}
    pipeline, rows = Pipeline(Settings.from_parameters(given | changes)), []
    for t, name, k in in_order(streams):
        stream, fields, stamp = streams[name], pipeline.sensor_fields[name], stamp_of(t)
        claims = [(stream.sigmas[f][k] / stream.boast) ** 2 for f in fields]
        y, declared = [stream.values[f][k] for f in fields], np.diag(claims)
        outputs = pipeline.push_sample(name, stamp, y, declared if stream.declares else None, stamp)
        rows += rows_of(pipeline, outputs, 2)
    return Run.of(pipeline, names, rows, lambda t: _place(robot, t))


def _place(robot, t):
    return np.column_stack([robot.at(axis, t) for axis in "xy"])


def ratio(robot, run):
    """Return the position's RMSE over the fixed filter's."""
    rows = fixed_filter(robot)
    rows = rows[rows[:, 0] > SETTLING * robot.seconds]
    theirs = rows[:, 1:] - _place(robot, rows[:, 0])
    return rms(run.errors[run.t > SETTLING * robot.seconds]) / rms(theirs)


def trial(number, seconds=120.0, **changes):
    robot = Robot(number, seconds)
    run = ours(robot, **changes)
    true = {name: robot.streams[own].constants for name, own in run.streams.items()}
    constants = [
        (c.value - true[c.sensor][c.name]) / c.sigma
        for c in run.pipeline.calibration()
        if c.determined and c.name in true[c.sensor]
    ]
    is_overconfident = run.outside(SETTLING * seconds) > 0.1
    return Trial(robot, ratio(robot, run), is_overconfident, bool(run.findings()), constants)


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
