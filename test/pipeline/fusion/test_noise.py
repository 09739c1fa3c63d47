"""What the parameters do to the learned noise, and what diagnostics show of it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rtrakf_ros.pipeline.outputs import ERROR, OK, WARN
from test.pipeline.running import build, feed, messages, sigma_of, statuses, walk

POINT = {"p": "PointStamped"}


def after(rows, **top):
    pipeline = build(POINT, **top)
    feed(pipeline, rows)
    return pipeline


def declaring(rows, variances):
    return [
        (t, topic, messages.pose(t, message.point.x, message.point.y, variances=variance))
        for (t, topic, message), variance in zip(rows, variances, strict=True)
    ]


@pytest.mark.parametrize(
    ("mode", "declared", "used", "published"),
    [
        ("ignore", 4, 0.01, (0, 0.01)),
        ("accuracy", 4, 0.01, (3, 5)),
        ("floor", 4, 4, (0.02, 4)),
        ("floor", 1e-4, 0.01, (0, 0.01)),
    ],
)
def test_what_becomes_of_a_declared_covariance(mode, declared, used, published):
    pipeline = build({"p": {"type": "PoseWithCovarianceStamped", "covariance": mode}})
    last = feed(pipeline, declaring(walk(400), [declared] * 400))[-1]
    assert last.estimate.R.diagonal() == pytest.approx(used, rel=0.3)
    assert published[0] < last.P[0, 0] < published[1]


def test_a_stated_accuracy_widens_the_covariance_and_leaves_the_state():
    stated = feed(build({"p": {"type": "PointStamped", "accuracy": [2, 0]}}), walk(100))[-1]
    assert np.array_equal(stated.x, after(walk(100)).estimate.x)
    assert np.sqrt(stated.P.diagonal()[:2]) == pytest.approx([2, 0], abs=0.1)


def test_a_scaled_covariance_follows_each_message_by_a_learned_factor():
    sigmas = np.tile([0.05, 0.5], 200)
    pipeline = build({"p": {"type": "PoseWithCovarianceStamped", "covariance": "scale"}})
    outputs = feed(pipeline, declaring(walk(400, sigmas), sigmas**2 / 9))
    assert sigma_of(pipeline, "p") == pytest.approx(3, rel=0.1)
    assert [out.estimate.R[0, 0] for out in outputs[-2:]] == pytest.approx(sigmas[:2] ** 2, rel=0.2)


def test_adaptation_can_be_frozen_and_resumed():
    rows = walk(400)
    pipeline = after(rows[:100], adapt=False)
    assert sigma_of(pipeline, "p") == pytest.approx(1)
    assert statuses(pipeline, 11)["filter"].values["adapting"] == "False"
    pipeline.adapting = True
    feed(pipeline, rows[100:])
    assert sigma_of(pipeline, "p") == pytest.approx(0.1, rel=0.2)


def test_a_block_can_be_fixed_or_given_a_floor():
    pipeline = after(walk(300), q_structure="fixed", Q0=0.04, r_floor=[0.25, 0])
    assert sigma_of(pipeline, "Q") == pytest.approx(0.2)
    assert sigma_of(pipeline, "p") == pytest.approx([0.5, 0.1], rel=0.2)


def test_a_forgetting_time_follows_a_change_that_is_not_detected():
    rows = walk(600, np.repeat([0.2, 0.1], 300))
    forgetful, lasting = (after(rows, detect_change=False, forgetting_time=t) for t in (5, None))
    assert sigma_of(forgetful, "p").mean() < 0.125 < sigma_of(lasting, "p").mean()


@pytest.mark.parametrize(("gate", "outliers"), [(None, 1), (1, 0)])
def test_the_gate_can_be_turned_off(gate, outliers):
    rows = walk(200)
    rows[150][2].point.y = 50
    assert after(rows, gate=gate).counts["p"]["outlier"] == outliers


def test_slow_error_widens_the_covariance_and_is_shown():
    rows = walk(1000, sigma=0.05)
    slow = lfilter([0.2], [1, -0.9], np.random.default_rng(1).normal(size=(1000, 2)), axis=0)
    for (_, _, message), (dx, dy) in zip(rows, slow, strict=True):
        message.point.x += dx
        message.point.y += dy
    white, correlated = after(rows, correlated_error=False), after(rows)
    assert correlated.estimate.P[0, 0] > 3 * white.estimate.P[0, 0]
    values = statuses(correlated, 101)["p"].values
    assert 0.3 < float(values["slow_error_time_constant"]) < 3
    assert "slow_error_sigma" not in statuses(white, 101)["p"].values


def test_a_healthy_sensor_shows_its_rate_age_noise_and_nis():
    status = statuses(after(walk(400), q_structure="fixed", Q0=1e-9), 41.2)["p"]
    assert status.level == OK
    expected = {"rate": 10, "age": 0.3, "used": 400, "dropped": 0, "sigma_x": 0.1, "nis": 1}
    assert {key: float(status.values[key]) for key in expected} == pytest.approx(expected, rel=0.2)
    value, error = map(float, status.values["R[x,x]"].split(" ± "))
    assert abs(value - 0.01) < 3 * error < 0.005
    assert abs(float(status.values["autocorrelation"])) < 0.2


def test_noise_that_is_fixed_too_small_is_a_warning():
    status = statuses(after(walk(300), r_structure="fixed", R0=0.002, gate=1), 31)["p"]
    assert status.level == WARN
    assert "overconfident" in status.message


def test_what_the_data_cannot_determine_is_marked_but_no_cause_for_alarm():
    pipeline = build(F="1 0.1; 0 1", H="[[1, 0]]")
    for k, y in enumerate(np.random.default_rng(0).normal(size=300)):
        pipeline.push_sample("R", k * 10**8, y)
    status = statuses(pipeline, 0)["filter"]
    assert any("(undetermined)" in value for value in status.values.values())
    assert status.level == OK


def test_levels_rise_with_drops_and_silence_and_fall_again():
    rows, pipeline, levels = walk(200), build(POINT), []
    rows[30][2].point.x = rows[30][2].point.y = np.nan
    for second in range(20):
        feed(pipeline, rows[10 * second : 10 * second + 10])
        levels.append(statuses(pipeline, second + 2)["p"].level)
    assert (levels[2], levels[3], levels[-1]) == (OK, WARN, OK)
    silent = statuses(pipeline, 25)
    assert silent["p"].level == silent["filter"].level == ERROR
    assert silent["p"].values["dropped_unusable"] == "1"


def test_a_wrong_frame_id_is_named_with_the_one_that_was_heard():
    pipeline = build({"r": {"type": "Range", "frame_id": "a"}})
    feed(pipeline, [(t, "r", messages.distance(t, 1, "anchor_a")) for t in range(1, 6)])
    status = statuses(pipeline, 5)["r"]
    assert "frame_id 'a' on r, which has 'anchor_a'" in status.message
    assert status.values["other_frames"] == "5"


def test_a_parked_receiver_is_no_reason_for_a_warning():
    rows = [(t, topic, messages.point(t, m.point.y, 0.0)) for t, topic, m in walk(600)]
    status = statuses(after(rows), 61)["filter"]
    assert "advice_1" in status.values
    assert status.level == OK
