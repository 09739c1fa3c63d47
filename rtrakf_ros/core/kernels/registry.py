"""Marking functions for the compiler, and switching between their two forms."""

from __future__ import annotations

import functools
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

SWITCH = "RTRAKF_NUMBA"
"""Set this environment variable to 0 to stay on NumPy."""

BODIES: dict[Callable[..., Any], Callable[..., Any]] = {}
"""What to compile in the place of a function, where it is not the function itself."""


class _Kernel:
    """The two forms of a function, and the one in use."""

    def __init__(self, plain: Callable[..., Any]) -> None:
        self.plain = self.chosen = plain
        self.compiled: Callable[..., Any] | None = None

    @functools.cached_property
    def written(self) -> list[bool]:
        """Whether it writes to each argument, for which a copy then cannot stand in."""
        hints = get_type_hints(self.plain, include_extras=True)
        hints.pop("return", None)
        return ["writable" in getattr(hint, "__metadata__", ()) for hint in hints.values()]


_kernels: list[_Kernel] = []
_lock = threading.Lock()
_numpy_only = False


def kernel(function: Function) -> Function:
    """Compile a function where Numba is installed.

    Its arguments are positional, and annotated Vector, Matrix, Stack, Mask, Indices, float, int or
    bool, and read-only unless named Writable…. It may call functions that keep the same rules,
    those of `linalg`, and what Numba knows of `math` and NumPy. Its own indexing is not checked.
    """
    forms = _Kernel(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return forms.chosen(*arguments)
        except TypeError:  # Machine code takes contiguous arrays only.
            return _call_again(forms, arguments)

    _kernels.append(forms)
    BODIES[call] = function
    return cast(Function, call)


def _call_again(forms: _Kernel, arguments: tuple[Any, ...]) -> Any:
    packed = [
        np.ascontiguousarray(a) if isinstance(a, np.ndarray) and not written else a
        for a, written in zip(arguments, forms.written, strict=True)
    ]
    try:
        return forms.chosen(*packed)
    except TypeError:
        return forms.plain(*arguments)


def compiled_as(loops: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a NumPy function, for which they run these loops."""

    def mark(function: Function) -> Function:
        BODIES[function] = loops
        return function

    return mark


def warm_up(*unused: str) -> bool:
    """Compile every kernel, or load it from the cache, and return whether they are in use.

    Nothing is compiled at any other time, so a step never waits. Kernels in the ``unused``
    packages are left as they are.
    """
    global _numpy_only
    with _lock:
        if _numpy_only or os.environ.get(SWITCH) == "0":
            return False
        waiting = [
            forms
            for forms in _kernels
            if forms.compiled is None and not forms.plain.__module__.startswith(unused)
        ]
        if waiting and find_spec("numba") is None:
            _numpy_only = True
            return False
        try:
            for forms in waiting:
                from rtrakf_ros.core.kernels.compiler import machine_code

                forms.chosen = forms.compiled = machine_code(forms.plain, BODIES)
        except Exception as error:  # Such as a Numba that does not fit this NumPy.
            _numpy_only = True
            warnings.warn(f"Numba failed, so the filter runs on NumPy: {error}", stacklevel=2)
        return not _numpy_only


@contextmanager
def use_numpy() -> Iterator[None]:
    """Run every filter of this process on NumPy for a while, to compare the two paths."""
    global _numpy_only
    before, _numpy_only = _numpy_only, True
    chosen = [forms.chosen for forms in _kernels]
    for forms in _kernels:
        forms.chosen = forms.plain
    try:
        yield
    finally:
        _numpy_only = before
        for forms, form in zip(_kernels, chosen, strict=False):
            forms.chosen = form
