"""A robot on the ground: its pose in the world, and its velocity in its own frame."""

import math

import numpy as np

from rtrakf_ros.core import Transition, Vector
from rtrakf_ros.pipeline.models.base import MotionModel

X, Y, YAW, VX, VY, YAW_RATE = range(6)

# Guess and floor of each density. The floors keep a robot that has long stood still able to start.
_NOISE = {
    "vx": (0.1, 1e-4),
    "vy": (0.1, 1e-4),
    "yaw_rate": (0.1, 1e-4),
    "position": (1e-4, 1e-8),
    "yaw": (1e-5, 1e-10),
}
SWEEP = 0.5
"""A turn drags the wheels about as much as this many metres of driving per radian."""
BRISK = 1.0
"""A heading's error grows with the time in motion, and beyond this speed (m/s) no faster."""
# Gauss-Legendre nodes, which integrate the noise of constant velocity exactly.
_NODES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))


class Planar(MotionModel):
    """Drives along an arc at a velocity that wanders, or that follows a command.

    With `slips`, position and yaw also wander by themselves. That stands for what wheels and gyros
    get wrong for longer than one sample, and only an absolute sensor can tell how much it is.
    With `rolls` the slip comes with distance and turning, so that there is none at rest.
    """

    state_names = ("x", "y", "yaw", "vx", "vy", "yaw_rate")

    def __init__(
        self, *, holonomic: bool, slips: tuple[str, ...], time_constant: float, rolls: bool = False
    ) -> None:
        self.holonomic, self.rolls = holonomic, rolls
        self.noise_names = ("vx", *(("vy",) if holonomic else ()), "yaw_rate", *slips)
        self.noise_guess = [_NOISE[name][0] for name in self.noise_names]
        self.noise_floor = [_NOISE[name][1] for name in self.noise_names]
        self._time_constant = time_constant
        own = [list(_NOISE).index(name) for name in self.noise_names]
        self._columns = np.array([*own, *(column + len(_NOISE) for column in own)])

    def predict(self, x: Vector, dt: float, u: Vector | None) -> Vector:
        F, _, drive, _ = self.transition(x, dt, u)
        moved: Vector = F.dot(x) + drive
        return moved

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        px, py, yaw, *velocity = x.tolist()
        kept, mean_kept, mean, final = self._follow(velocity, dt, u)
        vx, vy, rate = mean
        half_turn = 0.5 * rate * dt
        sinc, sinc_slope = _sinc(half_turn)
        cos, sin = math.cos(yaw + half_turn), math.sin(yaw + half_turn)
        east, north = cos * vx - sin * vy, sin * vx + cos * vy
        dx, dy = east * sinc * dt, north * sinc * dt
        reach = mean_kept * dt
        along, across = cos * sinc * reach, sin * sinc * reach
        bend_x = 0.5 * reach * (east * sinc_slope * dt - dy)
        bend_y = 0.5 * reach * (north * sinc_slope * dt + dx)
        # fmt: off
        F = np.array((
            1.0, 0.0, -dy, along, -across, bend_x,
            0.0, 1.0, dx, across, along, bend_y,
            0.0, 0.0, 1.0, 0.0, 0.0, reach,
            0.0, 0.0, 0.0, kept, 0.0, 0.0,
            0.0, 0.0, 0.0, 0.0, kept, 0.0,
            0.0, 0.0, 0.0, 0.0, 0.0, kept,
        )).reshape(6, 6)
        moved = np.array((px + dx, py + dy, yaw + rate * dt, *final))

        # Noise that strikes a or b seconds before the end: columns as in _NOISE, once for each.
        a, b = _NODES[0] * reach, _NODES[1] * reach
        g = math.sqrt(0.5 * mean_kept * (1.0 + kept))
        slid, veered = slipping(vx, vy, rate) if self.rolls else (1.0, 1.0)
        w, s = math.sqrt(2.0 * slid), math.sqrt(veered)
        loading = np.array((
            cos * a, -sin * a, -north * a * a / 2, w, -north * a * s,
            cos * b, -sin * b, -north * b * b / 2, 0.0, -north * b * s,
            sin * a, cos * a, east * a * a / 2, 0.0, east * a * s,
            sin * b, cos * b, east * b * b / 2, w, east * b * s,
            0.0, 0.0, a, 0.0, s, 0.0, 0.0, b, 0.0, s,
            g, 0.0, 0.0, 0.0, 0.0, g, 0.0, 0.0, 0.0, 0.0,
            0.0, g, 0.0, 0.0, 0.0, 0.0, g, 0.0, 0.0, 0.0,
            0.0, 0.0, g, 0.0, 0.0, 0.0, 0.0, g, 0.0, 0.0,
        )).reshape(6, -1).take(self._columns, axis=1)
        # fmt: on
        return Transition(F, math.sqrt(0.5 * dt) * loading, moved - F.dot(x), dt)

    def _follow(
        self, velocity: list[float], dt: float, u: Vector | None
    ) -> tuple[float, float, list[float], list[float]]:
        """Return the share of the old velocity at the end and on average, then both velocities."""
        if u is None or not dt:
            return 1.0, 1.0, velocity, velocity
        ratio = dt / self._time_constant
        kept, mean_kept = math.exp(-ratio), -math.expm1(-ratio) / ratio
        target = u * (1.0, self.holonomic, 1.0)
        gap = velocity - target
        return kept, mean_kept, (target + mean_kept * gap).tolist(), (target + kept * gap).tolist()


def slipping(vx: float, vy: float, rate: float) -> tuple[float, float]:
    """Return how fast the position and the heading slip, relative to driving straight at 1 m/s."""
    speed = math.hypot(vx, vy)
    return speed + SWEEP * abs(rate), min(speed / BRISK, 1.0) + abs(rate)


def _sinc(angle: float) -> tuple[float, float]:
    """Return sin(a)/a, the ratio of a chord to its arc, and its derivative."""
    if abs(angle) < 1e-4:
        return 1.0 - angle * angle / 6, -angle / 3
    sinc = math.sin(angle) / angle
    return sinc, (math.cos(angle) - sinc) / angle
