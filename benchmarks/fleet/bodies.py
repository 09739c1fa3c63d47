"""Random robots in 3-D, with an IMU and some other sensors. Each depends only on its number."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from benchmarks.inertial.flight import GRAVITY, Flight

TICK = 0.02  # s, of the truth
REST = 4.0  # s, at the start
FIELD = np.array([0.0, 22.0, -41.0])  # µT
BIAS, WALK = np.repeat([0.06, 0.004], 3), np.repeat([5e-4, 5e-5], 3)
WEATHER = 0.02  # m/√s
ANCHORS = np.array([[1, 1, 0.3], [-1, 1, -0.2], [-1, -1, 0.4], [1, -1, -0.3], [0, 0, 0.5]])
# The range of the top speed (m/s), and for each kind of aid the choices, of which one is taken.
BODIES = {
    "indoor": ((0.2, 2), [("odometry", "wheels"), ("", "", "point", "ranges")]),
    "rover": ((0.5, 4), [("wheels", "odometry"), ("", "gnss"), ("", "", "compass")]),
    "car": ((5, 30), [("gnss",), ("", "wheels")]),
    "drone": ((1, 15), [("gnss", "gnss", "pose"), ("", "baro"), ("", "mag"), ("", "", "twist")]),
    "walker": ((0.3, 1.5), [("twist",), ("", "", "gnss", "pose"), ("", "", "mag")]),
    "diver": ((0.3, 2), [("twist",), ("depth",), ("", "compass"), ("", "", "point")]),
    "handheld": ((0.3, 1.5), [("point", "pose", "ranges"), ("", "", "baro")]),
}
WHEELED = ("indoor", "rover", "car")
LOCATORS = {"gnss", "point", "pose", "ranges"}
# The type, the fields, the choices of the rate, and the range of the noise.
AIDS = {
    "wheels": ("Odometry", "vx", (2, 10, 30), (0.005, 0.08)),
    "odometry": ("Odometry", "vx vy yaw_rate", (10, 30), (0.005, 0.05)),
    "twist": ("Twist", "vx vy vz", (2, 10, 30), (0.01, 0.1)),
    "gnss": ("NavSatFix", "x y z", (1, 5, 10), (0.015, 3.0)),
    "point": ("Point", "x y z", (2, 10), (0.005, 0.3)),
    "pose": ("Pose", "x y z roll pitch yaw", (2, 10, 20), (0.005, 0.1)),
    "ranges": ("Range", "range", (2, 4), (0.05, 0.2)),
    "baro": ("FluidPressure", "altitude", (5, 10), (0.1, 0.6)),
    "depth": ("Pose", "z", (2, 5), (0.01, 0.1)),
    "mag": ("MagneticField", "mag_x mag_y mag_z", (5, 10), (0.2, 1.0)),
    "compass": ("Imu", "yaw", (2, 10), (0.01, 0.05)),
}


@dataclass
class Stream:
    """One sensor's readings, and the truth about it, of which the product is told nothing."""

    settings: dict
    t: np.ndarray
    y: np.ndarray
    sigma: np.ndarray
    """Of the white noise, for each reading and field."""
    delay: float = 0.0
    lever: np.ndarray = field(default_factory=lambda: np.zeros(3))
    slow: tuple[float, float] = (0.0, 60.0)
    """The standard deviation and the time constant of a Gauss-Markov error."""
    boast: float = 1.0
    """What a receiver declares is smaller by this factor."""


