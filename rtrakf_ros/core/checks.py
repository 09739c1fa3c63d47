"""Limits, and the checks that turn a caller's arguments into trusted arrays."""

from __future__ import annotations

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np
from numpy.ma import MaskedArray, getmaskarray
from numpy.typing import ArrayLike

from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    Matrix,
    Vector,
    apply,
    cholesky,
    magnitude,
    positive_part,
    symmetric,
)

MAX_STATES = 64
MAX_OUTPUTS = 64
MAX_WINDOW = 256
MAX_UNKNOWNS = 600
# No array is copied that has more entries (128 MiB). The largest in use is the paper's R_W.
MAX_ENTRIES = 1 << 24
# The longest step of a model in continuous time, in seconds. A longer dt is in another unit.
MAX_INTERVAL = 1e9
# Products of a few such numbers still fit a double.
MAX_MAGNITUDE = 1e50
# A singular matrix that was typed to five digits has correlations that are off by this much.
TYPED_ROUNDING = 1e-4
_DOUBLE = np.dtype(np.float64)
_PLAIN = frozenset((float, int, np.float64))


class DivergenceError(ValueError):
    """The step would overflow. The filter is as it was before the step."""


def _has_doubles(value: object, axes: int) -> TypeGuard[Matrix]:
    return type(value) is np.ndarray and value.dtype is _DOUBLE and value.ndim == axes


@kernel
def _sound_vector(v: Vector, size: int) -> Vector | None:
    """Clear the usual argument of a step quickly: copy it, if it is bounded and of this size."""
    return v.copy() if 0 < len(v) == size and magnitude(v) <= MAX_MAGNITUDE else None


@kernel
def _sound_matrix(A: Matrix, rows: int, columns: int) -> Matrix | None:
    """Do the same for a matrix. With 0 columns, any number of them will do."""
    fits = A.size > 0 and len(A) == rows and columns in (0, A.shape[1])
    return A.copy() if fits and magnitude(A) <= MAX_MAGNITUDE else None


@kernel
def _sound_drive(G: Matrix, u: Vector, rows: int) -> Vector | None:
    """Return G u, where both are bounded and fit."""
    fits = len(G) == rows and 0 < len(u) == G.shape[1]
    return apply(G, u) if fits and magnitude(G) + magnitude(u) <= MAX_MAGNITUDE else None


def _numbers(name: str, value: ArrayLike, *, missing_allowed: bool = False) -> Matrix:
    """Return a copy as doubles. A masked entry is NaN, where entries may be missing."""
    if isinstance(value, np.ndarray):
        require_size(name, value.size, "entries", MAX_ENTRIES)
    try:
        plain, masked = _unmasked(value)
        array = np.array(plain, order="C")
        if array.dtype.kind not in "fiubO" or value is None:
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must be an array of real numbers, got {value!r:.60}") from None
    if masked and not missing_allowed:
        raise ValueError(f"{name} has masked entries, but only a measurement may have gaps")
    return array


def _unmasked(value: Any, depth: int = 2) -> tuple[Any, bool]:
    """Put NaN for masked entries, also of rows in a list, and say whether there were any."""
    if isinstance(value, MaskedArray) and value.dtype.kind in "fiubO":
        gaps = getmaskarray(value)
        return np.where(gaps, np.nan, value.data), bool(gaps.any())
    if depth and isinstance(value, (list, tuple)) and not _PLAIN.issuperset(map(type, value)):
        entries, gapped = zip(*[_unmasked(entry, depth - 1) for entry in value], strict=True)
        return entries, any(gapped)
    return value, False


def _require_bounded(name: str, array: Matrix, *, missing_allowed: bool = False) -> None:
    if not array.size or magnitude(array) <= MAX_MAGNITUDE:
        return
    bad = np.abs(array) > MAX_MAGNITUDE
    if not missing_allowed:
        bad |= np.isnan(array)
    if bad.any():
        raise ValueError(
            f"{name} must be finite and within ±{MAX_MAGNITUDE:g}, but holds {array[bad][0]:g}"
        )


def as_vector(
    name: str,
    value: ArrayLike,
    size: int | None = None,
    *,
    missing_allowed: bool = False,
) -> Vector:
    """Return a checked copy. A scalar, a row and a column all count as vectors."""
    if size and _has_doubles(value, 1) and (sound := _sound_vector(value, size)) is not None:
        return sound
    array = _numbers(name, value, missing_allowed=missing_allowed)
    shape = array.shape
    if array.ndim == 0 or (array.ndim == 2 and 1 in shape):
        array = array.ravel()
    if array.ndim != 1 or not array.size or size not in (None, array.size):
        expected = "one or more" if size is None else size
        raise ValueError(f"{name} must be a vector of {expected} entries, got shape {shape}")
    _require_bounded(name, array, missing_allowed=missing_allowed)
    return array


