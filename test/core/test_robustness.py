"""Noise that changes, outliers, and sensors that misbehave."""

import numpy as np
import pytest

from benchmarks.accuracy.events import jump_delays, outlier_harm
from benchmarks.systems import SYSTEMS
from test.core.tracks import errors, follow, line_filter, noisy_line

pytestmark = pytest.mark.parametrize("estimator", ["differences", "innovations", "combined"])


def test_a_jump_of_r_is_followed_both_ways(estimator):
    up, down = jump_delays(SYSTEMS["velocity 10 Hz"], seed=0, phase=800, estimator=estimator)
    assert up <= 150
    assert down <= 500


def test_spikes_harm_neither_the_state_nor_r(estimator):
    state, R = outlier_harm(SYSTEMS["velocity 10 Hz"], seed=0, steps=1500, estimator=estimator)
    assert state <= 1.1
    assert pytest.approx(1.0, abs=0.1) == R


def test_a_spike_is_flagged_unless_the_gate_is_off(estimator):
    _, ys = noisy_line(0, 300)
    ys[250] += 50.0
    for gate, flagged in [(None, [250]), (1.0, [])]:
        estimates = follow(line_filter(estimator=estimator, gate=gate), ys)
        assert [k for k, estimate in enumerate(estimates) if estimate.outlier] == flagged


@pytest.mark.parametrize("shift", [30.0, 1e6])
def test_a_lasting_shift_does_not_lock_the_sensor_out(estimator, shift):
    truth, ys = noisy_line(0, 1000)
    truth[500:] += shift
    ys[500:] += shift
    estimates = follow(line_filter(estimator=estimator), ys)
    assert np.abs(errors(estimates, truth)[520:]).max() < 3.0
    assert estimates[-1].R[0, 0] == pytest.approx(1.0, rel=0.3)


def test_a_start_far_from_the_truth_is_recovered(estimator):
    truth, ys = noisy_line(0, 1000)
    estimates = follow(line_filter(estimator=estimator, x0=[5e5, 0]), ys)
    assert np.abs(errors(estimates, truth)[100:]).max() < 3.0
    assert estimates[-1].R[0, 0] == pytest.approx(1.0, rel=0.3)


def test_setting_off_after_a_long_standstill(estimator):
    moving, ys = noisy_line(0, 600, q=2.0, sigma=0.1)
    still = 0.1 * np.random.default_rng(1).standard_normal(3000)
    estimates = follow(line_filter(estimator=estimator), [*still, *ys])[3000:]
    assert np.sqrt(np.mean(errors(estimates, moving) ** 2)) < 0.3
    assert max(estimate.R[0, 0] for estimate in estimates[200:]) < 0.02
    assert np.std(errors(estimates, moving)[200:]) < 0.1


def test_a_stuck_sensor_does_not_look_perfect(estimator):
    _, ys = noisy_line(0, 500)
    estimates = follow(line_filter(estimator=estimator), [*ys, *[ys[-1]] * 1000])
    assert estimates[-1].R[0, 0] == pytest.approx(1.0, rel=0.3)


def test_forgetting_follows_a_change_that_a_long_memory_averages(estimator):
    _, ys = noisy_line(0, 3000, sigma=np.repeat([1.0, 2.0], [2000, 1000]))
    short, long = (
        follow(line_filter(estimator=estimator, detect_change=False, forgetting_time=time), ys)[-1]
        for time in (15.0, None)
    )
    assert short.R[0, 0] == pytest.approx(4.0, rel=0.3)
    assert long.R[0, 0] < 2.5


def test_nothing_winds_up_while_nothing_is_measured(estimator):
    kalman = line_filter(estimator=estimator, forgetting_time=30.0)
    before = follow(kalman, noisy_line(0, 600)[1])[-1].noise["R"]
    follow(kalman, [np.nan] * 3000)
    after = kalman.step(0.0, dt=0.1).noise["R"]
    assert after.value == pytest.approx(before.value, rel=0.1)
    assert after.standard_error < 1.3 * before.standard_error


def test_frozen_noise_stays_and_resumes(estimator):
    kalman, (_, ys) = line_filter(estimator=estimator, R0=3.0), noisy_line(0, 900)
    kalman.engine.adapting = False
    assert follow(kalman, ys[:300])[-1].R[0, 0] == pytest.approx(3.0)
    kalman.engine.adapting = True
    assert follow(kalman, ys[300:])[-1].R[0, 0] == pytest.approx(1.0, rel=0.3)


def test_a_sensor_that_goes_wrong_is_outvoted(estimator):
    truth, ys = noisy_line(0, 1500, sigma=0.1)
    ys[600::3] += 2.0
    kalman = line_filter(R0={"sound": 1, "faulty": 1}, estimator=estimator)
    estimates = [
        kalman.step(y, dt=0.1, sensor="sound" if k % 3 else "faulty") for k, y in enumerate(ys)
    ]
    assert np.sqrt(np.mean(errors(estimates, truth)[1000:] ** 2)) < 0.15
    assert estimates[-1].noise["faulty"].value > 100 * estimates[-1].noise["sound"].value


@pytest.mark.parametrize("held_sigma", [0.0, 0.01])
def test_a_receiver_that_holds_its_fix_until_it_moves(estimator, held_sigma):
    moving, ys = noisy_line(0, 400, q=50.0)
    held = held_sigma * np.random.default_rng(1).standard_normal(60)
    estimates = follow(line_filter(estimator=estimator), [*held, *ys])[60:]
    assert np.sqrt(np.mean(errors(estimates, moving) ** 2)) < 1.0
    assert estimates[-1].R[0, 0] == pytest.approx(1.0, rel=0.5)
