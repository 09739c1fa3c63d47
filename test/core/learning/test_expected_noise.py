"""Noise that is steered and bounded by other evidence than the innovations."""

import numpy as np
import pytest

from rtrakf_ros.core import Engine, NoiseBlock, Observation, Options, Transition

STEP = Transition(np.eye(2), np.eye(2))


def engine(estimator="innovations"):
    return Engine(
        np.zeros(2),
        np.eye(2),
        process=[NoiseBlock("Q", np.eye(2), "diagonal", floor=1e-4)],
        sensors=[NoiseBlock("R", 0.01 * np.eye(2), "fixed")],
        options=Options(estimator=estimator),
    )


def learned(kf, sigma, steps=1500):
    walk = kf.x + np.random.default_rng(0).normal(0, sigma, (steps, 2)).cumsum(axis=0)
    for y in np.random.default_rng(1).normal(walk, 0.1):
        kf.step(STEP, Observation("R", y, np.eye(2)))
    return kf.noise_of("Q").diagonal()


def expect(kf, usual, least, most):
    kf.expect_noise("Q", *(np.broadcast_to(v, 2) for v in (usual, least, most)))


def test_what_was_learned_follows_the_usual_value_in_proportion():
    kf = engine()
    before = learned(kf, [2.0, 0.5])
    expect(kf, [9.0, 1.0], 0.0, 1e6)
    assert kf.noise_of("Q").diagonal() == pytest.approx(before * [9, 1], rel=1e-3)


def test_learning_stays_under_the_ceiling_and_is_lifted_to_the_least():
    kf = engine()
    expect(kf, 1.0, 0.0, 2.0)
    assert learned(kf, [2.0, 0.5]) == pytest.approx([2.0, 0.25], rel=0.15)
    expect(kf, 1.0, 0.5, 2.0)
    assert kf.noise_of("Q")[1, 1] == pytest.approx(0.5)


def test_a_fixed_filter_stays_fixed():
    kf = engine("none")
    expect(kf, 9.0, 4.0, 16.0)
    assert kf.noise_of("Q") == pytest.approx(np.eye(2))
