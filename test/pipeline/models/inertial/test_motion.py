"""What is known of how bodies move: on their ground, through a gap, and within physics."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.pipeline.running import build

from .flying import HERTZ, POSITION, Flight, Path, fly, late, misses, times_of
from .test_equations import slopes, state

WHEELS = {"twist": {"type": "TwistStamped", "fields": "vx vy yaw_rate"}}


class Floor:
    """A robot that weaves at 1 m/s, on a level floor and from x = 12 m on up a ramp."""

    def __init__(self, grade=0.0):
        self._grade = grade

    def _place(self, t):
        ramp = self._grade * np.logaddexp(0, 2 * (t - 12)) / 2
        return np.column_stack([t, 2 * (1 - np.cos(0.5 * t)), ramp])

    def pose(self, t):
        position = self._place(t)
        forward = self._place(t + 0.01) - self._place(t - 0.01)
        up = np.column_stack([-forward[:, 2] / forward[:, 0], 0 * t, 1 + 0 * t])
        axes = np.stack([forward, np.cross(up, forward), up], axis=2)
        return position, Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True))


def imu(flight, **more):
    return flight.imu(HERTZ, noise=(0.01, 0.0005), bias=(0.05, 0.001), **more)


@pytest.mark.parametrize(("grade", "askew"), [(0.0, 0.0), (0.0, 0.04), (0.1, 0.0)])
def test_wheels_stay_on_their_ground_with_no_sensor_of_the_height(grade, askew):
    flight = Flight(Floor(grade), 40)
    rows = imu(flight, mount=(0, 0, 0, 0, askew, 0))
    _, outputs = fly(WHEELS, rows, flight.twists(sigma=0.01))
    assert np.abs(flight.errors(late(outputs))[0][:, 2]).max() < 0.4


def test_a_drone_with_optical_flow_is_not_held_to_the_ground():
    flight = Flight(Path(1, attitude=Rotation.identity(), tumble=0.1), 25)
    sensors = {**POSITION, "twist": {"type": "TwistStamped", "fields": "vx vy"}}
    _, outputs = fly(sensors, flight.imu(HERTZ), flight.positions(), flight.twists())
    assert np.less(misses(flight, outputs), (0.12, 2, 10)).all()


def test_the_wheels_carry_a_turn_while_the_imu_is_silent():
    flight = Flight(Floor(), 20)
    rows = [row for row in imu(flight) if not 10.5 < row[0] < 14.5]
    _, outputs = fly(WHEELS, rows, flight.twists(20, 0.01))
    turned = np.ptp(flight.truth([10.5, 14.5])[1].as_euler("xyz")[:, 2])
    before, after = (outputs[np.searchsorted(times_of(outputs), t)] for t in (10, 15))
    position, attitude = (np.diff(errors, axis=0)[0] for errors in flight.errors([before, after]))
    assert turned > 1
    assert abs(attitude[2]) < 0.05
    assert np.linalg.norm(position[:2]) < 0.25


@pytest.mark.parametrize("sensors", [WHEELS, {"ahrs": {"type": "Imu", "fields": "roll pitch"}}])
def test_a_step_without_the_imu_has_its_jacobian(sensors):
    run = build({"imu": "Imu", **sensors}, model="inertial").flow._run
    run._propagator.travels = np.ones(3)
    x, dt = state(2.0, len(run.engine.x)), 0.002
    moved, step = run._gaps.blind(x, dt, x, True)
    found = slopes(lambda x: run._gaps.blind(x, dt, x, True)[0], x)
    others = np.r_[:3, 6 : len(x)]  # How the decay of the rate depends on the tilt is left out.
    np.testing.assert_allclose(step.F[:, others], found[:, others], atol=1e-7)
    np.testing.assert_allclose(step.F[:9, 3:6], found[:9, 3:6], atol=dt * np.abs(x[6:12]).max())
    np.testing.assert_allclose(step.F @ x + step.drive, moved, atol=1e-12)


def test_a_rate_beyond_any_gyro_is_not_used():
    def spoil(felt, _):
        felt[300, 5] = 900.0
        return felt

    flight = Flight(Path(6), 16)
    _, outputs = fly(POSITION, flight.imu(HERTZ, spoil=spoil), flight.positions())
    assert np.abs([output.x[9:12] for output in outputs]).max() < 3
    assert misses(flight, outputs)[1] < 1.5


def test_an_impossible_speed_is_published_as_unknown():
    flight = Flight(Floor(), 4)
    twists = flight.twists()
    for _, _, message in twists:
        message.twist.linear.x *= 1000
    _, outputs = fly(WHEELS, imu(flight), twists)
    assert np.abs([output.x[6:9] for output in outputs]).max() < 340
    assert min(output.P[6, 6] for output in outputs) > 100


def test_without_its_positions_a_slow_body_does_not_speed_away():
    flight = Flight(Path(1), 130)
    rows = flight.imu(10, spoil=lambda felt, _: felt + 0.01 * (np.arange(1300) > 200)[:, None])
    pipeline, outputs = fly(POSITION, rows, [row for row in flight.positions() if row[0] < 20])
    assert "position is not known" in pipeline.status(outputs[-1].stamp_ns)[0].message
    assert max(np.linalg.norm(output.x[6:9]) for output in outputs[100:]) < 60


class Straight:
    """A robot that stands for some seconds, and then drives off along x."""

    def __init__(self, wait):
        self._wait = wait

    def pose(self, t):
        x = np.logaddexp(0, 4 * (t - self._wait)) / 4
        return np.column_stack([x, 0 * t, 0 * t]), Rotation.identity(len(t))


@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_gyro_teaches_no_scale_of_the_wheels_turns_on_a_straight(seed):
    flight = Flight(Straight(wait=3), 20, seed)
    aids = flight.twists(25, sigma=0.008), flight.positions()
    rows = flight.imu(HERTZ, noise=(0.02, 0.004), bias=(0.05, 0.001))
    pipeline, _ = fly(WHEELS | POSITION, rows, *aids)
    (scale,) = (c for c in pipeline.calibration() if c.name == "scale_yaw_rate")
    assert abs(scale.value - 1) < scale.sigma


def test_no_reading_of_wheels_at_rest_is_dropped():
    flight = Flight(Straight(wait=8), 5)
    rows = flight.twists(sigma=0.0)
    pipeline, _ = fly(WHEELS, imu(flight), rows)
    assert pipeline.counts["twist"] == {"received": len(rows), "used": len(rows)}
