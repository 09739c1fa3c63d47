"""The user's own matrices: paired by stamp, and equal to the Python API."""

import numpy as np
import pytest

from rtrakf_ros import AdaptiveFilter
from test.pipeline.running import arrival, assert_sound, build, cloud, feed, plain, statuses

SIZES = {"state_size": 2, "measurement_size": 1, "control_size": 1}
CONTROLLED = {"F": 1, "G": 1, "H": 1, "estimator": "none", "P0": 1e-12, "Q0": 1e-12}


def time_varying_steps(count):
    rng, x = np.random.default_rng(0), np.zeros(2)
    for k in range(count):
        F = np.array([[0.0, 1.0], [-0.5, 0.6 * np.sin(k / 7)]])
        G, H, u = rng.normal(size=(2, 1)), np.array([[1.0, np.cos(k / 5)]]), rng.normal(size=1)
        x = F @ x + G @ u + rng.normal(size=2)
        y = H @ x + rng.normal(size=1) if k % 40 != 17 else np.array([np.nan])
        yield y, F, H, G, u


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"estimator": "innovations", "q_structure": "diagonal", "forgetting_time": 50},
        {"estimator": "none", "gate": 0.9},
        {"weighting": "identity", "window": 3, "lags": 1, "min_eigenvalue": 0.1},
        {"weighting": "identity", "residual_covariance": 2.0, "initial_theta_covariance": 5.0},
        {"noise_input": [[1.0], [0.5]], "r_structure": "fixed", "q_floor": 0.3},
        {"correlated_error": True, "detect_change": False, "r_floor": 0.5},
    ],
    ids=lambda keywords: "-".join(keywords) or "defaults",
)
def test_any_order_of_arrival_gives_exactly_the_python_api(keywords):
    rng, steps = np.random.default_rng(1), list(time_varying_steps(120))
    keywords = {"x0": [1.0, 2.0], "P0": 3.0, "Q0": 2.0, "R0": 0.7, **keywords}
    lag = {topic: rng.uniform(0, 0.2, len(steps)) for topic in ("measurement", "system", "control")}
    rows = []
    for k, (y, F, H, G, u) in enumerate(steps):
        t = 1 + k / 100
        sent = cloud(t, y=y), cloud(t, F=F, G=G, H=H), cloud(1 + (k - 1) / 100, u=u)
        for topic, message in zip(lag, sent, strict=True):
            in_order = np.maximum.accumulate(np.arange(len(steps)) / 100 + lag[topic])
            rows.append((in_order[k], topic, message))
    outputs = feed(build(**SIZES, **keywords), sorted(rows, key=lambda row: row[0]))
    api = AdaptiveFilter(**keywords)
    for output, step in zip(outputs, steps, strict=True):
        expected = api.step(*step)
        for name in "xPQR":
            assert np.array_equal(getattr(output.estimate, name), getattr(expected, name))


def test_a_step_uses_the_latest_control_stamped_before_it():
    controls = [(0, "control", cloud(t, u=[u])) for t, u in ((1, 1), (1.5, 10), (2, 100), (9, 0))]
    measurements = [(0, "measurement", cloud(t, y=[np.nan])) for t in (1, 2, 3, 4)]
    outputs = feed(build(**CONTROLLED), measurements + controls)
    assert [output.x[0] for output in outputs] == [0, 10, 110, 210]


def test_a_controller_that_waits_for_each_estimate_is_not_kept_waiting():
    pipeline = build(**CONTROLLED)
    for t in range(1, 8):
        (output,) = pipeline.push("measurement", cloud(t, y=[np.nan]), arrival(t))
        assert output.x[0] == t - 1
        pipeline.push("control", cloud(t, u=[1.0]), arrival(t + 0.7))


def test_the_wait_for_a_system_is_bounded_and_each_matrix_holds():
    pipeline = build(state_size=1, measurement_size=1, x0=1, pairing_timeout=0.2)
    feed(pipeline, [(0, "system", cloud(1, F=2, H=1)), (0, "measurement", cloud(1, y=np.nan))])
    assert not pipeline.push("measurement", cloud(2, y=np.nan), arrival(1))
    assert not pipeline.tick(arrival(1.19))
    assert pipeline.tick(arrival(1.21))[0].x == [2]
    assert "waited 0.2 s for 'system'" in statuses(pipeline, 1.3)["filter"].message


def test_a_measurement_without_any_system_is_counted_with_the_remedy():
    pipeline = build(**SIZES)
    assert not feed(pipeline, [(0, "measurement", cloud(y=[1.0]))])
    assert "H is unknown: publish it on 'system'" in statuses(pipeline, 0)["measurement"].message


def test_plain_arrays_go_with_what_came_before_them():
    pipeline = build(**SIZES, input_format="plain", x0=[1, 2])
    rows = [
        (0, "system", plain(0, 1, 1, 0, 10, 20, 1, 0)),
        (0, "measurement", plain(np.nan)),
        (1, "control", plain(1.0)),
        (2, "measurement", plain(np.nan)),
        (3, "measurement", plain(1.0, 2.0)),
    ]
    assert [output.x.tolist() for output in feed(pipeline, rows)] == [[1, 2], [12, 21]]
    assert pipeline.counts["measurement"]["malformed"] == 1


def test_a_filter_that_diverges_says_so_and_recovers():
    pipeline = build(F=[1e20, 0, 0, 1], H="[[0, 1]]", x0=1)
    outputs = feed(pipeline, [(t, "measurement", cloud(t, y=[t % 2])) for t in range(1, 21)])
    assert len(outputs) == 20
    assert_sound(outputs)
    assert "diverged" in statuses(pipeline, 20)["filter"].message
