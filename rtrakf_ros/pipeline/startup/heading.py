"""Find the heading: twelve filters that start 30° apart, of which the likeliest takes over.

One filter is linear in its heading's error for some 20° only. These run beside the engine, with
the noise that it has learned, and on fewer steps and measurements.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from rtrakf_ros.core import Engine, ExtendedTransition, Matrix, Observation, Vector
from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import correct, innovate, is_bounded
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE, wrap
from rtrakf_ros.pipeline.measurements.body import ATTITUDE, POSITION, VELOCITY
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.startup.seeding import State

Step = Callable[[Vector, Vector, bool], tuple[Vector, ExtendedTransition]]
"""Takes a state, what it was before its correction, and whether a position corrected it."""

HEADINGS = 12
SPACING = math.tau / HEADINGS
START_SIGMA = 0.5 * SPACING
LOST = 0.6
"""A filter whose heading has this standard deviation (rad) is no longer linear in it."""
FOUND = 0.2
"""The search ends when that of all filters together is below this (rad)."""
RULED_OUT = 12.0
"""A filter is given up when its log-likelihood trails by this much."""
OUTDONE = 2.0
"""The engine moves to the best filter when the one at its own heading trails by this much."""
TAILS = 4.0
"""Innovations are scored as Student's t of so many degrees of freedom: the noise is a guess."""
PAUSE = 0.15
"""A sensor is used again after this long (s). Errors closer together are not independent."""
ADAPTING = 3.0
"""Where even the best filter has outliers, the noise is raised to fit within so many readings."""
LONGEST_WAIT = 1.0
"""The filters catch up with the engine at least so often (s), so that no message pays for more."""
MEMORY, CAUTION = 30.0, 2.0
"""Each filter takes noise for a motion of its own, so their scores also differ by chance.
They fade in so many seconds, and are divided by so much before they count as probabilities."""


class Turnable(Protocol):
    """What the search needs of a model."""

    def turned(self, state: State, angle: float, sigma: float) -> State:
        """Return a state turned about the vertical, with its sensor of positions where it was."""

    def heading_between(self, x: Vector, other: Vector) -> float:
        """Return by how much x is turned from the other."""

    def heading_variance(self, x: Vector, P: Matrix) -> float: ...

    def steps(self) -> list[Step]:
        """Return the motion since the last call, as steps that any state can take."""


@dataclass
class _Filter:
    x: Vector
    P: Matrix
    predicted: Vector
    score: float = 0.0


