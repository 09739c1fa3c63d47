"""A constant moves the published state only as far as the data have proven it."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from benchmarks.fleet import harm, runs
from rtrakf_ros.pipeline.calibration.constants import Priors
from rtrakf_ros.pipeline.calibration.proof import PIVOT, Proof
from test.pipeline.integrity.drive import BEACONS, Drive, laps


def posterior(prior, H, y):
    """Return the mean, the covariance and the evidence, with unit noise."""
    S = H @ prior @ H.T + np.eye(len(y))
    gain = prior @ H.T @ np.linalg.inv(S)
    return gain @ y, prior - gain @ H @ prior, multivariate_normal.pdf(y, cov=S)


@pytest.mark.parametrize("seed", range(4))
def test_the_weighing_is_the_average_of_a_filter_for_each_hypothesis(seed):
    """The states are x and y, and then two mounts of two axes."""
    rng = np.random.default_rng(seed)
    sigmas, H = np.array([5, 5, 0.3, 0.3, 0.5, 0.5]), 3 * rng.normal(size=(7, 6))
    y = H @ rng.normal(0, sigmas * [1, 1, 0, 0, 1, 1]) + rng.normal(size=7)
    is_free = [np.repeat([1, *free], 2) for free in itertools.product([1, 0], repeat=2)]
    each = [posterior(np.diag((sigmas * free) ** 2), H, y)[:2] for free in is_free]
    means, covariances = map(np.array, zip(*each, strict=True))
    near = 1 / (1 / sigmas**2 + 1 / PIVOT**2)  # A mount within the pivot's play is no evidence.
    evidence = np.array(
        [posterior(np.diag(np.where(f, sigmas**2, near)), H, y)[2] for f in is_free]
    )
    odds = evidence / evidence.sum()
    mean = np.average(means, axis=0, weights=odds / (covariances[:, 0, 0] + covariances[:, 1, 1]))
    spread = np.einsum("hi,hj->hij", means - mean, means - mean)

    def sensor(first):
        priors = Priors(mount=dict.fromkeys("xy", sigmas[first]))
        constants = SimpleNamespace(delay=None, mount={0: first, 1: first + 1}, priors=priors)
        return SimpleNamespace(
            constants=constants, measurement=SimpleNamespace(ranges=False, calibrate=())
        )

    proof = Proof([sensor(2), sensor(4)], [0, 1], {})
    weighing = proof.weigh(means[0], covariances[0], 0.0)
    x, P = proof.revision(weighing, 6)(means[0], covariances[0])
    np.testing.assert_allclose(x, mean)
    np.testing.assert_allclose(P, np.average(covariances + spread, axis=0, weights=odds))
    assert weighing.free[::2] == pytest.approx([odds[0] + odds[1], odds[0] + odds[2]])


def rmse(result):
    return np.sqrt((result.errors[result.t > 15, :2] ** 2).sum(axis=1).mean())


@pytest.mark.parametrize(
    ("placed_by", "legs"),
    [(["tag"], [(3, 0, 0), (47, 8.0, 0)]), (["tag"], laps(50)), (list(BEACONS), laps(50))],
    ids=["straight", "laps", "beacons"],
)
def test_a_sensor_that_is_as_described_loses_next_to_nothing(placed_by, legs):
    drive = Drive(" ".join(["wheels gyro", *placed_by]), legs)
    result, told = drive.run(), drive.run(**{f"sensors.{s}.calibrate": "none" for s in placed_by})
    assert rmse(result) < 1.25 * rmse(told)
    constants = [c for c in result.pipeline.calibration() if c.sensor in placed_by]
    assert constants
    for constant in constants:
        assert constant.value == pytest.approx(
            float("scale" in constant.name), abs=4 * constant.sigma
        )
    written = {key.rsplit(".")[-1] for key in result.pipeline.tuned_parameters()}
    assert written.isdisjoint({"delay", "mount"})


def test_a_slice_of_the_fleet_has_no_robot_far_worse_than_a_fixed_filter():
    """The mean of ten short runs scatters by a fifth, so its bound is loose."""
    trials = [harm.trial(number, seconds=60.0) for number in range(500, 510)]
    assert runs.geometric_mean(trials) < 1.4
    assert max(trial.ratio for trial in trials) < 4
    assert sum(trial.overconfident for trial in trials) <= 3
