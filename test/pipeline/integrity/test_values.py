"""A value that is no measurement is left out and named. A robot that stands is no fault."""

import numpy as np
import pytest

from test.pipeline.integrity.drive import LAP, Drive, laps
from test.pipeline.running import build, feed, messages, statuses

ROBOT, RANGED = "wheels gyro gnss", "odometer b0 b1 b2 b3"


@pytest.mark.parametrize(
    ("sensors", "sensor"),
    [
        (ROBOT, "gnss"),
        (ROBOT, "gyro"),
        (ROBOT, "wheels"),
        ("wheels gyro compass", "compass"),
        (RANGED, "b0"),
        ("tag camera", "tag"),
    ],
)
def test_a_frozen_sensor_is_left_out_and_taken_back_with_its_noise(sensors, sensor):
    drive = Drive(sensors, laps(32))
    drive[sensor].freeze(20, 28)
    result = drive.run()
    fault = result.only(sensor, "frozen")
    assert (fault.seconds, fault.ongoing) == (pytest.approx((20, 28), abs=0.4), False)
    assert result.over(20).position < 0.6
    assert result.noise(sensor, 28) == pytest.approx(result.noise(sensor, 20.1), rel=0.2)
    assert [output.sensor for output in result.outputs[-20:]].count(sensor)


def test_a_lone_sensor_that_freezes_in_motion_is_named():
    drive = Drive("tag", laps(30))
    drive["tag"].freeze(20, 26)
    assert "after having been noisy" in drive.run().only("tag", "frozen").text


def test_a_rounded_position_that_freezes_is_shown_up_by_the_wheels():
    drive = Drive("wheels gyro tag", laps(30))
    for values in drive["tag"].values.values():
        values[:] = np.round(values, 1)
    drive["tag"].freeze(20, 27)
    result = drive.run()
    assert "while wheels showed motion" in result.only("tag", "frozen").text
    assert result.over(20).position < 1


@pytest.mark.parametrize(
    ("sensors", "sensor", "value"),
    [
        ("wheels gyro map", "map", 0),
        (RANGED, "b0", 65.535),
        ("tag", "tag", -1),
        (ROBOT, "wheels", 999),
    ],
)
def test_a_placeholder_is_named_with_its_value(sensors, sensor, value):
    drive = Drive(sensors, laps(28))
    for values in drive[sensor].values.values():
        values[drive[sensor].during(20, 24)] = value
    result = drive.run()
    assert f"exactly {value:g}" in result.only(sensor, "placeholder").text
    assert result.over(20).position < 0.5


def test_an_odometry_that_declares_itself_lost_is_not_taken_for_rest():
    pipeline, rows = build({"odom": "Odometry", "imu": "Imu"}), []
    for t in 1 + np.arange(80) / 10:
        speed, variance = (1.0, 0.01) if t < 5 else (0.0, 9999.0)
        rows += [(t, "odom", messages.odometry(t, speed, 0, variances=variance))]
        rows += [(t, "imu", messages.imu(t, 0))]
    last = feed(pipeline, rows)[-1]
    assert "no use (lost)" in statuses(pipeline, 9)["odom"].message
    assert abs(last.x[0] - 7.9) < 3 * np.sqrt(last.P[0, 0])


@pytest.mark.parametrize(("sensors", "sensor"), [("odometer gnss", "odometer"), (ROBOT, "gyro")])
def test_a_rate_that_is_always_zero_is_named_once_the_robot_turns(sensors, sensor):
    drive = Drive(sensors, laps(30))
    drive[sensor]["yaw_rate"][:] = 0
    result = drive.run()
    fault = result.only(sensor, "frozen")
    assert "yaw_rate was stuck at exactly zero" in fault.text
    assert fault.account.parameter == "sensors.odometer.fields=vx" * (sensor == "odometer")
    assert result.over(15).position < 1


@pytest.mark.parametrize("sensors", [ROBOT, "wheels gyro map", "gyro gnss", "tag"])
def test_a_position_that_is_held_while_the_robot_stands_is_no_fault(sensors):
    drive = Drive(sensors, [*laps(12), (14, 0, 0), *LAP[:1]])
    drive[sensors.split()[-1]].freeze(16, 26)
    result = drive.run()
    assert not result.faults
    assert result.over(14).position < 0.6


def test_coarse_encoders_a_gyro_with_a_dead_band_and_resent_fixes_are_no_fault():
    drive = Drive(ROBOT, [(3, 0, 0), (15, 1, 0), *LAP[1:], (8, 1, 0)])
    wheels, gyro, fix = drive.logs.values()
    for field in wheels.values:
        wheels[field][:] = np.round(drive.at(field, wheels.t) * 20) / 20
    gyro["yaw_rate"][np.abs(gyro["yaw_rate"]) < 0.015] = 0
    for values in fix.values.values():
        values[:] = np.repeat(values[::4], 4)[: len(values)]
    assert not drive.run().faults


@pytest.mark.parametrize("wheels", ["wheels", "odometer"])
def test_the_gyro_wins_when_the_robot_is_turned_by_hand(wheels):
    drive = Drive(f"{wheels} gyro", [*laps(8), (5, 0, 0), (4, 0, 0.4), (4, 0, 0), (5, 1, 0)])
    for values in drive[wheels].values.values():
        values[drive[wheels].during(12, 20)] = 0
    drive["gyro"]["yaw_rate"][:] += 0.02  # A bias that stands clear of its own uncertainty.
    result = drive.run()
    assert "a turn of 9" in result.only(wheels, "unseen_motion").text
    assert result.over(20).heading < 3
    assert result.state("gyro_yaw_rate_bias")[-1] == pytest.approx(0.022, abs=0.003)


@pytest.mark.parametrize("sensor", ["tag", "gnss"])
def test_a_robot_that_is_carried_is_followed(sensor):
    drive = Drive(f"wheels gyro {sensor}", [*laps(14), (4, 0, 0), (8, 1, 0), (4, 0, 0)])
    for values in drive["wheels"].values.values():
        values[drive["wheels"].during(17)] = 0
    result = drive.run()
    assert ("wheels", "unseen_motion") in result.named
    assert result.over(18).covered > 0.9
    assert result.over(28).position < 1
    assert result.over(18).heading < 10


def test_a_placeholder_of_a_coarse_encoder_is_never_published():
    drive = Drive("wheels gyro", laps(28))
    speeds = drive["wheels"]["vx"]
    speeds[:] = np.round(speeds / 0.2) * 0.2
    speeds[drive["wheels"].during(21, 26)] = 65.535
    result = drive.run()
    assert ("wheels", "placeholder") in result.named
    assert result.state("vx").max() < 3
