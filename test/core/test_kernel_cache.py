"""With an empty or a damaged cache nothing waits. One small kernel stands for them all."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

from rtrakf_ros.core.kernels import cache
from test.core.test_kernels import compiled

pytestmark = compiled

MODULE = """
from rtrakf_ros.core.kernels import kernel
def helper(a: float) -> float:
    return a * {factor}
@kernel
def scaled(a: float) -> float:
    return helper(a)
"""
START = """
import inspect, sys, time
from rtrakf_ros.core import kernels
from small import scaled
kernels.loading.GRACE = 0.0
kernels.start("rtrakf_ros")
print(kernels.status(), "numba" in sys.modules, flush=True)
while kernels.status() == kernels.loading.COMPILING:
    assert scaled(1.0) == scaled.__wrapped__(1.0)
    time.sleep(0.01)
code = kernels.registry.KERNELS[-1].chosen
is_double = code(0.1) == scaled.__wrapped__(0.1) and type(code(1)) is float
print(kernels.status(), scaled(1.0), inspect.isbuiltin(code), is_double)
"""


def start(folder, factor=2.0, program=START, **environment):
    (folder / "small.py").write_text(MODULE.format(factor=factor))
    path = os.pathsep.join([str(Path(__file__).parents[2]), str(folder)])
    own = {"PYTHONPATH": path, "XDG_CACHE_HOME": str(folder / "cache"), **environment}
    command = [sys.executable, "-B", "-Werror::UserWarning", "-c", program]
    return subprocess.Popen(command, env=os.environ | own, stdout=subprocess.PIPE, text=True)


def run(folder, factor=2.0, **environment):
    """Return whether it had to compile."""
    with start(folder, factor, **environment) as process:
        first, last = process.stdout.read().splitlines()
    assert last.startswith("The compiled kernels are in use.")
    assert last.endswith(f"{factor} True True")
    return first.startswith("The filter runs on NumPy while another process compiles")


def test_the_cache_is_filled_mended_and_follows_the_code_and_the_processor(tmp_path):
    assert run(tmp_path)
    assert not run(tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "elsewhere"))
    for code in tmp_path.rglob("*.nbc"):  # Of the kernel, and of what it calls.
        data = code.read_bytes()
        code.write_bytes(data[:200] + bytes(1000) + data[1200:])
    assert run(tmp_path)
    assert run(tmp_path, NUMBA_CPU_NAME="generic")
    assert run(tmp_path, factor=3.0)
    assert len(list(tmp_path.glob("cache/rtrakf/kernels/scaled_*"))) == 2


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path):
    (tmp_path / "cache").touch()
    (tmp_path / "temporary").mkdir()
    assert run(tmp_path, TMPDIR=str(tmp_path / "temporary"))
    assert not list((tmp_path / "temporary").iterdir())


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_compiler_ends_with_the_program(tmp_path, ending):
    folder = tmp_path / "cache" / "rtrakf" / "kernels"
    with cache.locked(folder), start(tmp_path) as process:  # The lock keeps it from finishing.
        try:
            assert process.stdout.readline().endswith("False\n"), "Numba was imported first"
            while not (children := psutil.Process(process.pid).children()):
                time.sleep(0.01)
            process.send_signal(ending)
            process.wait(30)
        finally:
            process.kill()  # Or else a failure would wait for it for ever.
        deadline = time.monotonic() + 30
        while is_running(children[0]):
            assert time.monotonic() < deadline
            time.sleep(0.01)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_only_entries_that_nobody_has_used_lately_are_pruned(tmp_path):
    long_ago, digest = time.time() - 2 * cache.KEPT_UNUSED, "0123456789abcdef"
    kept = [
        f"used_{digest}/checksum",
        f"read_{digest}.py",
        f"__pycache__/read_{digest}.a.nbi",
        "notes.txt",
    ]
    gone = [f"old_{digest}/checksum", f"old_{digest}.py", f"__pycache__/old_{digest}.a.nbi"]
    for path in (tmp_path / name for name in kept + gone):
        path.parent.mkdir(exist_ok=True)
        path.touch()
    for path in tmp_path.rglob("*"):
        os.utime(path, (long_ago, long_ago))
    os.utime(tmp_path / kept[0])
    os.utime(tmp_path / kept[2], (time.time(), long_ago))
    cache.prune(tmp_path)
    assert [name for name in kept + gone if (tmp_path / name).exists()] == kept
