"""The smoother against least squares over the whole run, which shares none of its algebra."""

import numpy as np
import pytest

from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.core import Engine, NoiseBlock, Observation, Options, Transition
from rtrakf_ros.core.smoother import BLOCK_ROWS, BackwardPass, Smoother

X0, P0 = np.array([1.0, -2.0, 0.5]), np.diag([4.0, 1.0, 9.0])
Q = np.array([[0.5, 0.1, 0.0], [0.1, 0.2, 0.05], [0.0, 0.05, 0.3]])
R = np.array([[0.4, -0.1], [-0.1, 0.9]])


def random_steps(count, seed=0):
    """A system that changes at each step, with a control, and a fifth of the entries missing."""
    rng = np.random.default_rng(seed)
    return [
        {
            "y": np.where(rng.random(2) < 0.2, np.nan, rng.normal(0, 3, 2)),
            "F": 0.8 * np.eye(3) + rng.normal(0, 0.2, (3, 3)),
            "H": rng.normal(size=(2, 3)),
            "G": rng.normal(size=(3, 1)),
            "u": rng.normal(size=1),
        }
        for _ in range(count)
    ]


def batch_solution(steps):
    """Weigh the prior, each transition and each reading, and solve for all states at once."""
    size = 3 * len(steps)
    information, vector = np.zeros((size, size)), np.zeros(size)

    def add(first, A, b, covariance):
        own, weighted = slice(first, first + A.shape[1]), A.T @ np.linalg.inv(covariance)
        information[own, own] += weighted @ A
        vector[own] += weighted @ b

    add(0, np.eye(3), X0, P0)
    for k, step in enumerate(steps):
        if k:
            add(3 * k - 3, np.hstack([-step["F"], np.eye(3)]), step["G"] @ step["u"], Q)
        seen = ~np.isnan(step["y"])
        add(3 * k, step["H"][seen], step["y"][seen], R[np.ix_(seen, seen)])
    covariance = np.linalg.inv(information)
    blocks = [covariance[k : k + 3, k : k + 3] for k in range(0, size, 3)]
    return (covariance @ vector).reshape(-1, 3), np.array(blocks)


def known_noise():
    return AdaptiveFilter(x0=X0, P0=P0, Q0=Q, R0=R, estimator="none")


def assert_equal(result, expected):
    for values, wanted in zip(result, expected, strict=True):
        np.testing.assert_allclose(values, wanted, rtol=0, atol=1e-8)


@pytest.mark.parametrize("count", [1, 2, BLOCK_ROWS + 1, BLOCK_ROWS + 60])
def test_it_equals_batch_least_squares(count):
    steps, smoother = random_steps(count), Smoother(known_noise())
    for step in steps:
        smoother.step(**step)
    assert_equal(smoother.smooth(), batch_solution(steps))


def test_steps_may_follow_and_arguments_may_be_reused():
    steps, smoother, y = random_steps(30), Smoother(known_noise()), np.zeros(2)
    assert smoother.smooth().x.shape == (0, 3)
    for k, step in enumerate(steps):
        y[:] = step["y"]
        smoother.step(y, step["F"], step["H"], step["G"], step["u"])
        if k == 10:
            assert_equal(smoother.smooth(), batch_solution(steps[:11]))
    with pytest.raises(ValueError, match="y must"):
        smoother.step([1, 2, 3])
    assert_equal(smoother.smooth(), batch_solution(steps))


def test_nothing_passes_through_a_reset():
    steps, kf = random_steps(40), known_noise()
    smoother = Smoother(kf)
    for k, step in enumerate(steps):
        if k == 20:
            kf.engine.reset_state([50, 50, 50], 1.0)
        smoother.step(**step)
    x, P = smoother.smooth()
    assert_equal((x[:20], P[:20]), batch_solution(steps[:20]))


def test_steps_between_the_marks_still_count():
    steps, kf = random_steps(50), known_noise()
    backward = BackwardPass(kf.engine)
    kf.engine.journal = backward.follow
    for k, step in enumerate(steps):
        kf.step(**step)
        if k % 7 == 3:
            backward.mark(k)
    x, P, marked = map(list, zip(*reversed(backward), strict=True))
    assert marked == list(range(45, 0, -7))
    assert_equal((x, P), (series[marked] for series in batch_solution(steps)))


def test_a_constant_is_known_at_the_start_as_well_as_at_the_end():
    """The second state has no process noise, and the third is set to zero at each step."""
    fixed = Options(estimator="none")
    blocks = {"process": [NoiseBlock("Q", np.eye(1))], "sensors": [NoiseBlock("R", np.eye(2))]}
    engine = Engine(np.zeros(3), 1e6, **blocks, options=fixed)
    backward = BackwardPass(engine)
    engine.journal = backward.follow
    transition = Transition(np.diag([1.0, 1, 0]), np.eye(3, 1))
    H = np.array([[1.0, 0, 1], [1, 1, 0]])
    for y in np.random.default_rng(0).normal([0, 2], 1, (100, 2)):
        engine.step(transition, Observation("R", y, H))
        backward.mark()
    for x, P in reversed(backward):
        assert (x[1], P[1, 1]) == pytest.approx((engine.x[1], engine.P[1, 1]), rel=1e-6)


def test_a_wrong_guess_of_the_noise_does_not_spoil_the_start():
    rng, model, dt = np.random.default_rng(1), ConstantVelocity(1), 0.1
    step, true = model.transition(dt), [np.zeros(2)]
    for _ in range(799):
        true.append(step.F @ true[-1] + step.noise_input @ rng.normal(size=len(step.noise_input.T)))
    readings = np.array(true)[:, :1] + rng.normal(0, 0.5, (800, 1))

    def smoothed(**noise):
        smoother = Smoother(AdaptiveFilter(x0=[0, 0], P0=100, model=model, **noise))
        for y in readings:
            smoother.step(y, dt=dt)
        return smoother.smooth()

    ours, best = smoothed(Q0=1, R0=100), smoothed(Q0=1, R0=0.25, estimator="none")
    sigma = np.sqrt(best.P[:50, 0, 0])
    assert np.abs(ours.x - best.x)[:50, 0].max() < 0.5 * sigma.min()
    assert np.sqrt(ours.P[:50, 0, 0]) == pytest.approx(sigma, rel=0.2)


def test_a_quiet_end_does_not_make_a_noisy_start_overconfident():
    smoother = Smoother(AdaptiveFilter(x0=[0, 0], P0=100, Q0=1, R0=1, model=ConstantVelocity(1)))
    for y in np.random.default_rng(0).normal(0, np.repeat([1.0, 0.01], [250, 450])):
        smoother.step([y], dt=0.1)
    x, P = smoother.smooth()
    assert np.mean(x[:50, 0] ** 2 / P[:50, 0, 0]) < 4
