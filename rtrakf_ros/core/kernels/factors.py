"""The factorisations of `linalg` as plain loops, which only the compiler runs."""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels.arrays import Matrix, Vector
from rtrakf_ros.core.kernels.loops import (
    identity,
    magnitude,
    product,
    require_equal,
    scaled_columns,
    symmetric,
    transposed,
)


def cholesky(A: Matrix) -> Matrix | None:
    n = len(A)
    require_equal(n, A.shape[1])
    L = np.zeros((n, n))
    for j in range(n):
        scale = 1.0
        for i in range(j, n):
            rest = A[i, j]
            for k in range(j):
                rest -= L[i, k] * L[j, k]
            if i == j:
                if not rest > 0.0:
                    return None
                scale = 1.0 / math.sqrt(rest)
            L[i, j] = rest * scale
    return L


def is_definite(A: Matrix, margin: float) -> bool:
    shrunk = A.copy()
    for i in range(min(A.shape)):
        shrunk[i, i] *= 1.0 - margin
    return cholesky(shrunk) is not None


def whitener(covariance: Matrix) -> Matrix | None:
    L = cholesky(covariance)
    if L is None:
        return None
    W = np.zeros(covariance.shape)
    for i in range(len(W)):
        W[i, i] = 1.0 / L[i, i]
        for j in range(i):
            total = 0.0
            for k in range(j, i):
                total += L[i, k] * W[k, j]
            W[i, j] = -total * W[i, i]
    return W


def solve_definite(A: Matrix, b: Vector) -> Vector | None:
    require_equal(len(A), len(b))
    L = cholesky(A)
    if L is None:
        return None
    x = np.empty(len(b))
    for i in range(len(b)):
        rest = b[i]
        for k in range(i):
            rest -= L[i, k] * x[k]
        x[i] = rest / L[i, i]
    for i in range(len(b) - 1, -1, -1):
        x[i] /= L[i, i]
        for k in range(i):
            x[k] -= L[i, k] * x[i]
    return x


def positive_part(matrix: Matrix) -> Matrix:
    # Jacobi's rotations, until what is left off the diagonal is rounding.
    A, axes, n = symmetric(matrix), identity(len(matrix)), len(matrix)
    negligible, turned = 1e-16 * magnitude(A), True
    while turned:
        turned = False
        for p in range(n):
            for q in range(p):
                entry, half_gap = A[p, q], 0.5 * (A[q, q] - A[p, p])
                if not abs(entry) > negligible:
                    continue
                reach = math.copysign(math.sqrt(half_gap * half_gap + entry * entry), half_gap)
                tan, turned = entry / (half_gap + reach), True
                cos = 1.0 / math.sqrt(1.0 + tan * tan)
                sin, first, second = tan * cos, A[p, p] - tan * entry, A[q, q] + tan * entry
                for k in range(n):
                    a, b, u, v = A[p, k], A[q, k], axes[p, k], axes[q, k]
                    A[p, k] = A[k, p] = cos * a - sin * b
                    A[q, k] = A[k, q] = sin * a + cos * b
                    axes[p, k], axes[q, k] = cos * u - sin * v, sin * u + cos * v
                A[p, p], A[q, q], A[p, q], A[q, p] = first, second, 0.0, 0.0
    kept = np.empty(n)
    for i in range(n):
        kept[i] = max(A[i, i], 0.0)
    return product(scaled_columns(transposed(axes), kept), axes)
