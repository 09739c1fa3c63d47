"""Simulated time, bags in a loop, and output at a fixed rate."""

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2

from benchmarks.node.traffic import at, point
from rtrakf_ros.node.messages import stamp
from rtrakf_ros.pipeline import decode_stamped, stamp_ns

from .streams import TRACKER

SIMULATED = {**TRACKER, "use_sim_time": True}


def test_a_missing_clock_is_named(rig):
    status = rig.start(SIMULATED).diagnostics()["filter"]
    assert status.level == DiagnosticStatus.ERROR
    assert "/clock" in status.message


def test_a_bag_in_a_loop_keeps_the_learned_noise(rig):
    node = rig.start(SIMULATED)
    estimates = node.record("~/estimate", PointCloud2)
    clock, tag = node.publisher("/clock", Clock), node.publisher("tag", PointStamped)
    lap = np.random.default_rng(0).normal(np.outer(range(200), [0.1, 0.0]), 0.05)
    for k, position in [*enumerate(lap)] * 2:
        clock.publish(Clock(clock=stamp(at(k))))
        tag.publish(point(at(k), *position))
        rig.pause(0.002)

    rig.until(lambda: len(estimates) == 400)
    assert stamp_ns(estimates[200].header.stamp) == at(0)
    before, after = map(decode_stamped, estimates[199:201])
    np.testing.assert_allclose(after["x"][:2], lap[0], atol=0.1)
    np.testing.assert_allclose(after["R"], before["R"], rtol=0.1)
    assert after["R"].max() < 0.01
    assert "reset" in node.log


def test_the_fixed_rate_runs_on_the_wall_clock_too(rig):
    node = rig.start({**TRACKER, "frequency": 30})
    filtered = node.record("odometry/filtered", Odometry)
    sent_ns = rig.node.get_clock().now().nanoseconds
    node.publisher("tag", PointStamped).publish(point(sent_ns, 1, 2))
    rig.until(lambda: len(filtered) >= 10)
    stamps = [sent_ns, *(stamp_ns(message.header.stamp) for message in filtered)]
    assert (np.diff(stamps) > 0).all()
    assert stamps[-1] <= rig.node.get_clock().now().nanoseconds
    assert filtered[-1].pose.pose.position.y == pytest.approx(2, abs=0.01)


def test_at_a_fixed_rate_a_silent_sensor_means_prediction_with_a_growing_covariance(rig):
    node = rig.start({**SIMULATED, "frequency": 10})
    estimates = node.record("~/estimate", PointCloud2)
    filtered = node.record("odometry/filtered", Odometry)
    clock, tag = node.publisher("/clock", Clock), node.publisher("tag", PointStamped)
    clock.publish(Clock(clock=stamp(at(0))))
    node.diagnostics(lambda report: "/clock" not in report["filter"].message)
    tag.publish(point(at(0), 1, 2))
    rig.until(lambda: estimates)

    for k in range(1, 21):
        clock.publish(Clock(clock=stamp(at(k))))
        rig.until(lambda k=k: filtered and stamp_ns(filtered[-1].header.stamp) == at(k))
    assert [stamp_ns(message.header.stamp) for message in filtered] == [*map(at, range(1, 21))]
    assert (np.diff([message.pose.covariance[0] for message in filtered]) > 0).all()
    assert len(estimates) == 1
