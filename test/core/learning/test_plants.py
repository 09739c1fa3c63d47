"""Learning is safe to leave alone, on plants that nobody chose."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.accuracy import plants
from benchmarks.systems import PAPER
from rtrakf_ros import AdaptiveFilter
from test.core.tracks import noisy_line

EACH = pytest.mark.parametrize("estimator", ["combined", "differences", "innovations"])
F, H, KICK = np.array([[1, 0.1], [0, 1]]), np.eye(1, 2), np.array([[0.005], [0.1]])


def run(kalman, ys, F=F, H=H):
    return [kalman.step(y, F=F, H=H) for y in ys]


def test_a_slice_of_the_population_is_near_the_optimum_and_hardly_harmed():
    result = plants.summary([plants.trial(number, 2000) for number in range(500, 525)])
    assert result.geometric_mean < 1.25
    assert result.harmed <= 4
    assert result.ruined <= 1
    assert result.overconfident <= 4
    assert result.warned <= 8


@EACH
def test_a_variance_that_hardly_shows_stays_near_a_right_guess(estimator):
    """Snap, three integrations below the position, leaves no trace in a second of readings."""
    chain, growths = np.eye(4) + 0.01 * np.eye(4, k=1), []
    for seed in range(25):
        rng, x = np.random.default_rng(seed), np.zeros(4)
        ys = [
            (x := chain @ x + 0.1 * rng.normal(size=4))[0] + 0.1 * rng.normal() for _ in range(100)
        ]
        kalman = AdaptiveFilter(x0=np.zeros(4), P0=1, Q0=0.01, R0=0.01, estimator=estimator)
        growths += [e.Q[3, 3] / 0.01 for e in run(kalman, ys, chain, np.eye(1, 4))]
    assert min(growths) > 1 / 30
    assert max(growths) < 30


@EACH
def test_a_state_that_nothing_shows_keeps_its_guess_while_the_others_leave_theirs(estimator):
    rng = np.random.default_rng(0)
    kalman = AdaptiveFilter(x0=[0, 0], P0=1, Q0=[100, 3], R0=1, estimator=estimator)
    ys = rng.normal(size=1000).cumsum() + rng.normal(size=1000)
    assert_allclose(run(kalman, ys, np.eye(2))[-1].Q.diagonal(), [1, 3], rtol=0.35)


@EACH
def test_a_variance_that_another_hides_does_not_collapse(estimator):
    """R is a thousandth of Q, so that about half of all runs are likeliest with none."""
    for seed in range(8):
        rng = np.random.default_rng(seed)
        ys = rng.normal(size=1000).cumsum() + 0.03 * rng.normal(size=1000)
        kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1, R0=1e-3, estimator=estimator)
        assert min(e.R[0, 0] for e in run(kalman, ys, 1, 1)) > 1e-4


@EACH
def test_a_guess_too_small_to_be_felt_is_left_once_the_data_prove_it(estimator):
    rng = np.random.default_rng(0)
    ys = 0.3 * rng.normal(size=3000).cumsum() + rng.normal(size=3000)
    kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1e-9, R0=1, estimator=estimator, detect_change=False)
    last = run(kalman, ys, 1, 1)[-1]
    assert last.Q[0, 0] == pytest.approx(0.09, rel=0.5)


@EACH
def test_an_output_that_comes_only_now_and_then_has_its_r_learned(estimator):
    rng = np.random.default_rng(0)
    walk = 0.02 * rng.normal(size=(6000, 1)).cumsum(axis=0)
    ys = walk + [0.1, 0.2] * rng.normal(size=(6000, 2))
    ys[np.arange(6000) % 25 > 0, 1] = np.nan
    kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1, R0=[1, 4], estimator=estimator)
    assert_allclose(run(kalman, ys, 1, [[1], [1]])[-1].R.diagonal(), [0.01, 0.04], rtol=0.35)


@pytest.mark.parametrize("estimator", ["combined", "innovations"])
@pytest.mark.parametrize("noise_input", [None, KICK])
def test_a_plant_that_sets_off_after_a_long_rest_is_followed(estimator, noise_input):
    moving, ys = noisy_line(1, 600, q=2.0, sigma=0.1)
    still = 0.1 * np.random.default_rng(0).standard_normal(1500)
    kalman = AdaptiveFilter(
        x0=[0, 0], P0=10, Q0=1, R0=1, noise_input=noise_input, estimator=estimator
    )
    positions = np.array([e.x[0] for e in run(kalman, [*still, *ys])[1500:]])
    assert np.sqrt(np.mean((positions - moving) ** 2)) < 0.3


def test_the_default_keeps_the_papers_least_squares_and_a_named_estimator_runs_alone():
    record, last = PAPER.simulate(0, 2000), {}
    for name in (None, "differences", "innovations"):
        *_, last[name] = PAPER.estimates(PAPER.make_filter(estimator=name, gate=1.0), record)
    assert_allclose(
        last[None].unconstrained["Q"], last["differences"].unconstrained["Q"], rtol=0.02
    )
    assert_allclose(last["differences"].Q, last["differences"].unconstrained["Q"], atol=0.3)
    assert last["innovations"].unconstrained is None


def test_least_squares_keeps_the_guess_where_the_data_show_nothing():
    estimates = run(AdaptiveFilter(x0=[0, 0], P0=10, Q0=1, R0=1), noisy_line(0, 300)[1])
    assert max(np.abs(e.unconstrained["Q"]).max() for e in estimates[30:]) < 1e3


def test_a_right_guess_is_kept_more_closely_than_any_estimate_could_be():
    system, apart = PAPER, {None: [], "innovations": []}
    for seed, name in ((seed, name) for seed in range(12) for name in apart):
        kalman = system.make_filter(Q0=system.Q, R0=system.R, estimator=name)
        *_, last = system.estimates(kalman, system.simulate(seed, 300))
        apart[name].append(np.linalg.norm(last.Q - system.Q))
    assert np.median(apart[None]) < 0.7 * np.median(apart["innovations"])


def test_an_undetermined_variance_that_has_left_its_guess_far_behind_is_a_warning():
    ys = 1e3 * noisy_line(0, 1000)[1]
    right, wrong = (
        run(AdaptiveFilter(x0=[0, 0], P0=1e7, Q0=guess, R0=1e6), ys)[-1] for guess in (1e4, 1e-4)
    )
    assert right.warnings == ()
    assert any("Q[0,0] has run away" in text for text in wrong.warnings)


@pytest.mark.parametrize(
    ("n", "p", "settings"),
    [(33, 1, {}), (64, 1, {"q_structure": "diagonal"}), (64, 1, {"noise_input": np.eye(64, 33)})],
)
def test_the_largest_documented_plants_run(n, p, settings):
    kalman = AdaptiveFilter(x0=np.zeros(n), P0=1, Q0=1, R0=1, **settings)
    last = run(kalman, [0.5, -3.0, 4.0], 0.5 * np.eye(n), np.ones((p, n)))[-1]
    assert last.stop_reason is not None
    assert np.linalg.eigvalsh(last.P)[0] > 0


def test_too_many_unknowns_are_refused_before_memory_is_taken():
    tracemalloc.start()
    with pytest.raises(ValueError, match="2081 unknowns; the limit is 600"):
        AdaptiveFilter(x0=np.zeros(64), P0=1, Q0=1, R0=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


def test_p_allows_for_a_hidden_variance_once_the_guess_has_proved_poor():
    """Both guesses are 30 times too small, and R is too small against Q for the data to say so."""
    rng = np.random.default_rng(0)
    walk = rng.normal(size=2000).cumsum()
    ys = walk + 0.1 * rng.normal(size=2000)
    poor, right = (
        run(AdaptiveFilter(x0=[0], P0=1, Q0=share, R0=0.01 * share), ys, 1, 1)[1000:]
        for share in (1 / 30, 1.0)
    )
    assert np.mean([e.P[0, 0] / e.R[0, 0] for e in poor]) > 2
    assert np.mean([e.P[0, 0] / e.R[0, 0] for e in right]) < 1.2
