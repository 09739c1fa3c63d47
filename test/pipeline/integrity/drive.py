"""A simulated drive whose sensors' readings can be spoiled, and what the filter makes of it."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from test.pipeline.running import build

START = 5000.0
STEP = 0.01
LAP = [(6, 1, 0), (5, 0.8, 0.4), (4, 1.2, 0), (5, 0.7, -0.35)]
"""Seconds, speed and yaw rate."""
BEACONS = {"b0": (-10, -15), "b1": (45, -10), "b2": (40, 45), "b3": (-15, 35)}
TWIST = {"vx": 0.02, "yaw_rate": 0.02}
DEVICES = {
    # Parameters, rate, and the noise of each field.
    "wheels": ({"type": "Odometry", "only_at_rest": "yaw_rate"}, 10, TWIST),
    "odometer": ({"type": "Odometry"}, 10, TWIST),
    "speed": ({"type": "Odometry"}, 10, {"vx": 0.02}),
    "gyro": ({"type": "Imu", "bias": "yaw_rate"}, 10, {"yaw_rate": 0.004}),
    "compass": ({"type": "Imu"}, 5, {"yaw": 0.01}),
    "gnss": ({"type": "NavSatFix"}, 4, {"x": 0.1, "y": 0.1}),
    "tag": ({"type": "PointStamped"}, 5, {"x": 0.05, "y": 0.05}),
    "camera": ({"type": "PointStamped"}, 4, {"x": 0.05, "y": 0.05}),
    "map": ({"type": "PoseStamped"}, 4, {"x": 0.03, "y": 0.03, "yaw": 0.01}),
    **{n: ({"type": "Range", "beacon": [*at]}, 3, {"range": 0.05}) for n, at in BEACONS.items()},
}  # fmt: skip


def laps(seconds):
    """Three seconds at rest, and then straights and bends."""
    legs = [(3, 0, 0)]
    while (left := seconds - sum(leg[0] for leg in legs)) > 0:
        duration, *command = LAP[(len(legs) - 1) % len(LAP)]
        legs.append((min(duration, left), *command))
    return legs


class Log:
    """One sensor's readings. A NaN stamp means that the message was never sent."""

    def __init__(self, t, values):
        self.t, self.values = t, values
        self.stamp, self.arrival = t.copy(), t + 0.004

    def __getitem__(self, field):
        return self.values[field]

    def during(self, start, end=np.inf):
        return (start <= self.t) & (self.t < end)

    def freeze(self, start, end, *fields):
        for field in fields or self.values:
            self[field][self.during(start, end)] = self[field][self.during(start, end)][0]

    def silence(self, start, end=np.inf):
        self.stamp[self.during(start, end)] = np.nan


class Drive:
    """The robot starts at the origin, facing along x."""

    def __init__(self, sensors, legs=None, seed=0, moved=None):
        """`moved` is a time and the x and y by which the robot is then put elsewhere."""
        legs = legs or laps(45)
        command = np.concatenate([np.tile(leg[1:], (round(leg[0] / STEP), 1)) for leg in legs])
        speed, rate = lfilter([0.04], [1, -0.96], command, axis=0).T
        self.t, yaw = np.arange(len(speed)) * STEP, np.cumsum(rate) * STEP
        place = np.cumsum(speed * np.exp(1j * yaw)) * STEP
        if moved:
            place += (self.t >= moved[0]) * complex(*moved[1:])
        self.truth = {"x": place.real, "y": place.imag, "yaw": yaw, "vx": speed, "yaw_rate": rate}
        self.clicks = []
        """Times, each with a pose that is then set by hand."""
        self._rng = np.random.default_rng(seed)
        self.logs = {name: self._log(name, k) for k, name in enumerate(sensors.split())}

    def __getitem__(self, sensor):
        return self.logs[sensor]

    def at(self, field, t):
        return np.interp(t, self.t, self.truth[field])

    def _log(self, name, order):
        settings, rate, noise = DEVICES[name]
        t = np.arange(0.013 * order, self.t[-1], 1 / rate)
        if name in BEACONS:
            x, y = BEACONS[name]
            exact = {"range": np.hypot(self.at("x", t) - x, self.at("y", t) - y)}
        else:
            exact = {field: self.at(field, t) for field in noise}
        values = {field: self._rng.normal(exact[field], noise[field]) for field in noise}
        if settings["type"] == "Odometry":
            moving = np.hypot(self.at("vx", t), self.at("yaw_rate", t)) > 0.005
            values = {field: moving * value for field, value in values.items()}
        if name == "gyro":
            values["yaw_rate"] += 0.002
        return Log(t, values)

    def run(self, clock=0.0, **top):
        """`clock` is how far the times of arrival are from the true time."""
        sensors = {n: DEVICES[n][0] | {"fields": " ".join(DEVICES[n][2])} for n in self.logs}
        pipeline = build(sensors, **top)
        rows = [
            (arrival, name, stamp, y)
            for name, log in self.logs.items()
            for arrival, stamp, *y in zip(log.arrival, log.stamp, *log.values.values(), strict=True)
            if not np.isnan(stamp)
        ]
        outputs, radii = [], []
        for arrival, name, stamp, y in sorted(rows):
            while self.clicks and self.clicks[0][0] <= arrival:
                pipeline.set_pose(self.clicks.pop(0)[1])
            outputs += pipeline.push_sample(name, ns(stamp), y, None, ns(arrival + clock))
            radii += map(pipeline.protection_level, outputs[len(radii) :])
        outputs += pipeline.flush()
        radii += map(pipeline.protection_level, outputs[len(radii) :])
        return Result(self, pipeline, outputs, np.array(radii))


def ns(t):
    return round((START + t) * 1e9)


class Span(NamedTuple):
    """The worst errors over some time, and the share of it with x and y within 3 sigma."""

    position: float
    heading: float
    covered: float
    sigma: float


class Result:
    def __init__(self, drive, pipeline, outputs, radii):
        self.drive, self.pipeline, self.outputs, self.radii = drive, pipeline, outputs, radii
        self.t = np.array([output.stamp_ns for output in outputs]) / 1e9 - START
        self.faults = pipeline.faults()
        self.named = {(fault.sensor, fault.kind) for fault in self.faults}

    def state(self, name):
        return np.array([out.x[self.pipeline.state_names.index(name)] for out in self.outputs])

    @functools.cached_property
    def errors(self):
        names = [name for name in ("x", "y", "yaw") if name in self.pipeline.state_names]
        return np.column_stack([self.state(name) - self.drive.at(name, self.t) for name in names])

    def over(self, start, end=np.inf):
        rows = (start <= self.t) & (self.t < end)
        errors = self.errors[rows]
        sigma = np.sqrt([output.P.diagonal()[:2] for output in self.outputs])[rows]
        return Span(
            np.hypot(*errors[:, :2].T).max(),
            np.degrees(np.abs(np.angle(np.exp(1j * errors[:, 2:])))).max(initial=0),
            (np.abs(errors[:, :2]) <= 3 * sigma).all(axis=1).mean(),
            sigma.max(),
        )

    def only(self, sensor, kind):
        """Return the fault, which has to be the only one."""
        assert [(f.sensor, f.kind) for f in self.faults] == [(sensor, kind)], self.faults
        return self.faults[0]

    def noise(self, sensor, t):
        """The learned standard deviations at a time."""
        estimate = self.outputs[np.searchsorted(self.t, t) - 1].estimate
        return np.sqrt(estimate.noise[sensor].value.diagonal())
