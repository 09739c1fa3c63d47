"""The paper's estimator as printed (sections 2.2, 2.3 and Algorithm 2), with A_m corrected."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import as_covariance
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.learning.differences.window import Window
from rtrakf_ros.core.learning.fit import LeastSquares
from rtrakf_ros.core.learning.learner import Knowledge
from rtrakf_ros.core.linalg import Matrix, Vector, identity, solve_definite
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.solver.cost import Cost
from rtrakf_ros.core.solver.trust_region import Stop, minimise
from rtrakf_ros.core.steps import AnyTransition, Reading

DEFAULT_THETA_VARIANCE = 1e3
# The side of R_W, which then takes 0.5 GB. The most states have three quarters of it with one lag.
MAX_RESIDUALS = 8192


class Difference(NamedTuple):
    """The left side Z_k of the time series, and the B_i and A_i that load the noise on it."""

    Z: Vector
    loadings: Matrix


def state_fit(O: Matrix) -> Matrix | None:  # noqa: E741
    """Return M⁻¹Oᵀ with the Gramian M = OᵀO, or None where the rows do not observe the state."""
    scale = np.linalg.norm(O, axis=0)
    if len(O) < len(scale) or not scale.all() or np.linalg.cond(O / scale) > 1e7:
        return None
    return solve_definite(O.T @ O, O.T)


def difference(window: Window, m: int, F: Matrix) -> Difference | None:
    """Fit the state to the last m measurements and to the m before, and subtract (Eq. 8).

    F is the transition out of the oldest of these m+1 measurements.
    """
    late, early = window.rows(m - 1), window.rows(m, newest=1)
    late_fit = state_fit(window.observability(m - 1)[late])
    early_fit = state_fit(window.observability(m)[early])
    if late_fit is None or early_fit is None:
        return None
    A = np.zeros((window.length * window.p, window.n))
    A[late] = late_fit.T
    A[early] -= (F @ early_fit).T
    loadings = window.loadings(A).reshape(window.length, window.n + window.p, -1)
    # Older noise acts through the state, which cancels; here it does so to the last bit.
    loadings[window.slot(m), : window.n] = 0.0
    loadings[[window.slot(age) for age in range(m + 1, window.length)]] = 0.0
    return Difference(window.measurements() @ A, loadings.reshape(-1, window.n))


def regression(window: Window, differences: list[Difference]) -> tuple[Matrix, Vector]:
    """Return D_k and b_k from Z_k, Z_k-1, … Z_k-P (Eq. 10). D's last column is the constant."""
    newest = differences[0]
    spread = window.apply(window.covariance_basis, newest.loadings).transpose(0, 2, 1)
    columns, rows = np.triu_indices(window.n)
    D = [(spread @ newest.loadings)[:, rows, columns]]
    b = [np.outer(newest.Z, newest.Z)[rows, columns]]
    for lagged in differences[1:]:
        D.append((spread @ lagged.loadings).transpose(0, 2, 1).reshape(len(spread), -1))
        b.append(np.outer(lagged.Z, newest.Z).ravel())
    return np.hstack(D).T, np.concatenate(b)


def _inverse(name: str, covariance: ArrayLike | None, size: int, default: float) -> Matrix:
    checked = as_covariance(name, default if covariance is None else covariance, size)
    return np.asarray(np.linalg.solve(checked, identity(size)), dtype=np.float64)


