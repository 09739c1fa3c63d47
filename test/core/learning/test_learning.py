"""One-seed versions of the accuracy benchmark."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

from benchmarks.accuracy.runs import outcome, unit_discrepancy
from benchmarks.systems import PAPER, SYSTEMS
from rtrakf_ros import AdaptiveFilter, ConstantAcceleration, ConstantVelocity, RandomWalk
from rtrakf_ros.core import Engine, NoiseBlock, Observation, Options, Transition
from test.core.tracks import follow, line_filter, motion, noisy_line

EACH = pytest.mark.parametrize("estimator", ["differences", "innovations", "combined"])


@pytest.mark.parametrize("guess", [1.0, 1e-3, 1e3])
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_noise_is_learned_near_the_bound(name, guess):
    system = SYSTEMS[name]
    result = outcome(system, seed=0, guess=guess)
    assert (np.abs(result.error) < 3.5 * np.array(system.bound)).all()
    assert result.state < 1.05
    assert result.definite


@pytest.mark.parametrize(("window", "most"), [(None, 1.25), (14, 1.45)])
def test_weighing_measurements_together_hides_no_slow_mode(window, most):
    """Mehra's third noise shows only over some 16 measurements, which each must have behind it."""
    system = SYSTEMS["Mehra"]
    result = outcome(system, seed=0, window=window, estimator="differences", update_period=5)
    assert (result.standard_error < most * np.array(system.bound)).all()


# A guess of 1 is the truth, which "combined" would keep.
@pytest.mark.parametrize(
    ("estimator", "guess"), [("differences", 1.0), ("innovations", 1.0), ("combined", 5.0)]
)
def test_intervals_cover_the_truth_and_errors_are_near_the_bound(estimator, guess):
    system = SYSTEMS["Neethling"]
    results = [outcome(system, seed, 500, guess, estimator=estimator) for seed in range(40)]
    error = np.array([result.error for result in results])
    covered = np.abs(error) < 1.96 * np.array([result.standard_error for result in results])
    assert 0.88 <= covered.mean() <= 0.99
    assert (np.sqrt((error**2).mean(axis=0)) < 1.5 * np.sqrt(2) * np.array(system.bound)).all()


@pytest.mark.parametrize("guess", [1e-3, 1e3])
def test_a_short_window_still_tracks_and_says_that_it_cannot_see_q(guess):
    system = SYSTEMS["velocity 100 Hz"]
    result = outcome(system, 0, steps=5000, guess=guess, estimator="differences", window=2)
    assert result.state < 2.0
    assert any("window may be too short" in warning for warning in result.warnings)


@EACH
def test_a_full_q_on_constant_velocity_is_marked_undetermined_without_a_warning(estimator):
    kalman = AdaptiveFilter(x0=[0, 0], P0=10, Q0=0.1, R0=1, estimator=estimator)
    for y in noisy_line(0, 3000)[1]:
        estimate = kalman.step(y, F=[[1, 0.1], [0, 1]], H=[1, 0])
    assert estimate.noise["Q"].undetermined.any()
    assert not estimate.noise["R"].undetermined.any()
    assert estimate.warnings == ()  # The state is filtered no worse for it.


@EACH
def test_a_well_posed_run_has_no_warning(estimator):
    estimate = follow(line_filter(estimator=estimator), noisy_line(1, 2000)[1])[-1]
    assert estimate.warnings == ()
    assert estimate.consistency["R"].mean_nis == pytest.approx(1.0, abs=0.25)


def test_wrong_fixed_noise_fails_both_running_checks():
    estimate = follow(line_filter(Q0=1e-4, estimator="none"), noisy_line(1, 1000)[1])[-1]
    assert not estimate.consistency["R"].nis_ok
    assert not estimate.consistency["R"].white
    assert len(estimate.warnings) == 2


@pytest.mark.parametrize(
    "settings",
    [{}, {"estimator": "differences"}, {"estimator": "innovations"}, {"correlated_error": True}],
)
def test_units_change_nothing_but_the_units(settings):
    assert unit_discrepancy(PAPER, seed=0, steps=300, **settings) < 1e-6


