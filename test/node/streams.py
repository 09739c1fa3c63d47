"""Parameters and messages that several tests send."""

import numpy as np
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import DEPTH
from benchmarks.node.traffic import at
from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.node.messages import stamped_array
from rtrakf_ros.pipeline import decode_stamped

WALK = {"F": 1, "H": 1, "state_size": 1}
TRACKER = {"sensors.tag.type": "PointStamped", "sensors.tag.fields": "x y"}


def noisy_walk(steps, seed=0):
    """Measurements of a random walk with Q = 0.25 and R = 4."""
    rng = np.random.default_rng(seed)
    return np.cumsum(rng.normal(0, 0.5, steps)) + rng.normal(0, 2, steps)


def walk_estimates(measurements):
    """What the Python API makes of them with the settings of WALK."""
    kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1, R0=1)
    return [kalman.step([y], F=[[1]], H=[[1]]) for y in measurements]


def assert_same(messages, estimates):
    assert len(messages) == len(estimates)
    received = [decode_stamped(message) for message in messages]
    for name in "xPQR":
        expected = [getattr(estimate, name).ravel() for estimate in estimates]
        np.testing.assert_allclose([arrays[name] for arrays in received], expected, 1e-9, 1e-12)


class Walker:
    """Feeds a node that has the settings of WALK."""

    def __init__(self, rig, node, topic="measurement", qos=DEPTH):
        self.rig = rig
        self.estimates = node.record("~/estimate", PointCloud2)
        self.publisher = node.publisher(topic, PointCloud2, qos)
        self.sent = 0

    def send(self, measurements):
        for y in measurements:
            self.publisher.publish(stamped_array(at(self.sent), {"y": np.array([y])}))
            self.sent += 1

    def exchange(self, measurements):
        """Send, and return the arrays of the last answer."""
        expected = len(self.estimates) + len(measurements)
        self.send(measurements)
        self.rig.until(lambda: len(self.estimates) >= expected)
        return decode_stamped(self.estimates[-1])
