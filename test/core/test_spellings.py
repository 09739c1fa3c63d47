"""A plant as engineers write it gives the results of the same plant spelled out."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from rtrakf_ros import AdaptiveFilter, ConstantVelocity, Smoother

F, G, H = np.array([[0.9, 0.2], [0, 0.7]]), np.array([[0.1], [1]]), np.array([[1.0, 0], [1, 1]])
GUESSES = {"x0": [0, 0], "P0": 1, "Q0": 1, "R0": np.eye(2)}
READINGS = np.random.default_rng(0).normal(size=(80, 2))


def make(**keywords):
    return AdaptiveFilter(**GUESSES | keywords)


def last(kalman, readings=READINGS, **matrices):
    *_, estimate = (kalman.step(y, **{"F": F, "H": H} | matrices) for y in readings)
    return repr(estimate)


def test_the_feedthrough_of_the_steps_own_control_is_taken_off():
    D = np.array([[2.0], [-1]])
    direct, plain = make(), make()
    for y, u in zip(READINGS, READINGS[::-1, :1], strict=True):
        assert_allclose(direct.step(y + D @ u, F, H, G, u, D=D).x, plain.step(y, F, H, G, u).x)
    assert last(make(), D=0 * D, u=u) == last(make(), D=0, u=u) == last(make())


def test_each_steps_noise_input_makes_its_q():
    kalman = make(noise_input=G, Q0=3.0, estimator="none")
    kalman.step(READINGS[0], H=H)
    for own in (2 * G, None, G[::-1]):
        used = G if own is None else own
        assert_allclose(kalman.step(READINGS[0], F, H, noise_input=own).Q, 3 * used @ used.T)


def test_scalar_guesses_take_their_sizes_from_the_steps():
    spelled_out = last(make(Q0=[[2]], R0=[3, 3], noise_input=G, r_floor=0.1))
    assert last(make(Q0=2, R0=3, r_floor=0.1), noise_input=G) == spelled_out
    assert last(make(Q0=2, R0=3, r_floor=[0.1, 0.1]), noise_input=G) == spelled_out


def test_a_size_stays_once_a_step_has_shown_it_and_a_failed_step_shows_none():
    kalman = make(R0=1)
    with pytest.raises(ValueError, match="F must have shape"):
        kalman.step([1, 2, 3], np.eye(3), np.ones((3, 2)), noise_input=np.ones((2, 3)))
    assert kalman.step([1, 2], F, H, noise_input=G).R.shape == (2, 2)
    with pytest.raises(ValueError, match="y must be a vector of 2"):
        kalman.step([1], F, H[:1], noise_input=G)
    with pytest.raises(ValueError, match=r"noise_input is missing; it must have shape \(2, 1\)"):
        kalman.step([1, 2], F, H)


def test_what_was_set_before_the_first_step_outlasts_its_sizes():
    ours, expected = make(R0=1), make()
    for kalman in (ours, expected):
        kalman.engine.adapting = False
        kalman.engine.reset_state([5, 6], 0.1)
    assert last(ours, READINGS[:30]) == last(expected, READINGS[:30])


def test_a_sensor_that_is_first_heard_late_costs_no_learned_noise():
    kalman = AdaptiveFilter(
        model=ConstantVelocity(1), x0=[0, 0], P0=1, Q0=1, R0={"position": 1, "both": 7}
    )
    *_, before = (kalman.step(y, dt=1.0, sensor="position") for y in 0.1 * READINGS.ravel())
    kalman.engine.adapting = False
    after = kalman.step([0, 0], H=np.eye(2), dt=1.0, sensor="both")
    assert before.noise["position"].value < 0.1
    assert_allclose(after.noise["position"].value, before.noise["position"].value)
    assert_allclose(after.R, 7 * np.eye(2))


def test_the_smoother_follows_the_sizes():
    ours, expected = Smoother(make(R0=1)), Smoother(make(noise_input=G))
    for y in np.ma.masked_greater(READINGS, 1.5):
        ours.step(y, F, H, noise_input=G), expected.step(y.filled(np.nan), F, H)
    assert_array_equal(ours.smooth().x, expected.smooth().x)


@pytest.mark.parametrize("under_the_mask", [-999, np.inf])
@pytest.mark.parametrize("spell", [np.ma.array, list, lambda y: [y], lambda y: y[:, None]])
def test_a_masked_entry_is_missing(under_the_mask, spell):
    gaps = READINGS > 0.8
    masked = np.ma.array(np.where(gaps, under_the_mask, READINGS), mask=gaps)
    assert gaps.all(axis=1).any()
    assert last(make(), map(spell, masked)) == last(make(), masked.filled(np.nan))


def test_a_mask_elsewhere_is_refused_unless_it_hides_nothing():
    assert last(make(), F=np.ma.array(F)) == last(make())
    for name in "FH":
        with pytest.raises(ValueError, match=f"{name} has masked entries"):
            last(make(), **{name: list(np.ma.masked_equal(F, 0))})
    with pytest.raises(ValueError, match="P0 has masked entries"):
        make(P0=np.ma.masked_equal([1, 2], 2))


@pytest.mark.parametrize("estimator", [None, "innovations", "none"])
def test_a_singular_guess_filters_as_its_factor_does(estimator):
    keywords = {"estimator": estimator, "q_structure": "fixed"}
    whole, factored = make(Q0=G @ G.T, **keywords), make(noise_input=G, **keywords)
    for y in READINGS:
        assert_allclose(whole.step(y, F, H).x, factored.step(y, F, H).x, 1e-6)


LONG = np.ones(20_000)


@pytest.mark.parametrize(
    ("keywords", "step", "message"),
    [
        ({"x0": LONG}, {}, "x0 has 20000 states; the limit is 64"),
        ({"P0": LONG}, {}, r"P0 must have shape \(2, 2\)"),
        ({"Q0": LONG}, {}, r"Q0 must have shape \(2, 2\)"),
        ({"R0": LONG}, {}, "R0 has 20000 axes; the limit is 64"),
        ({"R0": 1, "r_floor": LONG}, {}, "r_floor has 20000 entries; the limit is 64"),
        ({"noise_input": [LONG, LONG]}, {}, "noise_input has 20000 columns; the limit is 64"),
        ({"P0": np.broadcast_to(1.0, (20_000, 20_000))}, {}, "P0 has 400000000 entries"),
        ({"R0": 1}, {"y": LONG}, "y has 20000 entries; the limit is 64"),
        ({}, {"noise_input": [LONG, LONG]}, "noise_input has 20000 columns"),
    ],
)
def test_a_size_is_refused_before_memory_is_taken_for_it(keywords, step, message):
    make()  # The kernels are loaded by now.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            make(**keywords).step(**{"y": [0, 0], "H": H} | step)
        assert tracemalloc.get_traced_memory()[1] < 10 * LONG.nbytes
    finally:
        tracemalloc.stop()
