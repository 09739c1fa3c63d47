"""The Kalman filter's own equations, with the update in Joseph form (section 2.4)."""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    DEFINITE_MARGIN,
    Matrix,
    Stack,
    Vector,
    add_noise,
    apply,
    carried,
    combine,
    complement,
    dot,
    is_definite,
    joseph_form,
    magnitude,
    minus,
    overwrite,
    plus,
    positive_definite,
    product,
    sandwich,
    symmetric,
    symmetric_definite,
    transposed,
    whitener,
)
from rtrakf_ros.core.steps import Reading

LARGEST_STATE = 1e75
_OVERFLOW = "the predicted state has overflowed: F is unstable along an unmeasured direction"


class Innovation:
    """e = y − H x, whitened by W, where W S Wᵀ = I and S = H P Hᵀ + R.

    Attributes:
        table: e, W e, W and R, one below the other. To hand an array out of a kernel costs more
            than all its arithmetic, so they travel as one.
        squared: The squared length of W e.
        entries: The length of e.
        whitened_list: W e, for the checks that take it an entry at a time.

    """

    __slots__ = ("entries", "squared", "table", "whitened_list")

    def __init__(self, table: Matrix, squared: float) -> None:
        """Hold the results of a kernel."""
        self.whitened_list: list[float] = table[1].tolist()
        self.table, self.squared, self.entries = table, squared, len(self.whitened_list)

    def cut_back(self, limit: float) -> list[float]:
        """Return `whitened_list`, shortened to a squared length of ``limit`` at most."""
        if self.squared <= limit:
            return self.whitened_list
        share = math.sqrt(limit / self.squared)
        return [share * entry for entry in self.whitened_list]

    @property
    def e(self) -> Vector:
        """The measurement less its prediction."""
        return self.table[0]  # type: ignore[no-any-return]

    @property
    def whitened(self) -> Vector:
        """W e."""
        return self.table[1]  # type: ignore[no-any-return]

    @property
    def W(self) -> Matrix:
        """The lower triangular whitener."""
        return self.table[2 : 2 + self.entries]

    @property
    def R(self) -> Matrix:
        """The measurement's noise."""
        return self.table[2 + self.entries :]


def _table(e: Vector, whitened: Vector, W: Matrix, R: Matrix) -> Matrix:
    p = len(e)
    table = np.empty((2 * p + 2, p))
    overwrite(table[0], e)
    overwrite(table[1], whitened)
    overwrite(table[2 : 2 + p], W)
    overwrite(table[2 + p :], R)
    return table


def parts(table: Matrix) -> tuple[Vector, Vector, Matrix, Matrix]:
    """Return e, W e, W and R, for a kernel that is given an innovation's table."""
    p = table.shape[1]
    return table[0], table[1], table[2 : 2 + p], table[2 + p :]


Dynamics = tuple[Matrix, Vector, Vector, Matrix, Matrix]
"""A transition as the last five arguments of `predict`."""


def is_bounded(x: Vector, P: Matrix) -> bool:
    """Return whether an update of this state is safe from overflow."""
    return dot(x, x) < LARGEST_STATE**2 and magnitude(P) < LARGEST_STATE**2


@kernel
def predict(
    x: Vector,
    P: Matrix,
    F: Matrix,
    drive: Vector,
    known: Vector,
    noise_input: Matrix,
    X: Matrix,
) -> tuple[Vector, Matrix, bool]:
    """Return F x + G u, its covariance F P Fᵀ + Q, and whether it is bounded.

    ``drive`` is G u, and Q = diag(known) + Γ X Γᵀ. Both ``drive`` and ``known`` may be empty.
    """
    moved = plus(apply(F, x), drive) if len(drive) else apply(F, x)
    whole = carried(F, P)
    add_noise(whole, known, noise_input, X)
    return moved, whole, is_bounded(moved, whole)


@kernel
def _coast(
    x: Vector, P: Matrix, F: Matrix, drive: Vector, known: Vector, noise_input: Matrix, X: Matrix
) -> tuple[Vector, Matrix, bool, bool]:
    moved, whole, bounded = predict(x, P, F, drive, known, noise_input, X)
    part, definite = symmetric_definite(whole) if bounded else (whole, False)
    return moved, part, bounded, definite


def coast(x: Vector, P: Matrix, dynamics: Dynamics | None) -> tuple[Vector, Matrix]:
    """Return a prediction that no measurement follows, or raise DivergenceError."""
    if dynamics is None:
        bounded, definite = is_bounded(x, P), False
    else:
        x, P, bounded, definite = _coast(x, P, *dynamics)
    if not bounded:
        raise DivergenceError(_OVERFLOW)
    return x, P if definite else positive_definite(P)


