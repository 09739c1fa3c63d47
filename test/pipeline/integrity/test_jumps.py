"""A leap or a disturbance leaves heading and biases whole, and the covariance honest."""

import numpy as np
import pytest

from test.pipeline.integrity.drive import DEVICES, Drive, laps

RECKONING, BEACONS = "wheels gyro", "b0 b1 b2 b3"


def leap(sensors, sensor, field, size, seconds=36):
    drive = Drive(sensors, laps(seconds))
    drive[sensor][field][drive[sensor].during(20, 30)] += size
    return drive


@pytest.mark.parametrize("sensor", ["gnss", "map"])
def test_a_lone_position_that_leaps_and_returns_is_owned_up_to(sensor):
    drive = leap(f"{RECKONING} {sensor}", sensor, "y", 6)
    drive["gyro"]["yaw_rate"][:] += 0.02  # A bias that stands clear of its own uncertainty.
    result = drive.run()
    assert result.only(sensor, "jump").seconds == pytest.approx((20, 30), abs=0.3)
    assert result.over(20, 22.4).position < 0.4
    assert result.over(20).covered > 0.98
    assert result.over(20).heading < 5
    assert result.over(32).position < 0.4
    assert result.over(32).sigma < 2 * result.over(19, 20).sigma
    assert result.state("gyro_yaw_rate_bias")[-1] == pytest.approx(0.022, abs=0.004)
    assert result.noise(sensor, 35) == pytest.approx(result.noise(sensor, 20), rel=0.4)


def test_a_receiver_that_has_leapt_and_returned_is_not_followed_again():
    drive = leap(f"{RECKONING} gnss", "gnss", "y", 6, seconds=48)
    drive["gnss"]["x"][drive["gnss"].during(36, 46)] += 8
    assert drive.run().over(32).position < 0.6


@pytest.mark.parametrize(
    ("sensors", "sensor", "field", "size"),
    [
        (f"odometer {BEACONS}", "b0", "range", 2),
        (BEACONS, "b2", "range", 2),
        (f"{RECKONING} gnss tag", "tag", "x", 3),
        ("tag camera", "tag", "x", 3),
        (f"{RECKONING} compass", "compass", "yaw", 0.7),
        (f"{RECKONING} compass gnss", "compass", "yaw", 0.7),
    ],
)
def test_the_pose_holds_against_a_leap_that_other_sensors_deny(sensors, sensor, field, size):
    result = leap(sensors, sensor, field, size).run()
    assert result.only(sensor, "jump").seconds == pytest.approx((20, 30), abs=0.4)
    assert result.over(20).position < 0.4
    assert result.over(20).heading < 4


@pytest.mark.parametrize("sensors", ["gnss", "map", BEACONS, "gnss tag"])
def test_a_robot_that_was_really_moved_is_followed_within_seconds(sensors):
    result = Drive(f"{RECKONING} {sensors}", laps(30), moved=(20, 4, 3)).run()
    assert result.over(24).position < 0.4
    assert result.over(21).covered > 0.98
    assert result.over(20).heading < 6
    assert {kind for _, kind in result.named} == {"jump"}


@pytest.mark.parametrize(
    ("sensor", "field", "size"), [("tag", "x", 4), ("tag", "y", 4), ("compass", "yaw", 0.7)]
)
def test_a_disturbance_that_grows_gradually_does_not_bend_the_heading(sensor, field, size):
    drive = Drive(f"{RECKONING} {sensor}", laps(38))
    drive[sensor][field][:] += size * np.interp(drive[sensor].t, [20, 24, 28, 32], [0, 1, 1, 0])
    result = drive.run()
    assert {name for name, _ in result.named} == {sensor}
    assert result.over(20).heading < 7
    assert result.over(20).covered > 0.95


def test_a_gyro_that_two_others_contradict_is_left_out_and_its_bias_stays_whole():
    result = leap(f"{RECKONING} tag", "gyro", "yaw_rate", 0.3, seconds=40).run()
    assert result.only("gyro", "disturbance").seconds == pytest.approx((20, 30), abs=1.5)
    assert result.over(27).heading < 6
    assert result.over(20).covered > 0.9
    before, after = np.interp([19.9, 33], result.t, result.state("gyro_yaw_rate_bias"))
    assert after == pytest.approx(before, abs=0.003)


@pytest.mark.parametrize("size", [0.3, -0.3])
def test_a_gyro_that_only_the_wheels_contradict_is_named_and_its_error_is_covered(size):
    result = leap(RECKONING, "gyro", "yaw_rate", size).run()
    assert {sensor for sensor, _ in result.named} == {"gyro"}
    assert result.over(20).covered > 0.9


def test_wheels_that_leap_beside_a_receiver_are_named():
    result = leap(f"{RECKONING} gnss", "wheels", "vx", 1).run()
    assert {sensor for sensor, _ in result.named} == {"wheels"}
    assert result.over(20).covered > 0.9


def test_two_positions_that_differ_from_the_start_widen_the_covariance():
    drive = Drive("tag camera", laps(15))
    drive["tag"]["x"][:] += 3
    result = drive.run()
    (fault,) = result.faults
    assert all(word in fault.text for word in ("position", "disagree by up to 3", "widened"))
    assert result.over(3).covered == 1


@pytest.mark.parametrize("has_failed", [True, False])
def test_a_filter_that_reverses_against_its_wheels_is_turned_only_after_a_gyros_fault(has_failed):
    """From 30 s on the wheels read backwards, as they do to a filter that faces the wrong way."""
    drive = Drive(f"{RECKONING} tag", laps(40))
    drive["gyro"]["yaw_rate"][drive["gyro"].during(20, 24)] += 0.5 * has_failed
    drive["wheels"]["vx"][drive["wheels"].during(30)] *= -1
    result = drive.run()
    assert (result.state("vx")[-1] < 0) == has_failed
    assert any(fault.ongoing for fault in result.faults) != has_failed


def test_a_precise_position_that_leaps_while_the_robot_stands_is_named_and_doubted(monkeypatch):
    monkeypatch.setitem(DEVICES, "gnss", ({"type": "NavSatFix"}, 10, {"x": 0.005, "y": 0.005}))
    drive = Drive(f"{RECKONING} gnss", [*laps(25), (20, 0, 0)])
    drive["gnss"]["x"][drive["gnss"].during(30, 40)] += 10.0
    result = drive.run(**{"sensors.gnss.accuracy": 0.02})
    assert result.named == {("gnss", "jump")}
    assert result.over(30).covered > 0.95
