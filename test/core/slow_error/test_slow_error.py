"""The published covariance where sensor error is not white."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

from benchmarks.accuracy.tracks import TRACKS, score
from rtrakf_ros import ConstantVelocity
from rtrakf_ros.core import Engine, NoiseBlock, Observation
from test.core.tracks import errors, follow, line_filter, noisy_line

MODEL = ConstantVelocity(1)


def mean_nees(estimates, truth):
    variances = np.array([estimate.P[0, 0] for estimate in estimates])
    return np.mean((errors(estimates, truth) ** 2 / variances)[len(truth) // 3 :])


def test_slow_error_is_covered_and_the_state_is_left_alone():
    truth, ys = noisy_line(0, 4000, q=0.01, sigma=0.1)
    decay, rng = np.exp(-0.1 / 2.0), np.random.default_rng(1)
    ys += lfilter([np.sqrt(1 - decay**2)], [1, -decay], rng.standard_normal(4000))
    white, slow = (follow(line_filter(correlated_error=on), ys) for on in (False, True))
    assert_array_equal(errors(slow, truth), errors(white, truth))
    assert mean_nees(white, truth) > 20
    assert 0.5 < mean_nees(slow, truth) < 2
    sigma, time_constant, probability = slow[-1].slow_errors["R"]
    assert sigma == pytest.approx(1.0, rel=0.4)
    assert time_constant == pytest.approx(2.0, rel=0.6)
    assert probability > 0.99


def test_white_error_is_not_widened():
    truth, ys = noisy_line(0, 2000)
    estimates = follow(line_filter(correlated_error=True), ys)
    assert mean_nees(estimates, truth) == pytest.approx(1.0, abs=0.25)
    assert estimates[-1].slow_errors["R"].probability < 0.5


@pytest.mark.parametrize(("claim", "sigma"), [(25.0, 5.0), (0.01, None)])
def test_a_claimed_error_widens_the_covariance_where_r_does_not_explain_it(claim, sigma):
    engine = Engine([0, 0], 10, process=[NoiseBlock("Q", 1)], sensors=[NoiseBlock("gnss", 1)])
    for y in noisy_line(0, 500, sigma=0.1)[1]:
        observation = Observation("gnss", np.array([y]), MODEL.H, claimed=np.array([[claim]]))
        estimate = engine.step(MODEL.transition(0.1), observation)
    assert engine.P[0, 0] < 0.01
    assert estimate.P[0, 0] == pytest.approx(sigma**2 if sigma else engine.P[0, 0], rel=0.01)
    assert estimate.P[1, 1] == pytest.approx(engine.P[1, 1])


def test_a_forecast_is_the_step_that_it_foresees():
    kalman = line_filter(correlated_error=True)
    follow(kalman, np.cumsum(noisy_line(0, 300)[1]))
    x, P = kalman.engine.forecast(MODEL.transition(0.5))
    estimate = kalman.step(np.nan, dt=0.5)
    assert_allclose(x, estimate.x)
    assert_allclose(P, estimate.P)


def test_real_tracks_untuned(data_dir):
    ratios = []
    for name, tuned in TRACKS.items():
        rmse, overconfidence = score(data_dir, name, correlated_error=True)
        ratios.append(rmse / tuned)
        assert 0.1 < overconfidence < 5 or not name.startswith("uwb"), name
    assert max(ratios) <= 1.15
    assert np.exp(np.log(ratios).mean()) <= 1.05
