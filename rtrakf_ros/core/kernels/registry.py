"""Marking functions for the compiler, and switching between their two forms."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar, cast, get_type_hints

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

SWITCH = "RTRAKF_NUMBA"
"""Set this environment variable to 0 to stay on NumPy."""

BLAS_WINS = 1_000_000
"""From about so many multiplications, the arithmetic of the loops outweighs NumPy's calls."""

BODIES: dict[Callable[..., Any], Callable[..., Any]] = {}
"""What to compile in the place of a function, where it is not the function itself."""


class Kernel:
    """The two forms of a function, and the one in use."""

    def __init__(self, plain: Callable[..., Any]) -> None:
        """Begin with the plain one."""
        self.plain = self.chosen = plain
        self.compiled: Callable[..., Any] | None = None

    @functools.cached_property
    def written(self) -> list[bool]:
        """Whether it writes to each argument, for which a copy then cannot stand in."""
        hints = get_type_hints(self.plain, include_extras=True)
        hints.pop("return", None)
        return ["writable" in getattr(hint, "__metadata__", ()) for hint in hints.values()]


KERNELS: list[Kernel] = []
_held_back = False


def kernel(function: Function) -> Function:
    """Compile a function where Numba is installed.

    Its arguments are positional, and annotated Vector, Matrix, Stack, Mask, Indices, float, int or
    bool, and read-only unless named Writable…. It may call functions that keep the same rules,
    those of `linalg`, and what Numba knows of `math` and NumPy. Its own indexing is not checked.
    The arrays that it returns are contiguous by rows, and may be copies.
    """
    forms = Kernel(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return forms.chosen(*arguments)
        except TypeError:  # Machine code takes contiguous arrays only.
            return _call_again(forms, arguments)

    KERNELS.append(forms)
    BODIES[call] = function
    return cast(Function, call)


def suited(function: Function, multiplications: int) -> Function:
    """Return a kernel, or its NumPy form for so much dense arithmetic that BLAS is the quicker."""
    return cast(Function, BODIES[function]) if multiplications > BLAS_WINS else function


def _call_again(forms: Kernel, arguments: tuple[Any, ...]) -> Any:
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


def adopt(compiled: Mapping[Kernel, Callable[..., Any]]) -> None:
    """Switch some kernels to their machine code. Any thread may, at any moment of a step."""
    for forms, code in compiled.items():
        forms.compiled = code
    _choose()


def is_held_back() -> bool:
    """Return whether `use_numpy` is in force."""
    return _held_back


@contextmanager
def use_numpy() -> Iterator[None]:
    """Run every filter of this process on NumPy for a while, to compare the two paths."""
    global _held_back
    before, _held_back = _held_back, True
    _choose()
    try:
        yield
    finally:
        _held_back = before
        _choose()


def _choose() -> None:
    for forms in KERNELS:
        forms.chosen = forms.plain if _held_back else forms.compiled or forms.plain
