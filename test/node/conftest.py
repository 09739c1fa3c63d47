"""Every test here starts the real node as a process and talks to it over DDS, on loopback."""

import pytest

pytest.importorskip("rclpy", reason="ROS is not installed")


@pytest.fixture
def rig():
    from benchmarks.node.rig import Rig

    with Rig() as rig:
        yield rig
        for remote in rig.remotes:
            assert not remote.died, remote.log
