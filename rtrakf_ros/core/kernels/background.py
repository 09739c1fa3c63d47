"""The compiler as a process of its own, which ends with the one that started it."""

from __future__ import annotations

import importlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Collection
from pathlib import Path

from rtrakf_ros.core.kernels import cache, registry

NICENESS = 5
"""It leaves most of a busy core to the robot's other nodes, and still gets done."""
_POLL = 0.05  # s


class CompilerError(Exception):
    """Has the last line that the compiler wrote."""


def compile_apart(modules: Collection[str], folder: Path, stop: threading.Event) -> None:
    """Fill the cache with the kernels of some modules. Return when done, or when told to stop."""
    # The path comes first, since the working directory may hold other modules of these names.
    program = f"import sys; sys.path[:] = {sys.path!r}; from {__name__} import main; main()"
    command = [sys.executable, "-c", program, str(folder), *modules]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as process,
    ):
        while process.poll() is None:
            if stop.wait(_POLL):
                process.kill()
                return
        if process.returncode:
            log.seek(0)
            said = log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise CompilerError(said or f"the compiler ended with status {process.returncode}")


def main() -> None:
    """Be that process."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with_the_parent, daemon=True).start()
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    from rtrakf_ros.core.kernels.compiler import machine_code

    folder, modules = Path(sys.argv[1]), sys.argv[2:]
    for module in modules:
        importlib.import_module(module)
    for forms in registry.KERNELS:
        if forms.plain.__module__ in modules:
            machine_code(forms.plain, registry.BODIES, folder)
    cache.prune(folder)


def _end_with_the_parent() -> None:
    """The pipe closes however the parent ends. The kernels that are done stay in the cache."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)