def as_matrix(name: str, value: ArrayLike, rows: int, columns: int | None = None) -> Matrix:
    """Return a checked copy. A flat array passes only where a single row or column is due."""
    if _has_doubles(value, 2) and (sound := _sound_matrix(value, rows, columns or 0)) is not None:
        return sound
    array = _numbers(name, value)
    shape = array.shape
    if array.ndim < 2:
        array = array.reshape((1, -1) if rows == 1 else (-1, 1))
    if not array.size or array.shape != (rows, columns or array.shape[1]):
        raise ValueError(f"{name} must have shape ({rows}, {columns or 'any'}), got {shape}")
    _require_bounded(name, array)
    return array


def as_drive(G: ArrayLike | None, u: ArrayLike | None, n: int) -> Vector | None:
    """Return the checked G u, or None without a u."""
    if _has_doubles(G, 2) and _has_doubles(u, 1) and (sound := _sound_drive(G, u, n)) is not None:
        return sound
    gain = None if G is None else as_matrix("G", G, n)
    if u is None:
        return None
    if gain is None:
        raise ValueError(f"u needs G, a matrix with {n} rows")
    return apply(gain, as_vector("u", u, gain.shape[1]))


def as_square(name: str, value: ArrayLike) -> Matrix:
    """Return a checked copy of a matrix that says how many states there are."""
    array = _numbers(name, value)
    n = len(array) if array.ndim == 2 and array.size else 1
    require_size(name, n, "states", MAX_STATES)
    return as_matrix(name, array, n, n)


def as_noise_input(value: ArrayLike, n: int) -> Matrix:
    """Return a checked copy of Γ, whose width is the side of Q0."""
    noise_input = as_matrix("noise_input", value, n)
    require_size("noise_input", noise_input.shape[1], "columns", MAX_STATES)
    return noise_input


def as_covariance(
    name: str, value: ArrayLike, size: int | None = None, *, singular: bool = False
) -> Matrix:
    """Return a checked SPD matrix, or one that is only semidefinite if it may be ``singular``.

    A scalar stands for a multiple of I, a vector for a diagonal. Without a ``size`` it is a block
    of noise, and has that limit.
    """
    array = _numbers(name, value)
    shape = array.shape
    _require_bounded(name, array)
    side = size or (len(array) if array.ndim else 1)
    if not size:
        require_size(name, side, "axes", MAX_OUTPUTS)
    if shape in ((), (side,)):
        array = np.diag(np.broadcast_to(array, side))
    if not side or array.shape != (side, side):
        expected = f"have shape ({size}, {size})" if size else "be a square matrix"
        raise ValueError(f"{name} must {expected}, got shape {shape}")
    sigma = np.sqrt(np.abs(array.diagonal()))
    if (np.abs(array - array.T) > 1e-8 * np.outer(sigma, sigma)).any():
        raise ValueError(f"{name} must be symmetric positive definite, but is not symmetric")
    if cholesky(array) is not None and array.diagonal().min() >= MAX_MAGNITUDE**-2:
        return symmetric(array)
    if singular and (nearest := _semidefinite(symmetric(array), sigma)) is not None:
        return nearest
    wanted = "symmetric positive definite" + (" or semidefinite" if singular else "")
    smallest = np.linalg.eigvalsh(array)[0]
    raise ValueError(f"{name} must be {wanted}, but has an eigenvalue of {smallest:.3g}")


def _semidefinite(array: Matrix, sigma: Vector) -> Matrix | None:
    """Return a matrix without the negative eigenvalues of rounding; None where it has others."""
    varies = sigma >= 1.0 / MAX_MAGNITUDE
    if array[~varies].any():
        return None
    scales = np.outer(sigma, sigma)
    correlation = array / np.where(scales > 0.0, scales, 1.0)
    if np.linalg.eigvalsh(correlation)[0] < -TYPED_ROUNDING:
        return None
    return symmetric(scales * positive_part(correlation))


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise unless the value is one of the choices."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}; got {value!r}")


def require_count(name: str, value: object, least: int, most: int) -> None:
    """Raise unless the value is an integer within the bounds."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise ValueError(f"{name} must be an integer from {least} to {most}, got {value!r}")


def require_size(name: str, size: int, of: str, limit: int) -> None:
    """Raise if there are too many of something. It comes before memory is taken for them."""
    if size > limit:
        raise ValueError(f"{name} has {size} {of}; the limit is {limit}")


def require_interval(dt: float) -> None:
    """Raise unless dt is a number of seconds that a model can step over."""
    if not isinstance(dt, (float, Real)) or not 0.0 <= dt <= MAX_INTERVAL:
        raise ValueError(f"dt must be a number of seconds from 0 to {MAX_INTERVAL:g}, got {dt!r}")


def require_positive(name: str, value: object) -> None:
    """Raise unless the value is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above zero, got {value!r}")
