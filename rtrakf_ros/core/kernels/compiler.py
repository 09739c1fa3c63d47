"""From a function to machine code, through the cache. Only this and `boxing` import Numba."""

from __future__ import annotations

import importlib
from pathlib import Path
from types import FunctionType
from typing import Any, cast, get_type_hints

import numpy as np

from rtrakf_ros.core.kernels.boxing import borrowed_arrays
from rtrakf_ros.core.kernels.cache import FASTMATH, Bodies, Entry, Function, body_of, locked
from rtrakf_ros.core.kernels.cache import cache_folder as cache_folder

numba: Any = importlib.import_module("numba")  # Type checks must not depend on an optional package.
events: Any = importlib.import_module("numba.core.event")

# Division by zero gives infinity, as in NumPy.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": FASTMATH, "no_cfunc_wrapper": True}
_SCALARS = {float: numba.float64, int: numba.intp, bool: numba.boolean}
_compiled: dict[Function, Any] = {}
_callees: list[Entry] = []
"""Numba adds to such an entry whenever a caller brings new types."""


def machine_code(function: Function, bodies: Bodies, folder: Path) -> Function:
    """Return a kernel in compiled form. It raises TypeError for arguments of another type."""
    entry = Entry(folder, function, bodies, for_python=True)
    with locked(folder):
        for one in entry, *_callees:
            one.mend()
        compiled = _compiled[function] = _compile(function, bodies, entry, for_python=True)
        for one in entry, *_callees:
            one.seal()
    return _entry_point(compiled)


def cached_code(function: Function, bodies: Bodies, entry: Entry) -> Function | None:
    """Return a kernel from a sound entry; None if that is for another processor or Python."""
    try:
        with events.install_listener("numba:compile", _Veto(entry)):
            compiled: Any = _compile(function, bodies, entry, for_python=True)
    except _NotCachedError:
        return None
    for overload in compiled.overloads.values():
        # A megabyte of LLVM's, which Numba keeps for callers yet to be compiled. This has none.
        overload.library._shared_module = None
    return _entry_point(compiled)


def _entry_point(dispatcher: Any) -> Function:
    """Return the way into a kernel's one overload, which checks its own arguments."""
    (overload,) = dispatcher.overloads.values()
    return cast(Function, overload.entry_point)


class _NotCachedError(Exception):
    pass


class _Veto(events.Listener):  # type: ignore[misc]
    """Stops Numba when it begins to compile an entry. It has no other way to only load one."""

    def __init__(self, entry: Entry) -> None:
        self._source = str(entry.source)

    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__code__.co_filename == self._source:
            raise _NotCachedError

    def on_end(self, event: Any) -> None:
        pass


class _Namespace(dict[str, Any]):
    """A function's globals as Numba is to see them. A callee is compiled when it is looked up."""

    def __init__(self, function: Function, bodies: Bodies, folder: Path) -> None:
        super().__init__(__name__=function.__module__)
        self._globals, self._bodies, self._folder = function.__globals__, bodies, folder

    def __missing__(self, name: str) -> Any:
        value = self._globals[name]
        body = body_of(value, self._bodies)
        if body is None:
            return value
        if body not in _compiled:
            _callees.append(entry := Entry(self._folder, body, self._bodies, for_python=False))
            entry.mend()
            _compiled[body] = _compile(body, self._bodies, entry, for_python=False)
        return _compiled[body]


def _compile(function: Function, bodies: Bodies, entry: Entry, *, for_python: bool) -> Function:
    code = function.__code__.replace(co_filename=str(entry.source), co_firstlineno=1)
    twin = FunctionType(code, _Namespace(function, bodies, entry.cache))
    # Machine code is linked by name, and a benchmark loads two versions of the package.
    twin.__qualname__ = entry.source.stem
    jit = numba.njit(
        _signatures(function), cache=True, no_cpython_wrapper=not for_python, **OPTIONS
    )
    # NUMBA_CACHE_DIR would put the code where no checksum covers it.
    elsewhere, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""
    try:
        with borrowed_arrays():
            compiled: Function = jit(twin)
    finally:
        numba.config.CACHE_DIR = elsewhere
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
