"""What every test folder shares."""

import os
import signal
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import rtrakf_ros.pipeline  # noqa: F401  It has kernels too.
from rtrakf_ros.core.kernels import warm_up

# The same examples on every run, and no limit that a loaded machine could trip.
settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")

# A run in the background inherits an ignored SIGINT, and would pass that on to what it starts.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """In parallel, a file's tests share their fixtures, and the nodes take turns on /tf."""
    if config.pluginmanager.hasplugin("xdist"):
        for item in items:
            file = item.nodeid.partition("::")[0]
            item.add_marker(pytest.mark.xdist_group("node" if "test/node/" in file else file))


@pytest.fixture(scope="session", autouse=True)
def _kernels():
    """A switch to the machine code in the middle of a test would change its last digits."""
    warm_up()


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real recordings, which are other people's and not part of the project."""
    folder = os.environ.get("RTRAKF_DATA")
    if not folder:
        pytest.skip("RTRAKF_DATA is not set to the folder of real recordings")
    return Path(folder).resolve()