@EACH
def test_sensors_at_their_own_rates_with_jitter_gaps_and_missing_entries(estimator):
    rng = np.random.default_rng(0)
    dts = rng.uniform(0.05, 0.15, 4000) + 2.0 * (rng.random(4000) < 0.005)
    kalman = line_filter(R0={"both": [1, 1], "coarse": 1}, estimator=estimator)
    for k, (dt, x) in enumerate(zip(dts, motion(rng, dts, q=2.0), strict=True)):
        if k % 3:
            y = np.where(rng.random(2) < 0.2, np.nan, x + [0.3, 0.5] * rng.standard_normal(2))
            estimate = kalman.step(y, H=np.eye(2), dt=dt, sensor="both")
        else:
            estimate = kalman.step(x[0] + 2.0 * rng.standard_normal(), dt=dt, sensor="coarse")
    learned = np.concatenate([block.value.diagonal() for block in estimate.noise.values()])
    assert_allclose(learned, [2.0, 0.09, 0.25, 4.0], rtol=0.2)


@EACH
def test_an_unobservable_state_does_not_stop_the_learning(estimator):
    rng = np.random.default_rng(0)
    kalman = AdaptiveFilter(
        x0=[0, 0], P0=1, Q0=[9, 3], R0=9, q_structure="diagonal", estimator=estimator
    )
    for y in np.cumsum(rng.standard_normal(2000)) + rng.standard_normal(2000):
        estimate = kalman.step(y, F=np.eye(2), H=[1, 0])
    assert_allclose([*estimate.Q.diagonal(), estimate.R[0, 0]], [1, 3, 1], rtol=0.25)
    assert estimate.noise["Q"].undetermined.diagonal().tolist() == [False, True]


@EACH
def test_fixed_scaled_and_floored_blocks(estimator):
    shape = np.array([[6.0, 2.0], [2.0, 4.0]])
    kalman = PAPER.make_filter(
        Q0=shape, q_structure="scaled", R0=2.0, r_structure="fixed", estimator=estimator
    )
    *_, estimate = PAPER.estimates(kalman, PAPER.simulate(0, 1500))
    assert estimate.R[0, 0] == 2.0
    assert_allclose(estimate.Q / estimate.Q[0, 0], shape / 6)
    assert estimate.Q[0, 0] == pytest.approx(3.0, rel=0.2)

    floored = follow(line_filter(r_floor=4.0, estimator=estimator), noisy_line(0, 500)[1])
    assert min(estimate.R[0, 0] for estimate in floored) >= 4.0
    assert floored[-1].R[0, 0] < 4.2


def test_the_floor_holds_as_printed_where_plain_least_squares_goes_negative():
    kalman = PAPER.make_filter(weighting="identity", min_eigenvalue=0.1)
    estimates = list(PAPER.estimates(kalman, PAPER.simulate(0, 300)))
    assert min(np.linalg.eigvalsh(e.Q)[0] for e in estimates) >= 0.1
    assert min(np.linalg.eigvalsh(e.unconstrained["Q"])[0] for e in estimates) < 0.0


@pytest.mark.parametrize("model", [RandomWalk(1), ConstantVelocity(2), ConstantAcceleration(3)])
def test_the_discretisation_is_van_loans(model):
    n, axes, dt = model.n, model.dimensions, 0.7
    density = np.eye(axes) + 0.3
    kalman = AdaptiveFilter(x0=np.ones(n), P0=1, Q0=density, R0=1, model=model, estimator="none")
    estimate = follow(kalman, np.full((2, axes), np.nan), dt)[-1]
    A, B = np.eye(n, k=axes), np.eye(n)[:, -axes:]
    blocks = expm(dt * np.block([[-A, B @ density @ B.T], [0 * A, A.T]]))
    F = blocks[n:, n:].T
    assert_allclose(estimate.x, F.sum(axis=1))
    assert_allclose(estimate.Q, F @ blocks[:n, n:], atol=1e-12)


