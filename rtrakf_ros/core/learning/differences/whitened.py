"""Measurement differences, weighted by their covariance, as evidence for a fit."""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.learning.differences.weights import Weigher
from rtrakf_ros.core.learning.differences.window import Window, longest_window, row_work
from rtrakf_ros.core.learning.fit import OVERDUE, Fit, Pace
from rtrakf_ros.core.learning.learner import Knowledge
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD
from rtrakf_ros.core.learning.revival import LagTest
from rtrakf_ros.core.linalg import Vector
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import BATCHED_PERIOD, MANY_UNKNOWNS, Options
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition, Reading

DEFAULT_ROWS = 32
# Slow modes show only over so many measurements, however many rows each has.
FEWEST_MEASUREMENTS = 16
PLAUSIBLE = 0.999
# The noise of an entry that comes rarely shows only among several of its own readings. Entries are
# counted over CENSUS measurements, and the default window grows for them, up to MOST_ROWS of Y.
RARE_READINGS = 6
CENSUS = 200
MOST_ROWS = 160
# Differences owe nothing to the filter, so θ may go as fast as they call for.
PACE = Pace(radius=2.0, settling=60, unwatched=0)
# Weights from an earlier θ cost a little efficiency and no bias. They serve so many measurements.
OLDEST_WEIGHTS = 50
# With many unknowns, to weigh anew costs as much as dozens of steps. They serve so much longer.
PATIENCE = 4
# The default window is cut to so many multiplications for each measurement, about 20 ms of them.
MOST_WORK = 200_000_000


def _affordable(n: int, p: int, unknowns: int) -> int:
    """Return the most measurements that a default window of a system of this size may hold."""
    lengths = range(1, longest_window(n, p, unknowns) + 1)
    return sum(p * row_work(length, n, p, unknowns) <= MOST_WORK for length in lengths)


def has_room(noise: NoiseModel, n: int) -> bool:
    """Return whether a default window can difference away n states."""
    p = noise.largest_sensor
    return _affordable(n, p, noise.dimension) >= max(n // p + 1, 3)


class WhitenedLearner(Fit):
    """Keeps the ring buffer, and fits θ to its whitened differences."""

    shares_the_filter = False

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Choose the window from the model, unless it is given."""
        p, d = noise.largest_sensor, noise.dimension
        lags, shortest = 1 if options.lags is None else options.lags, n // p + 1
        # In a window this long, even the oldest measurement of a review has enough behind it.
        self._long = max(3 * n // p + 3, FEWEST_MEASUREMENTS) + REVIEW_PERIOD - 1
        if options.window:
            length = options.window + lags + 1
        else:
            wanted = max(DEFAULT_ROWS // p, self._long) + lags - 1
            length = max(min(wanted, _affordable(n, p, d)), shortest, lags + 2)
        if length < shortest:
            raise ValueError(
                f"window + lags + 1 must be at least {shortest} to difference away {n} states"
            )
        self._window = Window(length, n, p, d)
        lengthens = options.estimator == "differences" and not options.window
        self._missed = np.zeros(p) if lengthens and len(noise.sensor_names) == 1 else None
        """How often each entry was missing, where the window may yet grow for a rare one."""
        self._measurements = 0
        period = options.period(d)
        if self._window.is_large and options.update_period is None:
            period = max(period, BATCHED_PERIOD)
        super().__init__(noise, options, period, PACE)
        self._patience = PATIENCE if d > MANY_UNKNOWNS else 1
        self._weigher = Weigher(self._window)
        self._weighed_at, self._weights_age = self._point, 0
        self._lag_tests = {name: LagTest() for name in noise.sensor_names}
        self._waiting: list[int] = []  # the entries of each measurement that is yet to be weighed
        self._passed_over = False

    def knowledge(self) -> Knowledge:
        """Return the estimate with the fit behind it."""
        return Knowledge(self.theta, self._J, None, (self._J, self._h))

    def _shift(self, kept: Vector, excess: float) -> None:
        """A whole window that is too large shows by how much the noise has grown."""
        if excess > 1.0:
            self._memory.discount(1.0 / excess)
            self._steer(excess, kept < 1.0)
        super()._shift(kept, excess)

    def restart(self) -> None:
        """Empty the buffer: no difference may span a jump of the state."""
        self._window.clear()
        self._waiting = []

    def predict(self, transition: AnyTransition) -> None:
        """Extend the buffer in time."""
        super().predict(transition)
        self._window.advance(self._noise.motion(transition))

    def observe(self, reading: Reading) -> None:
        """Add the measurement to the buffer."""
        self._window.append(reading)
        if self._passed_over:  # Only the very newest can be weighed together.
            self._waiting = []
        self._passed_over = True
        if self._missed is not None:
            self._measurements += 1
            if reading.present is not None:
                self._missed += ~reading.present
            if self._measurements == CENSUS:
                self._make_room(CENSUS - self._missed)
                self._missed, self._measurements = 0.0 * self._missed, 0

    def _make_room(self, counts: Vector) -> None:
        """Lengthen the window to hold enough readings of the rarest entry, given each's count."""
        old, d = self._window, self._noise.dimension
        wanted = int(RARE_READINGS * CENSUS / counts[counts > 0].min())
        length = min(wanted, MOST_ROWS // old.p, _affordable(old.n, old.p, d))
        if length > 1.5 * old.length:  # Less is not worth emptying the buffer.
            self._window, self._waiting = Window(length, old.n, old.p, d), []
            self._weigher = Weigher(self._window)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add the newest differences to the fit and move to its optimum.

        Until a solve is due, a long window weighs all the measurements of a review at once.
        """
        self._passed_over = False
        self._waiting.append(len(reading.y))
        if self._memory.ages:
            self._forget(self._memory.aged(reading.sensor))
        if factor := self._lag_tests[reading.sensor].add(innovation.whitened_list):
            self._steer(factor, self._noise.process_unknowns)
        steps = len(self._waiting)
        if self._window.count >= self._long and steps < REVIEW_PERIOD and not self._is_due(steps):
            return Stop.DEFERRED
        entries, self._waiting = sum(self._waiting), []
        self._weights_age += steps
        aged = self._weights_age >= self._patience * min(
            OVERDUE * self._since_shift, OLDEST_WEIGHTS
        )
        if aged and self._weighed_at is not self._point:
            self._weighed_at, self._weights_age = self._point, 0
            self._weigher.expire()
        with self._window.unthreaded():
            weights = self._weigher.weights(entries, self.theta)
            if weights is None:
                return None
            evidence, count = self._batch.blank(), weights.A.shape[1]
            squared = weights.evidence(self._window, self.theta, evidence)
            if not squared < 1e100:
                return None
            # Weights from a θ that is s times too small would count s² times too much.
            trust = 1.0 if squared <= threshold(PLAUSIBLE, count) else (count / squared) ** 2
            return self._add(evidence, steps, squared / count, trust)
