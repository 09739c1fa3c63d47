"""The IMU's noise is what its own samples show, and takes no blame for the other sensors."""

import numpy as np
import pytest

from rtrakf_ros.pipeline.models.inertial.noise import Scatter
from test.pipeline.running import sigma_of

from .flying import HERTZ, POSITION, Flight, Path, Road, fly, misses

DENSITY = np.repeat([0.01, 0.001], 3)


def follow(scatter, t, readings):
    for seconds, reading in zip(t, readings, strict=True):
        scatter.add(round(seconds * 1e9), reading, np.diff(t).mean())
    return np.sqrt(scatter.white)


@pytest.mark.parametrize(("hertz", "loss"), [(25, 0.0), (50, 0.1), (400, 0.1)])
def test_the_scatter_is_the_noise_whatever_the_motion_and_the_lost_samples(hertz, loss):
    rng = np.random.default_rng(hertz)
    t = np.flatnonzero(rng.random(30 * hertz) >= loss) / hertz
    motion = np.outer(np.sin(3 * t), [3, 3, 3, 1, 1, 1])
    found = follow(Scatter(), t, rng.normal(motion, DENSITY * np.sqrt(hertz)))
    assert found == pytest.approx(DENSITY, rel=0.35)


def test_the_scatter_follows_a_motor_that_starts_and_stops():
    rng, t, scatter = np.random.default_rng(0), np.arange(3000) / 100, Scatter()
    shaken = (t >= 15) & (t < 17)
    readings = rng.normal(0, 10 * np.outer(1 + 9 * shaken, DENSITY))
    follow(scatter, t[:1500], readings[:1500])
    assert np.median(follow(scatter, t[1500:1700], readings[1500:1700]) / DENSITY) > 6
    assert np.median(follow(scatter, t[1700:], readings[1700:]) / DENSITY) < 2


def test_a_gyro_that_nothing_checks_is_not_left_at_the_guess_nor_blamed_for_a_wobbling_speed():
    flight = Flight(Road(course=0.0, speed=3.0, bend=0), 30)
    twists = flight.twists(sigma=0.01)
    for t, _, message in twists:
        message.twist.linear.y += 0.1 * np.sin(t)
    sensors = {"twist": "TwistStamped"}
    pipeline, _ = fly(sensors, flight.imu(HERTZ, noise=(0.003, 0.0002), bias=(0, 0)), twists)
    assert max(sigma_of(pipeline, "imu")[3:]) < 0.003


def test_noise_that_was_saved_at_rest_does_not_hold_under_way():
    flight = Flight(Road(course=0.0, speed=3.0, bend=0), 5)
    sensors = {"imu": {"type": "Imu", "R0": [1e-6] * 3 + [1e-8] * 3}, "twist": "TwistStamped"}
    pipeline, _ = fly(sensors, flight.imu(HERTZ, noise=(0.02, 0.004)), flight.twists())
    assert min(sigma_of(pipeline, "imu")[3:]) > 0.0006


def test_wheels_that_stand_and_read_zero_are_not_learned_to_be_exact():
    flight = Flight(Path(0, rest=99), 6)
    twists = flight.twists(50, sigma=0.0)
    pipeline, _ = fly({"twist": "TwistStamped"}, flight.imu(HERTZ), twists)
    assert min(sigma_of(pipeline, "twist")) > 0.02


@pytest.mark.parametrize("setting", [{"adapt": False}, {"estimator": "none"}])
def test_without_learning_the_noise_stays_as_it_was(setting):
    flight = Flight(Path(1), 3)
    pipeline, _ = fly(POSITION, flight.imu(noise=(0.002, 0.0002)), flight.positions(), **setting)
    assert sigma_of(pipeline, "imu") == pytest.approx([0.02] * 3 + [0.01] * 3)


def test_a_motor_that_disturbs_the_magnetometer_does_not_turn_the_body():
    flight = Flight(Path(1), 40)
    fields = flight.magnetic()
    for t, _, message in fields:
        message.magnetic_field.y += 20e-6 * (t > 10) * (1 + 0.3 * np.sin(t / 2))
    sensors = {**POSITION, "compass": "MagneticField"}
    _, outputs = fly(sensors, flight.imu(HERTZ), flight.positions(), fields)
    assert np.less(misses(flight, outputs), (0.1, 1, 5)).all()
