"""A lone sensor on a body that rests and then moves fast."""

import numpy as np
import pytest

from rtrakf_ros import AdaptiveFilter, ConstantVelocity

SIGMA = 0.05


def filtered(truth, rate, seed=0, faults=0.0, **settings):
    """The estimates, their errors, and the errors of the readings."""
    noise = SIGMA * np.random.default_rng(seed).standard_normal(truth.shape)
    kalman = AdaptiveFilter(
        x0=np.zeros(4), P0=100, Q0=1, R0=1, model=ConstantVelocity(2), **settings
    )
    estimates = [kalman.step(y, dt=1 / rate) for y in truth + noise + faults]
    return estimates, np.array([e.x[:2] for e in estimates]) - truth, noise


def swaying(rest, rate, amplitude, period):
    phase = 2 * np.pi / period * np.maximum(np.arange(-rest, 40, 1 / rate), 0.0)
    return amplitude * np.column_stack([1 - np.cos(phase), 0.6 - 0.6 * np.cos(0.7 * phase)])


@pytest.mark.parametrize("structure", ["diagonal", "full"])
@pytest.mark.parametrize("rest", [8, 60])
@pytest.mark.parametrize(("amplitude", "period"), [(0.15, 2.5), (1.0, 6.0), (3.0, 6.0)])
def test_motion_after_a_rest_is_not_learned_as_noise(rest, amplitude, period, structure):
    truth = swaying(rest, 5, amplitude, period)
    estimates, errors, noise = filtered(truth, 5, q_structure=structure)
    moving = slice(5 * rest, None)
    assert np.linalg.norm(errors[moving]) < 1.1 * np.linalg.norm(noise[moving])
    assert estimates[-1].R.diagonal().max() < 2 * SIGMA**2


def test_a_departure_too_sudden_for_the_gate_costs_one_reading():
    estimates, errors, _ = filtered(swaying(60, 1, 3.0, 6.0), 1)
    assert [k for k, estimate in enumerate(estimates) if estimate.outlier] == [61]
    assert np.abs(errors[62:]).max() < 5 * SIGMA


@pytest.mark.parametrize("length", [1, 2])
def test_a_short_jump_of_the_readings_is_no_departure(length):
    faults = np.zeros((400, 2))
    faults[300 : 300 + length] = 3.0
    estimates, errors, _ = filtered(0 * faults, 5, faults=faults)
    assert np.abs(errors[250:]).max() < 2 * SIGMA
    assert estimates[-1].Q.max() < 2 * estimates[299].Q.max()


@pytest.mark.parametrize(("speed", "spike"), [(0.0, 80), (0.2, 25)])
def test_a_spike_after_a_large_innovation_is_no_departure(speed, spike):
    truth = speed * np.arange(400)[:, None] / 5 * np.ones(2)
    faults = np.zeros((400, 2))
    faults[300:302] = SIGMA * np.array([[3.5], [spike]])
    _, errors, _ = filtered(truth, 5, faults=faults)
    assert np.abs(errors[250:]).max() < 3 * SIGMA


def test_a_sensor_that_spikes_often_does_not_set_off_by_a_spike():
    faults = np.zeros((400, 2))
    faults[[220, 260, 300, 301]] = SIGMA * np.array([[20], [-20], [3.5], [15]])
    _, errors, _ = filtered(0 * faults, 5, faults=faults)
    assert np.abs(errors[200:]).max() < 3 * SIGMA


def test_a_long_rest_is_still_averaged():
    _, errors, noise = filtered(np.zeros((5000, 2)), 10)
    assert np.linalg.norm(errors[500:]) < 0.3 * np.linalg.norm(noise[500:])
