"""The machine code on disk: where it lies, whether it is sound, and what may go.

Numba's own cache lies beside the source, and misses a change in a function that a kernel calls.
So each kernel is filed in the user's cache folder, under a digest of all the code that it runs.
Numba also loads whatever it finds, and damaged code ends the process. So each entry has a checksum.
"""

from __future__ import annotations

import atexit
import hashlib
import importlib.metadata
import os
import re
import shutil
import sys
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

if sys.platform != "win32":
    import fcntl

Function = Callable[..., Any]
Bodies = Mapping[Function, Function]

FASTMATH = {"contract", "reassoc"}
"""Sums may be reordered, so that they vectorise."""
KEPT_UNUSED = 30 * 86_400
"""An entry goes when no installed version has used it for so long (s)."""
_ENTRY = re.compile(r"\w+_[0-9a-f]{16}\b")


def cache_folder() -> Path:
    """Return where the machine code is kept. It may be deleted at any time."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rtrakf" / "kernels"


@cache
def working_folder() -> Path:
    """Return the cache or, since Numba reads only where it can write, a copy for this process."""
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=cache_folder()).close()
        return cache_folder()
    folder, owner = Path(tempfile.mkdtemp(prefix="rtrakf-kernels-")), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == owner:  # And not a fork of it.
            shutil.rmtree(folder, ignore_errors=True)

    with suppress(OSError, RuntimeError):
        shutil.copytree(cache_folder(), folder, dirs_exist_ok=True)
    for path in folder, *folder.rglob("*"):
        path.chmod(0o700)
    return folder


class Entry:
    """One function's folder.

    Attributes:
        source: An empty file that passes for its source. Numba files the code beside that.

    """

    def __init__(self, folder: Path, function: Function, bodies: Bodies, *, for_python: bool):
        """A function that only other kernels call is compiled without a way in from Python."""
        setting = (
            _numba_version(),
            np.__version__,
            for_python and _boxing_checksum(),
            sorted(FASTMATH),
        )
        digest = hashlib.sha256(repr([setting, *_contents(function, bodies)]).encode()).hexdigest()
        name = f"{function.__name__}_{digest[:16]}"
        self.cache, self._own = folder, folder / name
        self.source, self._seal = self._own / f"{name}.py", self._own / "checksum"

    def is_sound(self) -> bool:
        """Return whether it is as it was sealed. To ask counts as a use."""
        try:
            if self._seal.read_bytes() != self._checksum():
                return False
        except OSError:
            return False
        with suppress(OSError):
            os.utime(self._seal)
        return True

    def mend(self) -> None:
        """Begin it anew, unless it is sound."""
        if not self.is_sound():
            _remove(self._own)
            self._own.mkdir(parents=True)
            self.source.touch()
            # Older Numbas compare the time, and an image keeps only whole seconds of it.
            os.utime(self.source, (0, 0))

    def seal(self) -> None:
        """Note its checksum, once Numba has written to it."""
        if not self.is_sound():
            self._seal.write_bytes(self._checksum())

    def _checksum(self) -> bytes:
        files = self.source, *sorted(self._own.glob("__pycache__/*.nb[ic]"))
        return " ".join(f"{zlib.crc32(file.read_bytes()):08x}" for file in files).encode()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other compilers out, so that those which start together share the work."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as file:
        if sys.platform != "win32":
            with suppress(OSError):  # Some network file systems have no locks.
                fcntl.flock(file, fcntl.LOCK_EX)
        yield


def prune(folder: Path) -> None:
    """Delete the entries that have long not been used."""
    entries: dict[str, list[Path]] = {}
    # Earlier releases keep an entry as loose files, whose only trace of use is a time of reading.
    for path in *folder.glob("*"), *folder.glob("__pycache__/*"):
        if name := _ENTRY.match(path.name):
            entries.setdefault(path.name + "/" if path.is_dir() else name[0], []).append(path)
    for paths in entries.values():
        with suppress(OSError):
            if time.time() - max(map(_last_use, paths)) > KEPT_UNUSED:
                for path in paths:
                    _remove(path)


def _last_use(path: Path) -> float:
    if path.is_dir():
        return max(own.stat().st_mtime for own in (path, *path.iterdir()))
    return max(path.stat().st_atime, path.stat().st_mtime)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def body_of(value: Any, bodies: Bodies) -> Function | None:
    """Return what to compile for a global, if it is a function of Python's."""
    body = bodies.get(value, value) if callable(value) else None
    return body if isinstance(body, FunctionType) else None


@cache
def _numba_version() -> str:
    """To import Numba takes longer than all else that the filter needs to start."""
    try:
        return importlib.metadata.version("numba")
    except importlib.metadata.PackageNotFoundError:
        return str(importlib.import_module("numba").__version__)


@cache
def _boxing_checksum() -> int:
    """Return that of the module that writes each kernel's way in from Python."""
    return zlib.crc32(Path(__file__).with_name("boxing.py").read_bytes())


def _contents(function: Function, bodies: Bodies) -> Iterator[object]:
    """Yield all that decides what a function does: its code, its constants and its callees."""
    yield function.__module__, function.__annotations__
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        yield code.co_code, code.co_names
        yield [c for c in code.co_consts if not isinstance(c, CodeType) and c != function.__doc__]
        for value in map(function.__globals__.get, code.co_names):
            if body := body_of(value, bodies):
                yield from _contents(body, bodies)
            elif isinstance(value, np.ndarray):
                yield value.tolist()
            elif not isinstance(value, ModuleType):
                yield value
