"""Observations that no sensor makes: what is known of how bodies move."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, NoiseBlock, Observation, Vector
from rtrakf_ros.pipeline import geometry
from rtrakf_ros.pipeline.calibration.delay_mount import at_lever
from rtrakf_ros.pipeline.calibration.zero_velocity import RestByImu
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, ERRORS, RATE, VELOCITY
from rtrakf_ros.pipeline.models.inertial.model import Inertial, Step
from rtrakf_ros.pipeline.models.inertial.noise import Scatter
from rtrakf_ros.pipeline.models.inertial.strapdown import GYRO_BIAS

BOUNDED, REST, RESUMED = "bounded speed", "at rest", "after a gap"
FORWARD, GROUND = "forward axis", "on its ground"
"""No sensor can have a name with a space."""
TRAVEL_STATES = ("travel_left", "travel_up")
"""The direction in which a wheeled base travels, as slopes from its x axis."""
TRAVEL_SIGMA = 0.1
INTERVAL = 0.2
"""The time between made-up observations (s)."""
SWAY = 3.0
"""How far the velocity strays from its mean (m/s). The tilt then has a time constant of 4 s."""
STILLEST = 1e-4
"""A body at rest may still turn so fast (rad/s), as the Earth does."""
SKID = 0.01
"""How fast wheels move sideways and up (m/s), however slowly they roll."""
SLIP = 0.01
"""The share of the speed that tyres and springs add to that."""
OVERHANG = 0.2
"""How far (m) the base may be from the point about which the body turns and pitches."""
STRAFING = 0.05
"""A body that is measured to go sideways so fast (m/s) is not held to its axis."""
TIGHTENING = 20
"""A body that slides more is held more loosely. That fades over so many intervals."""
LOOSEST = 1e5
"""By this factor in the variance, it is not held at all."""
ROUGHNESS_MEMORY, BANKING = 10.0, 5.0
"""Rolling is averaged over the first time (s), and may go one way for the second."""
CLEAR_TURN = 0.1
"""A slower turn (rad/s) is mostly the gyro's noise and the rocking of the body."""
SQUARENESS = 0.002
"""A gyro's axes are not square to better than this (rad)."""
COURSE = 0.2
"""The error (rad) up to which a direction is linear in the velocity."""
REVERSING = 5.0
"""Few vehicles back up as fast as this (m/s)."""


def constraint_blocks(*, wheeled: bool) -> list[NoiseBlock]:
    sigmas = {BOUNDED: [SWAY] * 3, REST: [STILLEST] * 3, RESUMED: [STILLEST] * 3}
    sigmas |= {FORWARD: [SKID] * 2, GROUND: [STILLEST]} if wheeled else {}
    return [NoiseBlock(name, np.diag(sigmas[name]) ** 2, "fixed", checked=False) for name in sigmas]


Made = tuple[str, Callable[[Vector], Observation]]


class Constraints:
    """Says at each interval which of them hold."""

    def __init__(self, model: Inertial, scatter: Scatter, aids: Sequence[Measurement]) -> None:
        self._scatter, self.zupt = scatter, RestByImu()
        self.wheels = Wheels(model, aids) if TRAVEL_STATES[0] in model.state_names else None
        self._felt: Vector = np.zeros(6)
        self._mean: Vector | None = None
        self._dt = self._waited = 0.0

    def add(self, stride: Step) -> bool:
        """Follow the IMU, and return whether an interval is over."""
        self._felt, self._dt = self._felt + stride.increment, self._dt + stride.dt
        if self._dt < INTERVAL - 1e-6:
            return False
        self._mean = self._felt / self._dt
        self.zupt.add(self._mean)
        self._felt, self._dt = np.zeros(6), 0.0
        return True

    def wait(self, dt: float) -> bool:
        """Let time pass without the IMU, and return whether an interval is over."""
        self.zupt.interrupt()
        self._mean, self._waited = None, self._waited + dt
        if over := self._waited >= INTERVAL:
            self._waited = 0.0
        return over

    def holding(self, x: Vector, P: Matrix, adrift: Vector) -> Iterator[Made]:
        """`adrift` marks the axes along which no sensor tells the motion."""
        speed, white = geometry.length(x[VELOCITY]), self._scatter.white / INTERVAL
        rest = self.zupt.gyro_bias(0.0 if adrift[0] else speed, x[GYRO_BIAS], white)
        if adrift.any():
            yield BOUNDED, lambda state: _bounded_speed(state, adrift)
        if rest:
            bias, noise = rest
            yield REST, lambda state: Observation(REST, bias, np.eye(len(state))[GYRO_BIAS], noise)
        if not (wheels := self.wheels) or adrift[0]:
            return
        if wheels.has_speed or _has_course(x, P):
            yield FORWARD, wheels.forward
        if self._mean is not None and (ground := wheels.ground(x, P, self._mean[3:], white[3])):
            yield GROUND, lambda _: ground


