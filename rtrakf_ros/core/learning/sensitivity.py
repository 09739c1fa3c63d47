"""How the state and its covariance depend on the noise, and what an innovation says about it.

Derivatives are along the tangent frame, with the unknown as their last axis: dx is (n, d), and
dP is (n, n, d). Both are changed in place.

Evidence is one (d+1, d) matrix: the information, and below it the score.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kalman import Innovation, corrected, gain, parts
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    WritableStack,
    add_chained,
    add_spreads,
    apply,
    clipped,
    combine,
    complement,
    dot,
    identity,
    is_same,
    joseph,
    magnitude,
    minus,
    normal_equations,
    overwrite,
    plus,
    positive_definite,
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
_ROOT_HALF = math.sqrt(0.5)
# A kernel takes these for a transition, and for a basis of R, that it need not follow.
_EMPTY, _NO_BASIS = np.zeros((0, 0)), np.zeros((0, 0, 0))
# A large plant's information serves for this share of the steps for which the plant has been the
# same, since the gain takes time to settle, and for at most so many.
UNSTEADINESS, OLDEST_INFORMATION = 0.1, 100


class Evidence(NamedTuple):
    """One innovation's, in parts. Its whole information is `information` + uᵀu."""

    information: Matrix
    u: Matrix
    score: Vector


class Sensitivity:
    """Carries ∂x/∂v and ∂P/∂v beside the filter.

    Only a measurement needs them. So the transitions since the last one are merged, which takes
    one product each, where following them would take two for every unknown.
    """

    def __init__(
        self, n: int, unknowns: int, process_basis: Stack, *, relative: bool = True
    ) -> None:
        """Start with a state that does not depend on θ. The basis is that of the first unknowns.

        The frames are ``relative`` to θ, or else the identity.
        """
        self._relative = relative
        self.dx, self.dP = np.zeros((n, unknowns)), np.zeros((n, n, unknowns))
        self._process_basis = process_basis
        self._dR = self._R_basis = np.zeros((0, 0, unknowns))
        self._dR_of: dict[str, tuple[Stack, Matrix, Stack]] = {}
        """Each sensor's latest basis of R, the frame, and the derivative that they give."""
        self._frame = _EMPTY
        self._latest_input = np.zeros((n, process_basis.shape[1]))
        self._backlog: list[tuple[Matrix, Matrix]] = []
        self._due = False

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        self.dx, self.dP, self._backlog = np.zeros_like(self.dx), np.zeros_like(self.dP), []

    def predict(self, F: Matrix, noise_input: Matrix, frame: Matrix) -> None:
        """Take note of a transition."""
        self._backlog.append((F, noise_input))
        self._latest_input = noise_input
        if len(self._backlog) == LONGEST_BACKLOG:
            _predict(self.dx, self.dP, *self._take_backlog(), self._process_basis, frame)

    def _take_backlog(self) -> tuple[Matrix, Matrix]:
        backlog, self._backlog = self._backlog, []
        if len(backlog) == 1:
            return backlog[0]
        return _merged(backlog) if backlog else (_EMPTY, _EMPTY)

    def observe(self, reading: Reading, frame: Matrix) -> None:
        """Take note of a measurement. Whatever needs the derivatives first will `catch_up`."""
        if self._due:  # The last step was given up before its R had been differentiated.
            self._dR_of.clear()
        basis, self._frame, self._due = reading.R_basis, frame, True
        last = self._dR_of.get(reading.sensor)
        if last and last[0] is basis and last[1] is frame:
            self._dR, self._R_basis = last[2], _NO_BASIS
        else:
            p = len(reading.y)
            self._dR, self._R_basis = np.empty((p, p, len(frame))), basis
            self._dR_of[reading.sensor] = basis, frame, self._dR

    def catch_up(self) -> None:
        """Differentiate the prediction and the R of the measurement in hand."""
        F, noise_input = self._take_backlog()
        self._due = False
        _catch_up(
            self.dx, self.dP, self._dR, F, noise_input, self._process_basis, self._R_basis,
            self._frame,
        )  # fmt: skip
        self._R_basis = _NO_BASIS

    def weigh(
        self, H: Matrix, innovation: Innovation, limit: float, shown: Vector, evidence: Matrix
    ) -> bool:
        """Catch up, write an innovation's evidence, and return whether it is finite.

        ``shown`` is 0 for each unknown to leave out and 1 for the others, or else empty.
        """
        F, noise_input = self._take_backlog()
        self._due = False
        return _weigh(
            self.dx, self.dP, self._dR, F, noise_input, self._process_basis, self._R_basis,
            self._frame, H, innovation.table, limit, self._relative, shown, evidence,
        )  # fmt: skip

    def shares(self, H: Matrix, innovation: Innovation) -> Stack:
        """Return what each unknown has put into the prediction's part of S, whitened."""
        return sandwiches(innovation.W.dot(H), self.dP)

    def latest_shares(self, H: Matrix, innovation: Innovation, frame: Matrix) -> Stack:
        """Return what the latest transition's noise alone has put into those."""
        seen = innovation.W.dot(H).dot(self._latest_input)
        shares = np.zeros((len(seen), len(seen), len(frame)))
        add_spreads(shares, seen, self._process_basis, frame)
        return shares

    def grow(self, j: int, factor: float) -> Matrix:
        """Scale what a variance has put into P, and return what that adds to P."""
        added: Matrix = (factor - 1.0) * self.dP[:, :, j]
        self.dP[:, :, j] *= factor
        return added

    def correct(
        self, x: Vector, P: Matrix, H: Matrix, innovation: Innovation
    ) -> tuple[Vector, Matrix]:
        """Return the Kalman update, and differentiate it."""
        if self._due:
            self.catch_up()
        x, P, definite = _correct(x, P, H, innovation.table, self.dx, self.dP, self._dR)
        return x, P if definite else positive_definite(P)


