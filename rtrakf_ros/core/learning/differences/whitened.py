"""The least-squares fit of θ to measurement differences that are weighted by their covariance."""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.differences.chart import Chart
from rtrakf_ros.core.learning.differences.fit import DifferencesLearner, fits
from rtrakf_ros.core.learning.differences.prior import BARRIER, Anchor, LagTest
from rtrakf_ros.core.learning.differences.weights import Weigher, Weights
from rtrakf_ros.core.learning.memory import REVIEW_PERIOD, Batch
from rtrakf_ros.core.linalg import Matrix, Vector, apply, minus, scaled_columns, transposed
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.trust_region import Stop, descend
from rtrakf_ros.core.steps import Reading

DEFAULT_ROWS = 32
# Slow modes show only over so many measurements, however many rows each has.
FEWEST_MEASUREMENTS = 16
ITERATIONS_PER_STEP = 3
# In units of log-likelihood: the last step of a solve promised less than this.
TOLERANCE = 0.05
PLAUSIBLE = 0.999
# Early weights come from a poor θ, and may count far too much. So for SETTLING reviews after the
# start or a shift, evidence counts in proportion to its lateness to the power HASTE.
SETTLING = 12
HASTE = 3
# No single score counts for more standard deviations than this towards an alarm.
LARGEST_SCORE = 6.0


class WhitenedLearner(DifferencesLearner):
    """Fits θ to the whitened differences, under a weak prior that keeps it off the boundary."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Choose the window from the model, unless it is given."""
        p = noise.largest_sensor
        lags = 1 if options.lags is None else options.lags
        enough = max(3 * n // p + 3, FEWEST_MEASUREMENTS)
        # In a window this long, even the oldest measurement of a review has enough behind it.
        self._long = enough + REVIEW_PERIOD - 1
        wanted = self._long if fits(self._long + lags - 1, noise, n) else enough
        m = options.window or max(DEFAULT_ROWS // p, wanted) - 2
        super().__init__(noise, options, n, m + lags + 1)
        if self._window.length * p <= n:
            raise ValueError(
                f"window + lags + 1 must be at least {n // p + 1} to difference away {n} states"
            )
        self._detect_change = options.detect_change
        self._batch = Batch(noise.dimension)
        self._weigher = Weigher(self._window)
        self._anchor = Anchor(noise)
        self._lag_tests = {name: LagTest() for name in noise.sensor_names}
        self._chart = Chart(self._point, BARRIER)
        self._hurry = SETTLING  # reviews
        self._waiting: list[int] = []  # the entries of each measurement that is yet to be weighed
        self._passed_over = False
        self._age, self._settled = np.ones(noise.dimension), False

    def restart(self) -> None:
        """Empty the buffer, with the measurements that wait in it."""
        super().restart()
        self._waiting = []

    def observe(self, reading: Reading) -> None:
        """Add the measurement to the buffer."""
        self._window.append(reading)
        if self._passed_over:  # Only the very newest can be weighed together.
            self._waiting = []
        self._passed_over = True

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add the newest differences to the fit and move to its optimum.

        Once θ has settled, a long window weighs all the measurements of a review at once.
        """
        self._passed_over = False
        self._waiting.append(len(reading.y))
        if self._memory.ages:
            self._forget(self._memory.aged(reading.sensor))
        if factor := self._lag_tests[reading.sensor].add(innovation.whitened.tolist()):
            self._anchor.steer(self.theta[:-1], factor, self._noise.process_unknowns)
        steps = len(self._waiting)
        if self._hurry <= 0 and self._window.count >= self._long and steps < REVIEW_PERIOD:
            return Stop.INTERIOR
        entries, self._waiting = sum(self._waiting), []
        with self._unthreaded():
            weights = self._weigher.weights(entries, self.theta)
            return None if weights is None else self._fit(weights, steps)

    def _fit(self, weights: Weights, steps: int) -> Stop | None:
        h, squared = weights.evidence(self._window.measurements())
        if not squared < 1e100:
            return None
        information, count = weights.information, weights.A.shape[1]
        evidence = self._batch.blank()
        evidence[:-1], evidence[-1] = information, h
        if (total := self._batch.add(steps)) is not None:
            self._review(self._shift(total), squared / count)
        if (self._detect_change or not self._settled) and squared > threshold(PLAUSIBLE, count):
            # Weights from a θ that is s times too small would count s² times too much.
            trust = (count / squared) ** 2
            information, h = trust * information, trust * h
        self._J, self._h = self._J + information, self._h + h
        self._anchor.review(self._J, self._h, steps)
        return self._solve(self._h - self._anchor.pull)

    def _solve(self, h: Vector) -> Stop:
        theta = self._chart.optimum(self._J, h)
        if theta is not None:
            self._adopt(theta)
            return Stop.INTERIOR
        solution = descend(
            self._manifold,
            Cost(self._J, h, BARRIER),
            self._point,
            tolerance=TOLERANCE,
            max_iterations=ITERATIONS_PER_STEP,
        )
        self._move_to(solution.point)
        self._chart = Chart(solution.point, BARRIER)
        self._weigher.expire()
        return solution.stop

    def _review(self, kept: Vector | None, excess: float) -> None:
        """Forget what a shift has outdated, and what was weighted before θ had settled.

        ``excess`` is the variance of the window's differences, as a multiple of what θ predicts.
        """
        self._hurry = self._hurry - 1 if kept is None else SETTLING
        if kept is not None:
            shifted = kept < 1.0
            self._age[shifted], self._settled = 1.0, False
            if excess > 1.0:
                self._memory.discount(1.0 / excess)
                self._anchor.steer(self.theta[:-1], excess, shifted)
            self._forget(kept)
        elif not self._settled:
            older = np.minimum(self._age + (self._J.diagonal() > 0.0), SETTLING)
            self._forget((self._age / older) ** HASTE)
            self._age, self._settled = older, bool(older.min() == SETTLING)

    def _shift(self, total: Matrix) -> Vector | None:
        """Test the latest scores for a shift."""
        return self._memory.shifted(*_relative(total, self.theta, self._point.jacobian, self._J))


@kernel
def _relative(
    total: Matrix, theta: Vector, frame: Matrix, J: Matrix
) -> tuple[Vector, Vector, Matrix]:
    """Return a batch's score, its variance and J, relative to the size of each unknown."""
    score = minus(total[-1], apply(total[:-1], theta[:-1]))
    size, variance = np.empty(len(J)), np.empty(len(J))
    for j in range(len(J)):
        size[j], own = frame[j, j], abs(total[j, j])
        score[j] = size[j] * min(score[j], LARGEST_SCORE * math.sqrt(own))
        variance[j] = own * size[j] ** 2
    return score, variance, scaled_columns(transposed(scaled_columns(J, size)), size)
