"""The products and sums of `linalg` as plain loops, which only the compiler runs.

A zero in the left factor of a product is skipped. So a transition that is mostly the identity, a
sensor that sees few states, and the I − K H of its update all cost what their entries do.
"""

from __future__ import annotations

import math

import numpy as np

from rtrakf_ros.core.kernels.arrays import (
    Array,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    WritableStack,
)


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


def magnitude(A: Array) -> float:
    total = 0.0
    for i in range(A.size):
        total += abs(A.flat[i])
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


def put(target: WritableStack, i: int, j: int, k: int, block: Stack) -> None:
    part = target[i : i + block.shape[0], j : j + block.shape[1], k : k + block.shape[2]]
    require_equal(part.size, block.size)
    for a in range(block.shape[0]):
        for b in range(block.shape[1]):
            for c in range(block.shape[2]):
                part[a, b, c] = block[a, b, c]


def overwrite(target: Array, values: Array) -> None:
    require_equal(target.size, values.size)
    for i in range(values.size):
        target.flat[i] = values.flat[i]


def normal_equations(target: WritableMatrix, A: Matrix, b: Vector) -> None:
    d = A.shape[1]
    require_equal(target.size, (d + 1) * d)
    require_equal(len(A), len(b))
    target.fill(0.0)
    for k in range(len(A)):
        for i in range(d + 1):
            factor = A[k, i] if i < d else b[k]
            for j in range(d):
                target[i, j] += factor * A[k, j]


def padded(A: Matrix, rows: int, columns: int) -> Matrix:
    whole = np.zeros((rows, columns))
    for i in range(min(rows, len(A))):
        for j in range(min(columns, A.shape[1])):
            whole[i, j] = A[i, j]
    return whole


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
