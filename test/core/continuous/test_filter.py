"""A ContinuousModel in the filter and the smoother."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtrakf_ros import AdaptiveFilter, ConstantVelocity, ContinuousModel, Smoother
from test.core.continuous.plants import POLE_A, POLE_B, POLE_H, kalman_step, van_loan

SPRING_A, FORCE = np.array([[0, 1], [-9, -0.8]]), np.array([[0.0], [1]])
H, D, DENSITY, R = np.array([[1.0, 0]]), np.array([[0.7]]), 4.0, np.array([[0.0025]])


def spring_steps(count, seed=0):
    """Each step's arguments and true state, at intervals that vary widely and are at times 0."""
    rng, x = np.random.default_rng(seed), np.zeros(2)
    intervals = {
        dt: van_loan(SPRING_A, FORCE, DENSITY * FORCE @ FORCE.T, dt) for dt in (0, 0.02, 0.1, 0.3)
    }
    for dt in rng.choice(list(intervals), count, p=[0.05, 0.45, 0.4, 0.1]):
        (F, G, Q), u = intervals[dt], rng.normal(size=1)
        x = F @ x + G @ u + (np.linalg.cholesky(Q) @ rng.normal(size=2) if dt else 0)
        yield {"y": H @ x + D @ u + 0.05 * rng.normal(), "H": H, "D": D, "u": u, "dt": dt}, x


def spring_filter(**keywords):
    model = ContinuousModel(SPRING_A, FORCE, noise_input=FORCE)
    return AdaptiveFilter(**{"model": model, "x0": [0, 0], "P0": 1, "Q0": 1, "R0": 1, **keywords})


def test_with_known_noise_it_is_the_textbook_filter():
    kalman, x, P = spring_filter(estimator="none", Q0=DENSITY, R0=R), np.zeros(2), np.eye(2)
    for k, (step, _) in enumerate(spring_steps(40)):
        F, G, Q = van_loan(SPRING_A, FORCE, DENSITY * FORCE @ FORCE.T, step["dt"] if k else 0)
        x, P = kalman_step(x, P, F, G @ step["u"], Q, step["y"] - D @ step["u"], H, R)
        estimate = kalman.step(**step)
        assert_allclose(estimate.x, x, 1e-9)
        assert_allclose(estimate.P, P, 1e-9)
        assert_allclose(estimate.Q, Q if k else DENSITY * FORCE @ FORCE.T, 1e-9)


@pytest.mark.parametrize("estimator", [None, "innovations"])
def test_the_density_is_learned_from_uneven_intervals(estimator):
    kalman = spring_filter(estimator=estimator, Q0=0.1, R0=0.1)
    *_, last = (kalman.step(**step) for step, _ in spring_steps(2000))
    assert last.noise["Q"].value.item() == pytest.approx(DENSITY, rel=0.2)
    assert last.R.item() == pytest.approx(R.item(), rel=0.2)


def test_the_defaults_are_those_of_matrices():
    guesses = {"x0": np.zeros(4), "P0": 1, "Q0": 1, "R0": 1}
    ours = AdaptiveFilter(model=ContinuousModel(POLE_A, POLE_B), **guesses).step([0, 0], H=POLE_H)
    assert [block.structure for block in ours.noise.values()] == ["full", "full"]
    assert ours.unconstrained is not None


def test_a_step_may_bring_its_own_matrices_which_are_not_kept():
    other = {"A": 2 * SPRING_A, "B": -FORCE, "noise_input": [[0.3], [1]]}
    ours, (first, _) = spring_filter(estimator="none"), next(spring_steps(1))
    ours.step(**first)
    for matrices in (other, other, {}, {"B": -FORCE}):
        own = {"A": SPRING_A, "B": FORCE, "noise_input": FORCE} | matrices
        expected = ours.engine.forecast(ContinuousModel(**own).transition(0.1, 2.0))
        estimate = ours.step(np.nan, H=H, u=2.0, dt=0.1, **matrices)
        assert_allclose(estimate.x, expected[0])
        assert_allclose(estimate.P, expected[1])


def test_a_pickled_filter_goes_on_as_the_original_does():
    kalman, steps = spring_filter(forgetting_time=5.0), [step for step, _ in spring_steps(120)]
    for step in steps[:60]:
        kalman.step(**step)
    restored = pickle.loads(pickle.dumps(kalman))
    for step in steps[60:]:
        assert_array_equal(restored.step(**step).P, kalman.step(**step).P)


def test_smoothing_beats_filtering_and_knows_by_how_much():
    smoother, (steps, truth) = Smoother(spring_filter()), zip(*spring_steps(800), strict=True)
    filtered = np.array([smoother.step(**step).x for step in steps]) - truth
    x, P = smoother.smooth()
    assert np.std(x - truth, axis=0)[1] < 0.75 * np.std(filtered[100:], axis=0)[1]
    assert_allclose(np.mean((x - truth) ** 2 / P.diagonal(0, 1, 2), axis=0), 1, rtol=0.3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 2]],), r"A must have shape \(1, 1\)"),
        ((np.eye(65),), "A has 65 states; the limit is 64"),
        (([[np.inf]],), "A must be finite"),
        ((SPRING_A, np.ones((3, 1))), r"B must have shape \(2, any\)"),
        ((SPRING_A, None, np.ones((2, 65))), "noise_input has 65 columns; the limit is 64"),
    ],
)
def test_a_bad_model_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ContinuousModel(*arguments)


@pytest.mark.parametrize(
    ("model", "change", "message"),
    [
        (None, {"dt": None}, "dt is missing"),
        (None, {"dt": -0.1}, "dt must be a number of seconds"),
        (None, {"F": np.eye(2)}, "F and G cannot be given"),
        (None, {"H": None}, "H is missing"),
        (None, {"u": [1, 2]}, "u must be a vector of 1"),
        (None, {"A": np.eye(3)}, r"A must have shape \(2, 2\)"),
        (None, {"A": np.eye(2), "dt": 1e3}, "A is unstable"),
        (None, {"noise_input": np.eye(2)}, r"noise_input must have shape \(2, 1\)"),
        (ContinuousModel(SPRING_A), {"u": 1.0}, "u needs B"),
        (ConstantVelocity(1), {"A": SPRING_A}, "A and B need model=ContinuousModel"),
        (ConstantVelocity(1), {"noise_input": FORCE}, "cannot be given with a kinematic model"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(model, change, message):
    kalman, twin = (spring_filter(**({"model": model} if model else {})) for _ in range(2))
    step = {"y": 1.0, "H": H, "dt": 0.1}
    kalman.step(**step), twin.step(**step)
    with pytest.raises(ValueError, match=message):
        kalman.step(**step | change)
    assert repr(kalman.step(**step)) == repr(twin.step(**step))
