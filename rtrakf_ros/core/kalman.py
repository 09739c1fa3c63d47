"""The Kalman measurement update in Joseph form (section 2.4)."""

from __future__ import annotations

from typing import NamedTuple

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.linalg import Matrix, Vector, identity, magnitude, positive_definite, whitener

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
    return magnitude(x) < LARGEST_STATE and magnitude(P) < LARGEST_STATE**2


def innovate(e: Vector, P: Matrix, H: Matrix, R: Matrix) -> Innovation:
    """Weigh the innovation e against its predicted covariance."""
    S = H.dot(P).dot(H.T) + R
    W = whitener(S)
    if W is None:
        W = whitener(positive_definite(S))
    if W is None:
        raise DivergenceError("the innovation covariance is not finite")
    whitened = W.dot(e)
    return Innovation(e, W, whitened, float(whitened.dot(whitened)))


def correct(x: Vector, P: Matrix, H: Matrix, R: Matrix, innovation: Innovation) -> Correction:
    """Apply K = P Hᵀ S⁻¹, x + K e and (I − K H) P (I − K H)ᵀ + K R Kᵀ."""
    W = innovation.W
    K = W.dot(H).dot(P).T.dot(W)
    A = identity(len(x)) - K.dot(H)
    P = positive_definite(A.dot(P).dot(A.T) + K.dot(R).dot(K.T))
    return Correction(x + K.dot(innovation.e), P, K, A)