class LargeSensitivity(Sensitivity):
    """For a plant with hundreds of unknowns, whose frame is the identity. BLAS does the products.

    An innovation's score costs p² d multiplications, and the information ½ tr(M_i M_j) d times as
    many. That does not depend on the data, so it serves again while the plant and θ stay the same.

    Attributes:
        latest: The newest innovation's evidence.

    """

    latest: Evidence

    def __init__(self, n: int, unknowns: int, process_basis: Stack) -> None:
        """Start with a state that does not depend on θ."""
        super().__init__(n, unknowns, process_basis, relative=False)
        self._dQ = np.zeros_like(self.dP)
        self._F = self._input = self._basis = self._information = NOTHING
        self._plant: tuple[Matrix, ...] = (NOTHING,) * 4
        self._steady = self._age = 0

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        super().restart()
        self._steady = 0

    def expire(self) -> None:
        """Take note that θ has moved, and with it the gain."""
        self._age = OLDEST_INFORMATION

    def observe(self, reading: Reading, frame: Matrix) -> None:
        """Take note of a measurement."""
        self._due = True
        if reading.R_basis is not self._basis:
            self._basis, self._dR = reading.R_basis, reading.R_basis[:-1].transpose(1, 2, 0).copy()

    def catch_up(self) -> None:
        """Differentiate the prediction."""
        self._due = False
        self._F, noise_input = self._take_backlog()
        if not len(self._F):
            return
        if not is_same(noise_input, self._input):
            self._input, basis = noise_input, self._process_basis
            self._dQ[:, :, : len(basis)] = spread(noise_input, basis).transpose(1, 2, 0)
        self.dx = self._F.dot(self.dx)
        transform(self.dP, self._F)
        self.dP += self._dQ

    def weigh(
        self, H: Matrix, innovation: Innovation, limit: float, shown: Vector, evidence: Matrix
    ) -> bool:
        """Do as `_weigh` does, but keep the result in `latest` and write only its diagonal."""
        self.catch_up()
        W, p, d = innovation.W, innovation.entries, self.dx.shape[1]
        cut = math.sqrt(limit / innovation.squared) if innovation.squared > limit else 1.0
        w, WH = cut * innovation.whitened, W.dot(H)
        plant, before = (self._F, self._input, H.copy(), self._basis), self._plant
        self._plant, self._age = plant, self._age + 1
        self._steady = self._steady + 1 if all(map(is_same, plant, before)) else 0
        if self._age >= min(UNSTEADINESS * self._steady, OLDEST_INFORMATION):
            # M_j is symmetric, so an entry above the diagonal stands for two.
            rows, columns = np.triu_indices(p)
            M = (sandwiches(WH, self.dP) + sandwiches(W, self._dR))[rows, columns]
            M[rows == columns] *= _ROOT_HALF
            if not magnitude(M) < 1e50:
                return False
            self._information, self._age = M.T.dot(M), 0
        u, excess = cut * WH.dot(self.dx), 0.5 * (np.outer(w, w) - identity(p))
        score = WH.T.dot(excess).dot(WH).ravel().dot(self.dP.reshape(-1, d)) + w.dot(u)
        score += W.T.dot(excess).dot(W).ravel().dot(self._dR.reshape(-1, d))
        self.latest = Evidence(self._information, u, score)
        np.fill_diagonal(evidence, self._information.diagonal() + (u * u).sum(axis=0))
        return magnitude(u) + magnitude(score) < 1e50


