"""A robot on the ground: its pose in the world, and its velocity in its own frame."""

import math

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, Transition, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Indices, frozen, identity, times
from rtrakf_ros.pipeline.models.base import AnalyticModel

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
NO_SLIP = 0.0, 0.0
_NO_COMMAND = frozen(np.zeros(3))


class Planar(AnalyticModel):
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
        self.sideslip = -1
        """The state of the time by which the course lags the heading, if there is one."""
        own = self.noise_names
        self._columns = np.array([own.index(name) if name in own else -1 for name in _NOISE])

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        state, axes = np.ascontiguousarray(x, dtype=np.float64), len(self.noise_names)
        return Transition(*self.among(state, float(dt), u, axes, 0.0 * state, NO_SLIP)[:4])

    def among(
        self, x: Vector, dt: float, u: Vector | None, axes: int, density: Vector,
        slip: tuple[float, float],
    ) -> ExtendedTransition:  # fmt: skip
        """Return the transition where more states and noise axes follow.

        Its known noise is a `density` for each state, and a `slip` of the position and of the yaw.
        """
        kept = mean_kept = 1.0
        target = _NO_COMMAND
        if u is not None and dt:
            ratio = dt / self._time_constant
            kept, mean_kept = math.exp(-ratio), -math.expm1(-ratio) / ratio
            target = u * (1.0, self.holonomic, 1.0)
        F, G, drive, known = _arc(
            x, dt, target, kept, mean_kept, self.rolls, self._columns, axes, density, *slip,
            self.sideslip if self.sideslip < len(x) else -1,
        )  # fmt: skip
        return ExtendedTransition(F, G, drive, dt, known)


@kernel
def _arc(
    x: Vector,
    dt: float,
    target: Vector,
    kept: float,
    mean_kept: float,
    rolls: bool,
    columns: Indices,
    axes: int,
    density: Vector,
    position_slip: float,
    yaw_slip: float,
    sideslip: int,
) -> tuple[Matrix, Matrix, Vector, Vector]:
    """Drive one arc. A velocity keeps a share of its gap to the target: last, and mean."""
    n, pull = len(x), 1.0 - mean_kept
    vx = float(x[VX] + pull * (target[0] - x[VX]))
    vy = float(x[VY] + pull * (target[1] - x[VY]))
    rate = float(x[YAW_RATE] + pull * (target[2] - x[YAW_RATE]))
    half_turn, reach = 0.5 * rate * dt, mean_kept * dt
    sinc, sinc_slope = _sinc(half_turn)
    lag = float(x[sideslip]) if sideslip >= 0 else 0.0
    course = x[YAW] + half_turn - lag * rate
    cos, sin = math.cos(course), math.sin(course)
    east, north = cos * vx - sin * vy, sin * vx + cos * vy
    dx, dy = east * sinc * dt, north * sinc * dt

    F, drive = identity(n).copy(), np.zeros(n)
    along, across = cos * sinc * reach, sin * sinc * reach
    bend_x = 0.5 * reach * (east * sinc_slope * dt - dy) + lag * mean_kept * dy
    bend_y = 0.5 * reach * (north * sinc_slope * dt + dx) - lag * mean_kept * dx
    F[X, YAW], F[X, VX], F[X, VY], F[X, YAW_RATE] = -dy, along, -across, bend_x
    F[Y, YAW], F[Y, VX], F[Y, VY], F[Y, YAW_RATE] = dx, across, along, bend_y
    F[YAW, YAW_RATE] = reach
    drive[X] = dx + dy * x[YAW] - along * x[VX] + across * x[VY] - bend_x * x[YAW_RATE]
    drive[Y] = dy - dx * x[YAW] - across * x[VX] - along * x[VY] - bend_y * x[YAW_RATE]
    drive[YAW] = rate * dt - reach * x[YAW_RATE]
    if sideslip >= 0:
        F[X, sideslip], F[Y, sideslip] = rate * dy, -rate * dx
        drive[X] -= lag * rate * dy
        drive[Y] += lag * rate * dx
    for i in range(3):
        F[VX + i, VX + i], drive[VX + i] = kept, (1.0 - kept) * target[i]

    # The noise strikes at two moments, `a` seconds before the end. Its axes are as in _NOISE.
    G, w = np.zeros((n, 2 * axes)), math.sqrt(0.5 * dt)
    g = w * math.sqrt(0.5 * mean_kept * (1.0 + kept))
    slid, veered = slipping(vx, vy, rate) if rolls else (1.0, 1.0)
    for term in range(2):
        a, first = _NODES[term] * reach, term * axes
        j = first + columns[0]
        G[X, j], G[Y, j], G[VX, j] = w * cos * a, w * sin * a, g
        if columns[1] >= 0:
            j = first + columns[1]
            G[X, j], G[Y, j], G[VY, j] = -w * sin * a, w * cos * a, g
        j = first + columns[2]
        G[X, j], G[Y, j] = -w * north * a * a / 2, w * east * a * a / 2
        G[YAW, j], G[YAW_RATE, j] = w * a, g
        if columns[3] >= 0:
            G[X + term, first + columns[3]] = math.sqrt(dt * slid)
        if columns[4] >= 0:
            j, s = first + columns[4], w * math.sqrt(veered)
            G[X, j], G[Y, j], G[YAW, j] = -s * north * a, s * east * a, s

    known = times(dt, density)
    slid, veered = slipping(float(x[VX]), float(x[VY]), float(x[YAW_RATE]))
    known[X] += position_slip * slid * dt
    known[Y] += position_slip * slid * dt
    known[YAW] += yaw_slip * veered * dt
    return F, G, drive, known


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
