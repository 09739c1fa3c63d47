"""Small dense linear algebra.

LAPACK is called directly: at these sizes NumPy's checking wrappers cost several times the
arithmetic. For the same reason the per-step code multiplies matrices with ``a.dot(b)``.
"""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Matrix = NDArray[np.float64]
Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[Any]


def frozen(array: Matrix) -> Matrix:
    """Return the same array, made read-only."""
    array.setflags(write=False)
    return array


@cache
def identity(size: int) -> Matrix:
    """Return a shared, read-only identity matrix."""
    return frozen(np.eye(size))


def magnitude(array: Matrix) -> float:
    """Return the sum of the absolute entries, which is NaN or infinite where any entry is."""
    total: float = blas.dasum(array.ravel())
    return total


def symmetric(matrix: Matrix) -> Matrix:
    """Return the symmetric part, which is symmetric to the last bit."""
    return 0.5 * (matrix + matrix.T)


def cholesky(matrix: Matrix) -> Matrix | None:
    """Return the lower Cholesky factor, or None where the matrix is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, 1)
    return None if failed else factor


def whitener(covariance: Matrix) -> Matrix | None:
    """Return the lower triangular W with W C Wᵀ = I, or None where C is not positive definite."""
    factor, failed = lapack.dpotrf(covariance, 1)
    return None if failed else lapack.dtrtri(factor, 1)[0]


def solve_definite(matrix: Matrix, right: Matrix) -> Matrix | None:
    """Solve a symmetric system, or return None where it is not positive definite."""
    _, solution, failed = lapack.dposv(matrix, right)
    return None if failed else solution


def inverse(matrix: Matrix) -> Matrix:
    """Return the inverse of a matrix that is known to have one."""
    solution: Matrix = lapack.dgesv(matrix, identity(len(matrix)))[2]
    return solution


def eigh(matrix: Matrix) -> tuple[Vector, Matrix]:
    """Return ascending eigenvalues and their eigenvectors, in columns."""
    values, vectors, _ = lapack.dsyev(matrix)
    return values, vectors


def orthogonal_completion(columns: Matrix) -> Matrix:
    """Return the square Q of a full QR factorisation of a matrix with no more columns than rows."""
    reflectors, scales, _, _ = lapack.dgeqrf(columns)
    square = np.zeros((len(columns), len(columns)), order="F")
    square[:, : columns.shape[1]] = reflectors
    q: Matrix = lapack.dorgqr(square, scales, overwrite_a=1)[0]
    return q


def _scaled_spectrum(matrix: Matrix, smallest: float) -> tuple[Vector, Vector, Matrix]:
    scale = np.sqrt(np.maximum(np.abs(matrix.diagonal()), 1e-280))
    values, vectors = eigh(np.clip(matrix / scale / scale[:, None], -1.0, 1.0))
    return scale, np.maximum(values, smallest), vectors


def positive_definite(covariance: Matrix) -> Matrix:
    """Return the symmetric part, mended where rounding has cost it its definiteness."""
    covariance = symmetric(covariance)
    if cholesky(covariance) is not None:
        return covariance
    scale, values, vectors = _scaled_spectrum(covariance, smallest=1e-12)
    root = scale[:, None] * vectors * np.sqrt(values)
    return symmetric(root.dot(root.T))


def inverse_root(information: Matrix) -> Matrix:
    """Return S with S Sᵀ = J⁻¹. It is huge but finite in directions without information."""
    scale, values, vectors = _scaled_spectrum(information, smallest=1e-14)
    root: Matrix = vectors / np.sqrt(values) / np.maximum(scale, 1e-50)[:, None]
    return root


def combine(weights: Vector, matrices: Matrix) -> Matrix:
    """Return Σ weights[j] · matrices[j]."""
    total: Matrix = weights.dot(matrices.reshape(len(weights), -1)).reshape(matrices.shape[1:])
    return total
