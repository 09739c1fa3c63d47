"""Find the heading: twelve filters that start 30° apart, of which the likeliest takes over.

One filter is linear in its heading's error for some 20° only. These run beside the engine, with
the noise that it has learned, and on fewer steps and measurements.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtrakf_ros.core import Engine, ExtendedTransition, Matrix, Observation, Vector
from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import correct, innovate, is_bounded
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.models.inertial.imu import Strides
from rtrakf_ros.pipeline.models.inertial.model import Step
from rtrakf_ros.pipeline.models.inertial.propagation import Propagator
from rtrakf_ros.pipeline.models.inertial.strapdown import (
    attitude_variances,
    heading_between,
    turned,
)
from rtrakf_ros.pipeline.startup.seeding import State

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
"""A sensor is heard again after this long (s). Errors closer together are not independent."""
ADAPTING = 3.0
"""Where even the best filter is surprised, the noise is raised to fit within so many readings."""
MEMORY, CAUTION = 30.0, 2.0
"""Each filter takes the IMU's noise for a motion of its own, so their scores also differ by chance.
They fade in so many seconds, and are divided by so much before they count as probabilities."""
MOST_STRIDES = 20


@dataclass
class _Filter:
    x: Vector
    P: Matrix
    predicted: Vector
    score: float = 0.0


class HeadingSearch:
    """Follows the IMU and the other sensors, and says when the engine is to take another state."""

    def __init__(
        self, engine: Engine, propagator: Propagator, state: State, *, carry: bool
    ) -> None:
        """`carry` says that the velocity is measured in the body's axes."""
        self._engine, self._propagator, self._carry = engine, propagator, carry
        self._strides = Strides()
        self._pending: list[Step] = []
        self._now, self._located = 0.0, True
        self._heard: dict[str, float] = {}
        self._spread(state)
        self._inflation = 1.0
        self.resting = False
        """At rest all headings fit alike, and their scores would only wander apart."""
        self.found = False
        self.variance = math.pi**2 / 3
        """That of the engine's heading, as far as the other filters are in the running."""

    def _spread(self, state: State) -> None:
        self._filters = []
        for k in range(HEADINGS):
            other = turned(state, k * SPACING, START_SIGMA, carry=self._carry)
            x, P = self._propagator.retied(state[0], other)
            self._filters.append(_Filter(x, P, x))

    @property
    def best(self) -> State:
        best = max(self._filters, key=lambda one: one.score)
        return best.x, best.P

    def advance(self, step: Step) -> None:
        self._now += step.dt
        if stride := self._strides.add(step):
            self._pending.append(stride)
            if len(self._pending) >= MOST_STRIDES:
                self._catch_up()

    def _catch_up(self) -> None:
        if stride := self._strides.cut():
            self._pending.append(stride)
        kept = math.exp(-sum(stride.dt for stride in self._pending) / MEMORY)
        for one in self._filters:
            one.score *= kept
            for stride in self._pending:
                one.x, transition = self._propagator.driven(
                    one.x, one.predicted, stride, self._located
                )
                one.predicted, one.P = one.x, self._engine.carried(one.P, transition)
        self._pending = []

    def wander(self, states: list[int], transition: ExtendedTransition) -> None:
        """Let a sensor's slow error move on as it does in the engine's step."""
        kept, added = np.ones(len(transition.F)), np.zeros(len(transition.F))
        kept[states] = transition.F.diagonal()[states]
        added[states] = self._engine.process_noise(transition).diagonal()[states]
        scale, Q = np.outer(kept, kept), np.diag(added)
        for one in self._filters:
            one.x, one.P = kept * one.x, scale * one.P + Q

    def hears(self, sensor: str) -> bool:
        """Whether this sensor's turn has come."""
        return self._now - self._heard.get(sensor, -math.inf) >= PAUSE

    def observe(
        self, sensor: str, linearised: Callable[[Vector], Observation], *, located: bool
    ) -> None:
        """Correct and score each filter. `linearised` gives the measurement about a state."""
        self._heard[sensor] = self._now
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
        variance = attitude_variances(best.x, best.P)[2]
        if variance > LOST**2:
            self._spread((best.x, best.P))
            self.variance = math.pi**2 / 3
            return self.best
        scores = np.array([one.score for one in self._filters]) - best.score
        weights = np.exp(scores / CAUTION) / np.exp(scores / CAUTION).sum()
        apart = np.array([heading_between(one.x, best.x) for one in self._filters])
        self.found = abs(apart).max() < 2 * SPACING and variance + weights.dot(apart**2) < FOUND**2
        from_engine = np.abs(wrap(apart - heading_between(x, best.x)))
        near = from_engine < SPACING
        moves = self.found or not near.any() or scores[near].max() < -OUTDONE
        self.variance = min(weights.dot((apart if moves else from_engine) ** 2), math.pi**2 / 3)
        return (best.x, best.P) if moves else None
