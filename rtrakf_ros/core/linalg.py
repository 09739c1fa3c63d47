"""Small dense linear algebra.

LAPACK is called directly: at these sizes NumPy's checking wrappers cost several times the
arithmetic. Kernels are written in the functions that are marked `compiled_as`, and in those that
are built from them.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.linalg import blas, lapack

from rtrakf_ros.core.kernels import compiled_as, covariances, factors, kernel, loops, stacks
from rtrakf_ros.core.kernels.arrays import Array
from rtrakf_ros.core.kernels.arrays import Indices as Indices
from rtrakf_ros.core.kernels.arrays import Mask as Mask
from rtrakf_ros.core.kernels.arrays import Matrix as Matrix
from rtrakf_ros.core.kernels.arrays import Stack as Stack
from rtrakf_ros.core.kernels.arrays import Vector as Vector
from rtrakf_ros.core.kernels.arrays import WritableMatrix as WritableMatrix
from rtrakf_ros.core.kernels.arrays import WritableStack as WritableStack
from rtrakf_ros.core.kernels.arrays import WritableVector as WritableVector


def frozen(array: Matrix) -> Matrix:
    """Return the same array, made read-only."""
    array.setflags(False)  # type: ignore[call-arg]  # A keyword would take three times as long.
    return array


def is_same(A: Array, B: Array) -> bool:
    """Return whether two arrays that never change have the same entries."""
    return A is B or A.tobytes() == B.tobytes()


# A covariance must be definite by more than rounding, so that any library can factorise it.
DEFINITE_MARGIN = 1e-13

NOTHING = frozen(np.zeros(0))
"""Stands for None where a kernel takes a vector."""


@compiled_as(loops.identity)
@cache
def identity(size: int) -> Matrix:
    """Return a shared, read-only identity matrix."""
    return frozen(np.eye(size))


# Numba compiles each + or * of arrays on its own, which would double the wait.
plus: Callable[[Array, Array], Array] = compiled_as(loops.plus)(operator.add)
minus: Callable[[Array, Array], Array] = compiled_as(loops.minus)(operator.sub)
times: Callable[[float, Array], Array] = compiled_as(loops.times)(operator.mul)


# Aᵀ, A v and A B. A product is quickest with the sparser factor on the left.
transposed: Callable[[Matrix], Matrix] = compiled_as(loops.transposed)(operator.attrgetter("T"))
apply: Callable[[Matrix, Vector], Vector] = compiled_as(loops.apply)(partial(np.ndarray.dot))
product: Callable[[Matrix, Matrix], Matrix] = compiled_as(loops.product)(np.ndarray.dot)


@compiled_as(loops.dot)
def dot(u: Vector, v: Vector) -> float:
    """Return uᵀv."""
    return float(u.dot(v))


@compiled_as(loops.row_products)
def row_products(A: Matrix, B: Matrix) -> Matrix:
    """Return A Bᵀ, which suits long, dense rows."""
    return A.dot(B.T)  # type: ignore[no-any-return]


@compiled_as(loops.block_products)
def block_products(rows: Matrix, blocks: Stack) -> Matrix:
    """Return rows · X_j for each j, one below the other.

    Each X_j is block diagonal and symmetric, and blocks[j] has its blocks one below the other.
    """
    k = blocks.shape[2]
    products = blocks.reshape(len(blocks), -1, k, k) @ rows.T.reshape(-1, k, len(rows))
    return products.transpose(0, 3, 1, 2).reshape(-1, rows.shape[1])


@compiled_as(loops.scaled_columns)
def scaled_columns(A: Matrix, v: Vector) -> Matrix:
    """Return A diag(v)."""
    return A * v


def rolled(A: Matrix, first: int) -> Matrix:
    """Return the rows of A as a ring, from this one on."""
    return np.concatenate((A[first:], A[:first]))


@compiled_as(loops.put)
def put(target: WritableStack, i: int, j: int, k: int, block: Stack) -> None:
    """Write a block into the target, with its first entry at [i, j, k]."""
    a, b, c = block.shape
    target[i : i + a, j : j + b, k : k + c] = block


@compiled_as(loops.overwrite)
def overwrite(target: Array, values: Array) -> None:
    """Replace the entries of an array."""
    target[...] = values


def plus_diagonal(A: Matrix, v: Vector) -> Matrix:
    """Return A + diag(v)."""
    return plus(A, scaled_columns(identity(len(v)), v))


@compiled_as(loops.padded)
def padded(A: Matrix, rows: int, columns: int) -> Matrix:
    """Return a new matrix of this shape from the top left corner of A, with zeros beyond A."""
    whole = np.zeros((rows, columns))
    whole[: len(A), : A.shape[1]] = A[:rows, :columns]
    return whole


def add_cross(X: WritableStack, i: int, j: int, v: Vector) -> None:
    """Add v to row i of X[:, :, j], and to its column i."""
    X[i, :, j] += v
    X[:, i, j] += v


@compiled_as(loops.clipped)
def clipped(A: Matrix, longest: float) -> Matrix:
    """Return A with each column cut back to this length."""
    if magnitude(A) <= longest:
        return A
    return A / np.maximum(np.sqrt((A * A).sum(axis=0)) / longest, 1.0)  # type: ignore[no-any-return]


def sandwich(A: Matrix, X: Matrix) -> Matrix:
    """Return A X Aᵀ for a symmetric X."""
    return product(A, transposed(product(A, X)))


@compiled_as(covariances.carried)
def carried(F: Matrix, X: Matrix) -> Matrix:
    """Return F X Fᵀ for a symmetric X. A row that F shares with the identity costs nothing."""
    return F.dot(X).dot(F.T)  # type: ignore[no-any-return]


@compiled_as(covariances.add_noise)
def add_noise(P: WritableMatrix, diagonal: Vector, L: Matrix, X: Matrix) -> None:
    """Add L kron(I, X) Lᵀ for a symmetric X, and a diagonal unless that is empty."""
    P += L.reshape(-1, len(X)).dot(X).reshape(L.shape).dot(L.T)
    if len(diagonal):
        P += identity(len(diagonal)) * diagonal


@compiled_as(covariances.complement)
def complement(K: Matrix, H: Matrix) -> Matrix:
    """Return A = I − K H, for `joseph_form` and `joseph` only: their loops do without it."""
    return identity(len(K)) - K.dot(H)  # type: ignore[no-any-return]


@compiled_as(covariances.joseph_form)
def joseph_form(P: Matrix, A: Matrix, K: Matrix, H: Matrix, R: Matrix) -> Matrix:
    """Return A P Aᵀ + K R Kᵀ, where A = I − K H. It is symmetric to the last bit."""
    return symmetric(sandwich(A, P) + sandwich(K, R))


@compiled_as(stacks.sandwiches)
def sandwiches(A: Matrix, X: Stack) -> Stack:
    """Return A X[:, :, j] Aᵀ for each j, where each X[:, :, j] is symmetric."""
    return A @ A.dot(X.reshape(len(X), -1)).reshape(len(A), len(X), -1)  # type: ignore[no-any-return]


@compiled_as(stacks.transform)
def transform(X: WritableStack, F: Matrix) -> None:
    """Replace X by sandwiches(F, X). A row that F shares with the identity costs nothing."""
    np.matmul(F, F.dot(X.reshape(len(X), -1)).reshape(X.shape), out=X)


@compiled_as(stacks.joseph)
def joseph(X: WritableStack, A: Matrix, K: Matrix, H: Matrix, R: Stack) -> None:
    """Replace each X[:, :, j] by A X Aᵀ + K R Kᵀ, where A = I − K H."""
    np.add(sandwiches(A, X), sandwiches(K, R), X)


@compiled_as(stacks.spread)
def spread(L: Matrix, X: Stack) -> Stack:
    """Return L kron(I, X[j]) Lᵀ for each j, where each X[j] is symmetric."""
    (n, width), terms = L.shape, L.reshape(-1, X.shape[1])
    half = terms @ X if len(X) != 1 else terms.dot(X[0])
    return half.reshape(-1, width).dot(L.T).reshape(-1, n, n)  # type: ignore[no-any-return]


@compiled_as(stacks.add_chained)
def add_chained(X: WritableStack, derivatives: Stack, T: Matrix) -> None:
    """Add a matrix's ∂/∂v_j to X[:, :, j], given its ∂/∂θ_k for the first few k, and T = ∂θ/∂v."""
    count, rows, columns = derivatives.shape
    X += derivatives.reshape(count, rows * columns).T.dot(T[:count]).reshape(X.shape)


