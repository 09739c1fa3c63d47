"""R stays above what a reading's own values imply."""

import numpy as np
import pytest

from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.core.learning.resolution import Resolution

STEP = 2 * np.pi / 4096
SLOW = 40 * STEP * np.sin(np.arange(1500) / 400)  # about ten readings on each count
COUNTED = STEP * np.round(SLOW / STEP)


def floors(values):
    resolution, seen = Resolution(1), []
    for value in values:
        resolution.add(np.array([value]), lambda: np.ones((1, 1)))
        seen.append(resolution.variances[0])
    return np.array(seen)


def stray(values):
    return values + 0.4 * STEP * (np.arange(len(values)) == 700)


@pytest.mark.parametrize(
    "values",
    [
        COUNTED,
        COUNTED + 0.123,
        COUNTED.round(6),
        COUNTED.astype(np.float32).astype(float),
        stray(COUNTED),
        (COUNTED + np.pi - 20 * STEP + np.pi) % (2 * np.pi) - np.pi,
        STEP * np.round(np.random.default_rng(0).normal(0, 2, 1500)),
    ],
    ids=["exact", "offset", "six decimals", "single", "stray value", "wrapped", "noisy"],
)
def test_the_step_is_found_and_kept(values):
    assert floors(values)[200:] == pytest.approx(STEP**2 / 12, rel=0.01)


@pytest.mark.parametrize(
    "values",
    [
        np.random.default_rng(0).normal(size=20_000),
        np.random.default_rng(0).normal(size=500).repeat(4),
        0.1 * np.arange(500),
    ],
    ids=["continuous", "held between samples", "ramp"],
)
def test_no_step_is_found_where_there_is_none(values):
    assert not floors(values)[50:].any()


@pytest.mark.parametrize("r_structure", ["full", "diagonal", "scaled"])
@pytest.mark.parametrize("estimator", ["combined", "differences", "innovations"])
@pytest.mark.parametrize("guess", [1e-3, 1e3])
def test_r_stays_above_a_twelfth_of_the_squared_step(estimator, r_structure, guess):
    kalman = AdaptiveFilter(
        x0=[0, 0], P0=1, Q0=1e-8, R0=guess * STEP**2 * np.ones(2), r_structure=r_structure,
        estimator=estimator,
    )  # fmt: skip
    exact = SLOW + 0.1 * STEP * np.random.default_rng(0).normal(size=len(SLOW))
    ys = np.column_stack([COUNTED, exact])[:600]
    learned = [kalman.step(y, F=[[1, 1], [0, 1]], H=[[1, 0], [1, 0]]).R[0, 0] for y in ys]
    assert min(learned[50:]) >= 0.999 * STEP**2 / 12
    assert learned[-1] < STEP**2 / 4


def test_the_step_shows_through_a_feedthrough_and_under_a_kinematic_model():
    kalman = AdaptiveFilter(model=ConstantVelocity(1), x0=[0, 0], P0=1, Q0=1, R0=1e-12)
    pushes = np.random.default_rng(0).normal(size=len(COUNTED))
    for y, u in zip(COUNTED, pushes, strict=True):
        estimate = kalman.step(y, dt=0.002, D=0.03 * STEP, u=u)
    assert 0.999 < estimate.R[0, 0] / (STEP**2 / 12) < 2


@pytest.mark.parametrize("estimator", ["combined", "differences", "innovations"])
def test_an_entry_that_never_moves_does_not_look_perfect(estimator):
    kalman = AdaptiveFilter(x0=[0, 0], P0=1, Q0=1, R0=[1, 1], estimator=estimator)
    for y in np.random.default_rng(0).normal(size=500):
        estimate = kalman.step([y, 0.0], F=0.9 * np.eye(2), H=np.eye(2))
    assert estimate.R[1, 1] > 0.3


def test_a_fixed_r_is_the_users_word():
    kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1e-8, R0=1e-12, r_structure="fixed")
    assert [kalman.step(y, F=1, H=1) for y in COUNTED[:300]][-1].R[0, 0] == 1e-12


@pytest.mark.parametrize("estimator", ["combined", "differences", "innovations"])
def test_a_staircase_is_not_taken_for_process_noise(estimator):
    """The control moves a precise stage by a count in 20 readings, and Q is all but zero."""
    kalman = AdaptiveFilter(x0=[0], P0=1, Q0=1e-6, R0=0.1, estimator=estimator)
    rng = np.random.default_rng(0)
    pushes = 0.05 * rng.uniform(0.5, 1.5, 60).repeat(50)
    stage = np.cumsum(pushes + 1e-3 * rng.normal(size=3000))
    steps = zip(stage.round(), pushes, strict=True)
    errors = np.array([kalman.step(y, F=1, H=1, G=1, u=u).x[0] for y, u in steps]) - stage
    assert errors[1000:].std() < 0.08  # The readings' is 0.29.
