"""A user's own code: loading it, catching its errors, and probing what it depends on."""

import importlib
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import wrap

SIZES = (0.01, 1.0, 30.0)
"""Of the trial states, in SI units: in a dead band, in everyday use, and in saturation."""
ROUNDING = 1e-5
"""The relative error of a numerical Jacobian, with room to spare."""
LONGEST_LEVER = 5.0
"""A turn of 1 rad moves a sensor by at most this (m). A landmark seen from afar moves by more."""
NEARLY_ONE = 0.05
"""A model that scales a rate by less than this share corrects a tyre, and converts no unit."""


def failure(model: object, error: Exception) -> str:
    return f"{type(model).__name__} failed ({type(error).__name__}: {error})"


def checked(
    model: object, linearise: Callable[[], tuple[Any, Any]], shape: tuple[int, int]
) -> tuple[Vector, Matrix]:
    """Return a user's h and H as finite arrays of the right shape, or raise MessageError."""
    try:
        expected, H = (np.array(part, dtype=np.float64) for part in linearise())
        expected, H = expected.reshape(shape[0]), H.reshape(shape)
    except Exception as error:
        raise MessageError(failure(model, error), "model_error") from error
    if not (np.isfinite(expected).all() and np.isfinite(H).all()):
        raise MessageError(f"{type(model).__name__} gave no finite result", "model_error")
    return expected, H


def differentiate(
    function: Callable[[Vector], Vector],
    x: Vector,
    angles: Sequence[bool],
    sizes: Vector | None = None,
) -> Matrix:
    """Central differences. `angles` marks the results that may have wrapped in between.

    `sizes` are those of the numbers that each step is added to, where they are not x.
    """
    # Far from the origin the step grows only as much as rounding demands.
    steps = np.maximum(1e-6, 1e-9 * np.abs(x if sizes is None else sizes))
    rises = np.array(
        [np.atleast_1d(function(x + step)) - function(x - step) for step in np.diag(steps)]
    ).T
    wrapped = np.array(angles)[:, None] & (np.abs(rises) > math.pi)
    jacobian: Matrix = np.where(wrapped, wrap(rises), rises) / (2 * steps)
    return jacobian


def load_class(parameter: str, path: str, *bases: type) -> Any:
    """Return the class at `package.module:Class`, or raise SettingsError."""
    module, _, name = path.partition(":")
    if not module or not name:
        raise SettingsError(f"{parameter}: expected package.module:Class, got '{path}'")
    found = _loaded(parameter, path, lambda: getattr(importlib.import_module(module), name))
    if not (isinstance(found, type) and issubclass(found, bases)):
        names = " or ".join(base.__name__ for base in bases)
        raise SettingsError(f"{parameter}: '{path}' must derive from {names}")
    return found


def load_model(parameter: str, path: str, base: type, *arguments: object) -> Any:
    """Build the class at `package.module:Class`, or raise SettingsError."""
    found = load_class(parameter, path, base)
    return _loaded(parameter, path, lambda: found(*arguments))


def _loaded(parameter: str, path: str, load: Callable[[], Any]) -> Any:
    try:
        return load()
    except Exception as error:  # A user's module may raise anything.
        problem = f"{type(error).__name__}: {error}"
        raise SettingsError(f"{parameter}: cannot load '{path}' ({problem})") from None


class Line(NamedTuple):
    """A field that reads gain × a state + zero."""

    row: int
    gain: float
    zero: float


class Response(NamedTuple):
    """How some fields depend on the states."""

    depends_on: frozenset[str] = frozenset()
    """The states that change them."""
    determines: frozenset[str] = frozenset()
    """The states that a linear combination of them gives, as two wheels give the speed."""
    tracks_position: bool = False
    """Whether they follow a point on the body, whatever its heading."""
    lines: Mapping[str, Line] = {}
    """For a state, the first field that is linear in it and depends on nothing else."""


class Probe:
    """A model's values and Jacobians at the trial states, since its fields' names say nothing."""

    def __init__(
        self,
        linearise: Callable[[Vector], tuple[Vector, Matrix]],
        fields: int,
        states: Sequence[str],
        *,
        is_aimed: bool,
    ) -> None:
        """`is_aimed` says that the model changes with each reading, which no trial shows."""
        self._states, self._trials = list(states), _trial_states(len(states))
        values, jacobians = [], []
        for x in self._trials:
            # A user's model may raise anything, far from where it is meant to work.
            with suppress(Exception), np.errstate(all="ignore"):
                expected, H = linearise(x.copy())
                if np.shape(H) == (fields, len(x)) and np.isfinite([*H.T, expected]).all():
                    values.append(expected)
                    jacobians.append(H)
        self._values, self._H = np.array(values), np.array(jacobians)
        self._is_whole = len(values) == len(self._trials) and not is_aimed

    def returns_rate(self, row: int, name: str) -> bool:
        """Whether a field is the speed or the rate of that name, and nothing else."""
        if not (self._is_whole and name in q.TWIST and name in self._states):
            return False
        rate = self._trials[:, self._states.index(name)]
        return bool((np.abs(self._values[:, row] - rate) <= NEARLY_ONE * np.abs(rate)).all())

    def response(self, rows: Sequence[int]) -> Response:
        if not rows:
            return Response()
        H = self._H[:, rows] if len(self._H) else np.zeros((0, 0, len(self._states)))
        depends_on = self._named(H.any(axis=(0, 1)))
        by_move, by_turn = (self._slope(H, names) for names in (q.POSITION, q.ORIENTATION))
        tracks = bool(by_move.any() and (by_turn <= LONGEST_LEVER * by_move).all())
        tracks &= depends_on <= {*q.POSE}
        if not self._is_whole:
            return Response(frozenset(self._states), tracks_position=tracks)
        sizes = np.abs(H).max(axis=(0, 2))
        is_linear = np.ptp(H, axis=0).max(axis=1) <= ROUNDING * sizes
        linear = (H[0] / np.where(sizes > 0, sizes, 1.0)[:, None]) * is_linear[:, None]
        spanned = np.linalg.pinv(linear, ROUNDING).dot(linear).diagonal() > 1.0 - ROUNDING
        lines: dict[str, Line] = {}
        for row, h in zip(rows, linear, strict=True):
            if np.count_nonzero(h) == 1:
                state = int(np.flatnonzero(h)[0])
                gain = float(self._H[0, row, state])
                zero = float(self._values[0, row] - gain * self._trials[0, state])
                lines.setdefault(self._states[state], Line(row, gain, zero))
        return Response(depends_on, self._named(spanned), tracks, lines)

    def _named(self, chosen: Any) -> frozenset[str]:
        return frozenset(name for name, is_in in zip(self._states, chosen, strict=True) if is_in)

    def _slope(self, H: Matrix, names: Sequence[str]) -> Matrix:
        slope: Matrix = np.linalg.norm(H[..., [name in names for name in self._states]], axis=2)
        return slope


def _trial_states(n: int) -> Matrix:
    """Give each state each size with either sign, in proportions that no symmetry hides."""
    uneven = 1.0 + 0.5 * np.sin(np.arange(1, n + 1))
    signs = np.ones(n), (-1.0) ** np.arange(n)
    return np.array([side * size * s * uneven for size in SIZES for s in signs for side in (1, -1)])