@compiled_as(stacks.add_spreads)
def add_spreads(X: WritableStack, L: Matrix, basis: Stack, T: Matrix) -> None:
    """Add the derivatives of L kron(I, Σ θ_k basis[k]) Lᵀ, as `add_chained` does."""
    add_chained(X, spread(L, basis), T)


@compiled_as(loops.normal_equations)
def normal_equations(target: WritableMatrix, A: Matrix, b: Vector) -> None:
    """Write AᵀA into the target, and bᵀA into its one further row."""
    A.T.dot(A, target[:-1])
    b.dot(A, target[-1])


@compiled_as(loops.magnitude)
def magnitude(array: Matrix) -> float:
    """Return the sum of the absolute entries, which is NaN or infinite where any entry is."""
    total: float = blas.dasum(array.ravel())
    return total


@compiled_as(loops.symmetric)
def symmetric(matrix: Matrix) -> Matrix:
    """Return the symmetric part, which is symmetric to the last bit."""
    return 0.5 * (matrix + matrix.T)


@compiled_as(factors.cholesky)
def cholesky(matrix: Matrix) -> Matrix | None:
    """Return the lower Cholesky factor, or None where the matrix is not positive definite."""
    factor, failed = lapack.dpotrf(matrix, 1)
    return None if failed else factor