class Body:
    """Its motion and its sensors.

    Attributes:
        as_described: Whether its position sensor has no delay and no offset from the base.
        located: Whether it has such a sensor. If not, it starts at the origin.

    """

    def __init__(self, number, seconds=90.0):
        self._rng = rng = np.random.default_rng([number, 3])
        self.number, self.seconds, self.kind = number, seconds, [*BODIES][number % len(BODIES)]
        speeds, choices = BODIES[self.kind]
        self.top_speed, aids = self._between(*speeds), [self._pick(*own) for own in choices]
        self.aids = [aid for aid in aids if aid]
        self.located = bool(LOCATORS & {*aids})
        self.as_described = not self.located or rng.random() < 0.6
        self._move()
        self.truth = Flight(self, seconds).truth
        self.streams = {"imu": self._imu()}
        for aid in self.aids:
            self.streams |= self._aid(aid)

    def _between(self, low, high):
        return math.exp(self._rng.uniform(math.log(low), math.log(high)))

    def _pick(self, *choices):
        return choices[self._rng.integers(len(choices))]

    def _move(self):
        rng, kind, t = self._rng, self.kind, np.arange(-2.0, self.seconds + 2.0, TICK)
        leg = np.searchsorted(REST + 2 + np.cumsum([0, *rng.uniform(3, 11, len(t) // 100)]), t)
        moves = rng.random(leg.max() + 1) > 0.15
        moves[:3] = False, True, True
        speed = self.top_speed * rng.uniform(0.4, 1, len(moves)) * moves
        turn = rng.uniform(-1, 1, len(moves)) * np.minimum(0.7, 3 / self.top_speed) * moves
        turn *= rng.random(len(moves)) > 0.3
        aside = rng.uniform(-0.25, 0.25, (2, len(moves))) * np.minimum(speed, 4)
        aside *= [[kind not in WHEELED], [kind in ("drone", "diver", "handheld")]]
        easing = (0.35 + self.top_speed / 25) / TICK
        plan = np.array([speed, turn, *aside, moves])[:, leg]
        speed, turn, left, up, self._busy = gaussian_filter1d(plan, easing, truncate=5.0) * (t > 0)
        yaw = cumulative_trapezoid(turn, t, initial=0) + self.located * rng.uniform(-3, 3)
        level = (speed + 1j * left) * np.exp(1j * yaw)
        velocity = np.column_stack([level.real, level.imag, up])
        position, angles = cumulative_trapezoid(velocity, t, axis=0, initial=0), 0 * velocity
        if kind in ("rover", "car", "walker"):
            position[:, 2], angles = self._terrain(position[:, :2], yaw)
        if kind == "drone":  # Its thrust makes the acceleration, and overcomes the drag.
            thrust = np.gradient(velocity, TICK, axis=0) + 0.1 * velocity - GRAVITY
            ahead = (thrust[:, 0] + 1j * thrust[:, 1]) * np.exp(-1j * yaw)
            angles[:, 0] = -np.arcsin(ahead.imag / np.linalg.norm(thrust, axis=1))
            angles[:, 1] = np.arctan2(ahead.real, thrust[:, 2])
        angles[:, 2] = yaw
        swaying = {"walker": (0.03, 0.01, 1.5), "diver": (0.06, 0.05, 0.2)}
        angle, shift, hertz = (swaying | {"handheld": (0.3, 0.08, 0.4)}).get(kind, (0, 0, 0))
        sway = np.sin(math.tau * hertz * np.outer(t, rng.uniform(0.7, 1.3, 6)) + rng.random(6) * 6)
        sway *= self._busy[:, None] * np.repeat([shift, angle], 3)
        self._t, self._spline = t, CubicSpline(t, np.hstack([position, angles]) + sway)

    def _terrain(self, xy, yaw):
        """Return the height of rolling hills, and the angles of a body that stands on them."""
        waves = self._rng.normal(size=(2, 3)) / (6 * self.top_speed)
        heights = self._pick(0.01, 0.04, 0.08) / np.linalg.norm(waves, axis=0)
        phase = xy @ waves + self._rng.uniform(0, 7, 3)
        grade = (np.cos(phase) * heights) @ waves.T @ [1, 1j] * np.exp(-1j * yaw)
        roll = np.arctan(grade.imag / np.hypot(1, grade.real))
        z = np.sin(phase) @ heights
        return z - z[0], np.column_stack([roll, -np.arctan(grade.real), 0 * z])

    def rests(self, t):
        return self._busy[round((t - self._t[0]) / TICK)] < 1e-5

    def pose(self, t):
        pose = self._spline(t)
        return pose[:, :3], Rotation.from_euler("xyz", pose[:, 3:])

    def _imu(self):
        rng, hertz = self._rng, self._pick(25, 50, 50, 100, 200)
        t = np.arange(0.0, self.seconds, 1 / hertz)
        density = self._between(1, 15) * np.repeat([2e-3, 2e-4], 3)
        shake = self._pick(0, self._between(0.05, 1)) * np.repeat([1, 0.015], 3)
        sigma = np.hypot(density * hertz**0.5, np.outer(np.interp(t, self._t, self._busy), shake))
        biases = rng.normal(0, BIAS) + rng.normal(0, WALK / hertz**0.5, sigma.shape).cumsum(axis=0)
        y = rng.normal(np.hstack(self.truth(t)[3:]) + biases, sigma)
        gap = rng.uniform(0.3, 0.9) * self.seconds
        kept = (t < gap) | (t > gap + self._pick(0, 0, 0.5, 2))
        kept[1:] &= rng.random(len(t) - 1) >= self._pick(0, 0, 0.05)
        return Stream({"type": "Imu"}, t[kept], y[kept], sigma[kept])

    def _aid(self, aid):
        rng, (type_name, fields, rates, noise) = self._rng, AIDS[aid]
        hertz, sigma, delay, lever = self._pick(*rates), self._between(*noise), 0.0, np.zeros(3)
        if aid in LOCATORS and not self.as_described:
            delay = self._pick(0.0, rng.uniform(0.03, 0.3), rng.uniform(0.03, 0.3))
            lever = rng.normal(0, 0.3, 3) * (aid != "pose") * (not delay or rng.random() < 0.5)
        streams, settings = {}, {"type": type_name, "fields": fields}
        extent = np.ptp(self._spline(self._t)[:, :3], axis=0).max() + 5
        centre = self._spline(self._t)[:, :3].mean(axis=0)
        for k, anchor in enumerate(centre + extent * ANCHORS if aid == "ranges" else [None]):
            t = np.arange(0.003 + rng.uniform(0, 0.02) + k / (5 * hertz), self.seconds, 1 / hertz)
            y, sigmas = (
                self._ideal(aid, t - delay, lever, anchor),
                np.full(len(fields.split()), sigma),
            )
            slow = (sigma * self._pick(0, 1, 2) * (aid == "gnss"), self._pick(10, 60))
            if aid == "pose":
                sigmas[3:] = self._between(0.003, 0.03)
            y = rng.normal(y, sigmas) + self._wander(y.shape, hertz, *slow)
            if aid == "odometry":
                y[:, 1] = 0.0
            if aid == "baro":
                y += rng.uniform(0, 800) + rng.normal(0, WEATHER / hertz**0.5, y.shape).cumsum(0)
            outage = self._pick(0, 0, 15) * (aid == "gnss")
            kept = np.abs(t - 0.6 * self.seconds) >= outage / 2
            own = settings if anchor is None else settings | {"beacon": anchor.tolist()}
            name = aid if anchor is None else f"anchor{k}"
            streams[name] = Stream(own, t[kept], y[kept], 0 * y[kept] + sigmas, delay, lever, slow)
        return streams

    def _ideal(self, aid, t, lever, anchor):
        position, R, velocity, _, rate = self.truth(t, (*lever, 0, 0, 0))
        if aid == "ranges":
            return np.linalg.norm(position - anchor, axis=1, keepdims=True)
        values = np.hstack([position, R.as_euler("xyz"), velocity, rate, R.inv().apply(FIELD)])
        names = "x y z roll pitch yaw vx vy vz roll_rate pitch_rate yaw_rate mag_x mag_y mag_z"
        wanted = AIDS[aid][1].replace("altitude", "z").split()
        return values[:, [*map(names.split().index, wanted)]]

    def _wander(self, shape, hertz, sigma, time_constant):
        kept, shocks = math.exp(-1 / hertz / time_constant), self._rng.normal(0, sigma, shape)
        shocks[1:] *= math.sqrt(1 - kept**2)
        return lfilter([1], [1, -kept], shocks, axis=0)
