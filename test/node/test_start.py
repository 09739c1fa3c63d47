"""The node does not wait for its compiler."""

import shutil
import signal

import psutil

from rtrakf_ros.core.kernels.cache import working_folder
from test.core.test_kernels import compiled

from .streams import WALK, Walker, assert_same, noisy_walk, walk_estimates

pytestmark = compiled


def test_with_an_empty_cache_it_answers_and_sigterm_ends_its_compiler_too(rig, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(rig.folder))
    node = rig.start(WALK)
    Walker(rig, node).exchange([1.0])
    assert "runs on NumPy while another process compiles" in node.log
    (compiler,) = rig.until(psutil.Process(node.process.pid).children)
    assert node.stop(signal.SIGTERM) == 0
    assert not compiler.is_running()
    assert "in use" not in node.log
    assert "Traceback" not in node.log


def test_it_mends_a_damaged_cache_and_switches_over_while_it_filters(rig, monkeypatch):
    own = shutil.copytree(working_folder(), rig.folder / "rtrakf" / "kernels")
    for code in own.glob("_sum_*/__pycache__/*.nbc"):
        code.write_bytes(code.read_bytes()[::-1])
    monkeypatch.setenv("XDG_CACHE_HOME", str(rig.folder))
    node = rig.start(WALK)
    walker, measurements = Walker(rig, node), noisy_walk(200)
    walker.exchange(measurements[:100])
    assert "runs on NumPy" in node.log
    rig.until(lambda: "The compiled kernels are in use. Compiling took" in node.log, timeout=120)
    walker.exchange(measurements[100:])
    assert_same(walker.estimates, walk_estimates(measurements))
