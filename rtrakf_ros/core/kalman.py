"""The Kalman filter's own equations, with the update in Joseph form (section 2.4)."""

from __future__ import annotations

import math
from typing import NamedTuple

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


class Innovation(NamedTuple):
    """e = y − H x, whitened by W, where W S Wᵀ = I and S = H P Hᵀ + R."""

    e: Vector
    W: Matrix
    whitened: Vector
    squared: float


class Correction(NamedTuple):
    """The updated state, with the gain K and A = I − K H that made it."""

    x: Vector
    P: Matrix
    K: Matrix
    A: Matrix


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
    _, y, H, R_basis, _ = reading
    R, e, W, whitened, squared = _compare(y, x, P, H, R_basis, theta)
    return R, innovate(e, P, H, R) if math.isnan(squared) else Innovation(e, W, whitened, squared)


@kernel
def _joseph(
    x: Vector, P: Matrix, H: Matrix, R: Matrix, e: Vector, W: Matrix
) -> tuple[Vector, Matrix, Matrix, Matrix, bool]:
    K = transposed(product(transposed(W), product(product(W, H), P)))
    A = minus(identity(len(x)), product(K, H))
    corrected, definite = symmetric_definite(plus(sandwich(A, P), sandwich(K, R)))
    return plus(x, apply(K, e)), corrected, K, A, definite


def correct(x: Vector, P: Matrix, H: Matrix, R: Matrix, innovation: Innovation) -> Correction:
    """Apply K = P Hᵀ S⁻¹, x + K e and (I − K H) P (I − K H)ᵀ + K R Kᵀ."""
    x, P, K, A, definite = _joseph(x, P, H, R, innovation.e, innovation.W)
    return Correction(x, P if definite else positive_definite(P), K, A)
