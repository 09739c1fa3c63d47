"""How the state and its covariance depend on the noise, and what an innovation says about it.

Derivatives are along the tangent frame, with the unknown as their last axis: dx is (n, d), and
dP is (n, n, d). dP is large, and so is changed in place.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kalman import Correction, Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Stack,
    Vector,
    WritableStack,
    add_chained,
    apply,
    clipped,
    combine,
    dot,
    identity,
    joseph,
    magnitude,
    minus,
    plus,
    product,
    sandwiches,
    scaled_columns,
    spread,
    times,
    transform,
    transposed,
)
from rtrakf_ros.core.steps import Reading

# Transitions wait for the next measurement, but no more than this many.
LONGEST_BACKLOG = 32


class Sensitivity:
    """Carries ∂x/∂v and ∂P/∂v beside the filter.

    Only a measurement needs them. So the transitions since the last one are merged, which takes
    one product each, where following them would take two for every unknown.
    """

    def __init__(self, n: int, unknowns: int, process_basis: Stack) -> None:
        """Start with a state that does not depend on θ. The basis is that of the first unknowns."""
        self.dx, self.dP = np.zeros((n, unknowns)), np.zeros((n, n, unknowns))
        self._process_basis = process_basis
        self._dR = self._R_basis = self._frame = np.zeros((0, 0, unknowns))
        self._latest_input = np.zeros((n, process_basis.shape[1]))
        self._backlog: list[tuple[Matrix, Matrix]] = []

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        self.dx, self.dP, self._backlog = np.zeros_like(self.dx), np.zeros_like(self.dP), []

    def predict(self, F: Matrix, noise_input: Matrix, frame: Matrix) -> None:
        """Take note of a transition."""
        self._backlog.append((F, noise_input))
        self._latest_input = noise_input
        if len(self._backlog) == LONGEST_BACKLOG:
            self.catch_up(frame)

    def catch_up(self, frame: Matrix) -> None:
        """Bring dx and dP up to the present."""
        if backlog := self._backlog:
            F, noise_input = backlog[0] if len(backlog) == 1 else _merged(backlog)
            basis, self._backlog = self._process_basis, []
            self.dx = _predicted(self.dx, self.dP, F, noise_input, basis, frame)

    def observe(self, reading: Reading, frame: Matrix) -> None:
        """Differentiate the prediction and R."""
        self.catch_up(frame)
        if reading.R_basis is not self._R_basis or frame is not self._frame:
            self._R_basis, self._frame = reading.R_basis, frame
            self._dR = _chained(reading.R_basis[:-1], frame)

    def evidence(
        self, H: Matrix, innovation: Innovation, limit: float, shown: Vector
    ) -> tuple[Vector, Matrix] | None:
        """Return the score and the information of an innovation, or None if they overflow.

        ``shown`` is 0 for each unknown to leave out and 1 for the others, or else empty.
        """
        _, W, whitened, _ = innovation
        return _evidence(self.dx, self.dP, self._dR, H, W, whitened, limit, shown)

    def shares(self, H: Matrix, innovation: Innovation) -> Stack:
        """Return what each unknown has put into the prediction's part of S, whitened."""
        return sandwiches(innovation.W.dot(H), self.dP)

    def latest_shares(self, H: Matrix, innovation: Innovation, frame: Matrix) -> Stack:
        """Return what the latest transition's noise alone has put into those."""
        seen = innovation.W.dot(H).dot(self._latest_input)
        return _chained(spread(seen, self._process_basis), frame)

    def grow(self, j: int, factor: float) -> Matrix:
        """Scale what a variance has put into P, and return what that adds to P."""
        added: Matrix = (factor - 1.0) * self.dP[:, :, j]
        self.dP[:, :, j] *= factor
        return added

    def follow(self, H: Matrix, innovation: Innovation, correction: Correction) -> None:
        """Differentiate the Kalman update."""
        _, W, whitened, _ = innovation
        _, _, K, A = correction
        self.dx = _corrected(self.dx, self.dP, self._dR, H, W, whitened, K, A)


def _merged(transitions: list[tuple[Matrix, Matrix]]) -> tuple[Matrix, Matrix]:
    """Return the F and the noise input of one transition that does what all these do in turn."""
    onward, inputs = identity(len(transitions[0][0])), []
    for F, noise_input in reversed(transitions):
        onward, arriving = _preceded(onward, F, noise_input)
        inputs.append(arriving)
    return onward.T.copy(), np.concatenate(inputs).T.copy()


@kernel
def _preceded(onward: Matrix, F: Matrix, noise_input: Matrix) -> tuple[Matrix, Matrix]:
    """Return (Φ F)ᵀ and (Φ Γ)ᵀ, given the Φᵀ that leads on from this transition."""
    return product(transposed(F), onward), product(transposed(noise_input), onward)


@kernel
def _predicted(
    dx: Matrix, dP: WritableStack, F: Matrix, noise_input: Matrix, basis: Stack, frame: Matrix
) -> Matrix:
    """Differentiate F P Fᵀ + Q, and return the derivative of F x."""
    transform(dP, F)
    add_chained(dP, spread(noise_input, basis), frame)
    return product(F, dx)


@kernel
def _chained(by_theta: Stack, frame: Matrix) -> Stack:
    along_frame = np.zeros((by_theta.shape[1], by_theta.shape[2], len(frame)))
    add_chained(along_frame, by_theta, frame)
    return along_frame


@kernel
def _evidence(
    dx: Matrix, dP: Stack, dR: Stack, H: Matrix, W: Matrix, whitened: Vector, limit: float,
    shown: Vector,
) -> tuple[Vector, Matrix] | None:  # fmt: skip
    """Return ½ tr(M_j (w wᵀ − I)) + u_jᵀw and ½ tr(M_i M_j) + u_iᵀu_j.

    Here w = W e, cut back to the gate, M_j = W ∂_jS Wᵀ and u_j = −W ∂_je.
    """
    p, squared, WH = len(W), dot(whitened, whitened), product(W, H)
    w = times(math.sqrt(limit / squared), whitened) if squared > limit else whitened
    M = plus(sandwiches(WH, dP), sandwiches(W, dR)).reshape(p * p, dx.shape[1])
    # Past outliers are in u. Unclipped, they would pass for enough information to freeze θ.
    u = clipped(product(WH, dx), math.sqrt(limit))
    if len(shown):
        M, u = scaled_columns(M, shown), scaled_columns(u, shown)
    excess = minus(product(w.reshape(p, 1), w.reshape(1, p)), identity(p)).reshape(p * p)
    half_Mt, ut = times(0.5, transposed(M)), transposed(u)
    information = plus(product(half_Mt, M), product(ut, u))
    if not magnitude(information) < 1e100:
        return None
    return plus(apply(half_Mt, excess), apply(ut, w)), information


@kernel
def _corrected(
    dx: Matrix, dP: WritableStack, dR: Stack, H: Matrix, W: Matrix, whitened: Vector, K: Matrix,
    A: Matrix,
) -> Matrix:  # fmt: skip
    """Differentiate A P Aᵀ + K R Kᵀ, and return the derivative of x + K e."""
    weighted = apply(transposed(W), whitened)  # S⁻¹e
    moved = plus(dx, combine(apply(transposed(H), weighted), dP))
    joseph(dP, A, K, H, dR)
    return minus(product(A, moved), product(K, combine(weighted, dR)))
