"""The operations of `linalg` on one matrix per unknown, as loops that only the compiler runs."""

from __future__ import annotations

import numpy as np

from rtrakf_ros.core.kernels.arrays import Matrix, Stack, WritableStack
from rtrakf_ros.core.kernels.covariances import rows_unlike
from rtrakf_ros.core.kernels.loops import overwrite, product, require_equal, times, transposed


def sandwiches(A: Matrix, X: Stack) -> Stack:
    # With the stack's axis last, the larger product runs along rows of n·d entries.
    m, n, d = len(A), len(X), X.shape[2]
    out = np.zeros((m, m, d))
    add_products(out, A, product(A, X.reshape(n, n * d)).reshape(m, n, d))
    return out


def transform(X: WritableStack, F: Matrix) -> None:
    n, d = len(X), X.shape[2]
    require_equal(F.size, n * n)
    changed, rows = rows_unlike(F, 1.0)
    count = len(rows)
    # The changed rows of F X are, but for the corner where they cross, also its changed columns.
    half = product(rows, X.reshape(n, n * d)).reshape(count, n, d)
    corner = np.zeros((count, count, d))
    add_products(corner, rows, half)
    for a in range(count):
        overwrite(X[changed[a]], half[a])
        for k in range(n):
            for j in range(d):
                X[k, changed[a], j] = half[a, k, j]
    for a in range(count):
        for b in range(count):
            for j in range(d):
                X[changed[a], changed[b], j] = corner[a, b, j]


def joseph(X: WritableStack, A: Matrix, K: Matrix, H: Matrix, R: Stack) -> None:
    # A is applied from either side as a correction of rank p.
    (n, _, d), p, less_K = X.shape, len(H), times(-1.0, K)
    seen = product(H, X.reshape(n, n * d))
    add_products(X.reshape(1, n, n * d), less_K, seen.reshape(1, p, n * d))  # A X
    rest = product(less_K, R.reshape(p, p * d)).reshape(n, p, d)
    add_products(rest, H, X)  # A X Hᵀ − K R
    # One triangle is finished, and mirrored: `transform` takes X for exactly symmetric.
    for a in range(p):
        for i in range(n):
            for k in range(i + 1):
                weight = less_K[k, a]
                for j in range(d):
                    X[i, k, j] += weight * rest[i, a, j]
    for i in range(n):
        for k in range(i):
            for j in range(d):
                X[k, i, j] = X[i, k, j]


def add_products(X: WritableStack, A: Matrix, B: Stack) -> None:
    """Add A B[i] to each X[i]."""
    require_equal(A.shape[1], B.shape[1])
    require_equal(X.size, len(B) * len(A) * B.shape[2])
    for m in range(len(A)):
        for k in range(A.shape[1]):
            a = A[m, k]
            if a != 0.0:
                for i in range(len(B)):
                    for j in range(B.shape[2]):
                        X[i, m, j] += a * B[i, k, j]


def spread(L: Matrix, X: Stack) -> Stack:
    (n, width), k = L.shape, X.shape[1]
    require_equal(width % k, 0)
    columns, out = transposed(L), np.zeros((len(X), n, n))
    for j in range(len(X)):
        for b in range(k):
            # Row b of X[j] is usually empty, and otherwise has one entry.
            first, last = k, 0
            for a in range(k):
                if X[j, b, a] != 0.0:
                    first, last = min(first, a), a + 1
            for term in range(0, width if last else 0, k):
                for i in range(n):
                    weight = 0.0
                    for a in range(first, last):
                        weight += X[j, b, a] * columns[term + a, i]
                    if weight != 0.0:
                        for m in range(n):
                            out[j, i, m] += weight * columns[term + b, m]
    return out


def add_chained(X: WritableStack, derivatives: Stack, T: Matrix) -> None:
    count, rows, columns = derivatives.shape
    require_equal(min(count, len(T)), count)
    require_equal(X.size, rows * columns * T.shape[1])
    for k in range(count):
        for i in range(rows):
            for m in range(columns):
                entry = derivatives[k, i, m]
                if entry != 0.0:
                    for j in range(T.shape[1]):
                        X[i, m, j] += entry * T[k, j]


def add_spreads(X: WritableStack, L: Matrix, basis: Stack, T: Matrix) -> None:
    # The noise reaches few states, and the others are left out of the products.
    require_equal(len(X), len(L))
    reached, rows = rows_unlike(L, 0.0)
    count, derivatives = len(rows), spread(rows, basis)
    require_equal(min(len(basis), len(T)), len(basis))
    require_equal(X.shape[2], T.shape[1])
    for k in range(len(basis)):
        for j in range(T.shape[1]):
            if T[k, j] != 0.0:
                for a in range(count):
                    for b in range(count):
                        X[reached[a], reached[b], j] += T[k, j] * derivatives[k, a, b]
