"""A wrong sign, axis or unit is named, and the parameter that is named mends it."""

import numpy as np
import pytest
import yaml

from test.pipeline.integrity.drive import Drive, laps

ROBOT = "wheels gyro gnss"


def mended(drive, fault, **top):
    name, value = fault.account.parameter.split("=")
    return drive.run(**{name: yaml.safe_load(value)}, **top)


@pytest.mark.parametrize(
    ("sensors", "sensor", "fields", "factor", "words"),
    [
        (ROBOT, "gyro", "yaw_rate", -1, "reversed"),
        (ROBOT, "gyro", "yaw_rate", 57.2958, "degrees"),
        ("wheels gyro", "gyro", "yaw_rate", 57.2958, "degrees"),
        ("odometer gnss", "odometer", "yaw_rate", -1, "reversed"),
        (ROBOT, "wheels", "vx", 3.6, "km/h"),
        ("wheels gyro map", "wheels", "vx", -1, "reversed"),
        ("wheels gyro compass", "compass", "yaw", -1, "clockwise"),
        ("wheels gyro tag", "tag", "x y", 1000, "millimetres"),
    ],
)
def test_a_wrong_factor_is_named_with_its_remedy(sensors, sensor, fields, factor, words):
    drive = Drive(sensors, laps(26))
    for field in fields.split():
        drive[sensor][field][:] *= factor
    result = drive.run()
    fault = result.only(sensor, "convention")
    assert words in fault.text
    assert result.over(20).covered > 0.9
    cured = mended(drive, fault)
    assert not cured.faults
    assert cured.over(15).position < 0.8


def test_a_compass_that_counts_from_north_is_named_with_its_remedy():
    drive = Drive(f"{ROBOT} compass", laps(20))
    drive["compass"]["yaw"][:] -= np.pi / 2
    result = drive.run()
    assert result.over(15).heading < 5
    assert not mended(drive, result.only("compass", "convention")).faults


def test_a_position_with_swapped_axes_is_named():
    drive = Drive("wheels gyro tag", laps(36))
    drive["tag"].values = {"x": drive["tag"]["y"], "y": drive["tag"]["x"]}
    assert "swapped" in drive.run().only("tag", "convention").text


def test_a_gyro_about_another_axis_is_named():
    drive = Drive(ROBOT, laps(26))
    drive["gyro"]["yaw_rate"][:] -= drive.at("yaw_rate", drive["gyro"].t)
    result = drive.run()
    assert "sensors.gyro.mount" in result.only("gyro", "convention").account.advice
    assert result.over(20).heading < 10


def test_of_two_opposite_signs_neither_is_preferred():
    drive = Drive("wheels gyro", laps(26))
    drive["gyro"]["yaw_rate"][:] *= -1
    result = drive.run()
    assert "one of them is reversed" in result.only("gyro", "convention").text
    assert result.over(14).covered > 0.9


@pytest.mark.parametrize("factor", [1.3, 2.0, 8.0])
def test_wheels_that_are_known_to_skid_raise_nothing_against_the_gyro(factor):
    drive = Drive("wheels gyro", laps(26))
    drive["wheels"]["yaw_rate"][:] *= factor
    result = drive.run()
    assert "gyro" not in {sensor for sensor, _ in result.named}
    assert factor > 3 or not result.faults
    assert result.over(0).heading < 3


@pytest.mark.parametrize(
    ("factor", "words"), [(-1, "negative nearly all the way"), (2, "times what gnss")]
)
def test_a_speed_that_only_a_long_drive_shows_up_is_named_with_its_remedy(factor, words):
    drive = Drive(ROBOT, laps(36))
    drive["wheels"]["vx"][:] *= factor
    (fault,) = [fault for fault in drive.run().faults if fault.kind == "convention"]
    assert fault.sensor == "wheels"
    assert words in fault.text
    assert not mended(drive, fault).faults


def test_a_rate_in_degrees_that_nothing_can_replace_is_converted():
    drive = Drive("speed gyro gnss", laps(36))
    drive["gyro"]["yaw_rate"][:] *= 57.2958
    result = drive.run()
    assert "divided by 57.3" in result.only("gyro", "convention").text
    assert result.over(28).heading < 10
