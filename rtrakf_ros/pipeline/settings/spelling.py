"""Matrices as people spell them in parameters.

ROS refuses nested lists and lists that mix integers with floats, so a matrix may be a scalar,
a diagonal, a flat row-major list, or text such as "[[1, 0.5], [0, 1e-3]]" or "1 0.5; 0 1e-3".
"""

import re
from collections.abc import Sequence
from numbers import Real

import numpy as np

from rtrakf_ros.core import MAX_UNKNOWNS, Matrix, Vector, checks
from rtrakf_ros.core.checks import MAX_MAGNITUDE
from rtrakf_ros.pipeline.errors import SettingsError

_ROW_BREAK = re.compile(r"\]\s*,?\s*\[|;")
_ENTRY_BREAK = re.compile(r"\s*,\s*|\s+")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+([eE][+-]?\d+)?")


def as_identifier(name: str) -> str:
    """Spell a frame as the last part of a parameter's name: tag36h11:5 is tag36h11_5."""
    return re.sub(r"[^A-Za-z0-9_]", "_", name.lstrip("/"))


def parse_number(value: object) -> float:
    """Read a finite number. Text counts, since YAML 1.1 parsers take `1e-3` for text."""
    if isinstance(value, bool) or not isinstance(value, (Real, str)):
        raise ValueError(f"expected a number, got {value!r}")
    try:
        number = float(value.replace("−", "-") if isinstance(value, str) else value)
    except (ValueError, OverflowError):
        raise ValueError(f"expected a number such as 0.5 or 1e-3, got {value!r}") from None
    if not abs(number) <= MAX_MAGNITUDE:
        raise ValueError(f"expected a finite number within ±{MAX_MAGNITUDE:g}, got {value!r}")
    return number


def is_list(value: object) -> bool:
    return isinstance(value, Sequence) and not isinstance(value, (str, bytes))


def parse_matrix(value: object) -> Matrix:
    """Read a matrix as it was spelled: with no, one or two axes."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str):
        value = _split_text(value)
    if not isinstance(value, Sequence) or not is_list(value):
        return np.array(parse_number(value))
    if not any(is_list(row) for row in value):
        return np.array([parse_number(entry) for entry in value])
    if not all(is_list(row) and 0 < len(row) == len(value[0]) for row in value):
        raise ValueError("every row must have the same number of entries")
    return np.array([[parse_number(entry) for entry in row] for row in value])


def _split_text(text: str) -> object:
    text = text.strip()
    if _DECIMAL_COMMA.fullmatch(text):
        raise ValueError(f"{text!r} is ambiguous: write a decimal point, or a list in brackets")
    if text.count("[") != text.count("]"):
        raise ValueError(f"unbalanced brackets in {text!r}")
    rows = [_ENTRY_BREAK.split(row.strip("[], \t\r\n")) for row in _ROW_BREAK.split(text)]
    if len(rows) > 1 or text.count("[") > 1:
        return rows
    return rows[0] if len(rows[0]) > 1 or "[" in text else rows[0][0]


def as_matrix(name: str, spelled: Matrix, rows: int, columns: int) -> Matrix:
    """Shape a spelled matrix. A scalar or a short list fills the diagonal, and 0 any shape."""
    if spelled.shape in ((rows, columns), (rows * columns,)):
        return spelled.reshape(rows, columns).copy()
    if spelled.ndim == 0 and (rows == columns or min(rows, columns) > 1 or not spelled):
        return np.eye(rows, columns) * float(spelled)
    if rows == columns and spelled.shape == (rows,):
        return np.diag(spelled)
    diagonal = f"one number, {rows} for the diagonal, " if rows == columns > 1 else ""
    raise SettingsError(
        f"{name}: expected a {rows}×{columns} matrix ({diagonal}{rows * columns} row by row), "
        f"got {_describe(spelled)}"
    )


def as_vector(name: str, spelled: Matrix, size: int) -> Vector:
    """Give a spelled vector its size. A scalar fills it."""
    if spelled.ndim == 0:
        return np.full(size, float(spelled))
    if spelled.size != size or max(spelled.shape) != size:
        raise SettingsError(f"{name}: expected {size} numbers, got {_describe(spelled)}")
    return spelled.ravel().copy()


def as_covariance(
    name: str, spelled: Matrix | None, default_diagonal: Vector, *, singular: bool = False
) -> Matrix:
    """Shape a covariance, or fall back to a diagonal one. It is SPD, unless it may be singular."""
    if spelled is None:
        return np.diag(default_diagonal)
    matrix = as_matrix(name, spelled, len(default_diagonal), len(default_diagonal))
    if singular:
        try:
            return checks.as_covariance(f"{name}: a covariance", matrix, len(matrix), singular=True)
        except ValueError as error:
            raise SettingsError(str(error)) from None
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise SettingsError(f"{name}: a covariance must be positive definite") from None
    sigma = np.sqrt(np.diag(matrix))
    if (np.abs(matrix / 2 - matrix.T / 2) > 1e-9 * np.outer(sigma, sigma)).any():
        raise SettingsError(f"{name}: a covariance must be symmetric")
    return matrix


def scalar_or_square(name: str, spelled: Matrix | None) -> float | Matrix | None:
    """Shape a matrix whose size is not known here: a flat list is its diagonal."""
    if spelled is None or spelled.ndim == 2:
        return spelled
    if spelled.size > MAX_UNKNOWNS:
        raise SettingsError(f"{name}: the limit is {MAX_UNKNOWNS} unknowns, got {spelled.size}")
    return float(spelled.item()) if spelled.size == 1 else np.diag(spelled)


def _describe(spelled: Matrix) -> str:
    if spelled.ndim == 2:
        return "{}×{}".format(*spelled.shape)
    return "one number" if spelled.size == 1 else f"{spelled.size} numbers"