@compiled_as(factors.whitener)
def whitener(covariance: Matrix) -> Matrix | None:
    """Return the lower triangular W with W C Wᵀ = I, or None where C is not positive definite."""
    factor, failed = lapack.dpotrf(covariance, 1)
    return None if failed else lapack.dtrtri(factor, 1)[0]


@compiled_as(factors.solve_definite)
def solve_definite(matrix: Matrix, right: Matrix) -> Matrix | None:
    """Solve a symmetric system, or return None where it is not positive definite.

    In a kernel the right side is a vector.
    """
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


@compiled_as(factors.positive_part)
def positive_part(matrix: Matrix) -> Matrix:
    """Return a symmetric matrix without its negative eigenvalues."""
    values, vectors = eigh(matrix)
    return (vectors * np.maximum(values, 0.0)).dot(vectors.T)  # type: ignore[no-any-return]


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


@compiled_as(factors.is_definite)
def is_definite(matrix: Matrix, margin: float) -> bool:
    """Return whether a matrix stays positive definite with this share off its diagonal."""
    return not lapack.dpotrf(matrix * _shrinking(len(matrix), margin), 1)[1]


@cache
def _shrinking(size: int, margin: float) -> Matrix:
    return 1.0 - margin * identity(size)


@kernel
def symmetric_definite(covariance: Matrix) -> tuple[Matrix, bool]:
    """Return the symmetric part, and whether it is positive definite."""
    part = symmetric(covariance)
    return part, is_definite(part, DEFINITE_MARGIN)


def positive_definite(covariance: Matrix) -> Matrix:
    """Return the symmetric part, mended where rounding has cost it its definiteness."""
    covariance, definite = symmetric_definite(covariance)
    if definite:
        return covariance
    scale, values, vectors = _scaled_spectrum(covariance, smallest=1e-12)
    root = scale[:, None] * vectors * np.sqrt(values)
    return symmetric(root.dot(root.T))


def inverse_root(information: Matrix) -> Matrix:
    """Return S with S Sᵀ = J⁻¹. It is huge but finite in directions without information."""
    scale, values, vectors = _scaled_spectrum(information, smallest=1e-14)
    root: Matrix = vectors / np.sqrt(values) / np.maximum(scale, 1e-50)[:, None]
    return root


def combine(weights: Vector, matrices: Stack) -> Matrix:
    """Return Σ weights[j] · matrices[j]."""
    count, rows, columns = matrices.shape
    flat = matrices.reshape(count, rows * columns)
    return product(weights.reshape(1, len(weights)), flat).reshape(rows, columns)
