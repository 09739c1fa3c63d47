"""A second filter that allows for slow sensor error, and runs beside the white-noise one.

Its own estimate is not published: on real tracks the white-noise gain is the more accurate. It
tells how far off that estimate may be, as far as it explains the measurements better.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.gate import soften
from rtrakf_ros.core.kalman import Innovation, compare, innovate, is_bounded, predict
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, Vector, combine
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import BATCHED_PERIOD, Options
from rtrakf_ros.core.slow_error.drift import DriftLearner, DriftModel, SlowError
from rtrakf_ros.core.steps import AnyTransition, ExtendedTransition, Reading

# It starts from the white noise learned in this many measurements, not from the guess.
START = 50
# The evidence is a log-likelihood ratio over about this many measurements.
EVIDENCE_MEMORY = 1000
WHITE_HEAD_START = 5.0
MOST_EVIDENCE = 50.0


class SlowKnowledge(NamedTuple):
    """A snapshot of the second filter. Its state and covariance include the slow errors."""

    model: DriftModel
    theta: Vector
    x: Vector
    P: Matrix
    evidence: float

    @property
    def probability(self) -> float:
        """How likely it is that the sensors have slow error."""
        return 1.0 / (1.0 + math.exp(WHITE_HEAD_START - self.evidence))

    def errors(self) -> dict[str, SlowError]:
        """Return each sensor's slow error."""
        sigma, tau = np.sqrt(self.model.variance(self.theta)), self.model.time_constant(self.theta)
        return {
            name: SlowError(sigma[entries], float(tau[entries.start]), self.probability)
            for name, entries in self.model.entries.items()
        }

    def after(self, whole: ExtendedTransition) -> SlowKnowledge:
        """Return the snapshot after a transition that has the slow errors appended."""
        model, theta, x, P, evidence = self
        x, P, _ = predict(x, P, *model.noise.dynamics(whole, theta))
        return SlowKnowledge(model, theta, x, P, evidence)


class SlowFilter:
    """Learns the slow errors, and keeps score against the white-noise filter.

    Attributes:
        has_sensors: Whether any sensor may have slow error.
        knowledge: None until it has started.

    """

    def __init__(self, noise: NoiseModel, options: Options, sensors: Collection[str]) -> None:
        """Prepare for slow error in these sensors."""
        self._noise = noise
        self._options = replace(options, update_period=options.update_period or BATCHED_PERIOD)
        self._R_bases = {name: noise.terms[name].basis for name in sensors}
        self.has_sensors = bool(sensors)
        self._heard = 0
        self._learner: DriftLearner | None = None
        self.knowledge: SlowKnowledge | None = None

    def await_start(self, reading: Reading, theta: Vector, x: Vector, P: Matrix) -> None:
        """Count a measurement before the start, and start from the white filter when it is due."""
        if reading.sensor not in self._R_bases:
            return
        if reading.present is None:
            self._R_bases[reading.sensor] = reading.R_basis
        self._heard += 1
        if self._heard < START:
            return
        white = {name: combine(theta, basis).diagonal() for name, basis in self._R_bases.items()}
        model = DriftModel(self._noise, len(x), white)
        self._learner = DriftLearner(model, self._options, theta)
        self.knowledge = SlowKnowledge(model, self._learner.theta, x, P, 0.0)
        self.restart(x, P)

    def restart(self, x: Vector, P: Matrix) -> None:
        """Start again from the white filter's state, keeping the learned noise."""
        if self._learner is None or self.knowledge is None:
            return
        self._learner.restart()
        variance = self.knowledge.model.variance(self.knowledge.theta)
        x, P = np.concatenate((x, 0.0 * variance)), block_diag(P, np.diag(variance))
        self.knowledge = self.knowledge._replace(x=x, P=P)

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition."""
        if self._learner is None or self.knowledge is None:
            return
        whole = self.knowledge.model.transition(transition, self.knowledge.theta)
        self._learner.predict(whole)
        self.knowledge = self.knowledge.after(whole)

    def update(self, reading: Reading, white: Innovation, limit: float, *, adapting: bool) -> None:
        """Take in a measurement, whose innovation in the white filter is given.

        Raises:
            DivergenceError: This filter has overflowed, and needs a restart.

        """
        assert self._learner is not None and self.knowledge is not None  # noqa: PT018
        learner, (model, theta, x, P, evidence) = self._learner, self.knowledge
        reading = model.reading(reading)
        H, innovation = reading.H, compare(reading, x, P, theta)
        gained = _advantage(x, P, innovation.W, innovation.squared, white.W, white.squared, limit)
        if math.isnan(gained):
            raise DivergenceError("the slow error has overflowed")
        evidence = evidence * (1.0 - 1.0 / EVIDENCE_MEMORY) + gained
        learner.observe(reading)
        learner.observe_decay(x, P)
        if adapting:
            learner.learn(reading, innovation, limit)
        if innovation.squared > limit:
            R = soften(P, H, innovation.R, innovation.squared / limit)
            innovation = innovate(innovation.e, P, H, R)
        x, P = learner.correct(x, P, H, innovation)
        evidence = max(-MOST_EVIDENCE, min(evidence, MOST_EVIDENCE))
        self.knowledge = SlowKnowledge(model, learner.theta, x, P, evidence)


@kernel
def _advantage(
    x: Vector, P: Matrix, W: Matrix, squared: float, white_W: Matrix, white_squared: float,
    limit: float,
) -> float:  # fmt: skip
    """Return an innovation's log-likelihood less the white filter's; NaN after an overflow."""
    if not (is_bounded(x, P) and squared < 1e250):
        return math.nan
    gained = 0.5 * (min(white_squared, limit) - min(squared, limit))
    for i in range(len(W)):
        gained += math.log(W[i, i]) - math.log(white_W[i, i])
    return gained
