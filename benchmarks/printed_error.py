"""The standard error of the paper's least squares, calculated exactly and with no simulation.

Each difference Z_k is linear in Gaussian noise, and the estimate is linear in products of two Z.
So its covariance follows from that of the Z by Isserlis' theorem. The cone is left out.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from benchmarks.systems import System
from rtrakf_ros.core import Matrix


class PrintedRegression:
    """The rows b_k = D_k θ + residual of a system whose Q and R are full, for m and P (`lags`).

    Attributes:
        gramians: The observability Gramian that each difference inverts, (differences, n, n).
        D: (steps − m − P, residuals, unknowns), with Q's unknowns first.

    """

    def __init__(self, system: System, steps: int, m: int = 3, lags: int = 1) -> None:
        """Set up the regression of a run of so many measurements."""
        n, p = system.n, len(system.R)
        self._loading, self.gramians = _differences(system, steps, m)
        upper = [(a, b, 0) for a, b in zip(*np.triu_indices(n), strict=True)]
        lagged = itertools.product(range(1, lags + 1), range(n), range(n))
        a, b, lag = np.array(upper + [(a, b, lag) for lag, b, a in lagged]).T
        k = np.arange(lags, steps - m)[:, None]
        # Each residual is the product of these two entries of the stacked Z.
        self._first, self._second = n * k + a, n * (k - lag) + b
        units = [(X, np.zeros((p, p))) for X in _symmetric_basis(n)]
        units += [(np.zeros((n, n)), X) for X in _symmetric_basis(p)]
        columns = [_entries(self._covariance(*unit), self._first, self._second) for unit in units]
        self.D: Matrix = np.stack(columns, axis=2)

    def _covariance(self, Q: Matrix, R: Matrix) -> sparse.csr_matrix:
        """Return the covariance of the stacked Z."""
        noise = block_diag(Q, R)
        every_step = sparse.kron(sparse.eye(self._loading.shape[1] // len(noise)), noise)
        return sparse.csr_matrix(self._loading @ every_step @ self._loading.T)

    def residual_covariances(self, Q: Matrix, R: Matrix) -> Matrix:
        """Return the covariance of each step's residuals, under this noise."""
        C, first, second = self._covariance(Q, R), self._first, self._second

        def between(rows: Matrix, columns: Matrix) -> Matrix:
            return _entries(C, *np.broadcast_arrays(rows[:, :, None], columns[:, None, :]))

        straight = between(first, first) * between(second, second)
        return straight + between(first, second) * between(second, first)

    def covariances(self, Q: Matrix, R: Matrix, R_W: Matrix | None = None) -> Matrix:
        """Return the covariance of the estimate after each step. R_W may be one for each step."""
        C, D = self._covariance(Q, R), self.D
        weighted = D if R_W is None else np.linalg.pinv(R_W, hermitian=True, rcond=1e-10) @ D
        places, unknowns = (self._first.ravel(), self._second.ravel()), range(D.shape[2])
        # The score of an unknown is Zᵀ M Z, and two of them have the covariance 2 tr(M C M' C).
        forms = [sparse.csr_matrix((weighted[..., i].ravel(), places), C.shape) for i in unknowns]
        spread = [(M + M.T) / 2 @ C for M in forms]
        traces = np.array([[np.ravel(a.multiply(b.T).sum(axis=1)) for a in spread] for b in spread])
        scores = 2 * traces.cumsum(axis=2).T[self._first.max(axis=1)]
        inverse = np.linalg.pinv((weighted.transpose(0, 2, 1) @ D).cumsum(axis=0))
        covariances: Matrix = inverse @ scores @ inverse
        return covariances


def fitted_weights(system: System) -> Matrix:
    """Return an R_W for m = 3 and P = 1: the residuals' mean covariance if Q and R were I.

    It takes only F and H, and neither data nor the true noise.
    """
    unit_noise = np.eye(system.n), np.eye(len(system.R))
    R_W: Matrix = PrintedRegression(system, system.steps).residual_covariances(*unit_noise).mean(0)
    return R_W


def _differences(system: System, steps: int, m: int) -> tuple[sparse.csr_matrix, Matrix]:
    """Return how the stacked Z depend on each step's w and v (Eq. 8), and the Gramians."""
    F, H = map(np.array, zip(*map(system.at, range(steps)), strict=True))
    (_, p, n), count = H.shape, steps - m
    # How the window's measurement i responds to the state at its step j.
    response = np.zeros((count, m + 1, p, m + 1, n))
    for i in range(m + 1):
        row = H[i : i + count]
        for j in range(i, -1, -1):
            response[:, i, :, j], row = row, row @ F[j : j + count]
    response = response.reshape(count, -1, m + 1, n)
    late, early = response[:, p:, 1], response[:, :-p, 0]
    A = np.zeros((count, n, (m + 1) * p))
    A[..., p:] = np.linalg.pinv(late)
    A[..., :-p] -= F[1 : 1 + count] @ np.linalg.pinv(early)
    B = np.einsum("kai,kijb->kajb", A, response)
    loading = np.concatenate([B, A.reshape(count, n, m + 1, p)], axis=3).reshape(count, n, -1)
    k, entry, column = np.indices(loading.shape).reshape(3, -1)
    places = n * k + entry, (n + p) * k + column
    return sparse.csr_matrix((loading.ravel(), places)), late.transpose(0, 2, 1) @ late


def _symmetric_basis(size: int) -> list[Matrix]:
    pairs = zip(*np.triu_indices(size), strict=True)
    halves = [np.outer(np.eye(size)[i], np.eye(size)[j]) for i, j in pairs]
    return [np.maximum(half, half.T) for half in halves]


def _entries(C: sparse.csr_matrix, rows: Matrix, columns: Matrix) -> Matrix:
    return np.asarray(C[rows.ravel(), columns.ravel()]).reshape(rows.shape)
