"""Fault detection can be turned off, for all sensors or for one."""

import pytest

from test.pipeline.integrity.drive import Drive, laps


@pytest.mark.parametrize(
    ("parameters", "frozen"),
    [
        ({}, {"gyro", "tag"}),
        ({"fault_detection": False}, set()),
        ({"sensors.tag.fault_detection": False}, {"gyro"}),
        ({"fault_detection": False, "sensors.tag.fault_detection": True}, {"tag"}),
    ],
)
def test_only_the_sensors_that_are_tested_are_named_but_for_a_silence(parameters, frozen):
    drive = Drive("wheels gyro tag", laps(20))
    drive["wheels"].silence(5, 7)
    drive["gyro"].freeze(10, 13)
    drive["tag"].freeze(15, 19)
    named = drive.run(**parameters).named
    assert named == {("wheels", "silence"), *((sensor, "frozen") for sensor in frozen)}
