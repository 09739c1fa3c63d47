"""What a sensor declares of its own noise is evidence."""

import numpy as np
import pytest

from test.pipeline.running import build, sigma_of

SECOND = 10**9


def learned_sigmas(true, declared, sensor=None, **top):
    """Return the learned sigma after each reading of a speed, which is steady."""
    wheels = {"type": "TwistWithCovarianceStamped", "fields": "vx"} | (sensor or {})
    pipeline, sigmas = build({"w": wheels}, model="planar", max_delay=0, **top), []
    readings = np.random.default_rng(0).normal(1.0, true)
    for k, (y, sigma) in enumerate(zip(readings, declared, strict=True), start=1):
        pipeline.push_sample("w", k * SECOND // 20, [y], [[sigma**2]])
        pipeline.flush()
        sigmas.append(sigma_of(pipeline, "w")[0])
    return np.array(sigmas)


@pytest.mark.parametrize("boast", [0.1, 1.0, 10.0])
def test_the_noise_follows_a_declared_change_at_once_whatever_the_declared_size(boast):
    true = np.repeat([0.02, 0.4, 0.02], [400, 100, 100])
    sigmas = learned_sigmas(true, true / boast)
    assert sigmas[[399, 400, 500]] == pytest.approx(true[[399, 400, 500]], rel=0.4)


def test_a_mode_that_exaggerates_leaves_the_other_as_it_was_learned():
    sigmas = learned_sigmas(np.full(800, 0.05), np.repeat([0.05, 50.0, 0.05], [400, 300, 100]))
    assert sigmas[699] < 1.0
    assert sigmas[700] == pytest.approx(0.05, rel=0.3)


@pytest.mark.parametrize(
    ("sensor", "top"),
    [({"r_structure": "fixed"}, {}), ({}, {"adapt": False}), ({}, {"estimator": "none"})],
)
def test_a_given_noise_that_is_not_learned_stays_what_it_is(sensor, top):
    true = np.repeat([0.02, 0.4], 20)
    assert learned_sigmas(true, true, {"R0": 0.01} | sensor, **top) == pytest.approx(0.1)


def test_an_ignored_covariance_changes_nothing():
    true, ignoring = np.full(40, 0.05), {"covariance": "ignore"}
    sigmas = learned_sigmas(true, np.repeat([0.02, 0.4], 20), ignoring)
    assert sigmas == pytest.approx(learned_sigmas(true, true, ignoring))


@pytest.mark.parametrize("white_share", [0.1, 0.5])
def test_the_lasting_part_of_a_claim_is_never_averaged_away(white_share):
    sensors = {"w": {"type": "Odometry", "fields": "vx yaw_rate"}, "gnss": "NavSatFix"}
    pipeline, rng, outputs = build(sensors, world_frame="map"), np.random.default_rng(0), []
    for k in range(1, 600):
        outputs += pipeline.push_sample("w", k * SECOND // 2, rng.normal([0.5, 0.0], 0.005))
        fix = rng.normal([0.25 * k, 0.0], 2 * white_share**0.5)
        outputs += pipeline.push_sample("gnss", k * SECOND // 2 + 1, fix, 4 * np.eye(2))
    assert min(output.P[0, 0] for output in outputs + pipeline.flush()) > 0.5 * 4 * (
        1 - white_share
    )


def test_a_receiver_that_rounds_its_fixes_is_sound_and_no_better_than_its_steps():
    """The robot takes 10 s to cross one step, of 2 m."""
    sensors = {"w": {"type": "Odometry", "fields": "vx yaw_rate"}, "gnss": "NavSatFix"}
    pipeline, rng = build(sensors, world_frame="map"), np.random.default_rng(0)
    for k in range(1, 500):
        pipeline.push_sample("w", k * SECOND // 5, rng.normal([0.2, 0.0], 0.005))
        fix = 2 * np.round(rng.normal([0.032 * k, 0.024 * k], 0.02) / 2)
        pipeline.push_sample("gnss", k * SECOND // 5 + 1, fix, 0.5**2 * np.eye(2))
    last = pipeline.flush()[-1]
    assert not pipeline.faults()
    assert sigma_of(pipeline, "gnss").min() > 0.9 * 2 / 12**0.5
    assert last.x[:2] == pytest.approx([0.032 * 499, 0.024 * 499], abs=0.7)
    assert last.P[0, 0] > 0.4**2


def test_learning_starts_from_what_a_precise_receiver_claims():
    sensors = {"w": "Odometry", "compass": {"type": "Imu", "fields": "yaw"}, "gnss": "NavSatFix"}
    pipeline, rng = build(sensors, model="planar", world_frame="map"), np.random.default_rng(0)
    for k in range(1, 4):
        pipeline.push_sample("compass", k * SECOND - 1, [0.0])
        pipeline.push_sample("gnss", k * SECOND, rng.normal(0, 0.01, 2), 0.01**2 * np.eye(2))
    pipeline.flush()
    assert sigma_of(pipeline, "gnss").max() < 0.03


@pytest.mark.parametrize("residue", [1e-160, 1e-20])
def test_a_variance_that_is_all_but_zero_is_as_unknown_as_zero(residue):
    true = np.full(60, 0.05)
    sigmas, without = (
        learned_sigmas(true, np.repeat([first, 0.05, first, 0.05], 15)) for first in (residue, 0.0)
    )
    np.testing.assert_array_equal(sigmas, without)