def dense_work(n: int, p: int, unknowns: int) -> int:
    """Return about how many multiplications it takes to follow and to weigh a dense step."""
    return unknowns * (2 * n**3 + p**2 * unknowns)


def _merged(transitions: list[tuple[Matrix, Matrix]]) -> tuple[Matrix, Matrix]:
    """Return the F and the noise input of one transition that does what all these do in turn."""
    n, end = len(transitions[0][0]), sum(len(noise_input.T) for _, noise_input in transitions)
    onward, inputs = np.eye(n), np.empty((end, n))
    for F, noise_input in reversed(transitions):
        end = _precede(onward, inputs, end, F, noise_input)
    return onward.T.copy(), inputs.T.copy()


@kernel
def _precede(
    onward: WritableMatrix, inputs: WritableMatrix, end: int, F: Matrix, noise_input: Matrix
) -> int:
    """Turn the Φᵀ that leads on from a transition into (Φ F)ᵀ.

    (Φ Γ)ᵀ goes into the rows of ``inputs`` before ``end``, and the first of those is returned.
    """
    start: int = end - noise_input.shape[1]
    overwrite(inputs[start:end], product(transposed(noise_input), onward))
    overwrite(onward, product(transposed(F), onward))
    return start


@kernel
def _predict(
    dx: WritableMatrix, dP: WritableStack, F: Matrix, noise_input: Matrix, basis: Stack,
    frame: Matrix,
) -> None:  # fmt: skip
    """Differentiate F x and F P Fᵀ + Q."""
    overwrite(dx, product(F, dx))
    transform(dP, F)
    add_spreads(dP, noise_input, basis, frame)


@kernel
def _catch_up(
    dx: WritableMatrix, dP: WritableStack, dR: WritableStack, F: Matrix, noise_input: Matrix,
    basis: Stack, R_basis: Stack, frame: Matrix,
) -> None:  # fmt: skip
    """Follow a transition unless F is empty, and differentiate R unless its basis is."""
    if len(F):
        _predict(dx, dP, F, noise_input, basis, frame)
    if len(R_basis):
        dR.fill(0.0)
        add_chained(dR, R_basis[:-1], frame)


@kernel
def _weigh(
    dx: WritableMatrix, dP: WritableStack, dR: WritableStack, F: Matrix, noise_input: Matrix,
    basis: Stack, R_basis: Stack, frame: Matrix, H: Matrix, table: Matrix, limit: float,
    relative: bool, shown: Vector, evidence: WritableMatrix,
) -> bool:  # fmt: skip
    """Write the information ½ tr(M_i M_j) + u_iᵀu_j, and the score ½ tr(M_j (w wᵀ − I)) + u_jᵀw.

    Here w = W e, cut back to the gate, M_j = W ∂_jS Wᵀ and u_j = −W ∂_je.
    """
    _catch_up(dx, dP, dR, F, noise_input, basis, R_basis, frame)
    _, whitened, W, _ = parts(table)
    p, squared, WH = len(W), dot(whitened, whitened), product(W, H)
    cut = math.sqrt(limit / squared) if squared > limit else 1.0
    w = times(cut, whitened)
    M = plus(sandwiches(WH, dP), sandwiches(W, dR)).reshape(p * p, dx.shape[1])
    # Past outliers are in u. Unclipped, they would pass for enough information to freeze θ.
    u = clipped(product(WH, dx), math.sqrt(limit)) if relative else times(cut, product(WH, dx))
    if len(shown):
        M, u = scaled_columns(M, shown), scaled_columns(u, shown)
    excess = minus(product(w.reshape(p, 1), w.reshape(1, p)), identity(p)).reshape(p * p)
    rows = np.concatenate((times(_ROOT_HALF, M), u))
    if not magnitude(rows) < 1e50:
        return False
    normal_equations(evidence, rows, np.concatenate((times(_ROOT_HALF, excess), w)))
    return True


@kernel
def _correct(
    x: Vector, P: Matrix, H: Matrix, table: Matrix,
    dx: WritableMatrix, dP: WritableStack, dR: Stack,
) -> tuple[Vector, Matrix, bool]:  # fmt: skip
    """Differentiate x + K e and A P Aᵀ + K R Kᵀ, and return them as `corrected` does."""
    e, whitened, W, R = parts(table)
    K = gain(P, H, W)
    weighted = apply(transposed(W), whitened)  # S⁻¹e
    moved = plus(dx, combine(apply(transposed(H), weighted), dP))
    overwrite(dx, minus(moved, product(K, plus(product(H, moved), combine(weighted, dR)))))
    A = complement(K, H)
    joseph(dP, A, K, H, dR)
    return corrected(x, P, H, R, e, K, A)
