"""Whatever comes in, the output is sound, every message is accounted for, and memory is bounded."""

import gc
import itertools
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from test.pipeline.running import arrival, assert_sound, build, cloud, messages

VALUES = st.one_of(st.floats(-3, 3), st.floats(-3, 3), st.floats(-1e15, 1e15), st.floats())
BUILDERS = {
    "odom": lambda t, a, b, c: messages.odometry(t, a, b, variances=c),
    "imu": lambda t, a, b, c: messages.imu(t, a),
    "gnss": lambda t, a, b, c: messages.fix(t, a, b, c, variance=c),
    "pose": lambda t, a, b, c: messages.pose(t, a, b, 1.0, variances=c),
    "range": lambda t, a, b, c: messages.distance(t, a),
    "cmd_vel": lambda t, a, b, c: messages.twist(a, b),
    "measurement": lambda t, a, b, c: cloud(t, y=[a]),
    "system": lambda t, a, b, c: cloud(t, F=[a, b, 0, c], G=[b, c], H=[1, a]),
    "control": lambda t, a, b, c: cloud(t, u=[a]),
}
RANGE = {"type": "Range", "beacon": [1, 2], "bias": "range"}
SCALED_POSE = {"type": "PoseWithCovarianceStamped", "covariance": "scale"}
FILTERS = {
    "robot": {"sensors": {"odom": "Odometry", "imu": "Imu", "gnss": "NavSatFix"}, "frequency": 9},
    "commanded": {"sensors": {"pose": SCALED_POSE, "imu": "Imu"}, "control_topic": "cmd_vel"},
    "kinematic": {
        "sensors": {"gnss": {"type": "NavSatFix", "covariance": "floor"}, "range": RANGE}
    },
    "matrices": {"state_size": 2, "measurement_size": 1, "control_size": 1},
}
JUMPS = st.one_of(st.just(0), st.just(0), st.floats(-5, 5), st.floats(-100, 2e9))


@pytest.mark.parametrize("name", FILTERS)
@settings(max_examples=40)
@given(st.lists(st.tuples(st.integers(0, 5), JUMPS, VALUES, VALUES, VALUES), min_size=8))
def test_any_stream_gives_sound_outputs_and_a_full_account(name, stream):
    pipeline, outputs = build(**FILTERS[name]), []
    for k, (choice, jump, *values) in enumerate(stream):
        topic = pipeline.inputs[choice % len(pipeline.inputs)].topic
        message = BUILDERS[topic](100 + k / 10 + jump, *values)
        outputs += pipeline.push(topic, message, arrival(k / 10)) + pipeline.tick(arrival(k / 10))
    if outputs := outputs + pipeline.flush():
        assert_sound(outputs)
    stamps = [output.stamp_ns for output in outputs if output.sensor]
    assert sum(b < a for a, b in itertools.pairwise(stamps)) <= pipeline.events["clock_jump"]
    for source, counts in pipeline.counts.items():
        if source not in ("system", "control"):  # These may still await their measurement.
            assert counts.total() == 2 * counts["received"]
    assert pipeline.status(arrival(100))


@pytest.mark.parametrize(
    ("top", "topic"),
    [
        (FILTERS["matrices"], "system"),
        (FILTERS["matrices"], "measurement"),
        ({"sensors": {"odom": "Odometry"}, "max_delay": 3600}, "odom"),
    ],
)
def test_a_flood_that_cannot_be_used_yet_takes_no_more_memory_than_the_queue(top, topic):
    pipeline, blocks = build(**top, queue_size=50, pairing_timeout=3600), []
    for first in (0, 500, 1000):
        for k in range(first, first + 500):
            pipeline.push(topic, BUILDERS[topic](1 + k / 1000, k % 2, k % 3, 1), arrival(0))
        gc.collect()
        blocks.append(sys.getallocatedblocks())
    assert blocks[2] - blocks[1] < 250
    counts = pipeline.counts[topic]
    assert counts.total() - counts["received"] == 1500 - 50
