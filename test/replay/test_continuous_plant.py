"""A spring with A, B and D, read at uneven times, whose force also changes between the readings."""

import numpy as np
import pytest

from rtrakf_ros.replay.outputs.bag import stamped_array
from test.core.continuous.plants import van_loan
from test.replay.plants import states, write_table
from test.replay.recordings import START_NS, write_bag
from test.replay.running import replay

A, B = np.array([[0.0, 1.0], [-9.0, -0.5]]), np.array([[0.0], [1.0]])
H, D = np.array([[1.0, 0.0]]), np.array([[0.3]])
DENSITY, R = 0.5, 0.01
NAMES = ["stretch", "speed"]
MATRICES = {"A": A, "B": B, "H": H, "D": D, "noise_input": B}
NAMED = ["--set", "state_names=[stretch, speed]"]
FLAGS = [w for name, own in MATRICES.items() for w in ("--set", f"{name}={own.tolist()}")] + NAMED


@pytest.fixture(scope="module")
def log():
    """Return the rows, and a textbook filter's state at each reading for Q0 = R0 = 1."""
    rng, rows, guessed = np.random.default_rng(0), [], []
    t, x, u, estimate, P = 0.0, np.zeros(2), np.zeros(1), np.zeros(2), np.eye(2)
    for k in range(800):
        if k:
            dt = rng.integers(40, 60) / 1000 * (0.1 if k % 4 == 2 else 1)
            F, G, Q = van_loan(A, B, B @ B.T, dt)
            t, x = t + dt, F @ x + G @ u + np.linalg.cholesky(DENSITY * Q) @ rng.normal(size=2)
            estimate, P = F @ estimate + G @ u, F @ P @ F.T + Q
        y = H @ x + D @ u + rng.normal(0, np.sqrt(R), 1)
        if has_reading := k % 4 != 2:
            K = P @ H.T / (H @ P @ H.T + 1)
            estimate, P = estimate + K @ (y - D @ u - H @ estimate), P - K @ H @ P
            guessed.append(estimate)
        u = rng.normal(0, 3, 1)
        rows.append([round(t, 4), y[0] if has_reading else np.nan, u[0], *x])
    return np.array(rows), np.array(guessed)


@pytest.fixture(scope="module")
def table(tmp_path_factory, log):
    headings = ["t", "y0", "u0", "true_stretch", "true_speed"]
    return write_table(tmp_path_factory.mktemp("spring") / "log.csv", log[0], headings)


@pytest.fixture(scope="module")
def result(table):
    return replay(table.parent, table, *FLAGS, "--smooth")


def rmse(result, key, figure="rmse"):
    return np.array([result.metrics["state_errors"]["states"][n][key][figure] for n in NAMES])


def write_spring_bag(path, rows, system=None):
    messages = []
    for t, y, u, *_ in rows:
        stamp, arrays = START_NS + round(t * 1e9), {"/force": {"u": np.array([u])}}
        if np.isfinite(y):
            arrays = {"/system": system, "/measurement": {"y": np.array([y])}} | arrays
        messages += [(to, stamp, stamped_array(stamp, own)) for to, own in arrays.items() if own]
    return write_bag(path, messages)


def test_the_noise_is_learned_and_the_guess_is_a_textbook_filter(log, result):
    rows, guessed = log
    true = rows[np.isfinite(rows[:, 1]), 3:]
    assert rmse(result, "fixed") == pytest.approx(np.sqrt(np.mean((guessed - true) ** 2, axis=0)))
    assert [*result.sigma("Q"), *result.sigma("R")] == pytest.approx(np.sqrt([DENSITY, R]), rel=0.2)
    assert result.verdict["level"] == "good"
    assert "F takes one step" not in result.printed


def test_least_squares_does_as_well_where_its_noise_is_positive(result):
    ours, plain = (rmse(result, key, "rmse_settled") for key in ("adaptive", "least_squares"))
    assert plain == pytest.approx(ours, rel=0.1)


def test_smoothing_gains_and_the_tuned_file_starts_better(table, result):
    assert np.all(rmse(result, "smoothed") < 0.9 * rmse(result, "adaptive"))
    tuned = replay(table.parent, table, "--params", result.folder / "tuned.yaml")
    assert np.all(rmse(tuned, "fixed") < rmse(result, "adaptive") * 1.02)
    assert np.all(rmse(tuned, "fixed") < rmse(result, "fixed") * 0.8)


@pytest.mark.parametrize("system", [None, MATRICES | {"C": H}])
def test_a_bag_gives_the_states_of_the_table(tmp_path, log, result, system):
    bag = write_spring_bag(tmp_path / "bag", log[0][:200], system)
    own = replay(tmp_path, bag, *(NAMED if system else FLAGS), "--topic", "control:=/force")
    np.testing.assert_allclose(states(own, NAMES), states(result, NAMES)[:150], atol=1e-6)
    assert ("The field 'C' on 'system' is not used" in own.printed) == bool(system)
