"""A wrong set-up is named, and a right one is left alone."""

import numpy as np
import pytest

from test.pipeline.running import assert_sound

from .flying import HERTZ, MOUNT, POSITION, Flight, Path, Road, fly


def without_gravity(felt, R):
    felt[:, :3] -= R.inv().apply([0, 0, 9.80665])
    return felt


UNITS = {
    "units of g": np.repeat([1 / 9.80665, 1], 3),
    "degrees a second": np.repeat([1, 180 / np.pi], 3),
    "removed already": without_gravity,
    "convert it to m/s²": np.repeat([1000 / 9.80665, 1], 3),
}
SIGNS = {
    "sign of angular_velocity.z ": [1, 1, 1, 1, 1, -1],
    "sign of linear_acceleration.y ": [1, -1, 1, 1, 1, 1],
    "sign of linear_acceleration ": [-1, -1, -1, 1, 1, 1],
    "one axis of both": [1, -1, 1, 1, -1, 1],
}


@pytest.mark.parametrize(
    ("words", "aided"),
    [*((words, True) for words in UNITS | SIGNS), *((words, False) for words in UNITS)],
)
def test_a_wrong_set_up_is_named(words, aided):
    flight = Flight(Path(1, sway=4), 32 if words in SIGNS else 11)
    rows = flight.imu(HERTZ, mount=MOUNT, spoil=(UNITS | SIGNS)[words])
    sensors = {"imu": {"type": "Imu", "mount": MOUNT}, **(POSITION if aided else {})}
    pipeline, outputs = fly(sensors, rows, flight.positions() if aided else [])
    assert words in pipeline.complaints()["imu"]
    assert_sound(outputs)


def test_a_velocity_shows_a_gyro_that_turns_the_wrong_way():
    flight = Flight(Path(1), 17)
    rows = flight.imu(HERTZ, spoil=[1, 1, 1, 1, 1, -1])
    assert "flipped" in fly({"twist": "TwistStamped"}, rows, flight.twists())[0].complaints()["imu"]


@pytest.mark.parametrize("path", [Road(bend=40), Path(2, sway=10, tumble=2), Path(3, rest=99)])
@pytest.mark.parametrize("aided", [True, False])
def test_a_right_set_up_is_left_alone_even_with_large_biases(path, aided):
    flight = Flight(path, 30)
    streams = flight.imu(HERTZ, bias=(0.3, 0.05)), flight.positions(1, delay=0.1) if aided else []
    assert not fly(POSITION if aided else {}, *streams)[0].complaints()
