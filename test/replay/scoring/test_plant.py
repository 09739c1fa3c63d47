"""A plant is scored state by state, and beside plain least squares and the fixed guess."""

import csv
import re

import numpy as np
import pytest

from test.replay import plants
from test.replay.plants import HEADINGS, STATES, F, G, H, flags, write_table
from test.replay.running import replay, rtrakf

LOG = plants.simulate(600)
SETTLED = slice(60, None)
UNITS = ["rad", "rad/s", "A"]
WITH_UNITS = [*HEADINGS[:5], *(f"true_{n} [{u}]" for n, u in zip(STATES, UNITS, strict=True))]


def textbook_filter(noises, log=LOG):
    """Return the states and the innovations under a Q and an R for each step."""
    x, P, states, innovations = np.zeros(3), np.eye(3), [], []
    for k, (Q, R) in enumerate(noises):
        if k:
            x, P = F @ x + G @ log.u[k - 1], F @ P @ F.T + Q
        innovations.append(log.y[k] - H @ x)
        K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
        x, P = x + K @ innovations[-1], P - K @ H @ P
        states.append(x)
    return np.array(states), np.array(innovations)


def rms(errors):
    return np.sqrt(np.mean(errors[SETTLED] ** 2, axis=0))


def settled(result, key):
    return [own[key]["rmse_settled"] for own in result.metrics["state_errors"]["states"].values()]


def predictions(result, key):
    return [own[key] for own in result.metrics["comparison"]["prediction_errors"].values()]


def page(result):
    return (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def scored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    table = write_table(folder / "log.csv", LOG.rows, WITH_UNITS)
    return replay(folder, table, *flags(), "--smooth")


def test_each_state_has_its_own_error_and_no_sum_of_units_is_shown(scored):
    ours = rms(plants.states(scored) - LOG.x)
    assert settled(scored, "adaptive") == pytest.approx(ours)
    assert np.all(settled(scored, "smoothed") < ours)
    mixed = scored.errors["adaptive"]["rmse_settled"]
    assert mixed == pytest.approx(np.linalg.norm(ours))
    for text in scored.printed, re.sub(r"<path .*?>", "", page(scored)):
        for name, error, unit in zip(STATES, ours, UNITS, strict=True):
            assert f"{name} {error:#.3g} {unit}" in text
        assert "Error in" not in text
        assert "RMSE after start-up" not in text


def test_the_fixed_guess_is_a_textbook_filter(scored):
    x, innovations = textbook_filter([(1e-3 * np.eye(3), 1e-2 * np.eye(2))] * 600)
    assert settled(scored, "fixed") == pytest.approx(rms(x - LOG.x))
    assert predictions(scored, "fixed") == pytest.approx(rms(innovations))
    assert scored.metrics["comparison"]["noise"]["R"]["fixed"]["eigenvalues"] == [0.01, 0.01]


def test_least_squares_is_the_unconstrained_noise_in_a_textbook_filter(tmp_path):
    options = {"q_structure": "diagonal", "estimator": "differences", "gate": 1}
    result = replay(tmp_path, write_table(tmp_path / "log.csv", LOG.rows), *flags(**options))
    noises = [
        (e.unconstrained["Q"], e.unconstrained["R"]) for e in plants.by_python(LOG, **options)
    ]
    x, innovations = textbook_filter([noises[0]] * 9 + noises[9:])
    assert settled(result, "least_squares") == pytest.approx(rms(x - LOG.x), rel=1e-4)
    assert predictions(result, "least_squares") == pytest.approx(rms(innovations), rel=1e-4)
    compared = result.metrics["comparison"]["noise"]["Q"]
    smallest = np.array([np.linalg.eigvalsh(Q)[0] for Q, _ in noises[9:]])
    assert compared["least_squares"]["eigenvalues"][0] == pytest.approx(smallest[-1])
    assert compared["least_squares"]["indefinite_share"] == pytest.approx(np.mean(smallest < 0))
    assert compared["adaptive"]["indefinite_share"] == 0 < np.mean(smallest < 0)
    assert result.titles["Plain least squares gives no covariance"] == "note"
    assert 'class="dots negative"' in page(result)


@pytest.mark.parametrize("estimator", [None, "innovations"])
def test_the_comparison_needs_no_truth(tmp_path, estimator):
    table = write_table(tmp_path / "log.csv", LOG.rows[:, :5], HEADINGS[:5])
    result = replay(tmp_path, table, *flags(Q0=1e-4, R0=1, estimator=estimator))
    assert predictions(result, "adaptive")[0] < 0.8 * predictions(result, "fixed")[0]
    assert result.verdict["level"] == "good"
    titles = re.findall(r"<b>([QR], eigenvalue .*?)</b>", page(result))
    assert titles == [
        f"{b}, eigenvalue {i + 1} of {k}" for b, k in (("Q", 3), ("R", 2)) for i in range(k)
    ]
    has_least_squares = result.metrics["comparison"]["noise"]["R"]["least_squares"] is not None
    assert has_least_squares == ('class="dots unconstrained"' in page(result)) == (not estimator)


def test_noise_that_the_outputs_cannot_show_is_no_warning(scored):
    assert np.any(scored.metrics["noise"]["Q"]["undetermined"])
    assert (scored.verdict["level"], scored.verdict["changes"]) == ("good", [])
    assert "structure" not in scored.printed


def test_one_state_that_is_off_is_named_however_small_its_unit(tmp_path):
    wrong = LOG._replace(x=LOG.x + np.array([0.03, 0, 0]))
    result = replay(tmp_path, write_table(tmp_path / "log.csv", wrong.rows, WITH_UNITS), *flags())
    assert result.verdict["level"] != "good"
    offset = re.search(r"real error of theta.*offset of ([\d.]+) rad", result.printed)
    assert float(offset[1]) == pytest.approx(0.03, rel=0.1)


def test_truth_of_a_state_that_is_no_position_is_scored_beside_an_x(tmp_path):
    table = write_table(
        tmp_path / "log.csv", LOG.rows[:100, [0, 1, 2, 3, 4, 6]], [*HEADINGS[:5], "true_<b>"]
    )
    result = replay(tmp_path, table, *flags(state_names=["x", "<b>", "current"]))
    assert list(result.metrics["state_errors"]["states"]) == ["<b>"]
    assert "There is no truth to score against" not in result.titles
    assert "RMSE of &lt;b&gt;" in page(result)


def test_a_summary_of_several_recordings_has_a_column_for_each_state(tmp_path):
    tables = [write_table(tmp_path / f"{k}.csv", LOG.rows[:k]) for k in (50, 60)]
    status, printed, _ = rtrakf("replay", *tables, *flags(), "--out", tmp_path / "out")
    assert status == 0
    assert printed.split()[5:8] == [f"rmse_{name}" for name in STATES]
    with (tmp_path / "out" / "summary.csv").open(newline="") as file:
        row = next(csv.DictReader(file))
    each = [float(row[f"rmse_{name}"]) for name in STATES]
    assert float(row["rmse"]) == pytest.approx(np.linalg.norm(each))