class Wheels:
    """A wheeled base moves along one axis, which an IMU is never quite aligned with."""

    def __init__(self, model: Inertial, aids: Sequence[Measurement]) -> None:
        self._model, self._travel = model, [*map(model.state_names.index, TRAVEL_STATES)]
        self.has_speed = any(aid.gives("vx") for aid in aids)
        self._has_height = any(
            aid.ranges or aid.gives("z") or aid.gives("altitude") for aid in aids
        )
        self._strafes = False
        self._looseness: Vector = np.ones(2)
        self._roughness, self._intervals = 0.0, 0

    def _base_velocity(self, x: Vector) -> tuple[Vector, Matrix]:
        position, R, velocity, rate, B = self._model.body(x)
        _, velocity, T = at_lever(position, R, velocity, rate, -self._model.origin)
        return velocity, T[VELOCITY, :ERRORS].dot(B)

    def forward(self, x: Vector) -> Observation:
        """The non-holonomic constraint: no speed to the left of that axis, and none above it."""
        velocity, by_state = self._base_velocity(x)
        slopes = x[self._travel]
        H = by_state[1:] - slopes[:, None] * by_state[0]
        H[(0, 1), self._travel] = -velocity[0]
        _, pitch_rate, yaw_rate = x[RATE].tolist()
        slip = SKID**2 + (SLIP * velocity[0]) ** 2 + OVERHANG**2 * np.square([yaw_rate, pitch_rate])
        miss = velocity[1:] - slopes * velocity[0]
        if self._strafes:  # Its wheels are Swedish, or else it flies and reads its optical flow.
            miss[: 1 + self._has_height] = math.nan
        return Observation(FORWARD, H.dot(x) - miss, H, np.diag(self._looseness * slip - SKID**2))

    def note_sideways(self, speed: float) -> None:
        """Take note of a sideways speed that has been measured."""
        self._strafes |= abs(speed) > STRAFING

    def note_slide(self, estimate: Estimate) -> None:
        """Follow how well `forward` has fitted."""
        excess = np.minimum(np.nan_to_num(estimate.whitened_innovation) ** 2, LOOSEST) - 1.0
        self._looseness = np.clip(self._looseness * (1.0 + excess / TIGHTENING), 1.0, LOOSEST)

    def ground(self, x: Vector, P: Matrix, reading: Vector, white: float) -> Observation | None:
        """Wheels turn about the ground's normal, which is square to the axis that they travel on.

        So turns show how that axis slopes, which else only a sensor of the height can. `reading`
        is the gyro's mean over an interval, and `white` the variance of its roll rate.
        """
        if self._has_height or P[self._travel[1], self._travel[1]] < SQUARENESS**2:
            return None
        rate = reading - x[GYRO_BIAS]
        rolling = rate.dot((1.0, *x[self._travel]))
        self._intervals += 1
        share = max(1.0 / self._intervals, INTERVAL / ROUGHNESS_MEMORY)
        self._roughness += share * (rolling**2 - self._roughness)
        if abs(rate[2]) < CLEAR_TURN:
            return None
        # What lasts for many intervals counts as that much more noise in each.
        rough = max(self._roughness - white, rolling**2 - 9.0 * white, 0.0)
        lasting = rough * BANKING + P.diagonal()[GYRO_BIAS][0] * ROUGHNESS_MEMORY
        H = rate[2] * np.eye(len(x))[self._travel[1:]]
        return Observation(GROUND, H.dot(x) - rolling, H, np.array([[white + lasting / INTERVAL]]))

    def reversing(self, x: Vector) -> float:
        """Return the negative log-likelihood of the speed: on a straight, nothing else tells."""
        return 0.5 * (min(float(self._base_velocity(x)[0][0]), 0.0) / REVERSING) ** 2


def resumed(x: Vector, reading: Vector, variances: Vector) -> Observation:
    """The gyro's first reading after a gap tells of the turn that led up to it."""
    rows = np.eye(len(x))
    return Observation(RESUMED, reading[3:], rows[RATE] + rows[GYRO_BIAS], np.diag(variances[3:]))


def _has_course(x: Vector, P: Matrix) -> bool:
    """Whether the velocity is known well enough to linearise its direction."""
    sigma = math.sqrt(P.diagonal()[VELOCITY][:2].max())
    return sigma < max(COURSE * geometry.length(x[VELOCITY]), 1.0)


def _bounded_speed(x: Vector, adrift: Vector) -> Observation:
    """No body accelerates for ever, so the mean specific force points up: that gives the tilt.

    The velocity is taken in axes that turn with the heading, of which it must tell nothing.
    """
    H = np.eye(len(x))[VELOCITY]
    vx, vy, _ = x[VELOCITY].tolist()
    H[:, ATTITUDE] = np.outer((vy, -vx, 0.0), geometry.jacobian(x[ATTITUDE])[2])
    return Observation(BOUNDED, np.where(adrift, H.dot(x) - x[VELOCITY], math.nan), H)
