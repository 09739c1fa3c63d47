"""The main job: arrays in, estimates out, equal to those of the Python API."""

import itertools
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray

from benchmarks.node.rig import PAPER, ROOT, dropped
from benchmarks.node.traffic import at
from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.node.messages import stamp, stamped_array
from rtrakf_ros.node.plant import TOPICS, simulate
from rtrakf_ros.pipeline import decode_stamped, stamp_ns

from .streams import WALK, Walker, assert_same, noisy_walk, walk_estimates

PATIENT = ("-p", "pairing_timeout:=60")


def paper_estimates(steps):
    kalman = AdaptiveFilter(x0=np.zeros(2), P0=1, Q0=1, R0=1)
    controls = [np.zeros(1), *(step["control"]["u"] for step in steps)]
    return [
        kalman.step(step["measurement"]["y"], **step["system"], u=u)
        for step, u in zip(steps, controls, strict=False)
    ]


def test_5000_steps_in_shuffled_order_equal_the_python_api(rig):
    steps = list(itertools.islice(simulate(seed=1), 5000))
    node = rig.start(PAPER, *PATIENT)
    estimates = node.record("~/estimate", PointCloud2)
    publishers = {topic: node.publisher(topic, PointCloud2) for topic in TOPICS}

    # Each topic keeps its own order, as in DDS, and runs up to 25 steps ahead of the others.
    rng = np.random.default_rng(0)
    sent = dict.fromkeys(TOPICS, 0)
    for _ in range(len(steps) // 25):
        for topic in rng.permutation(TOPICS * 25):
            k = sent[topic]
            publishers[topic].publish(stamped_array(at(k), steps[k][topic]))
            sent[topic] += 1
        rig.until(lambda: len(estimates) > sent["measurement"] - 200)

    rig.until(lambda: len(estimates) >= len(steps))
    assert [stamp_ns(estimate.header.stamp) for estimate in estimates] == [*map(at, range(5000))]
    assert_same(estimates, paper_estimates(steps))


def test_a_measurement_waits_for_its_system_but_no_longer_than_the_timeout(rig):
    node = rig.start({"state_size": 1, "measurement_size": 1, "pairing_timeout": 1.5})
    system = node.publisher("system", PointCloud2)
    walker = Walker(rig, node)
    system.publish(stamped_array(at(0), {"F": np.eye(1), "H": np.eye(1)}))
    walker.exchange([1.0])

    sent_ns = rig.node.get_clock().now().nanoseconds
    walker.exchange([2.0])
    assert rig.node.get_clock().now().nanoseconds - sent_ns >= 1.5e9
    assert_same(walker.estimates, walk_estimates([1.0, 2.0]))


def test_plain_arrays_in_and_out(rig):
    F, H = [[1, 0.5], [0, 0.9]], [[1, 0]]
    node = rig.start({"F": str(F), "H": str(H), "input_format": "plain"})
    topics = {"x": "state", "P": "covariance", "Q": "process_noise", "R": "measurement_noise"}
    received = {name: node.record(f"~/{topics[name]}", Float64MultiArray) for name in topics}
    publisher = node.publisher("measurement", Float64MultiArray)
    kalman = AdaptiveFilter(x0=np.zeros(2), P0=1, Q0=1, R0=1)
    for y in noisy_walk(50):
        publisher.publish(Float64MultiArray(data=[y]))
        expected = kalman.step([y], F=F, H=H)

    rig.until(lambda: all(len(messages) == 50 for messages in received.values()))
    for name, messages in received.items():
        shape = [dimension.size for dimension in messages[-1].layout.dim]
        np.testing.assert_allclose(np.reshape(messages[-1].data, shape), getattr(expected, name))
    assert [dimension.stride for dimension in received["P"][-1].layout.dim] == [4, 2]


def test_malformed_messages_are_dropped_counted_and_logged_once(rig):
    node = rig.start(WALK)
    walker = Walker(rig, node)
    short = stamped_array(at(0), {"y": np.ones(1)})
    del short.data[4:]
    misnamed = stamped_array(at(0), {"z": np.ones(1)})
    too_long = stamped_array(at(0), {"y": np.ones(3)})
    for message in [PointCloud2(), short, misnamed, too_long] * 5:
        walker.publisher.publish(message)
    walker.publisher.publish(stamped_array(at(0), {"y": np.ones(200_000)}))

    measurements = noisy_walk(20)
    walker.exchange(measurements)
    assert_same(walker.estimates, walk_estimates(measurements))
    node.diagnostics(lambda report: dropped(report) == 21)
    assert node.log.count("(malformed)") == 1
    assert node.log.count("(too_large)") == 1


def test_a_diverging_filter_says_so_recovers_and_publishes_no_nan(rig):
    node = rig.start({**WALK, "F": 1e30})
    walker = Walker(rig, node)
    walker.exchange([1.0, *[np.nan] * 20, 1.0])
    arrays = [array for message in walker.estimates for array in decode_stamped(message).values()]
    assert np.isfinite(arrays).all()
    status = node.diagnostics(lambda report: "diverged" in report["filter"].message)["filter"]
    assert status.level == DiagnosticStatus.ERROR
    assert "diverged" in node.log


def test_a_real_uwb_track_comes_out_no_worse_than_it_went_in(rig, data_dir):
    rows = np.loadtxt(data_dir / "tracks" / "uwb_outdoor_b.csv", delimiter=",", skiprows=1)
    times, positions, truth = rows[:, 0], rows[:, 1:3], rows[:, 3:5]
    node = rig.start({"H": "[[1, 0, 0, 0], [0, 1, 0, 0]]"}, *PATIENT)
    estimates = node.record("~/estimate", PointCloud2)
    system, measurement = (node.publisher(name, PointCloud2) for name in ("system", "measurement"))
    for t, dt, y in zip(times, np.diff(times, prepend=times[0]), positions, strict=True):
        F = np.eye(4) + dt * np.eye(4, k=2)
        system.publish(stamped_array(at(0) + round(t * 1e9), {"F": F}))
        measurement.publish(stamped_array(at(0) + round(t * 1e9), {"y": y}))

    rig.until(lambda: len(estimates) >= len(rows))
    arrays = [decode_stamped(estimate) for estimate in estimates]
    assert all(np.isfinite(array).all() for estimate in arrays for array in estimate.values())
    error = (np.array([estimate["x"][:2] for estimate in arrays]) - truth)[len(rows) // 10 :]
    rmse = np.sqrt(np.mean(np.sum(error**2, axis=1)))
    assert rmse <= 0.651


def test_the_example_in_the_docs_drives_the_node(rig):
    pytest.importorskip("sensor_msgs_py")
    page = (ROOT / "docs" / "node.md").read_text(encoding="utf-8")
    example = page.partition("```python")[2].partition("```")[0]
    node = rig.start(PAPER)
    user = rig.spawn([sys.executable, "-c", example, "--ros-args"], node.namespace)
    rig.until(lambda: user.log.count(", R = ") >= 20)
    assert "Dropped" not in node.log


def test_sensor_msgs_py_writes_our_input_and_reads_our_output(rig):
    clouds = pytest.importorskip("sensor_msgs_py.point_cloud2")
    from std_msgs.msg import Header

    def cloud(step, **arrays):
        fields, offset = [], 0
        for name, array in arrays.items():
            fields.append(PointField(name=name, offset=offset, datatype=8, count=np.size(array)))
            offset += 8 * np.size(array)
        point = np.concatenate([np.ravel(array) for array in arrays.values()])
        return clouds.create_cloud(Header(stamp=stamp(at(step))), fields, [tuple(point)])

    steps = list(itertools.islice(simulate(seed=2), 30))
    node = rig.start(PAPER, *PATIENT)
    estimates = node.record("~/estimate", PointCloud2)
    for topic in TOPICS:
        publisher = node.publisher(topic, PointCloud2)
        for k, step in enumerate(steps):
            publisher.publish(cloud(k, **step[topic]))

    rig.until(lambda: len(estimates) == len(steps))
    (point,), expected = clouds.read_points(estimates[-1]), paper_estimates(steps)[-1]
    np.testing.assert_allclose([point["x_0"], point["x_1"]], expected.x)
    np.testing.assert_allclose([point[f"Q_{i}"] for i in range(4)], expected.Q.ravel())
    np.testing.assert_allclose(point["R"], expected.R.item())