@kernel
def _whiten(e: Vector, P: Matrix, H: Matrix, R: Matrix) -> tuple[Matrix, float]:
    """Return the fields of an Innovation. The square is NaN where S is not positive definite."""
    W = whitener(plus(sandwich(H, P), R))
    if W is None:
        return _table(e, e, R, R), math.nan
    whitened = apply(W, e)
    return _table(e, whitened, W, R), dot(whitened, whitened)


def _mended(innovation: Innovation, P: Matrix, H: Matrix) -> Innovation:
    """Whiten an innovation whose S has lost its definiteness to rounding."""
    R = innovation.R
    table, squared = _whiten(innovation.e, 0.0 * P, H, positive_definite(sandwich(H, P) + R))
    if math.isnan(squared):
        raise DivergenceError("the innovation covariance is not finite")
    table[-len(R) :] = R
    return Innovation(table, squared)


def innovate(e: Vector, P: Matrix, H: Matrix, R: Matrix) -> Innovation:
    """Weigh the innovation e against its predicted covariance."""
    innovation = Innovation(*_whiten(e, P, H, R))
    return _mended(innovation, P, H) if math.isnan(innovation.squared) else innovation


@kernel
def compared(
    y: Vector, x: Vector, P: Matrix, H: Matrix, R_basis: Stack, theta: Vector
) -> tuple[Matrix, float]:
    """Return the fields of a measurement's Innovation, as `_whiten` does."""
    return _whiten(minus(y, apply(H, x)), P, H, symmetric(combine(theta, R_basis)))


def compare(reading: Reading, x: Vector, P: Matrix, theta: Vector) -> Innovation:
    """Return a measurement's innovation, with its R at θ."""
    innovation = Innovation(*compared(reading.y, x, P, reading.H, reading.R_basis, theta))
    return _mended(innovation, P, reading.H) if math.isnan(innovation.squared) else innovation


@kernel
def _anticipate(
    x: Vector, P: Matrix, F: Matrix, drive: Vector, known: Vector, noise_input: Matrix, X: Matrix,
    y: Vector, H: Matrix, R_basis: Stack, theta: Vector, checked: bool,
) -> tuple[Vector, Matrix, Matrix, float] | None:  # fmt: skip
    moved, whole, bounded = predict(x, P, F, drive, known, noise_input, X)
    if checked and not bounded:
        return None
    table, squared = compared(y, moved, whole, H, R_basis, theta)
    return moved, whole, table, squared


def anticipate(
    x: Vector, P: Matrix, dynamics: Dynamics | None, reading: Reading, theta: Vector,
    *, checked: bool = True,
) -> tuple[Vector, Matrix, Innovation]:  # fmt: skip
    """Predict and then compare. If ``checked``, an unbounded prediction is a DivergenceError."""
    if dynamics is None:
        if checked and not is_bounded(x, P):
            raise DivergenceError(_OVERFLOW)
        return x, P, compare(reading, x, P, theta)
    found = _anticipate(x, P, *dynamics, reading.y, reading.H, reading.R_basis, theta, checked)
    if found is None:
        raise DivergenceError(_OVERFLOW)
    x, P, table, squared = found
    innovation = Innovation(table, squared)
    return x, P, _mended(innovation, P, reading.H) if math.isnan(squared) else innovation


def gain(P: Matrix, H: Matrix, W: Matrix) -> Matrix:
    """Return K = P Hᵀ S⁻¹."""
    return transposed(product(transposed(W), product(product(W, H), P)))


def corrected(
    x: Vector, P: Matrix, H: Matrix, R: Matrix, e: Vector, K: Matrix, A: Matrix
) -> tuple[Vector, Matrix, bool]:
    """Return x + K e, its covariance, and whether that is positive definite."""
    updated = joseph_form(P, A, K, H, R)
    return plus(x, apply(K, e)), updated, is_definite(updated, DEFINITE_MARGIN)


@kernel
def _correct(x: Vector, P: Matrix, H: Matrix, table: Matrix) -> tuple[Vector, Matrix, bool]:
    e, _, W, R = parts(table)
    K = gain(P, H, W)
    return corrected(x, P, H, R, e, K, complement(K, H))


def correct(x: Vector, P: Matrix, H: Matrix, innovation: Innovation) -> tuple[Vector, Matrix]:
    """Return the state and its covariance after a measurement."""
    x, P, definite = _correct(x, P, H, innovation.table)
    return x, P if definite else positive_definite(P)
