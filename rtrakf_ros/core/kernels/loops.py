"""The products and sums of `linalg` as plain loops, which only the compiler runs.

A zero in the left factor of a product is skipped. So a transition that is mostly the identity, a
sensor that sees few states, and the I − K H of its update all cost what their entries do.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels.arrays import Array, Matrix, Stack, Vector, WritableStack


def require_equal(size: int, other: int) -> None:
    if size != other:
        raise ValueError("the shapes of two arrays do not match")


def identity(size: int) -> Matrix:
    out = np.zeros((size, size))
    for i in range(size):
        out[i, i] = 1.0
    return out


def plus(A: Array, B: Array) -> Array:
    require_equal(A.size, B.size)
    out = np.empty(A.shape)
    for i in range(A.size):
        out.flat[i] = A.flat[i] + B.flat[i]
    return out


def minus(A: Array, B: Array) -> Array:
    require_equal(A.size, B.size)
    out = np.empty(A.shape)
    for i in range(A.size):
        out.flat[i] = A.flat[i] - B.flat[i]
    return out


def times(factor: float, A: Array) -> Array:
    out = np.empty(A.shape)
    for i in range(A.size):
        out.flat[i] = factor * A.flat[i]
    return out


def transposed(A: Matrix) -> Matrix:
    rows, columns = A.shape
    out = np.empty((columns, rows))
    for j in range(columns):
        for i in range(rows):
            out[j, i] = A[i, j]
    return out


def symmetric(A: Matrix) -> Matrix:
    n = len(A)
    require_equal(n, A.shape[1])
    out = np.empty((n, n))
    for i in range(n):
        for j in range(i + 1):
            out[i, j] = out[j, i] = 0.5 * (A[i, j] + A[j, i])
    return out


def dot(u: Vector, v: Vector) -> float:
    require_equal(len(u), len(v))
    total = 0.0
    for i in range(len(u)):
        total += u[i] * v[i]
    return total


def magnitude(A: Matrix) -> float:
    total = 0.0
    for i in range(A.shape[0]):
        for j in range(A.shape[1]):
            total += abs(A[i, j])
    return total


def apply(A: Matrix, v: Vector) -> Vector:
    require_equal(A.shape[1], len(v))
    out = np.empty(len(A))
    for i in range(len(A)):
        total = 0.0
        for k in range(len(v)):
            total += A[i, k] * v[k]
        out[i] = total
    return out


def product(A: Matrix, B: Matrix) -> Matrix:
    require_equal(A.shape[1], len(B))
    out = np.zeros((len(A), B.shape[1]))
    for i in range(len(A)):
        for k in range(len(B)):
            a = A[i, k]
            if a != 0.0:
                for j in range(B.shape[1]):
                    out[i, j] += a * B[k, j]
    return out


def row_products(A: Matrix, B: Matrix) -> Matrix:
    require_equal(A.shape[1], B.shape[1])
    out = np.empty((len(A), len(B)))
    for i in range(len(A)):
        for j in range(len(B)):
            total = 0.0
            for k in range(A.shape[1]):
                total += A[i, k] * B[j, k]
            out[i, j] = total
    return out


def block_products(rows: Matrix, blocks: Stack) -> Matrix:
    count, width, k = blocks.shape
    require_equal(rows.shape[1], width)
    out = np.zeros((count * len(rows), width))
    for j in range(count):
        for first in range(0, width, k):
            for a in range(k):
                for b in range(k):
                    entry = blocks[j, np.uintp(first + a), b]
                    if entry != 0.0:
                        for i in range(len(rows)):
                            out[j * len(rows) + i, first + a] += entry * rows[i, first + b]
    return out


def scaled_columns(A: Matrix, v: Vector) -> Matrix:
    require_equal(A.shape[1], len(v))
    out = np.empty(A.shape)
    for i in range(len(A)):
        for j in range(len(v)):
            out[i, j] = A[i, j] * v[j]
    return out


def rolled(A: Matrix, first: int) -> Matrix:
    out = np.empty(A.shape)
    for i in range(len(A)):
        source = np.uintp((first + i) % len(A))
        for j in range(A.shape[1]):
            out[i, j] = A[source, j]
    return out


def put(target: WritableStack, i: int, j: int, k: int, block: Stack) -> None:
    part = target[i : i + block.shape[0], j : j + block.shape[1], k : k + block.shape[2]]
    require_equal(part.size, block.size)
    for a in range(block.shape[0]):
        for b in range(block.shape[1]):
            for c in range(block.shape[2]):
                part[a, b, c] = block[a, b, c]


def plus_diagonal(A: Matrix, v: Vector) -> Matrix:
    require_equal(len(A), len(v))
    out = A.copy()
    for i in range(len(v)):
        out[i, i] += v[i]
    return out


def padded(A: Matrix, rows: int, columns: int) -> Matrix:
    whole = np.zeros((rows, columns))
    for i in range(min(rows, len(A))):
        for j in range(min(columns, A.shape[1])):
            whole[i, j] = A[i, j]
    return whole


def add_cross(X: WritableStack, i: int, j: int, v: Vector) -> None:
    require_equal(len(X), len(v))
    for k in range(len(v)):
        X[i, k, j] += v[k]
        X[k, i, j] += v[k]


def clipped(A: Matrix, longest: float) -> Matrix:
    out = np.empty(A.shape)
    for j in range(A.shape[1]):
        squared = 0.0
        for i in range(len(A)):
            squared += A[i, j] * A[i, j]
        excess = max(math.sqrt(squared) / longest, 1.0)
        for i in range(len(A)):
            out[i, j] = A[i, j] / excess
    return out


def sandwich(A: Matrix, X: Matrix) -> Matrix:
    return product(A, transposed(product(A, X)))


def sandwiches(A: Matrix, X: Stack) -> Stack:
    # With the stack's axis last, both products run along rows of n·d entries.
    m, n, d = len(A), len(X), X.shape[2]
    half = product(A, X.reshape(n, n * d))
    turned = np.empty((n, m * d))
    for k in range(n):
        for i in range(m):
            for j in range(d):
                turned[k, np.uintp(i * d + j)] = half[i, np.uintp(k * d + j)]
    return product(A, turned).reshape(m, m, d)


def transform(X: WritableStack, F: Matrix) -> None:
    n, d = len(X), X.shape[2]
    require_equal(F.size, n * n)
    changed, count = np.empty(n, np.uintp), 0
    for i in range(n):
        differences = 0
        for k in range(n):
            differences += F[i, k] != (i == k)
        changed[count] = i
        count += differences > 0
    rows = np.empty((count, n))
    for a in range(count):
        for k in range(n):
            rows[a, k] = F[changed[a], k]
    # The changed rows of F X are, but for the corner where they cross, also its changed columns.
    half = product(rows, X.reshape(n, n * d)).reshape(count, n, d)
    corner = np.zeros((count, count, d))
    add_products(corner, rows, half)
    for a in range(count):
        for k in range(n):
            for j in range(d):
                X[changed[a], k, j] = X[k, changed[a], j] = half[a, k, j]
    for a in range(count):
        for b in range(count):
            for j in range(d):
                X[changed[a], changed[b], j] = corner[a, b, j]


def symmetrise(X: WritableStack) -> None:
    require_equal(len(X), X.shape[1])
    for i in range(len(X)):
        for k in range(i):
            for j in range(X.shape[2]):
                X[i, k, j] = X[k, i, j] = 0.5 * (X[i, k, j] + X[k, i, j])


def add_products(X: WritableStack, A: Matrix, B: Stack) -> None:
    require_equal(A.shape[1], B.shape[1])
    require_equal(X.size, len(B) * len(A) * B.shape[2])
    for m in range(len(A)):
        for k in range(A.shape[1]):
            a = A[m, k]
            if a != 0.0:
                for i in range(len(B)):
                    for j in range(B.shape[2]):
                        X[i, m, j] += a * B[i, k, j]


def combine(weights: Vector, matrices: Stack) -> Matrix:
    count, rows, columns = matrices.shape
    flat = matrices.reshape(count, rows * columns)
    return product(weights.reshape(1, len(weights)), flat).reshape(rows, columns)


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
