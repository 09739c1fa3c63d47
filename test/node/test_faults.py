"""A fault is injected into the live node, and comes and goes in /diagnostics."""

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import values
from benchmarks.node.traffic import at, point, wheel_odometry
from rtrakf_ros.pipeline import stamp_ns

SENSORS = {
    "world_frame": "map",
    "sensors.wheels.type": "Odometry",
    "sensors.wheels.fields": "vx yaw_rate",
    "sensors.tag.type": "PointStamped",
    "sensors.tag.fields": "x y",
    "max_delay": 1.0,
}
LEAD = 13
"""By so many steps the test may be ahead of the filter, which waits for ten."""
CONTRADICTED = "The other sensors contradict wheels"


def test_wheels_that_read_double_are_named_while_they_do(rig):
    node, noisy = rig.start(SENSORS), np.random.default_rng(0).normal
    fused = node.record("~/estimate", PointCloud2)
    wheels, tag = node.publisher("wheels", Odometry), node.publisher("tag", PointStamped)

    def drive(steps, factor):
        """Go along x at 1 m/s, and return the report that comes when all has been received."""
        for k in steps:
            wheels.publish(wheel_odometry(at(k), noisy(factor, 0.02), noisy(0, 0.02)))
            tag.publish(point(at(k + 0.5), noisy((k + 0.5) / 10, 0.05), noisy(0, 0.05)))
            if k % 5 == 4 and k > LEAD:  # Neither topic may get far ahead of the other.
                rig.until(lambda k=k: fused and stamp_ns(fused[-1].header.stamp) >= at(k - LEAD))
        sent = str(steps[-1] + 1)
        return node.diagnostics(
            lambda report: all(values(report[s])["received"] == sent for s in ("wheels", "tag"))
        )

    before = drive(range(200), 1)
    assert "faults" not in values(before["wheels"])
    assert 0 < float(values(before["filter"])["protection_level"]) < 2

    during = drive(range(200, 280), 2)
    assert during["wheels"].level >= DiagnosticStatus.WARN
    assert CONTRADICTED in during["wheels"].message
    assert CONTRADICTED in during["filter"].message

    after = drive(range(280, 450), 1)
    assert CONTRADICTED not in after["wheels"].message + after["filter"].message
    assert values(after["wheels"])["faults"] == "1"
    assert "faults" not in values(after["tag"])
