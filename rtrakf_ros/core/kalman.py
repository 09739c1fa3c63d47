"""The Kalman filter's own equations, with the update in Joseph form (section 2.4)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Stack,
    Vector,
    apply,
    combine,
    dot,
    identity,
    magnitude,
    minus,
    plus,
    plus_diagonal,
    positive_definite,
    product,
    sandwich,
    spread,
    symmetric_definite,
    transposed,
    whitener,
)
from rtrakf_ros.core.steps import Reading

LARGEST_STATE = 1e75
_OVERFLOW = "the predicted state has overflowed: F is unstable along an unmeasured direction"


@dataclass(slots=True)
class Innovation:
    """e = y − H x, whitened by W, where W S Wᵀ = I and S = H P Hᵀ + R."""

    e: Vector
    W: Matrix
    whitened: Vector
    squared: float


Dynamics = tuple[Matrix, Vector, Vector, Matrix, Stack]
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
    X: Stack,
) -> tuple[Vector, Matrix, bool]:
    """Return F x + G u, its covariance F P Fᵀ + Q, and whether it is bounded.

    ``drive`` is G u, and Q = diag(known) + Γ X[0] Γᵀ. Both ``drive`` and ``known`` may be empty.
    """
    moved = plus(apply(F, x), drive) if len(drive) else apply(F, x)
    carried = plus_diagonal(sandwich(F, P), known) if len(known) else sandwich(F, P)
    whole = plus(carried, spread(noise_input, X)[0])
    return moved, whole, is_bounded(moved, whole)


@kernel
def _coast(
    x: Vector, P: Matrix, F: Matrix, drive: Vector, known: Vector, noise_input: Matrix, X: Stack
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


def _whiten(e: Vector, P: Matrix, H: Matrix, R: Matrix) -> tuple[Matrix, Vector, float]:
    """Return W, W e and its square, which is NaN where S is not positive definite."""
    W = whitener(plus(sandwich(H, P), R))
    if W is None:
        return np.zeros(R.shape), np.zeros(len(e)), math.nan
    whitened = apply(W, e)
    return W, whitened, dot(whitened, whitened)


def innovate(e: Vector, P: Matrix, H: Matrix, R: Matrix) -> Innovation:
    """Weigh the innovation e against its predicted covariance."""
    W, whitened, squared = _whiten(e, P, H, R)
    if math.isnan(squared):
        W, whitened, squared = _whiten(e, 0.0 * P, H, positive_definite(sandwich(H, P) + R))
    if math.isnan(squared):
        raise DivergenceError("the innovation covariance is not finite")
    return Innovation(e, W, whitened, squared)


@kernel
def _compare(
    y: Vector, x: Vector, P: Matrix, H: Matrix, R_basis: Stack, theta: Vector
) -> tuple[Matrix, Vector, Matrix, Vector, float]:
    e, R = minus(y, apply(H, x)), combine(theta, R_basis)
    W, whitened, squared = _whiten(e, P, H, R)
    return R, e, W, whitened, squared


def compare(reading: Reading, x: Vector, P: Matrix, theta: Vector) -> tuple[Matrix, Innovation]:
    """Return a measurement's R at θ, and its innovation."""
    H = reading.H
    R, e, W, whitened, squared = _compare(reading.y, x, P, H, reading.R_basis, theta)
    return R, innovate(e, P, H, R) if math.isnan(squared) else Innovation(e, W, whitened, squared)


@kernel
def _anticipate(
    x: Vector, P: Matrix, F: Matrix, drive: Vector, known: Vector, noise_input: Matrix, X: Stack,
    y: Vector, H: Matrix, R_basis: Stack, theta: Vector, checked: bool,
) -> tuple[Vector, Matrix, Matrix, Vector, Matrix, Vector, float] | None:  # fmt: skip
    moved, whole, bounded = predict(x, P, F, drive, known, noise_input, X)
    if checked and not bounded:
        return None
    R, e, W, whitened, squared = _compare(y, moved, whole, H, R_basis, theta)
    return moved, whole, R, e, W, whitened, squared


def anticipate(
    x: Vector,
    P: Matrix,
    dynamics: Dynamics | None,
    reading: Reading,
    theta: Vector,
    *,
    checked: bool = True,
) -> tuple[Vector, Matrix, Matrix, Innovation]:
    """Predict and then compare. If ``checked``, an unbounded prediction is a DivergenceError."""
    if dynamics is None:
        if checked and not is_bounded(x, P):
            raise DivergenceError(_OVERFLOW)
        return x, P, *compare(reading, x, P, theta)
    found = _anticipate(x, P, *dynamics, reading.y, reading.H, reading.R_basis, theta, checked)
    if found is None:
        raise DivergenceError(_OVERFLOW)
    x, P, R, e, W, whitened, squared = found
    if math.isnan(squared):
        return x, P, R, innovate(e, P, reading.H, R)
    return x, P, R, Innovation(e, W, whitened, squared)


@kernel
def gain(P: Matrix, H: Matrix, W: Matrix) -> tuple[Matrix, Matrix]:
    """Return K = P Hᵀ S⁻¹, and A = I − K H."""
    K = transposed(product(transposed(W), product(product(W, H), P)))
    return K, minus(identity(len(P)), product(K, H))


def corrected(
    x: Vector, P: Matrix, R: Matrix, e: Vector, K: Matrix, A: Matrix
) -> tuple[Vector, Matrix, bool]:
    """Return x + K e and A P Aᵀ + K R Kᵀ, and whether that is positive definite."""
    updated, definite = symmetric_definite(plus(sandwich(A, P), sandwich(K, R)))
    return plus(x, apply(K, e)), updated, definite


@kernel
def _correct(
    x: Vector, P: Matrix, H: Matrix, R: Matrix, e: Vector, W: Matrix
) -> tuple[Vector, Matrix, bool]:
    K, A = gain(P, H, W)
    return corrected(x, P, R, e, K, A)


def correct(
    x: Vector, P: Matrix, H: Matrix, R: Matrix, innovation: Innovation
) -> tuple[Vector, Matrix]:
    """Return the state and its covariance after a measurement."""
    x, P, definite = _correct(x, P, H, R, innovation.e, innovation.W)
    return x, P if definite else positive_definite(P)
