"""Publishers of every kind."""

import signal

from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray

from .streams import WALK, Walker, assert_same, noisy_walk, walk_estimates

BEST_EFFORT = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


def test_a_burst_from_a_reliable_publisher_loses_nothing(rig):
    node = rig.start(WALK)
    walker = Walker(rig, node)
    measurements = noisy_walk(3000)
    node.process.send_signal(signal.SIGSTOP)  # as if the machine were busy
    walker.send(measurements[:1500])
    node.process.send_signal(signal.SIGCONT)
    walker.send(measurements[1500:])
    rig.until(lambda: len(walker.estimates) == 3000)
    assert_same(walker.estimates, walk_estimates(measurements))


def test_a_best_effort_publisher_is_heard_also_on_a_remapped_topic(rig):
    node = rig.start(WALK, "-r", "measurement:=sonar")
    walker = Walker(rig, node, "sonar", BEST_EFFORT)
    node.sync()
    measurements = noisy_walk(20)
    for y in measurements:
        walker.exchange([y])
    assert_same(walker.estimates, walk_estimates(measurements))


def test_a_publisher_of_another_type_is_named(rig):
    node = rig.start(WALK)
    rig.node.create_publisher(Float64MultiArray, node.resolve("measurement"), 1)
    complaint = f"{node.resolve('measurement')} is published as std_msgs/msg/Float64MultiArray"
    node.diagnostics(lambda report: complaint in report["input queue"].message)
    rig.until(lambda: complaint in node.log)


def test_beside_a_best_effort_publisher_a_reliable_one_is_heard_once(rig):
    node = rig.start({**WALK, "input_format": "plain"})
    estimates = node.record("~/estimate", PointCloud2)
    best_effort = node.publisher("measurement", Float64MultiArray, BEST_EFFORT)
    reliable = node.publisher("measurement", Float64MultiArray)
    rig.until(lambda: reliable.get_subscription_count() == 2)
    node.sync()
    sent = []
    for publisher, y in [(reliable, 1.0), (reliable, 1.0), (best_effort, 2.0)] * 10:
        publisher.publish(Float64MultiArray(data=[y]))
        sent.append(y)
        rig.until(lambda: len(estimates) >= len(sent))
    assert_same(estimates, walk_estimates(sent))

    rig.node.destroy_publisher(best_effort)
    rig.until(lambda: reliable.get_subscription_count() == 1)
