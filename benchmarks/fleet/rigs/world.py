"""A robot's true motion, its sensors, and an EKF that knows all about them but the readings.

A state is x y z, roll pitch yaw, the twist in the body's axes, and whatever a rig adds. Functions
of it take one state in each column.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

STEP, DURATION = 0.02, 120.0
SLIP = 0.02, 0.001
"""How far the position (m) and the heading (rad) slip in one metre, unseen by wheels and gyros."""
YAW, VX, VY, VZ, YAW_RATE, BODY = 5, 6, 7, 8, 11, 12


def wrapped(angle):
    return (angle + math.pi) % math.tau - math.pi


def to_world(x, v):
    """Turn vectors from the body's axes into the world's."""
    (cr, cp, cy), (sr, sp, sy) = np.cos(x[3:6]), np.sin(x[3:6])
    left, up = cr * v[1] - sr * v[2], sr * v[1] + cr * v[2]
    ahead, up = cp * v[0] + sp * up, cp * up - sp * v[0]
    return np.array([cy * ahead - sy * left, sy * ahead + cy * left, up])


def turned(angle, x, y):
    cos, sin = np.cos(angle), np.sin(angle)
    return np.array([cos * x - sin * y, sin * x + cos * y])


def _rates(x, carried):
    cos, sin = np.cos(x[3]), np.sin(x[3])
    about_z = (sin * x[10] + cos * x[11]) / np.cos(x[4])
    rates = np.zeros_like(x)
    rates[:3] = to_world(x, x[6:9])
    rates[3:6] = x[9] + np.sin(x[4]) * about_z, cos * x[10] - sin * x[11], about_z
    if carried:
        rates[:2] += x[BODY : BODY + 2]
    return rates


def moved(x, dt, carried):
    return x + dt * _rates(x + 0.5 * dt * _rates(x, carried), carried)


@dataclass
class Stream:
    """`measure` includes the sensor's constants, and `root` gives a root of a reading's noise."""

    topic: str
    rate: float
    measure: Callable
    root: Callable | list
    message: Callable
    angles: tuple = ()
    delay: float = 0.0
    is_heard: Callable = lambda t, y: True
    in_place: Callable | None = None
    """The message that is sent while it is not heard, if any."""


@dataclass
class Rig:
    """`truth` has a column for each STEP. `wander` gives the loading of the added states' noise."""

    config: str
    truth: np.ndarray
    streams: list
    parameters: dict = field(default_factory=dict)
    optional: str = ""
    """The sensor that the rig could do without."""
    wander: Callable | None = None
    carried: bool = False
    """Whether the first two added states are a current."""

    def at(self, t):
        whole, share = divmod(t / STEP, 1.0)
        before, after = self.truth[:, int(whole) : int(whole) + 2].T
        return before + share * (after - before)

    def readings(self, rng, duration):
        """Return the time, the stream and the values of each reading, which are None if lost."""
        rows = []
        for stream in self.streams:
            for t in np.arange(rng.uniform(0.01, 0.1), duration - 0.5, 1 / stream.rate).round(6):
                y = stream.measure(self.at(t)[:, None])[:, 0]
                if stream.is_heard(t, y):
                    rows.append((t, stream, y + _root(stream, y) @ rng.normal(size=len(y))))
                elif stream.in_place:
                    rows.append((t, stream, None))
        return sorted(rows, key=lambda row: row[0])


def _root(stream, y):
    return stream.root(y) if callable(stream.root) else np.diag(stream.root)


def _slipping(x):
    speed = math.hypot(x[VX], x[VY])
    return np.array([SLIP[0] ** 2 * speed, SLIP[0] ** 2 * speed, SLIP[1] ** 2 * min(speed, 1.0)])


def drive(rng, speed, *, start=None, sway=0.0, dive=0.0, steer=None, added=(), **rig):
    """Return the truth of a robot that stands for 2 s, and then changes its mind every few."""
    x = np.concatenate([np.zeros(BODY), added])
    if start is None:
        start = *rng.uniform(-20, 20, 2), -20.0 * bool(dive), 0, 0, rng.uniform(-math.pi, math.pi)
    x[:6] = start
    states, target, until, lag = [x], np.zeros(6), 2.0, rng.uniform(0.4, 1.0)
    wander, carried = rig.get("wander"), rig.get("carried")
    for t in np.arange(0.0, DURATION, STEP):
        if t > until:
            until, turn = t + rng.uniform(2, 8), rng.choice([0.0, 1.0]) * rng.uniform(-1, 1)
            target = np.array([speed * rng.uniform(0.4, 1), *rng.normal(0, [sway, dive]), 0, 0, 0])
            target[5] = turn * (0.4 if steer is None else min(0.4, steer * target[0]))
            tilt = rng.normal(0, 0.15 * bool(dive), 2)
        if dive and t > 2.0 + STEP:
            target[3:5] = 0.5 * (tilt - x[3:5])
        x = moved(x, STEP, carried)
        x[VX:BODY] += STEP / lag * (target - x[VX:BODY])
        x[[0, 1, YAW]] += np.sqrt(_slipping(x) * STEP) * rng.normal(size=3)
        if wander:
            loading = wander(x)
            x[BODY:] += math.sqrt(STEP) * loading @ rng.normal(size=loading.shape[1])
        states.append(x)
    return np.array(states).T


def _linearised(function, x):
    values = function(x[:, None] + 1e-6 * np.eye(len(x), len(x) + 1, 1))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / 1e-6


def informed(rig, readings):
    """Return the times and the positions of an EKF that is also told the first attitude."""
    x, now, track = rig.truth[:, 0].copy(), 0.0, []
    half_second = round(0.5 / STEP)
    density = np.zeros(len(x))
    density[VX:BODY] = np.diff(rig.truth[VX:BODY, ::half_second]).var(axis=1) / 0.5
    P = 1e-6 * np.eye(len(x))
    if rig.carried:  # No filter can know the current beforehand.
        x[BODY:], P[BODY:, BODY:] = 0.0, np.eye(2)
    if rig.truth[:2, 0].any():
        shift = np.eye(len(x), 2)
        if rig.wander and not rig.carried:  # Else a frame's origin would give the position away.
            shift[BODY : BODY + 2] = np.eye(2)
        P += 100 * shift @ shift.T
    for t, stream, y in readings:
        if y is None:
            continue
        dt, now = t - now, t
        x, F = _linearised(lambda states, dt=dt: moved(states, dt, rig.carried), x)
        density[[0, 1, YAW]] = _slipping(x)
        Q = np.diag(density * dt / 2)
        if rig.wander:
            Q[BODY:, BODY:] = rig.wander(x) @ rig.wander(x).T * dt / 2
        P = F @ (P + Q) @ F.T + Q
        expected, H = _linearised(stream.measure, x)
        miss, root = y - expected, _root(stream, y)
        miss[list(stream.angles)] = wrapped(miss[list(stream.angles)])
        gain = np.linalg.solve(H @ P @ H.T + root @ root.T, H @ P).T
        kept = np.eye(len(x)) - gain @ H
        x, P = x + gain @ miss, kept @ P @ kept.T + gain @ root @ root.T @ gain.T
        track.append((t, *x[:3]))
    return np.array(track)
