"""White, state-free differences of a window, and what they say about θ.

Any z = A Y with A O = 0 is free of the state, and has a covariance that is linear in θ. Each step
counts only what the newest measurement adds to the older differences, so overlapping windows
count nothing twice. The fit is unbiased for any such A; one that whitens z makes it efficient.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.learning.differences.window import Window
from rtrakf_ros.core.linalg import (
    Indices,
    Matrix,
    Vector,
    combine,
    identity,
    orthogonal_completion,
    solve_definite,
    whitener,
)

# An A from an earlier step serves while the new differences are white to within this norm.
NEARLY_WHITE = 0.1
# Once it has failed to, the model is changing fast, and the next few steps do not try.
PAUSE = 8


class Weights(NamedTuple):
    """How a window's Y turns into evidence.

    Attributes:
        A: Gives the differences z = Y A, with the rows of Y in ring order. The first ``new`` of
            them are what the newest measurement adds.
        new: How many those are.
        forms: (d, new · differences). The information vector is forms · vec(z_new zᵀ) − constant.
        constant: What the known part of the noise contributes to it.
        information: The d×d information matrix.
        covariances: (d+1, new · differences), the covariance of z_new with z, by unknown.

    """

    A: Matrix
    new: int
    forms: Matrix
    constant: Vector
    information: Matrix
    covariances: Matrix


def whitened_differences(window: Window, rows: Indices, new: int, theta: Vector) -> Matrix | None:
    """Return an A that is white at θ. No rank is decided: an unobservable state wastes a row."""
    O = window.observability(window.count - 1)[rows]  # noqa: E741
    newest = identity(len(rows))[:, len(rows) - new :]
    # In a QR factorisation of [O, newest], only the columns next after O's involve newest rows.
    q = orthogonal_completion(np.concatenate((O, newest), axis=1))
    null = np.zeros((window.length * window.p, len(rows) - window.n))
    null[rows] = q[:, : window.n - 1 : -1]
    loadings = window.loadings(null)
    covariance = combine(theta, window.covariance_basis)
    W = whitener(loadings.T.dot(window.apply(covariance, loadings)))
    return None if W is None else null.dot(W[::-1].T)


def state_free(window: Window, A: Matrix) -> Matrix | None:
    """Return the nearest A that cancels the state in a window that has all its rows."""
    O = window.observability(window.count - 1)  # noqa: E741
    leak = solve_definite(O.T.dot(O), O.T.dot(A))
    return None if leak is None else A - O.dot(leak)


def weigh(window: Window, A: Matrix, new: int) -> Weights:
    """Differentiate the likelihood of the new differences.

    With M_j the covariance of z per unit of θ_j, a window gives ½ tr(M_i M_j) and ½ zᵀM_j z. Less
    the same for the older differences, only the first rows of each M_j remain.
    """
    terms = len(window.covariance_basis)
    first_rows = window.covariances(A[:, :new], A)
    forms = first_rows[:-new].copy()
    forms[:, :new] *= 0.5
    forms, covariances = forms.reshape(terms - 1, -1), first_rows.reshape(terms, -1)
    expected = forms.dot(covariances.T)
    return Weights(A, new, forms, expected[:, -1], expected[:, :-1], covariances)


class Weigher:
    """Finds each step's weights, from the last step's where the model has hardly changed."""

    def __init__(self, window: Window) -> None:
        """Start with no weights."""
        self._window = window
        self._weights: Weights | None = None
        self._slot = self._age = self._pause = 0
        self._steady = False

    def expire(self) -> None:
        """Take note that θ has moved, so that the weights need checking."""
        self._steady = False

    def weights(self, entries: int, theta: Vector) -> Weights | None:
        """Return the weights after a measurement of so many entries; None without a difference."""
        window = self._window
        if not (self._steady and window.steady):
            self._weights = self._carried_over(theta) or self._fresh(entries, theta)
            self._slot = window.slot(0)
            self._steady = window.steady and not self._age
        return self._weights

    def _carried_over(self, theta: Vector) -> Weights | None:
        window, old = self._window, self._weights
        self._age, self._pause = self._age + 1, self._pause - 1
        if old is None or self._pause > 0 or self._age > window.length or window.steady:
            return None
        if not window.complete or old.A.shape[1] != len(old.A) - window.n:
            return None
        A = state_free(window, window.turned(old.A, since=self._slot))
        if A is not None:
            weights = weigh(window, A, old.new)
            error = theta.dot(weights.covariances) - identity(A.shape[1])[: old.new].ravel()
            if error.dot(error) < NEARLY_WHITE**2:
                return weights
        self._pause = PAUSE if self._age == 1 else 0
        return None

    def _fresh(self, entries: int, theta: Vector) -> Weights | None:
        window, self._age = self._window, 0
        rows = window.rows(window.count - 1)
        new = min(entries, len(rows) - window.n)
        A = whitened_differences(window, rows, new, theta) if new > 0 else None
        return None if A is None else weigh(window, A, new)
