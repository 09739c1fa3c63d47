"""Wheels that mislead: they count coarsely, read zero in motion, or spin in place."""

import numpy as np
import pytest

from test.pipeline.integrity.drive import Drive, Log, laps


@pytest.mark.parametrize("seed", range(2))
def test_the_first_counts_of_a_coarse_encoder_are_no_spikes(seed):
    """A count in one reading is 2 m/s, which no robot gains so soon."""
    drive, t = Drive("wheels gyro", [(4, 0, 0), (16, 0.2, 0)], seed), np.arange(1000) / 50
    speeds = 2 * np.diff(np.round(drive.at("x", t) * 25), prepend=0)
    drive.logs["wheels"] = Log(t, {"vx": speeds, "yaw_rate": np.zeros(len(t))})
    result = drive.run()
    assert result.noise("wheels", 12)[0] > 0.5
    assert np.abs(result.errors[:, 0]).max() < 0.2


@pytest.mark.parametrize("seed", range(2))
def test_frequent_zeros_do_not_hold_down_the_turn_that_a_slow_gyro_reads(seed):
    drive = Drive("wheels gyro", [*laps(20), (4, 0, 0), (4, 0, 0.4), (3, 0, 0)], seed)
    log, t = drive["wheels"], np.arange(3100) / 100
    moving = {field: np.interp(t, log.t, log[field]) * (t < 23) for field in log.values}
    drive.logs["wheels"] = Log(t, moving)
    drive["gyro"].stamp[::2] = np.nan
    assert drive.run().over(29).heading < np.degrees(0.4 * 0.4)  # Two readings of the gyro.


@pytest.mark.parametrize("seed", [0, 5])
def test_wheels_whose_zero_speed_is_false_are_not_believed_to_go_straight(seed):
    drive = Drive("odometer tag", [*laps(25), (6, 1, 0), (14, 1, 0.3), (10, 1, 0)], seed)
    for values in drive["odometer"].values.values():
        values[drive["odometer"].during(27, 45)] = 0.0
    result = drive.run()
    assert {sensor for sensor, _ in result.named} == {"odometer"}
    assert result.over(31).heading < 25
    assert result.over(31).position < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_the_output_stays_with_a_lone_position_at_the_moment_that_its_drift_is_found(seed):
    drive = Drive("wheels gyro tag", [*laps(25), (15, 1, 0)], seed)
    log = drive["tag"]
    drift = np.clip(log.t - 28, 0, None) * 0.8
    log["y"][:] += drift
    result = drive.run()
    followed = result.errors[:, 1] - np.interp(result.t, log.t, drift)
    assert ("tag", "conflict") in result.named
    assert np.abs(followed[result.t > 28]).max() < 0.8


@pytest.mark.parametrize("seed", range(2))
def test_one_wide_reading_does_not_draw_the_output_to_a_sensor_that_claims_nothing(seed):
    drive = Drive("wheels gyro tag", laps(60), seed)
    log = drive["tag"]
    log.stamp[np.arange(len(log.t)) % 5 > 0] = np.nan
    for axis in "xy":
        log[axis][:] += np.random.default_rng([seed, ord(axis)]).normal(0, 0.4, len(log.t))
    log["y"][250] = drive.at("y", log.t[250]) + 1.9
    assert drive.run().over(49, 53).position < 1.9


@pytest.mark.parametrize("seed", range(2))
def test_a_filter_that_has_long_been_reversing_against_its_wheels_is_turned_around(seed):
    """The gyro misses half a turn on the spot, which nothing else can see."""
    drive = Drive("speed gyro tag", [*laps(20), (2, 0, 0), (4, 0, np.pi / 4), (34, 1, 0)], seed)
    drive["speed"]["vx"][drive["speed"].during(21, 26)] = 0.0
    turning = drive["gyro"].during(22, 27)
    drive["gyro"]["yaw_rate"][turning] -= drive.at("yaw_rate", drive["gyro"].t[turning])
    result = drive.run()
    assert result.over(55).heading < 10
    assert not any(fault.ongoing for fault in result.faults)


@pytest.mark.parametrize("seed", range(2))
def test_a_gyros_step_leaves_nothing_in_the_scale_of_the_wheels_turns(seed):
    drive = Drive("odometer gyro compass tag", [(3, 0, 0), (37, 2, 0)], seed)
    drive["gyro"]["yaw_rate"][drive["gyro"].during(20, 30)] += 0.4
    result = drive.run()
    constants = {(c.sensor, c.name): c.value for c in result.pipeline.calibration()}
    assert result.named == {("gyro", "disturbance")}
    assert constants["odometer", "scale_yaw_rate"] == pytest.approx(1, abs=0.2)