class HeadingSearch:
    """Follows the motion and the sensors, and says when the engine is to take another state."""

    def __init__(self, engine: Engine, model: Turnable, state: State) -> None:
        self._engine, self._model = engine, model
        self._now = self._caught_up = 0.0
        self._located = True
        self._heard: dict[tuple[str, str], float] = {}
        self._seen: dict[str, str] = {}
        """The beacon or the landmark that each sensor reads now. Each has its own turn."""
        self._spread(state)
        self._inflation = 1.0
        self.resting = False
        """At rest all headings fit alike, and their scores would only wander apart."""
        self.found = False
        self.variance = UNKNOWN_ANGLE_VARIANCE
        """That of the engine's heading, as far as the other filters are in the running."""
        self.scatter: Matrix = np.zeros((3, 3))
        """What they add to the covariance of its position, which a wrong heading leads astray."""

    def _spread(self, state: State) -> None:
        self._filters = []
        for k in range(HEADINGS):
            x, P = self._model.turned(state, k * SPACING, START_SIGMA)
            self._filters.append(_Filter(x, P, x))

    @property
    def best(self) -> State:
        best = max(self._filters, key=lambda one: one.score)
        return best.x, best.P

    def advance(self, dt: float) -> None:
        self._now += dt
        if self._now - self._caught_up >= LONGEST_WAIT:
            self._catch_up()

    def _catch_up(self) -> None:
        kept, steps = math.exp((self._caught_up - self._now) / MEMORY), self._model.steps()
        self._caught_up = self._now
        for one in self._filters:
            one.score *= kept
            for step in steps:
                one.x, transition = step(one.x, one.predicted, self._located)
                one.predicted, one.P = one.x, self._engine.carried(one.P, transition)

    def wander(self, sensor: Sensor) -> None:
        """Let a sensor's slow error move on as it does in the engine's step."""
        if isinstance(kind := sensor.measurement.kinds[0], BuiltIn):
            self._seen[sensor.name] = kind.seen
        if not (sensor.slow and (transition := sensor.slow.last_step)):
            return
        states = [state for term in sensor.slow.states for state in term]
        kept, added = np.ones(len(transition.F)), np.zeros(len(transition.F))
        kept[states] = transition.F.diagonal()[states]
        added[states] = self._engine.process_noise(transition).diagonal()[states]
        scale, Q = np.outer(kept, kept), np.diag(added)
        for one in self._filters:
            one.x, one.P = kept * one.x, scale * one.P + Q

    def is_due(self, sensor: str) -> bool:
        """Whether this sensor's turn has come."""
        return self._now - self._heard.get((sensor, self._seen.get(sensor, "")), -math.inf) >= PAUSE

    def observe(
        self, sensor: str, linearised: Callable[[Vector], Observation], *, located: bool
    ) -> None:
        """Correct and score each filter. `linearised` gives the measurement about a state."""
        self._heard[sensor, self._seen.get(sensor, "")] = self._now
        self._catch_up()
        self._located = located
        results = [self._correct(one, linearised(one.x)) for one in self._filters]
        for one, (score, _) in zip(self._filters, results, strict=True):
            one.score += 0.0 if self.resting else score
        if located:
            least = min(nis for _, nis in results)
            self._inflation = max(self._inflation * min(least, 10.0) ** (1 / ADAPTING), 1.0)

    def penalise(self, cost: Callable[[Vector], float]) -> None:
        """Lower each filter's log-likelihood by what is implausible about its state."""
        for one in self._filters:
            one.score -= cost(one.x)

    def _correct(self, one: _Filter, observation: Observation) -> tuple[float, float]:
        """Return the measurement's log-likelihood and its normalised innovation squared."""
        if not is_bounded(one.x, one.P):
            return -math.inf, math.inf
        if np.isnan(observation.y).all():  # Fault detection has withheld it.
            return 0.0, 1.0
        y, H, R = observation.y, observation.H, self._engine.sensor_noise(observation)
        if math.isnan(y.sum()):
            rows = ~np.isnan(y)
            y, H, R = y[rows], H[rows], R[np.ix_(rows, rows)]
        R = R * self._inflation if self._located else R
        innovation = innovate(y - H.dot(one.x), one.P, H, R)
        nis = innovation.squared / len(H)
        score = sum(map(math.log, innovation.W.diagonal().tolist()))
        score -= 0.5 * (TAILS + len(H)) * math.log1p(innovation.squared / TAILS)
        overshoot = innovation.squared / threshold(0.999, len(H))
        if overshoot > 1:
            R = R + (math.sqrt(overshoot) - 1) * (H.dot(one.P).dot(H.T) + R)
            innovation = innovate(innovation.e, one.P, H, R)
        one.x, one.P = correct(one.x, one.P, H, innovation)
        return float(score), nis

    def review(self, x: Vector) -> State | None:
        """Return the state that the engine, which is at x, should take instead."""
        best = max(self._filters, key=lambda one: one.score)
        self._filters = [one for one in self._filters if one.score >= best.score - RULED_OUT]
        variance = self._model.heading_variance(best.x, best.P)
        if variance > LOST**2:
            self._spread((best.x, best.P))
            self.variance = UNKNOWN_ANGLE_VARIANCE
            return self.best
        scores = np.array([one.score for one in self._filters]) - best.score
        weights = np.exp(scores / CAUTION) / np.exp(scores / CAUTION).sum()
        apart = np.array([self._model.heading_between(one.x, best.x) for one in self._filters])
        self.found = abs(apart).max() < 2 * SPACING and variance + weights.dot(apart**2) < FOUND**2
        from_engine = np.abs(wrap(apart - self._model.heading_between(x, best.x)))
        near = from_engine < SPACING
        moves = self.found or not near.any() or scores[near].max() < -OUTDONE
        self.variance = min(
            weights.dot((apart if moves else from_engine) ** 2), UNKNOWN_ANGLE_VARIANCE
        )
        away = np.array([one.x[:3] for one in self._filters]) - (best.x if moves else x)[:3]
        away *= np.sqrt(weights)[:, None]
        self.scatter = away.T.dot(away)
        return (best.x, best.P) if moves else None


def without_heading(search: HeadingSearch | None, *, is_velocity_open: bool = False) -> Revision:
    """Return what widens a published state in space while its heading is unknown.

    With no sensor of the speed it is open, too, along which of its axes the body moves.
    """
    variance, scatter = (
        (search.variance, search.scatter) if search else (UNKNOWN_ANGLE_VARIANCE, 0.0)
    )

    def widened(x: Vector, P: Matrix) -> State:
        P, yaw = P.copy(), ATTITUDE.stop - 1
        P[yaw, yaw] += variance
        P[POSITION, POSITION] += scatter
        if is_velocity_open:
            P[VELOCITY, VELOCITY] += min(variance, 1.0) * x[VELOCITY].dot(x[VELOCITY]) * np.eye(3)
        return x, P

    return widened
