"""From a Python function to machine code, through a cache on disk.

Numba's own cache lies beside the source, and misses a change in a function that a kernel calls.
So each kernel is filed in the user's cache folder, under a digest of all the code that it runs.
"""

from __future__ import annotations

import hashlib
import importlib
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_type_hints

import numpy as np

numba: Any = importlib.import_module("numba")  # Type checks must not depend on an optional package.

Function = Callable[..., Any]
Bodies = Mapping[Function, Function]

# Division by zero gives infinity, as in NumPy. Sums may be reordered, so that they vectorise.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc"},
    "no_cfunc_wrapper": True,
}
_SCALARS = {float: numba.float64, int: numba.intp, bool: numba.boolean}
_compiled: dict[Function, Any] = {}


def machine_code(function: Function, bodies: Bodies) -> Function:
    """Return a kernel in compiled form. It raises TypeError for arguments of another type."""
    compiled = _compiled[function] = _compile(function, bodies, for_python=True)
    return compiled


def cache_folder() -> Path:
    """Return where the machine code is kept. It may be deleted at any time."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rtrakf" / "kernels"


class _Namespace(dict[str, Any]):
    """A function's globals as Numba is to see them. A callee is compiled when it is looked up."""

    def __init__(self, function: Function, bodies: Bodies) -> None:
        super().__init__(__name__=function.__module__)
        self._globals, self._bodies = function.__globals__, bodies

    def __missing__(self, name: str) -> Any:
        value = self._globals[name]
        body = _body(value, self._bodies)
        if body is None:
            return value
        if body not in _compiled:
            _compiled[body] = _compile(body, self._bodies, for_python=False)
        return _compiled[body]


def _body(value: Any, bodies: Bodies) -> Function | None:
    """Return what to compile for a global, if it is a function of Python's."""
    body = bodies.get(value, value) if callable(value) else None
    return body if isinstance(body, FunctionType) else None


def _compile(function: Function, bodies: Bodies, *, for_python: bool) -> Function:
    code, place = function.__code__, _place(function, bodies, for_python)
    if place is not None:
        code = code.replace(co_filename=str(place), co_firstlineno=1)
    twin = FunctionType(code, _Namespace(function, bodies))
    jit = numba.njit(
        _signatures(function), cache=bool(place), no_cpython_wrapper=not for_python, **OPTIONS
    )
    compiled: Function = jit(twin)
    return compiled


def _signatures(function: Function) -> list[tuple[Any, ...]] | None:
    """Return one type per argument; None leaves them to each caller.

    Read-only arrays stand for writable ones too, so that no function is compiled twice.
    """
    hints = get_type_hints(function, include_extras=True)
    hints.pop("return", None)
    if not all(hint in _SCALARS or hasattr(hint, "__metadata__") for hint in hints.values()):
        return None
    return [tuple(_SCALARS.get(hint) or _array(*hint.__metadata__) for hint in hints.values())]


def _array(dtype: str, axes: int, writable: str = "") -> Any:
    return numba.types.Array(numba.from_dtype(np.dtype(dtype)), axes, "C", readonly=not writable)


def _place(function: Function, bodies: Bodies, for_python: bool) -> Path | None:
    """Return an empty file to pass for the function's source; None where none can be written."""
    setting = numba.__version__, np.__version__, for_python, sorted(OPTIONS["fastmath"])
    digest = hashlib.sha256(repr([setting, *_contents(function, bodies)]).encode()).hexdigest()
    try:
        place = cache_folder() / f"{function.__name__}_{digest[:16]}.py"
        if not place.exists():
            place.parent.mkdir(parents=True, exist_ok=True)
            place.touch()
    except (OSError, RuntimeError):
        return None
    return place if os.access(place.parent, os.W_OK) else None


def _contents(function: Function, bodies: Bodies) -> Iterator[object]:
    """Yield all that decides what a function does: its code, its constants and its callees."""
    yield function.__module__, function.__annotations__
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        yield code.co_code, code.co_names
        yield [c for c in code.co_consts if not isinstance(c, CodeType) and c != function.__doc__]
        for value in map(function.__globals__.get, code.co_names):
            if body := _body(value, bodies):
                yield from _contents(body, bodies)
            elif isinstance(value, np.ndarray):
                yield value.tolist()
            elif not isinstance(value, ModuleType):
                yield value
