"""The operations of `linalg` on one covariance, as loops that only the compiler runs."""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.kernels.arrays import Indices, Matrix, Vector, WritableMatrix
from rtrakf_ros.core.kernels.loops import product, require_equal, row_products, transposed


def rows_unlike(A: Matrix, diagonal: float) -> tuple[Indices, Matrix]:
    """Return the rows that differ from those of a multiple of the identity, and their places."""
    places, count = np.empty(len(A), np.uintp), 0
    for i in range(len(A)):
        entries = 0
        for k in range(A.shape[1]):
            entries += A[i, k] != 0.0
        places[count] = i
        count += entries > 0 if diagonal == 0.0 else entries != 1 or A[i, i] != diagonal
    rows = np.empty((count, A.shape[1]))
    for a in range(count):
        for k in range(A.shape[1]):
            rows[a, k] = A[places[a], k]
    return places, rows


def carried(F: Matrix, X: Matrix) -> Matrix:
    require_equal(F.size, X.size)
    changed, rows = rows_unlike(F, 1.0)
    # The changed rows of F X are, but for the corner where they cross, also its changed columns.
    out, half = X.copy(), product(rows, X)
    corner = row_products(half, rows)
    for a in range(len(rows)):
        for k in range(len(X)):
            out[changed[a], k] = out[k, changed[a]] = half[a, k]
    for a in range(len(rows)):
        for b in range(a + 1):
            out[changed[a], changed[b]] = out[changed[b], changed[a]] = corner[a, b]
    return out


def add_noise(P: WritableMatrix, diagonal: Vector, L: Matrix, X: Matrix) -> None:
    require_equal(len(P), len(L))
    require_equal(len(diagonal) or len(P), len(P))
    require_equal(L.shape[1] % len(X), 0)
    reached, rows = rows_unlike(L, 0.0)
    weighted = product(rows.reshape(rows.size // len(X), len(X)), X).reshape(rows.shape)
    noise = row_products(weighted, rows)
    for a in range(len(rows)):
        for b in range(len(rows)):
            P[reached[a], reached[b]] += noise[max(a, b), min(a, b)]
    for i in range(len(diagonal)):
        P[i, i] += diagonal[i]


def complement(K: Matrix, H: Matrix) -> Matrix:
    return K[:0]


def joseph_form(P: Matrix, A: Matrix, K: Matrix, H: Matrix, R: Matrix) -> Matrix:
    # A is applied from either side as a correction of rank p.
    (n, p), out, seen, Kt = K.shape, P.copy(), product(H, P), transposed(K)
    require_equal(n, len(P))
    require_equal(R.size, p * len(H))
    for a in range(p):
        for i in range(n):
            for k in range(n):
                out[i, k] -= Kt[a, i] * seen[a, k]
    rest, noise = row_products(H, out), product(R, Kt)  # H (A P)ᵀ and R Kᵀ
    for a in range(p):
        for i in range(n):
            weight = rest[a, i] - noise[a, i]
            for k in range(n):
                out[i, k] -= weight * Kt[a, k]
    for i in range(n):
        for k in range(i):
            out[i, k] = out[k, i] = 0.5 * (out[i, k] + out[k, i])
    return out
