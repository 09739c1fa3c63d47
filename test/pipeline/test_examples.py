"""Each example configuration loads, and tracks a robot that drives east at 1 m/s."""

import math

import numpy as np
import pytest

from rtrakf_ros.pipeline import load_parameter_file
from test.pipeline.running import ROOT, build, cloud, feed, messages, plain

BUILDS = pytest.importorskip("benchmarks.fleet.rigs.robots").BUILDS
BEACONS = [(0, 0), (10, 0), (10, 10), (0, 10)]
METRES_PER_DEGREE = 111_319.5
EXAMPLES = {
    "filter": [9.9, 1],
    "gnss": [9.9, 0],
    "imu_gnss_3d": [9.9, 0],
    "imu_pose_3d": [9.9, 0],
    "matrices": [9.9, 1],
    "uwb": [9.9, 5],
    "wheels_imu": [9.9, 0],
    "wheels_imu_gnss": [9.9, 0],
}


def traffic(stamped):
    for k, error in enumerate(np.random.default_rng(0).normal(0, 0.02, 100)):
        t, x = 1 + k / 10, k / 10 + error
        placed = messages.pose(t, x, 0).pose.pose
        distance = math.dist((x, 5), BEACONS[k % 4])
        yield t, "gps/fix", messages.fix(t, 0, 10 + x / METRES_PER_DEGREE)
        yield t, "pose", messages.make("geometry_msgs/PoseStamped", messages.header(t), placed)
        yield t, "odom", messages.odometry(t, 1 + error, 0)
        yield t, "imu/data", messages.imu(t, error)
        yield t, "ranges", messages.distance(t, distance, f"beacon_{'abcd'[k % 4]}")
        yield t, "system", cloud(t, F=[1, 0.1, 0, 1], G=[0, 1], H=[1, 0])
        yield t, "control", cloud(t, u=[0])
        yield t, "measurement", cloud(t, y=[x]) if stamped else plain(x)


# The cart-pole cannot drive by itself, and is balanced in test/node/test_closed_loop.py. The other
# builds of robot have sensors of their own, and are driven in measurements/test_rigs.py.
ELSEWHERE = {"cart_pole", *(build.__name__ for build in BUILDS)}
DRIVING = sorted(file for file in ROOT.glob("config/*.yaml") if file.stem not in ELSEWHERE)


@pytest.mark.parametrize("file", DRIVING, ids=lambda file: file.stem)
def test_an_example_runs(file):
    pipeline = build(**load_parameter_file(file, "/any/rtrakf"))
    topics = {source.topic for source in pipeline.inputs}
    rows = [row for row in traffic(pipeline.settings.input_format == "stamped") if row[1] in topics]
    assert feed(pipeline, rows)[-1].x[:2] == pytest.approx(EXAMPLES[file.stem], abs=0.25)
    assert all(counts["used"] > 0.95 * counts["received"] for counts in pipeline.counts.values())
