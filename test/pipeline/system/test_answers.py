"""A controller in the loop is not kept waiting, and a stream that runs by itself loses nothing."""

import heapq

import numpy as np
import pytest

from rtrakf_ros.pipeline.system.answers import JITTER
from test.pipeline.running import arrival, assert_same, build, cloud, feed

PLANT = {"A": -1, "B": 1, "H": 1, "estimator": "none", "pairing_timeout": 2}
PERIOD, TICK, STEPS = 0.02, 0.005, 60


def close_the_loop(latency, stamps_now=False, first_control=False, delayed=0):
    """Run a free sensor and a controller. Return the pipeline and how long each estimate took.

    The first `delayed` measurements arrive together.
    """
    pipeline, waits = build(**PLANT), []
    stamps = 1 + PERIOD * np.arange(STEPS)
    arrivals = np.maximum(stamps, stamps[delayed])
    events = [(t, "measurement", stamp) for t, stamp in zip(arrivals, stamps, strict=True)]
    events += [(t, "tick", 0) for t in np.arange(1, 6, TICK)] + [
        (0.9, "control", 0.9)
    ] * first_control
    heapq.heapify(events)
    while events:
        t, topic, stamp = heapq.heappop(events)
        if topic == "tick":
            outputs = pipeline.tick(arrival(t))
        else:
            outputs = pipeline.push(topic, cloud(stamp, y=0.0, u=1.0), arrival(t))
        for _ in outputs:
            answer = t + latency if stamps_now else stamps[len(waits)]
            heapq.heappush(events, (t + latency, "control", answer))
            waits.append(t - arrivals[len(waits)])
    assert len(waits) == STEPS
    return pipeline, np.array(waits)


@pytest.mark.parametrize("first_control", [False, True])
@pytest.mark.parametrize(("latency", "stamps_now"), [(0.001, False), (0.015, False), (0.001, True)])
def test_a_controller_that_answers_each_estimate_never_waits(latency, stamps_now, first_control):
    pipeline, waits = close_the_loop(latency, stamps_now, first_control)
    assert not waits.any()
    assert not pipeline.counts["control"]["late"]


@pytest.mark.parametrize(
    ("latency", "stamps_now", "delayed"),
    [(0.012, True, 0), (0.001, True, 3), (0.001, False, 3), (0.03, True, 0)],
)
def test_one_that_could_be_a_free_stream_waits_only_at_first_and_briefly(
    latency, stamps_now, delayed
):
    pipeline, waits = close_the_loop(latency, stamps_now, delayed=delayed)
    assert waits.max() < latency + 2 * PERIOD + JITTER / 1e9 + TICK
    assert waits[STEPS // 2 :].max() <= latency
    assert not pipeline.events["pairing_timeout"]


@pytest.mark.parametrize("controls_per_step", [0.3, 1, 1.1, 2, 3.7])
@pytest.mark.parametrize("longest_lag", [0.002, 0.04, None])
def test_free_streams_give_the_same_states_in_any_order(controls_per_step, longest_lag):
    """Each topic lags in its own way, or all comes at once and shuffled."""
    for seed in range(10):
        rng, rows = np.random.default_rng(seed), []
        start = 1 + PERIOD * rng.choice([0, rng.uniform(-1, 1)])
        for topic, stamps in (
            ("measurement", 1 + PERIOD * np.arange(20)),
            ("control", np.arange(start, 1 + 21 * PERIOD, PERIOD / controls_per_step)),
        ):
            if longest_lag:
                times = np.maximum.accumulate(stamps + rng.uniform(0, longest_lag, len(stamps)))
            else:
                times = np.sort(rng.uniform(1, 1.001, len(stamps)))
            for t, stamp in zip(times, stamps, strict=True):
                rows.append((t, topic, cloud(stamp, y=rng.normal(), u=rng.normal())))
        controls_first = [(1, topic, body) for _, topic, body in sorted(rows, key=lambda r: r[1])]
        arrived = sorted(rows, key=lambda row: row[0])
        pipeline = build(**PLANT)
        outputs = feed(pipeline, arrived)
        order = [topic for _, topic, _ in arrived[:3]]
        # A stream may begin just as a controller does. It then loses one control, which is counted.
        is_alike = controls_per_step == 1.1 and order == ["measurement", "control", "measurement"]
        if not (is_alike and pipeline.counts["control"]["late"] == 1):
            assert_same(outputs, feed(build(**PLANT), controls_first))
