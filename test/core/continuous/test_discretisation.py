"""F, G and Q are exact for any A, dt and units."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_continuous_lyapunov

from rtrakf_ros import ConstantAcceleration, ContinuousModel, DivergenceError
from rtrakf_ros.core.continuous import discretisation
from test.core.continuous.plants import POLE_A, POLE_B, van_loan


def process_noise(transition, density):
    L = transition.noise_input
    return L @ np.kron(np.eye(L.shape[1] // len(density)), density) @ L.T


def assert_same_covariance(Q, expected, tolerance):
    sigma = np.sqrt(expected.diagonal())
    assert_allclose(Q / sigma / sigma[:, None], expected / sigma / sigma[:, None], 0, tolerance)


@pytest.mark.parametrize("n", [1, 2, 5, 12])
@pytest.mark.parametrize("dt", [1e-6, 0.01, 0.37, 1.5])
@pytest.mark.parametrize("decades", [0, 12])
def test_a_random_plant_in_any_units_equals_van_loan(n, dt, decades):
    rng = np.random.default_rng(n)
    A, B, gamma, root = (rng.normal(size=shape) for shape in ((n, n), (n, 2), (n, 3), (3, 3)))
    u, density = rng.normal(size=2), root @ root.T
    F, G, Q = van_loan(A, B, gamma @ density @ gamma.T, dt)
    unit = 10 ** rng.uniform(-decades, decades, (n, 1))
    ours = ContinuousModel(unit * A / unit.T, unit * B, unit * gamma).transition(dt, u)
    assert_allclose(ours.F / unit * unit.T, F, 1e-11, 1e-13)
    assert_allclose(ours.drive / unit[:, 0], G @ u, 1e-10)
    assert_same_covariance(process_noise(ours, density) / unit / unit.T, Q, 1e-10)
    assert ours.dt == dt


@pytest.mark.parametrize("dt", [1e-9, 1e-4, 0.3, 50.0, 1e6])
def test_a_stiff_plant_keeps_its_slow_modes(dt):
    """Modes from a nanosecond to three hours, and an unstable one; each has a closed form."""
    rates = np.array([-1e9, -3e4, -1.0, -1e-4, 1e-5])
    modes = np.eye(5) + np.eye(5, k=-1)
    into_modes = np.linalg.inv(modes)
    A = np.diag(rates)
    A[1:, :] += np.diag(rates)[:-1]
    ours = ContinuousModel(A @ into_modes, modes @ np.ones(5), modes).transition(dt, 1.0)
    sums, density = rates + rates[:, None], np.ones((5, 5)) + np.eye(5)
    assert_allclose(ours.F, modes * np.exp(rates * dt) @ into_modes, 1e-6, 1e-6)
    assert_allclose(ours.drive, modes @ (np.expm1(rates * dt) / rates), 1e-6)
    expected = modes @ (density * np.expm1(sums * dt) / sums) @ modes.T
    assert_same_covariance(process_noise(ours, density), expected, 1e-6)


def test_a_fast_mode_costs_a_slow_one_no_digits():
    ours = ContinuousModel([[-1e12, 0], [1, -1]]).transition(0.7)
    assert ours.F[1, 1] == pytest.approx(np.exp(-0.7), rel=1e-13)


@pytest.mark.parametrize("dt", [1e-7, 0.02, 3e8])
def test_integrators_equal_the_kinematic_model(dt):
    ours = ContinuousModel(np.eye(3, k=1), noise_input=[0, 0, 1]).transition(dt)
    expected = ConstantAcceleration(1).transition(dt)
    assert_allclose(ours.F, expected.F, 1e-14)
    assert_allclose(process_noise(ours, np.eye(1)), process_noise(expected, np.eye(1)), 1e-13)


def test_the_far_end_of_a_long_fast_chain_gets_its_noise():
    n, gain = 30, 1e4
    ours = ContinuousModel(gain * np.eye(n, k=-1), noise_input=np.eye(n, 1)).transition(1 / gain)
    j = np.arange(n)
    expected = 1 / gain / (2 * j + 1) / np.cumprod(np.maximum(j, 1.0)) ** 2
    assert_allclose(process_noise(ours, np.eye(1)).diagonal(), expected, 1e-12)


def test_after_a_long_gap_a_stable_plant_is_stationary():
    A = np.array([[0, 1, 0], [-400, -0.4, 1], [0, 0, -5e3]])
    ours = ContinuousModel(A, [0, 0, 1]).transition(1e9, 2.0)
    assert_allclose(ours.F, 0, atol=1e-12)
    assert_allclose(ours.drive, np.linalg.solve(-A, [0, 0, 2]), 1e-10, 1e-18)
    stationary = solve_continuous_lyapunov(A, -np.eye(3))
    assert_same_covariance(process_noise(ours, np.eye(3)), stationary, 1e-9)
    assert ours.noise_input.shape[1] <= 3 * 3


def test_no_time_changes_nothing():
    ours = ContinuousModel(POLE_A, POLE_B).transition(0, 3.0)
    assert_array_equal(ours.F, np.eye(4))
    assert not ours.drive.any()
    assert not ours.noise_input.any()


def test_an_unstable_plant_over_too_long_a_gap_is_a_divergence():
    with pytest.raises(DivergenceError, match="A is unstable"):
        ContinuousModel(POLE_A).transition(1e4)


def test_a_result_does_not_depend_on_the_earlier_ones_and_no_cache_is_pickled():
    used = ContinuousModel(POLE_A - 900 * np.eye(4), POLE_B)
    size = len(pickle.dumps(used))
    for dt in np.random.default_rng(0).uniform(0, 2, 2 * discretisation.MOST_CACHED):
        used.transition(dt)
    assert len(pickle.dumps(used)) == size
    for dt in (1e-4, 0.013, 1.7):
        fresh = pickle.loads(pickle.dumps(used))
        for ours, expected in zip(used.transition(dt, 1), fresh.transition(dt, 1), strict=True):
            assert_array_equal(ours, expected)


def test_an_interval_that_repeats_or_jitters_needs_few_joins(monkeypatch):
    joins, joined = [], discretisation._joined
    monkeypatch.setattr(discretisation, "_joined", lambda *two: joins.append(1) or joined(*two))
    stiff = ContinuousModel([[-1e5, 0], [1, -1]])
    assert stiff.transition(0.01).noise_input is stiff.transition(0.01).noise_input
    for dt in np.random.default_rng(0).normal(0.01, 1e-4, 500):
        stiff.transition(dt)
    assert 500 < len(joins) < 700
