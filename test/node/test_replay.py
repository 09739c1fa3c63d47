"""A replay gives the numbers that the robot gave, and its tuned.yaml configures the robot."""

import csv
import itertools
import subprocess
import sys

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from sensor_msgs.msg import PointCloud2

from benchmarks.node.rig import PAPER, ROOT
from benchmarks.node.traffic import ROBOT, SCENARIOS, point
from rtrakf_ros.node.messages import type_name
from rtrakf_ros.pipeline import decode_stamped, stamp_ns

rosbag2 = pytest.importorskip("rosbags.rosbag2")
typesys = pytest.importorskip("rosbags.typesys")

STEPS = 600


def rtrakf(*arguments):
    command = [sys.executable, "-m", "rtrakf_ros.replay", *arguments]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert result.returncode == 0, result.stderr


def write_bag(folder, messages):
    """Store the bytes that DDS carries, as `ros2 bag record` does."""
    store = typesys.get_typestore(typesys.Stores.LATEST)
    types = {topic: type_name(type(message)) for topic, message in messages}
    with rosbag2.Writer(folder, version=8) as bag:
        topics = {t: bag.add_connection(f"/{t}", types[t], typestore=store) for t in types}
        for topic, message in messages:
            bag.write(topics[topic], stamp_ns(message.header.stamp), serialize_message(message))


def read_rows(folder):
    with (folder / "estimates.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def send(rig, node, messages, expected):
    """Return the node's estimates."""
    estimates = node.record("~/estimate", PointCloud2)
    types = {topic: type(message) for topic, message in messages}
    publishers = {topic: node.publisher(topic, kind) for topic, kind in types.items()}
    node.sync()
    for topic, message in messages:
        publishers[topic].publish(message)
    rig.until(lambda: len(estimates) >= expected)
    return estimates


def assert_equal(estimates, rows):
    """Compare the stamps, x, the variances, Q and the R of each row's own sensor."""
    assert len(estimates) == len(rows)
    for message, row in zip(estimates, rows, strict=True):
        arrays = decode_stamped(message)
        P, Q, R = (np.reshape(arrays[k], (round(arrays[k].size ** 0.5), -1)) for k in "PQR")
        live = [*arrays["x"], *P.diagonal(), *Q[np.triu_indices_from(Q)]]
        own = [name for name in row if name.startswith(f"R_{row['sensor']}_")]
        own = own or [name for name in row if name.startswith("R_")]
        names = [*list(row)[1 : 1 + len(live)], *own]
        assert stamp_ns(message.header.stamp) == int(row["t"].replace(".", ""))
        np.testing.assert_allclose(
            [*live, *R[np.triu_indices_from(R)]], [float(row[name]) for name in names], 1e-9, 1e-12
        )


@pytest.mark.parametrize(
    ("scenario", "parameters"),
    # Waits long enough that a busy machine makes no message late.
    [("paper", PAPER), ("robot", {**ROBOT, "max_delay": 2})],
)
def test_a_replayed_bag_equals_the_live_node(rig, scenario, parameters):
    steps = itertools.islice(SCENARIOS[scenario].steps(), STEPS)
    messages = [entry for step in steps for entry in step.items()]
    file = parameters if parameters is PAPER else rig.parameter_file(parameters)
    write_bag(rig.folder / "bag", messages)
    rtrakf("replay", rig.folder / "bag", "--params", file, "--out", rig.folder / "out")
    rows = read_rows(rig.folder / "out")
    assert len(rows) == STEPS
    node = rig.start(file, *["-p", "pairing_timeout:=60"] * (parameters is PAPER))
    assert_equal(send(rig, node, messages, STEPS), rows)


def test_tuned_yaml_starts_the_node_with_the_noise_that_the_replay_learned(rig):
    sigma = 0.03
    track = np.random.default_rng(0).normal(np.outer(range(STEPS), [0.1, 0.05]), sigma)
    messages = [("tag", point(10**9 + k * 10**8, *position)) for k, position in enumerate(track)]
    write_bag(rig.folder / "bag", messages)
    rtrakf("replay", rig.folder / "bag", "--out", rig.folder / "out")
    last = read_rows(rig.folder / "out")[-1]

    flags = "-p", "autostart:=true", "-r", "/tag:=tag"
    node = rig.start(rig.folder / "out" / "tuned.yaml", *flags)
    assert node.sync() == "active"
    R = decode_stamped(send(rig, node, messages[:1], 1)[0])["R"].reshape(2, 2)
    np.testing.assert_allclose(R.diagonal(), [float(last["R_x_x"]), float(last["R_y_y"])])
    np.testing.assert_allclose(R.diagonal(), sigma**2, rtol=0.25)
