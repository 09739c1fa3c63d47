"""Measurement differences weighted by their own covariance.

Any z = A Y with A O = 0 is free of the state, and has a covariance that is linear in θ. Each step
counts only what the newest measurement adds to the older differences, so overlapping windows
count nothing twice. The fit is unbiased whatever the weights; good ones make it efficient.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .cost import Cost
from .differences import DifferencesLearner
from .gate import threshold
from .kalman import Innovation
from .linalg import (
    Indices,
    Matrix,
    Vector,
    combine,
    identity,
    orthogonal_completion,
    whitener,
)
from .noise import NoiseModel
from .options import Options
from .prior import BARRIER, Anchor
from .steps import Reading
from .trust_region import Stop, descend
from .window import Window

DEFAULT_ROWS = 32
ITERATIONS_PER_STEP = 4
# In units of log-likelihood: the last step of a solve promised less than this.
TOLERANCE = 0.05
# Weights for an unchanged model are reused until an unknown has moved by about this share.
STALE_WEIGHTS = 0.05
PLAUSIBLE = 0.999
# No single score counts for more standard deviations than this towards an alarm.
LARGEST_SCORE = 12.0


class Weights(NamedTuple):
    """How a window's Y turns into evidence.

    Attributes:
        A: Gives white differences z = A Y. Only the last r of them involve the newest measurement.
        forms: (d, r · differences). The information vector is ``forms · vec(z_new zᵀ) − constant``.
        constant: What the known part of the noise contributes to it.
        information: The d×d information matrix.

    """

    A: Matrix
    forms: Matrix
    constant: Vector
    information: Matrix


def state_free(O: Matrix, newest: int) -> tuple[Matrix, int]:  # noqa: E741
    """Return orthonormal columns that annihilate O, and how many involve its ``newest`` last rows.

    Those come last. No rank is decided: an unobservable state merely wastes a row.
    """
    rows, n = O.shape
    new = min(newest, rows - n)
    q = orthogonal_completion(np.concatenate((O, identity(rows)[:, rows - new :]), axis=1))
    return q[:, : n - 1 : -1], new


def weigh(window: Window, rows: Indices, newest: int, theta: Vector) -> Weights | None:
    """Whiten the differences at θ, and differentiate the likelihood of the new ones.

    With M_j the whitened ∂C/∂θ_j, a window gives ½ tr(M_i M_j) and ½ zᵀM_j z. Less the same for
    the older differences, only the last rows of each M_j remain.
    """
    null, new = state_free(window.observability(window.count - 1, rows), newest)
    loadings = window.loadings(rows).dot(null)
    basis = window.covariance_basis
    W = whitener(loadings.T.dot(window.apply(combine(theta, basis), loadings)))
    if W is None:
        return None
    loadings = loadings.dot(W.T)
    spread = window.apply(basis, loadings[:, -new:]).transpose(0, 2, 1)
    last_rows = spread.reshape(len(basis) * new, -1).dot(loadings)
    forms = last_rows.copy()
    forms[:, -new:] *= 0.5
    forms = forms.reshape(len(basis), -1)[:-1]
    information = forms.dot(last_rows.reshape(len(basis), -1).T)
    return Weights(W.dot(null.T), forms, information[:, -1], information[:, :-1])


class WhitenedLearner(DifferencesLearner):
    """Fits θ to the whitened differences, under a weak prior that keeps it off the boundary."""

    def __init__(self, noise: NoiseModel, options: Options, n: int) -> None:
        """Choose the window from the model, unless it is given."""
        p = noise.largest_sensor
        lags = 1 if options.lags is None else options.lags
        m = options.window or max(DEFAULT_ROWS // p, 3 * n // p + 3, 16) - 2
        super().__init__(noise, options, n, m + lags + 1)
        if self._window.length * p <= n:
            raise ValueError(
                f"window + lags + 1 must be at least {n // p + 1} to difference away {n} states"
            )
        self._anchor = Anchor(noise)
        self._weights: Weights | None = None
        self._weighted_at = self._point.theta

    def learn(self, reading: Reading, innovation: Innovation, limit: float) -> Stop | None:
        """Add the newest differences to the fit and move to its optimum."""
        rows = self._window.rows(self._window.count - 1)
        weights = self._current_weights(rows, len(reading.y))
        if weights is None:
            return None
        z = weights.A.dot(self._window.measurements(rows))
        squared = float(z.dot(z))
        if not squared < 1e100:
            return None
        new = weights.forms.shape[1] // len(z)
        h = weights.forms.dot((z[-new:, None] * z).ravel()) - weights.constant
        information = weights.information
        self._forget(self._memory.aged(reading.sensor))
        self._forget(self._shift(information, h))
        if squared > threshold(PLAUSIBLE, len(z)):
            # Weights from a θ that is s times too small would count s² times too much.
            trust = (len(z) / squared) ** 2
            information, h = trust * information, trust * h
        self._J, self._h = self._J + information, self._h + h

        self._anchor.review(self._J, self._h, innovation)
        cost = Cost(self._J, self._h - self._anchor.pull, BARRIER)
        solution = descend(
            self._manifold,
            cost,
            self._point,
            tolerance=TOLERANCE,
            max_iterations=ITERATIONS_PER_STEP,
        )
        self._move_to(solution.point)
        return solution.stop

    def _current_weights(self, rows: Indices, newest: int) -> Weights | None:
        window, point = self._window, self._point
        if len(rows) <= window.n:
            return None
        if window.unchanged > window.length and self._weights is not None:
            moved = (point.theta - self._weighted_at) / point.jacobian.diagonal()
            if moved.dot(moved) < STALE_WEIGHTS**2:
                return self._weights
        weights = weigh(window, rows, newest, self.theta)
        self._weights = weights if window.unchanged >= window.length else None
        self._weighted_at = point.theta
        return weights

    def _shift(self, information: Matrix, h: Vector) -> Vector | None:
        """Test the score for a shift, relative to the size of each unknown."""
        size = self._point.jacobian.diagonal()
        squared_size = size * size
        variance = information.diagonal() * squared_size
        score = (h - information.dot(self._point.theta)) * size
        score = np.minimum(score, LARGEST_SCORE * np.sqrt(np.abs(variance)))
        return self._memory.shifted(score, variance, self._J.diagonal() * squared_size)
