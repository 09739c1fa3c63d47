"""Order, delay, silence and clocks that misbehave."""

import numpy as np
import pytest

from test.pipeline.running import (
    EPOCH,
    arrival,
    assert_same,
    build,
    feed,
    messages,
    statuses,
    walk,
)

ROBOT = {"gnss": "NavSatFix", "odom": "Odometry"}


def robot_rows(count):
    rng, rows = np.random.default_rng(0), []
    for t in 1 + np.arange(count) / 10:
        rows.append((t, "gnss", messages.fix(t, *rng.normal((48 + t * 1e-5, 11), 1e-6))))
        rows.append((t, "odom", messages.odometry(t, *rng.normal((1.1, 0), 0.02))))
    return rows


def delayed(rows, delays):
    late = [(t + delay, *rest) for (t, *rest), delay in zip(rows, delays, strict=True)]
    return sorted(late, key=lambda row: row[0])


def test_messages_within_the_delay_give_the_result_of_sorted_input():
    rows = robot_rows(100)
    delays = np.random.default_rng(1).uniform(0, 0.5, len(rows))
    delays[0] = 0.5  # The fix that sets the origin is overtaken.
    shuffled = feed(build(ROBOT, max_delay=0.51), delayed(rows, delays))
    assert_same(shuffled, feed(build(ROBOT), rows))


@pytest.mark.parametrize(("max_delay", "most_used"), [(None, True), (0.1, False)])
def test_an_unset_delay_grows_to_cover_a_sensor_that_is_always_late(max_delay, most_used):
    pipeline = build(ROBOT, max_delay=max_delay)
    feed(pipeline, delayed(robot_rows(100), [0.45, 0] * 100))
    assert (pipeline.counts["gnss"]["used"] > 85) == most_used
    assert (float(statuses(pipeline, 11)["filter"].values["max_delay"]) > 0.3) == most_used


@pytest.mark.parametrize(("stamp", "reason"), [(2e9, "future"), (100, "future"), (0.5, "late")])
def test_one_wild_stamp_costs_one_message(stamp, reason):
    rows, pipeline = walk(60), build({"p": "PointStamped"})
    outputs = feed(pipeline, [*rows[:30], (3.95, "p", messages.point(stamp, 3, 0)), *rows[30:]])
    assert_same(outputs, feed(build({"p": "PointStamped"}), rows))
    assert pipeline.counts["p"][reason] == 1


def test_a_first_stamp_in_the_future_does_not_lock_the_others_out():
    rows = [(0.9, "p", messages.point(2e9, 0, 0)), *walk(30)]
    outputs = feed(build({"p": "PointStamped"}), rows)
    assert [out.stamp_ns for out in outputs[1:]] == [messages.ns(t) for t, *_ in rows[1:]]


def test_a_real_gap_in_a_table_loses_nothing():
    pipeline, stamps = build({"p": "Point"}), [k * 10**8 for k in (0, 1, 2, 600, 601, 602, 9000)]
    outputs = [out for stamp in stamps for out in pipeline.push_sample("p", stamp, [0, 0])]
    assert [output.stamp_ns for output in outputs + pipeline.flush()] == stamps


def test_all_sensors_follow_a_loop_of_the_bag():
    pipeline, lap = build(ROBOT), robot_rows(80)
    outputs = feed(pipeline, lap + lap)
    assert (len(outputs), pipeline.events["clock_jump"]) == (320, 1)
    assert outputs[-1].x[:3] == pytest.approx(outputs[159].x[:3], abs=0.5)


@pytest.mark.parametrize("kind", ["Point", "PointStamped"])
def test_without_stamps_the_time_of_arrival_is_used(kind):
    body = messages.point(0, 1, 2)
    pipeline = build({"p": kind})
    outputs = feed(pipeline, [(t, "p", body.point if kind == "Point" else body) for t in range(4)])
    assert [output.stamp_ns for output in outputs] == [arrival(t) for t in range(4)]
    assert pipeline.unstamped["p"] == 4


def ticks(pipeline, start, seconds):
    times = start + np.arange(1, round(seconds / pipeline.tick_period) + 1) * pipeline.tick_period
    return [output for t in times for output in pipeline.tick(arrival(t))]


@pytest.mark.parametrize("frequency", [7, 30, 200])
def test_in_silence_it_predicts_at_the_fixed_rate_with_a_growing_covariance(frequency):
    pipeline = build({"p": "PointStamped"}, frequency=frequency)
    assert not any(output.navigation for output in feed(pipeline, walk(101)))
    outputs = ticks(pipeline, 11, 3)
    assert len(outputs) == pytest.approx(3 * frequency, abs=1)
    assert all(output.navigation for output in outputs)
    assert (np.diff([output.P[0, 0] for output in outputs]) > 0).all()
    assert outputs[-1].x[0] == pytest.approx(13, abs=0.5)


def test_the_fixed_rate_keeps_up_with_a_sensor_whose_clock_is_ahead():
    pipeline, stamps = build({"p": "PointStamped"}, frequency=10), []
    for t in np.arange(20) / 10:
        pipeline.push("p", messages.point(EPOCH + t + 0.5, t, 0), arrival(t))
        stamps += [output.stamp_ns for output in ticks(pipeline, t, 0.1)]
    assert len(set(stamps)) >= 19
    assert stamps == sorted(stamps)


@pytest.mark.parametrize("phase", [0.0, 0.008, 0.016])
@pytest.mark.parametrize("clock", [EPOCH, 50.0])
def test_the_fixed_rate_is_even_although_ticks_and_arrivals_jitter(phase, clock):
    pipeline, stamps = build({"p": "PointStamped"}, frequency=30), []
    jitter = np.random.default_rng(0).uniform
    pipeline.tick(arrival(0.9))
    for k, t in enumerate(1 + phase + np.arange(300) / 60):
        if k % 6 == 0:
            pipeline.push("p", messages.point(clock + t - jitter(0, 0.08), t, 0), arrival(t))
        stamps += [out.stamp_ns / 1e9 for out in pipeline.tick(arrival(t + jitter(0, 0.002)))]
    assert np.diff(stamps[45:]) == pytest.approx(1 / 30, abs=0.012)
