"""Keeping BLAS on one thread for the length of a computation, where threadpoolctl is installed.

NumPy and SciPy each bring a pool of threads. On matrices of a few hundred rows the two only get in
each other's way.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

_lock = threading.Lock()
_users = 0
_before: list[tuple[Any, int]] = []


@cache
def blas_libraries() -> list[Any]:
    """Return the BLAS libraries of this process. The first call takes some milliseconds."""
    try:
        controller = importlib.import_module("threadpoolctl").ThreadpoolController()
    except (ImportError, AttributeError):
        return []
    return list(controller.select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread, and give the process its own setting back afterwards."""
    global _users, _before
    with _lock:
        if not _users:
            counts = [(library, library.get_num_threads()) for library in blas_libraries()]
            _before = [(library, count) for library, count in counts if (count or 1) > 1]
            for library, _ in _before:
                library.set_num_threads(1)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            for library, count in [] if _users else _before:
                library.set_num_threads(count)
