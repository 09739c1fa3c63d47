"""White, state-free differences of a window, and what they say about θ.

Any z = A Y with A O = 0 is free of the state, and has a covariance that is linear in θ. Each step
counts only what the newest measurement adds to the older differences, so overlapping windows
count nothing twice. The fit is unbiased for any such A; one that whitens z makes it efficient.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kernels import kernel, suited
from rtrakf_ros.core.learning.differences.window import Window, less_inputs
from rtrakf_ros.core.linalg import (
    Indices,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    apply,
    block_products,
    combine,
    dot,
    identity,
    minus,
    orthogonal_completion,
    overwrite,
    padded,
    product,
    rolled,
    row_products,
    scaled_columns,
    transposed,
    whitener,
)

# An A from an earlier step serves while each new measurement is white to within this norm.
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

    """

    A: Matrix
    new: int
    forms: Matrix
    constant: Vector
    information: Matrix

    def evidence(self, window: Window, theta: Vector, evidence: Matrix) -> float:
        """Write the information of a window's measurements above their score, and return zᵀz."""
        y, drives, T = window.data()
        return _evidence(y, drives, T, *self, theta, evidence)


@kernel
def _evidence(
    y: Vector, drives: Matrix, T: Stack, A: Matrix, new: int, forms: Matrix, constant: Vector,
    information: Matrix, theta: Vector, evidence: WritableMatrix,
) -> float:  # fmt: skip
    z = product(less_inputs(y, drives, T).reshape(1, len(y)), A)
    products = product(z[0, :new].reshape(new, 1), z)
    h = minus(apply(forms, products.reshape(products.size)), constant)
    overwrite(evidence[:-1], information)
    overwrite(evidence[-1], minus(h, apply(information, theta[:-1])))
    return dot(z[0], z[0])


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


def state_free(A: Matrix, O_transposed: Matrix) -> Matrix | None:
    """Return the nearest A that cancels the state in a window that has all its rows."""
    W = whitener(row_products(O_transposed, O_transposed))
    if W is None:
        return None
    axes = product(W, O_transposed)
    return minus(A, product(transposed(axes), product(axes, A)))


def weigh(
    T: Stack, covariance_basis: Stack, A: Matrix, new: int
) -> tuple[Matrix, Vector, Matrix, Matrix]:
    """Differentiate the likelihood of the new differences.

    With M_j the covariance of z per unit of θ_j, a window gives ½ tr(M_i M_j) and ½ zᵀM_j z. Less
    the same for the older differences, only the first rows of each M_j remain.

    Returns:
        The last three fields of `Weights`, and those first rows, (d+1, new · differences).

    """
    d, (rows, differences) = len(covariance_basis) - 1, A.shape
    loadings = T.reshape(covariance_basis.shape[1], rows)
    new_loadings = row_products(transposed(A)[:new], loadings)
    first_rows = product(product(block_products(new_loadings, covariance_basis), loadings), A)
    shares = np.ones(differences)
    for i in range(new):
        shares[i] = 0.5
    forms = scaled_columns(first_rows[: d * new], shares).reshape(d, new * differences)
    M = first_rows.reshape(d + 1, new * differences)
    return forms, apply(forms, M[d]), row_products(forms, M[:d]), M


@kernel
def _weights(
    T: Stack, covariance_basis: Stack, A: Matrix, new: int
) -> tuple[Matrix, Vector, Matrix]:
    forms, constant, information, _ = weigh(T, covariance_basis, A, new)
    return forms, constant, information


@kernel
def _carried_over(
    T: Stack, covariance_basis: Stack, oldest: int, old_A: Matrix, first: int, new: int,
    theta: Vector,
) -> tuple[Matrix, Matrix, Vector, Matrix] | None:  # fmt: skip
    """Turn an A with the ring and weigh it, unless the new differences are no longer white."""
    A = state_free(rolled(old_A, first), T[oldest][: len(old_A) - old_A.shape[1]])
    if A is None:
        return None
    forms, constant, information, M = weigh(T, covariance_basis, A, new)
    white, measurements = padded(identity(new), new, A.shape[1]), new * len(T) / len(A)
    error = minus(product(theta.reshape(1, len(theta)), M)[0], white.reshape(white.size))
    if not dot(error, error) < NEARLY_WHITE**2 * measurements:
        return None
    return A, forms, constant, information


class Weigher:
    """Finds each step's weights, from the last step's where the model has hardly changed."""

    def __init__(self, window: Window) -> None:
        """Start with no weights."""
        self._window = window
        self._weights: Weights | None = None
        self._entries = self._slot = self._age = self._pause = 0
        self._steady = False

    def expire(self) -> None:
        """Take note that θ has moved, so that the weights need checking."""
        self._steady = False

    def weights(self, entries: int, theta: Vector) -> Weights | None:
        """Return the weights of so many new entries; None without a difference."""
        window = self._window
        if entries != self._entries:
            self._entries, self._weights, self._steady = entries, None, False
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
        first, oldest = (self._slot - window.slot(0)) % window.length * window.p, window.slot(-1)
        found = suited(_carried_over, old.new * window.work)(
            window.T, window.covariance_basis, oldest, old.A, first, old.new, theta
        )
        if found is not None:
            return Weights(found[0], old.new, *found[1:])
        self._pause = PAUSE if self._age == 1 else 0
        return None

    def _fresh(self, entries: int, theta: Vector) -> Weights | None:
        window, self._age = self._window, 0
        rows = window.rows(window.count - 1)
        new = min(entries, len(rows) - window.n)
        A = whitened_differences(window, rows, new, theta) if new > 0 else None
        if A is None:
            return None
        return Weights(
            A, new, *suited(_weights, new * window.work)(window.T, window.covariance_basis, A, new)
        )
