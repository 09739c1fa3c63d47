"""Bringing the machine code into use: at once from the cache, or else when it has been compiled."""

from __future__ import annotations

import atexit
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from rtrakf_ros.core.kernels import cache, registry
from rtrakf_ros.core.kernels.background import CompilerError, compile_apart
from rtrakf_ros.core.kernels.registry import BODIES, KERNELS, SWITCH, Kernel

GRACE = 2.0
"""For so long (s) no compiler starts: the first outputs come first, and a short run needs none."""
LOADING_TURN = 1e-4
"""For so long (s) the thread that loads may keep the filter's waiting. Python's own is 5 ms."""

IN_USE = "The compiled kernels are in use."
COMPILING = (
    "The filter runs on NumPy while another process compiles its kernels, for about a minute. "
    "`rtrakf compile` does that ahead."
)
_OFF = f"The filter runs on NumPy, since {SWITCH} is 0."
_ABSENT = (
    "The filter runs on NumPy. With Numba (pip install numba, or apt install python3-numba) a step "
    "would take about a third of the time."
)


class _Loader:
    """There is one for each process."""

    def __init__(self) -> None:
        self.status = ""
        self._has_failed = False
        self.forget_the_compiler()

    def forget_the_compiler(self) -> None:
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._thread: threading.Thread | None = None
        self._wanted: list[Kernel] = []

    def start(self, unused: tuple[str, ...]) -> None:
        with self._lock:
            # No other process could import the kernels of a script.
            waiting = _waiting((*unused, "__main__"))
            if not (waiting and self._is_possible()):
                return
            if self._thread:
                self._wanted += [forms for forms in waiting if forms not in self._wanted]
                return
            with self._falling_back():
                if self._load(waiting):
                    self.status = IN_USE
                else:
                    self.status, self._wanted = COMPILING, waiting
                    self._thread = threading.Thread(target=self._compile_and_load, daemon=True)
                    self._thread.start()
                    atexit.register(self.stop)

    def finish(self, unused: tuple[str, ...]) -> bool:
        if not self._is_possible():
            return False
        self.stop()
        with self._lock, self._falling_back():
            if not self._load(waiting := _waiting(unused)):
                from rtrakf_ros.core.kernels.compiler import machine_code

                folder = cache.working_folder()
                registry.adopt({k: machine_code(k.plain, BODIES, folder) for k in waiting})
            self.status = IN_USE
        return not self._has_failed

    def stop(self) -> None:
        """End the compiler. The thread must not be inside LLVM when Python exits, either."""
        if thread := self._thread:
            self._stop.set()
            thread.join()
            self._thread = None
            self._stop.clear()

    def _is_possible(self) -> bool:
        if os.environ.get(SWITCH) == "0":
            self.status = _OFF
        elif find_spec("numba") is None:
            self.status = _ABSENT
        else:
            return not (self._has_failed or registry.is_held_back())
        return False

    @contextmanager
    def _falling_back(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # Such as a Numba that does not fit this NumPy.
            self._has_failed = True
            self.status = f"Numba failed, so the filter runs on NumPy: {error}"
            warnings.warn(self.status, stacklevel=1)

    def _load(self, kernels: list[Kernel]) -> bool:
        """Take all of them from the cache, or none, so that results change only once."""
        folder, entries, loaded = cache.working_folder(), {}, {}
        for forms in kernels:
            entries[forms] = entry = cache.Entry(folder, forms.plain, BODIES, for_python=True)
            if self._stop.is_set() or not entry.is_sound():
                return False
        from rtrakf_ros.core.kernels.compiler import cached_code

        for forms, entry in entries.items():
            if self._stop.is_set() or not (code := cached_code(forms.plain, BODIES, entry)):
                return False
            loaded[forms] = code
        registry.adopt(loaded)
        return True

    def _compile_and_load(self) -> None:
        began = time.monotonic()
        self._stop.wait(GRACE)
        with self._falling_back():
            while not self._stop.is_set() and (kernels := self._take_wanted()):
                modules = {forms.plain.__module__ for forms in kernels}
                compile_apart(modules, cache.working_folder(), self._stop)
                with _in_short_turns():
                    is_loaded = self._load(kernels)
                if is_loaded:
                    self.status = f"{IN_USE} Compiling took {time.monotonic() - began:.0f} s."
                elif not self._stop.is_set():
                    raise CompilerError("the cache or the package changed during the compiling")

    def _take_wanted(self) -> list[Kernel]:
        """Filters that were built meanwhile may have asked for more."""
        with self._lock:
            kernels = [forms for forms in self._wanted if forms.compiled is None]
            if not kernels:
                self._thread = None
            return kernels


def _waiting(unused: tuple[str, ...]) -> list[Kernel]:
    return [k for k in KERNELS if k.compiled is None and not k.plain.__module__.startswith(unused)]


@contextmanager
def _in_short_turns() -> Iterator[None]:
    usual = sys.getswitchinterval()
    sys.setswitchinterval(min(usual, LOADING_TURN))
    try:
        yield
    finally:
        sys.setswitchinterval(usual)


_loader = _Loader()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_loader.forget_the_compiler)


def start(*unused: str) -> None:
    """Load the kernels from the cache, or else have them compiled while NumPy does the work.

    Kernels in the ``unused`` packages are left as they are.
    """
    _loader.start(unused)


def warm_up(*unused: str) -> bool:
    """Do what `start` does, but wait for it, and return whether the kernels are in use."""
    return _loader.finish(unused)


def status() -> str:
    """Say what the filters of this process run on, and why. It is empty before the first."""
    return _loader.status