def test_a_retroactive_variance_counts_from_the_start():
    rng = np.random.default_rng(0)
    ys = np.concatenate([rng.normal(0, 1, (300, 1)), rng.normal(0, 5, (100, 1))]).cumsum(axis=0)
    # The second state gets the same noise and is never measured, so its variance only adds up.
    transition, H = Transition(np.eye(2), np.eye(2)), np.array([[1.0, 0.0]])
    for retroactive in (False, True):
        engine = Engine(
            [0, 0],
            1.0,
            process=[NoiseBlock("Q", 1.0, "scaled", retroactive=retroactive)],
            sensors=[NoiseBlock("R", 1e-4, "fixed")],
            options=Options("innovations", gate=1.0),
        )
        Qs = [engine.step(transition, Observation("R", y, H)).Q[1, 1] for y in ys]
        assert len(ys) * max(Qs) > 3 * sum(Qs)
        expected = len(ys) * max(Qs) if retroactive else sum(Qs)
        assert engine.P[1, 1] == pytest.approx(expected, rel=0.3 if retroactive else 0.01)


def test_each_axis_starts_at_its_guess_or_at_its_own_bound():
    block = NoiseBlock("Q", [1.0, 0.01, 50.0], "diagonal", floor=0.01, ceiling=10.0)
    engine = Engine(
        np.zeros(3), 1.0, process=[block], sensors=[NoiseBlock("R", 1.0)],
        options=Options("innovations"),
    )  # fmt: skip
    start = engine.process_noise(Transition(np.eye(3), np.eye(3)))
    assert_allclose(start, np.diag([1.0, 0.012, 10.0]))


def test_a_guess_held_with_less_confidence_is_left_sooner():
    block = NoiseBlock("R", [1.0, 1.0], "diagonal", confidence=[100.0, 0.25])
    engine = Engine(
        [0, 0], 1e-6, process=[NoiseBlock("Q", [1e-9, 1e-9], "fixed")], sensors=[block],
        options=Options("innovations"),
    )  # fmt: skip
    for k in range(20):
        estimate = engine.step(None, Observation("R", np.full(2, 2.0 * (-1) ** k), np.eye(2)))
    assert estimate.R[0, 0] < 1.5
    assert estimate.R[1, 1] == pytest.approx(4.0, rel=0.2)


@pytest.mark.parametrize(("shown_by", "learned"), [((), True), (["fix"], False)])
def test_a_block_learns_nothing_while_the_sensors_that_show_it_are_silent(shown_by, learned):
    engine = Engine(
        [0], 1.0, process=[NoiseBlock("Q", 1e-6, retroactive=True, shown_by=shown_by)],
        sensors=[NoiseBlock("fix", 1.0), NoiseBlock("wheels", 1.0)], options=Options("innovations"),
    )  # fmt: skip
    one = np.eye(1)
    for y in np.random.default_rng(0).standard_normal((600, 1)).cumsum(axis=0):
        estimate = engine.step(Transition(one, one), Observation("wheels", y, one))
    assert (estimate.Q[0, 0] != pytest.approx(1e-6)) == learned


@pytest.mark.parametrize("silent", ["a sensor", "an axis"])
def test_the_noise_of_what_is_silent_stays_however_long_the_others_misfit(silent):
    engine = Engine(
        [0], 1.0, process=[NoiseBlock("Q", 1e-12, "fixed")], options=Options("innovations"),
        sensors=[NoiseBlock("a", 1.0), NoiseBlock("b", np.eye(2), "diagonal")],
    )  # fmt: skip
    rng, still, H = np.random.default_rng(0), Transition(np.eye(1), np.eye(1)), np.ones((2, 1))
    for _ in range(20):
        before = engine.step(still, Observation("b", rng.normal(size=2), H))
    for k in range(2000):
        drifted = k / 300 + rng.normal(size=1)
        alone = Observation("a", drifted, H[:1])
        in_part = Observation("b", np.append(drifted, np.nan), H)
        after = engine.step(still, alone if silent == "a sensor" else in_part)
    assert 0.1 < after.noise["b"].value[1, 1] / before.noise["b"].value[1, 1] < 10
