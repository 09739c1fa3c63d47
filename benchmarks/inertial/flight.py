"""A simulated body in 3-D, and the messages of each sensor that it may carry."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.fusion.messages import covariance, distance, header, make, point, vector

GRAVITY = np.array([0.0, 0.0, -9.80665])
EARTH_FIELD = np.array([0.0, 20e-6, -44e-6])
START = 100.0
"""The first stamp (s)."""
NO_MOUNT = (0.0,) * 6
_DELTA = 1e-3


class Path:
    """Wanders and tumbles by sums of sines, from a random attitude, after `rest` seconds."""

    def __init__(self, seed, rest=0.0, attitude=None, sway=2.0, tumble=0.6, velocity=(0, 0, 0)):
        rng = np.random.default_rng([seed, 1])
        self.first = Rotation.from_quat(rng.normal(size=4)) if attitude is None else attitude
        self.rest, self.velocity = rest, np.array(velocity, dtype=float)
        self._origin = rng.uniform(-3, 3, 3)
        self._frequency, self._phase = rng.uniform(0.3, 1.2, (2, 6)), rng.uniform(0, 7, (2, 6))
        self._size = np.array([sway, sway, sway / 3, tumble, tumble, 2 * tumble]) / 2

    def pose(self, t):
        t = t[:, None]
        waves = np.sin(self._frequency * t[:, None] + self._phase).sum(axis=1) * self._size
        if self.rest:
            waves *= 1 - np.exp(-((np.maximum(t - self.rest, 0) / 2) ** 3))
        position = self._origin + self.velocity * t + waves[:, :3]
        return position, Rotation.from_rotvec(waves[:, 3:]) * self.first


class Road:
    """A car that faces where it drives, over hills. `bend` is how far it swerves (m)."""

    def __init__(self, course=2.0, speed=10.0, bend=20.0):
        self._turn, self._speed, self._bend = Rotation.from_euler("z", course), speed, bend

    def _place(self, t):
        along = self._speed * t + self._bend / 4 * np.sin(0.3 * t)
        across, up = self._bend * np.sin(0.2 * t), self._bend / 10 * np.sin(0.15 * t)
        return self._turn.apply(np.column_stack([along, across, up]))

    def pose(self, t):
        x, y, z = (self._place(t + 0.01) - self._place(t - 0.01)).T
        angles = np.column_stack([0 * t, -np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
        return self._place(t), Rotation.from_euler("xyz", angles)


@dataclass
class Flight:
    """Each method returns rows of time, topic and message. A mount is x y z roll pitch yaw."""

    path: Path | Road
    seconds: float
    seed: int = 0
    rng: np.random.Generator = field(init=False)

    def __post_init__(self):
        self.rng = np.random.default_rng([self.seed, 2])

    def truth(self, t, mount=NO_MOUNT):
        """Return a sensor's position and attitude, and its velocity, force and rate in its axes."""
        poses = [self.path.pose(np.asarray(t) + shift) for shift in (-_DELTA, 0.0, _DELTA)]
        before, now, after = (position + R.apply(mount[:3]) for position, R in poses)
        earlier, R, later = (R * Rotation.from_euler("xyz", mount[3:]) for _, R in poses)
        velocity = R.inv().apply(after - before) / (2 * _DELTA)
        force = R.inv().apply((after - 2 * now + before) / _DELTA**2 - GRAVITY)
        return now, R, velocity, force, (earlier.inv() * later).as_rotvec() / (2 * _DELTA)

    def _times(self, hertz):
        return np.arange(0.0013, self.seconds, 1 / hertz) + self.rng.uniform(0, 0.01)

    def _noisy(self, values, sigma):
        return values + np.multiply(sigma, self.rng.normal(size=np.shape(values)))

    def imu(self, hertz=50, noise=(0.02, 0.002), bias=(0.1, 0.01), mount=NO_MOUNT, spoil=1.0):
        """`noise` has densities. `spoil` multiplies the six readings, or is a function of them."""
        t = np.arange(0.0, self.seconds, 1 / hertz)
        _, R, _, force, rate = self.truth(t, mount)
        walk = self._noisy(np.zeros((len(t), 6)), np.repeat([1e-3, 1e-4], 3) / math.sqrt(hertz))
        self.bias = self._noisy(np.zeros(6), np.repeat(bias, 3)) + walk.cumsum(axis=0)
        sigma = np.repeat(noise, 3) * math.sqrt(hertz)
        felt = self._noisy(np.hstack([force, rate]) + self.bias, sigma)
        felt = spoil(felt, R) if callable(spoil) else felt * spoil
        unknown = covariance(0, 3)
        parts = (
            (_quaternion(turn), unknown, vector(*row[3:]), unknown, vector(*row[:3]), unknown)
            for turn, row in zip(self._shaken(R, 0.01), felt.tolist(), strict=True)
        )
        return _rows("imu", "sensor_msgs/Imu", t, parts)

    def _shaken(self, R, sigma):
        return (R * Rotation.from_rotvec(self._noisy(np.zeros((len(R), 3)), sigma))).as_quat()

    def positions(self, hertz=5, sigma=0.05, mount=NO_MOUNT, delay=0.0):
        t = self._times(hertz)
        places = self._noisy(self.truth(t - delay, mount)[0], sigma).tolist()
        return [(s, "position", point(START + s, *at)) for s, at in zip(t, places, strict=True)]

    def poses(self, hertz=5, sigma=(0.05, 0.02), mount=NO_MOUNT):
        t = self._times(hertz)
        position, R, *_ = self.truth(t, mount)
        parts = (
            (make("geometry_msgs/Pose", make("geometry_msgs/Point", *at), _quaternion(turn)),)
            for at, turn in zip(
                self._noisy(position, sigma[0]), self._shaken(R, sigma[1]), strict=True
            )
        )
        return _rows("pose", "geometry_msgs/PoseStamped", t, parts)

    def twists(self, hertz=10, sigma=0.05, mount=NO_MOUNT):
        t = self._times(hertz)
        _, _, velocity, _, rate = self.truth(t, mount)
        both = self._noisy(np.hstack([velocity, rate]), sigma).tolist()
        parts = ((make("geometry_msgs/Twist", vector(*v[:3]), vector(*v[3:])),) for v in both)
        return _rows("twist", "geometry_msgs/TwistStamped", t, parts)

    def ranges(self, topic, anchor, hertz=5, sigma=0.05, mount=NO_MOUNT):
        t = self._times(hertz)
        metres = self._noisy(np.linalg.norm(self.truth(t, mount)[0] - anchor, axis=1), sigma)
        return [(s, topic, distance(START + s, m)) for s, m in zip(t, metres, strict=True)]

    def magnetic(self, hertz=10, sigma=0.5e-6, mount=NO_MOUNT, unit=1.0, iron=(0, 0, 0)):
        t = self._times(hertz)
        felt = self._noisy(self.truth(t, mount)[1].inv().apply(EARTH_FIELD) + iron, sigma) / unit
        parts = ((vector(*row), covariance(0, 3)) for row in felt.tolist())
        return _rows("compass", "sensor_msgs/MagneticField", t, parts)

    def pressures(self, hertz=10, sigma=2.0, ground=600.0, mount=NO_MOUNT):
        t = self._times(hertz)
        height = ground + self.truth(t, mount)[0][:, 2]
        pascals = self._noisy(101_325 * (1 - 0.0065 * height / 288.15) ** 5.25588, sigma)
        return _rows("barometer", "sensor_msgs/FluidPressure", t, ((p, 0.0) for p in pascals))

    def errors(self, outputs):
        """Return each output's error in position (m) and in attitude (rad, the world's axes)."""
        position, R, *_ = self.truth(times_of(outputs))
        x = np.array([output.x[:6] for output in outputs])
        return x[:, :3] - position, (Rotation.from_euler("xyz", x[:, 3:]) * R.inv()).as_rotvec()


def times_of(outputs):
    return np.array([output.stamp_ns for output in outputs]) / 1e9 - START


def merged(*streams):
    return sorted((row for stream in streams for row in stream), key=lambda row: row[0])


def _quaternion(entries):
    return make("geometry_msgs/Quaternion", *entries)


def _rows(topic, type_name, times, parts):
    return [
        (t, topic, make(type_name, header(START + t), *rest))
        for t, rest in zip(times.tolist(), parts, strict=True)
    ]
