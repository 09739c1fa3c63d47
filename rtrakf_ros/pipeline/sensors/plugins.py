"""What a user's own motion and sensor models share: loading, faults and numerical Jacobians."""

import importlib
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.geometry import wrap


def failure(model: object, error: Exception) -> str:
    return f"{type(model).__name__} failed ({type(error).__name__}: {error})"


def differentiate(
    function: Callable[[Vector], Vector], x: Vector, angles: Sequence[bool]
) -> Matrix:
    """Central differences. `angles` marks the results that may have wrapped in between."""
    # Far from the origin the step grows only as much as rounding demands.
    steps = np.maximum(1e-6, 1e-9 * np.abs(x))
    rises = np.array(
        [np.atleast_1d(function(x + step)) - function(x - step) for step in np.diag(steps)]
    ).T
    wrapped = np.array(angles)[:, None] & (np.abs(rises) > math.pi)
    jacobian: Matrix = np.where(wrapped, wrap(rises), rises) / (2 * steps)
    return jacobian


def load_model(parameter: str, path: str, base: type, *arguments: object) -> Any:
    """Build the class at `package.module:Class`, or raise SettingsError."""
    module, _, name = path.partition(":")
    if not module or not name:
        raise SettingsError(f"{parameter}: expected package.module:Class, got '{path}'")
    try:
        found = getattr(importlib.import_module(module), name)
        if isinstance(found, type) and issubclass(found, base):
            return found(*arguments)
    except Exception as error:  # A user's module may raise anything.
        problem = f"{type(error).__name__}: {error}"
        raise SettingsError(f"{parameter}: cannot load '{path}' ({problem})") from None
    raise SettingsError(f"{parameter}: '{path}' must derive from {base.__name__}")