class PrintedLearner(LeastSquares):
    """Minimises the recursive least-squares cost, centred on the last constrained estimate."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Set up the weights R_W and Ψ₀."""
        fewest_rows = min(noise.size(name) for name in noise.sensor_names)
        self._m = options.window or max(3, -(-n // fewest_rows) + 1)
        lags = 1 if options.lags is None else options.lags
        if lags > self._m:
            raise ValueError(f"lags must be at most the window, {self._m}; got {lags}")
        residuals = n * (n + 1) // 2 + lags * n * n
        if residuals > MAX_RESIDUALS:
            raise ValueError(
                f'{n} states and {lags} lags give {residuals} residuals with weighting "identity"; '
                f'the limit is {MAX_RESIDUALS}. Use fewer lags, or "whitened"'
            )
        super().__init__(noise, options)
        self._window = Window(self._m + lags + 1, n, noise.largest_sensor, noise.dimension)
        self._differences: deque[Difference] = deque(maxlen=lags + 1)
        self._transitions: deque[Matrix] = deque(maxlen=self._m)
        self._weight = _inverse("residual_covariance", options.residual_covariance, residuals, 1.0)
        entries = noise.entries_jacobian()
        given = options.initial_theta_covariance
        prior = _inverse("initial_theta_covariance", given, len(entries), DEFAULT_THETA_VARIANCE)
        self._prior = entries.T @ prior @ entries
        self._start = self._point.theta
        # Σ DᵀR_W⁻¹D does not measure certainty, as R_W is not the covariance of the residuals.
        self._scatter = np.zeros_like(self._J)
        self._running_score = np.zeros(noise.dimension)
        self._period, self._unsolved = options.update_period or 1, 0
        self._score = np.zeros(noise.dimension)  # of the measurements since the last solve

    def knowledge(self) -> Knowledge:
        """Return the estimate, with sandwich standard errors and the free-running RLS fit."""
        free = self._J + self._prior, self._h + self._prior @ self._start
        return Knowledge(self.theta, self._J, least_squares=free, scatter=self._scatter)

    def restart(self) -> None:
        """Empty the buffer: no difference may span a jump of the state."""
        self._window.clear()
        self._differences.clear()

    def predict(self, transition: AnyTransition) -> None:
        """Extend the buffer in time."""
        super().predict(transition)
        self._window.advance(self._noise.motion(transition))

    def observe(self, reading: Reading) -> None:
        """Buffer the measurement and form Z_k."""
        self._window.append(reading)
        self._transitions.append(self._window.latest_F)
        if self._window.steady:
            # The data have moved back one slot, and the noise behind earlier differences with them.
            for index, (Z, loadings) in enumerate(list(self._differences)):
                earlier = np.roll(loadings, -self._window.n - self._window.p, axis=0)
                self._differences[index] = Difference(Z, earlier)
        newest = None
        if self._window.count > self._m:
            newest = difference(self._window, self._m, self._transitions[0])
        if newest is None:
            self._differences.clear()
        else:
            self._differences.appendleft(newest)

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add one row block to the cost and minimise it over the cone."""
        if len(self._differences) != self._differences.maxlen:
            return None
        with self._window.unthreaded():
            return self._fit(reading)

    def _fit(self, reading: Reading) -> Stop | None:
        D, b = regression(self._window, list(self._differences))
        weighted = D[:, :-1].T @ self._weight
        information, score = weighted @ D[:, :-1], weighted @ (b - D @ self.theta)
        if not np.abs(information).sum() + np.abs(score).sum() < 1e140:
            return None
        self._forget(self._memory.aged(reading.sensor))
        theta = self._point.theta
        self._J, self._h = self._J + information, self._h + information @ theta + score
        self._track_scatter(score)
        self._score, self._unsolved = self._score + score, (self._unsolved + 1) % self._period
        if self._unsolved:
            return Stop.DEFERRED
        J = self._J + self._prior
        solution = minimise(self._manifold, Cost(J, J @ theta + self._score), self._point)
        self._score = np.zeros_like(score)
        self._move_to(solution.point)
        return solution.stop

    def _track_scatter(self, score: Vector) -> None:
        """Sum the scores' long-run covariance. Windows overlap, so neighbours are correlated."""
        decay = 1.0 - 0.25 / self._window.length
        self._running_score = decay * self._running_score + score
        summed = self._running_score
        self._scatter = self._scatter + (1.0 - decay**2) * np.outer(summed, summed)
