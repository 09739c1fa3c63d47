"""A position's slow error, where other sensors can tell it from motion."""

import numpy as np
import pytest
from scipy.signal import lfilter

from test.pipeline.integrity.drive import Drive, laps, ns
from test.pipeline.running import build


def wander(log, sigma, lasting, seed, fields=("x", "y")):
    decay = np.exp(-(log.t[1] - log.t[0]) / lasting)
    pushes = np.random.default_rng(seed).normal(size=(2, len(log.t))) * np.sqrt(1 - decay**2)
    for axis, error in zip(fields, lfilter([sigma], [1, -decay], pushes), strict=False):
        log[axis][:] += error


def test_dead_reckoning_averages_a_wandering_receiver_and_knows_its_error():
    drive = Drive("wheels gyro gnss", laps(150))
    wander(drive["gnss"], 2.0, 4.0, seed=1)
    result, log = drive.run(), drive["gnss"]
    raw = np.mean([(log[axis] - drive.at(axis, log.t))[log.t > 50] ** 2 for axis in "xy"])
    assert np.mean(result.errors[result.t > 50, :2] ** 2) < 0.5 * raw
    assert result.over(50).covered > 0.95
    assert result.pipeline.slow_errors()["gnss"].sigma == pytest.approx([2.5, 2.5], rel=0.5)


@pytest.mark.parametrize("seed", range(2))
def test_a_track_shows_how_a_compass_wanders(seed):
    drive = Drive("wheels gyro compass tag", laps(90), seed)
    wander(drive["compass"], 0.04, 10.0, seed, ["yaw"])
    result = drive.run()
    settled = result.t > 30
    errors = np.angle(np.exp(1j * result.errors[settled, 2]))
    sigmas = np.sqrt([output.P[2, 2] for output in result.outputs])[settled]
    assert np.sqrt(np.mean(errors**2)) < 0.012
    assert np.mean(np.abs(errors) < 3 * sigmas) > 0.95
    assert result.pipeline.slow_errors()["compass"].sigma[0] > 0.01


@pytest.mark.parametrize("others", ["", "wheels gyro "])
def test_a_claim_of_centimetres_outweighs_a_smoother_fix_that_claims_metres(others):
    drive = Drive(others + "tag camera", laps(40))
    for axis, offset in zip("xy", (1.5, -1.0), strict=True):
        drive["camera"][axis][:] = drive.at(axis, drive["camera"].t) + offset
    wander(drive["camera"], 0.5, 60.0, seed=2)
    result = drive.run(**{"sensors.tag.accuracy": 0.05, "sensors.camera.accuracy": 2})
    assert np.sqrt(np.mean(result.errors[result.t > 15, :2] ** 2)) < 0.1


def test_a_change_from_fix_to_float_and_back_is_followed_at_once():
    drive = Drive("wheels gyro tag", laps(60))
    floating = drive["tag"].during(30, 45)
    drive["tag"]["y"][floating] += 1.0
    sensors = {"wheels": {"type": "Odometry", "fields": "vx yaw_rate"}, "gyro": "Imu"}
    pipeline = build(sensors | {"tag": {"type": "PointStamped", "covariance": "accuracy"}})
    rows = [
        (t, name, y)
        for name, log in drive.logs.items()
        for t, *y in zip(log.t, *log.values.values(), strict=True)
    ]
    outputs = []
    for t, name, y in sorted(rows):
        claim = np.eye(2) * (1.0 if 30 <= t < 45 else 0.05) ** 2 if name == "tag" else None
        outputs += pipeline.push_sample(name, ns(t), y, claim, ns(t))

    def error_and_sigma(t):
        output = next(output for output in outputs if output.stamp_ns >= ns(t))
        return abs(output.x[1] - drive.at("y", t)), np.sqrt(output.P[1, 1])

    assert error_and_sigma(33)[0] < 0.25
    error, sigma = error_and_sigma(44)
    assert error < 3 * sigma
    assert max(error_and_sigma(48)) < 0.2
