"""Any input gives a valid result, or a clear error that leaves the filter as it was."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from rtrakf_ros import AdaptiveFilter, ConstantVelocity, DivergenceError

GOOD = {"x0": [0.0, 0.0], "P0": np.eye(2), "Q0": np.eye(2), "R0": np.eye(2)}
STEP = {"y": [1.0, 2.0], "F": 0.9 * np.eye(2), "H": np.eye(2), "G": [[1.0], [0.0]], "u": [1.0]}
KINDS = [
    {"estimator": "combined"},
    {"estimator": "differences"},
    {"estimator": "innovations"},
    {"estimator": "none"},
    {"weighting": "identity"},
    {"correlated_error": True, "q_structure": "diagonal"},
]


def settled(steps=10, **settings):
    kalman = AdaptiveFilter(**GOOD, **settings)
    for y in np.random.default_rng(0).standard_normal((steps, 2)):
        kalman.step(**{**STEP, "y": y})
    return kalman


def assert_sound(estimate):
    assert np.isfinite(estimate.x).all()
    for matrix in (estimate.P, estimate.Q, estimate.R):
        assert np.isfinite(matrix).all()
        assert_array_equal(matrix, matrix.T)
        np.linalg.cholesky(matrix)
    assert not any(np.isnan(block.standard_error).any() for block in estimate.noise.values())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x0": [[1, 2], [3, 4]]}, "x0 must be a vector"),
        ({"x0": [np.nan, 0]}, "x0 must be finite"),
        ({"x0": np.zeros(65), "P0": 1, "Q0": 1, "q_structure": "scaled"}, "limit is 64"),
        ({"P0": np.eye(3)}, r"P0 must have shape \(2, 2\)"),
        ({"Q0": [[1, 2], [2, 1]]}, "Q0 must be symmetric positive definite"),
        ({"Q0": [[1, 0.5], [0, 1]]}, "Q0 .* not symmetric"),
        ({"R0": 0.0}, "R0 must be symmetric positive definite"),
        ({"R0": "one"}, "R0 must be an array of real numbers"),
        ({"noise_input": np.ones((3, 1))}, r"noise_input must have shape \(2, any\)"),
        ({"estimator": "best"}, "estimator must be one of differences, innovations, none"),
        ({"q_structure": "sparse"}, "q_structure must be one of"),
        ({"window": 0}, "window must be an integer from 1"),
        ({"window": 250, "lags": 20}, "the limit is 256"),
        ({"update_period": 0}, "update_period must be an integer from 1"),
        ({"Q0": 0.0}, "guess of Q is zero"),
        ({"gate": 3.0}, "gate must be a probability"),
        ({"min_eigenvalue": -1}, "min_eigenvalue must be a finite number above zero"),
        ({"r_floor": [1, 2, 3]}, "floor of R must be one variance or 2"),
        ({"residual_covariance": 2.0}, 'residual_covariance needs .* "identity"'),
        ({"model": ConstantVelocity(2)}, "x0 must be a vector of 4"),
    ],
)
def test_a_bad_setting_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        AdaptiveFilter(**{**GOOD, **change})


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [1.0]}, "y must be a vector of 2"),
        ({"y": [np.inf, 0.0]}, "y must be finite"),
        ({"F": None}, "F is missing"),
        ({"F": np.eye(3)}, r"F must have shape \(2, 2\)"),
        ({"H": [[np.nan, 0], [0, 1]]}, "H must be finite"),
        ({"G": None}, "u needs G"),
        ({"u": [1.0, 2.0]}, "u must be a vector of 1"),
        ({"dt": -1.0}, "dt must be"),
        ({"sensor": "lidar"}, "sensor must be one of R"),
    ],
)
def test_a_bad_step_is_named_and_changes_nothing(change, message):
    kalman, twin = settled(), settled()
    with pytest.raises(ValueError, match=message):
        kalman.step(**{**STEP, **change})
    assert repr(kalman.step(**STEP)) == repr(twin.step(**STEP))


def test_a_missing_entry_is_as_if_its_row_were_not_there():
    both = AdaptiveFilter(**GOOD).step([np.nan, 2.0], H=np.eye(2))
    one = AdaptiveFilter(**{**GOOD, "R0": 1}).step(2.0, H=[0, 1])
    assert_allclose(both.x, one.x)
    assert_allclose(both.P, one.P)
    assert_array_equal(both.innovation, [np.nan, 2.0])


def test_the_first_step_does_no_prediction():
    estimate = AdaptiveFilter(**GOOD).step(**STEP)
    assert_allclose(estimate.x, [0.5, 1.0])


@pytest.mark.parametrize("kind", KINDS)
def test_later_steps_and_reused_arrays_never_change_an_estimate(kind):
    kalman, twin = settled(60, **kind), settled(60, **kind)
    buffers = {name: np.array(value) for name, value in STEP.items()}
    early, expected = kalman.step(**buffers), twin.step(**STEP)
    seen = repr(expected), repr(dict(expected.noise)), expected.warnings
    for buffer in buffers.values():
        buffer *= 0.5
    for _ in range(20):
        kalman.step(**buffers)
    assert (repr(early), repr(dict(early.noise)), early.warnings) == seen
    with pytest.raises(ValueError, match="read-only"):
        early.x[0] = 1.0


@pytest.mark.parametrize("kind", KINDS)
def test_a_pickled_filter_goes_on_as_the_original_does(kind):
    kalman = settled(60, **kind)
    restored = pickle.loads(pickle.dumps(kalman))
    for k in range(1, 40):
        step = {**STEP, "y": [np.sin(k), np.cos(k)], "F": np.eye(2) / k}
        original, copied = kalman.step(**step), restored.step(**step)
    assert repr(dict(copied.noise)) == repr(dict(original.noise))
    assert repr(pickle.loads(pickle.dumps(original))) == repr(original)


def test_an_unstable_unmeasured_state_ends_in_a_clear_error():
    kalman = AdaptiveFilter(**{**GOOD, "R0": 1})

    def run():
        for k in range(200):
            assert_sound(kalman.step(np.sin(k), F=np.diag([1.0, 100.0]), H=[1, 0]))

    with pytest.raises(DivergenceError, match="unstable"):
        run()


def learned_noise(kalman):
    return repr(dict(kalman.step([np.nan] * 2, F=np.zeros((2, 2)), H=np.eye(2)).noise))


NUMBERS = st.one_of(
    st.floats(-3, 3), st.sampled_from([0.0, 1e-300, 1e-30, 1e12, -1e49, 1e200, np.nan, np.inf])
)
STEPS = st.fixed_dictionaries(
    {"y": arrays(float, 2, elements=NUMBERS)},
    optional={name: arrays(float, (2, 2), elements=NUMBERS) for name in "FH"},
)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(warm=st.sampled_from([0, 3, 55]), steps=st.lists(STEPS, min_size=1, max_size=12))
def test_any_steps_give_a_sound_estimate_or_change_nothing(kind, warm, steps):
    kalman = settled(warm, **kind)
    for step in [*steps, *[STEP] * 6]:
        twin = copy.deepcopy(kalman)
        try:
            estimate = kalman.step(**{**STEP, **step})
        except ValueError as error:
            assert not isinstance(error, np.linalg.LinAlgError)  # noqa: PT017
            assert_array_equal(kalman.engine.x, twin.engine.x)
            assert_array_equal(kalman.engine.P, twin.engine.P)
            assert learned_noise(kalman) == learned_noise(twin)
        else:
            assert_sound(estimate)
