"""Of a user's sensor model nothing is assumed that it does not declare, or its equations show."""

import math

import pytest

from rtrakf_ros.pipeline import SensorModel
from test.pipeline.running import build, feed, messages

from . import own_models as m
from .own_models import FIXES, GYRO, WHEELS, drive, own, robot

RECKONING = {"wheels": WHEELS, "gyro": GYRO}
AIDED = {**RECKONING, "fixes": FIXES}
MARKER = own(m.Marker, "PoseStamped", "x y yaw", 0.02)
# The other sensors, the user's, and the heading at the start, which the filter is not told.
HEALTHY = {
    "a marker seen from the robot": (RECKONING, MARKER, 2.6),
    "a landmark beside fixes": (AIDED, own(m.Landmark, "PointStamped", "x y", 0.03), 2.6),
    "north before east": (RECKONING, own(m.NorthEast, "PointStamped", "x y", 0.1), 3.0),
    "an antenna on a mast": (RECKONING, own(m.Mast, "PointStamped", "x y", 0.05), 3.0),
    "ticks": ({"gyro": GYRO, "fixes": FIXES}, own(m.Ticks, "Odometry", "vx", 0.8), 3.0),
    "degrees": ({"wheels": WHEELS}, own(m.Degrees, "Imu", "yaw_rate", 0.2), 0.0),
    "a compass": (AIDED, own(m.Bearing, "Imu", "yaw", 0.02), 2.6),
    "a compass with a bias": (AIDED, own(m.Bearing, "Imu", "yaw", 0.02, bias="yaw"), 2.6),
    "east and north speed": (AIDED, own(m.GroundVelocity, "TwistStamped", "vx vy", 0.05), 2.6),
}


@pytest.mark.parametrize(("others", "device", "heading"), HEALTHY.values(), ids=HEALTHY)
def test_a_healthy_model_is_used_and_nobody_is_accused(others, device, heading):
    pipeline, error = drive({**others, "own": device}, heading)
    assert pipeline.faults() == []
    assert {*pipeline.counts["own"]} <= {"received", "used", "outlier"}
    assert error < 0.25


def described(device):
    return robot({"own": device}).flow.parts.sensors["own"].measurement


def test_a_name_counts_only_if_it_is_declared_or_the_model_returns_that_rate():
    assert described(MARKER).measures == ("", "", "")
    assert described(own(m.Position, "PointStamped", "x y", 0)).measures == ("x", "y")
    assert described(own(m.WornTyre, "Odometry", "vx", 0)).measures == ("vx",)
    for model in m.Ticks, m.Unsigned, m.Curvature:
        assert described(own(model, "Odometry", "vx", 0)).measures == ("",)


class OffTheMap(SensorModel):
    def measure(self, x):
        return [math.sqrt(100 - x[0] ** 2), x[1]]


def test_a_model_that_fails_far_away_may_depend_on_anything():
    device = m.Device({"type": "PointStamped", "model": f"{__name__}:OffTheMap"}, None, 0)
    assert described(device).undeclared.depends_on == {"x", "y", "yaw", "vx", "vy", "yaw_rate"}
    assert described(device).has_track


def learned(devices):
    return {(constant.sensor, constant.name) for constant in robot(devices).calibration()}


def test_only_the_rates_that_a_model_depends_on_lose_their_default_calibration():
    assert learned({**RECKONING, "own": MARKER}) == learned(RECKONING) != set()
    assert learned({**RECKONING, "own": own(m.Curvature, "JointState", "rack", 0)}) == set()


def test_what_is_asked_for_is_learned():
    late = own(m.Mast, "PointStamped", "x y", 0, calibrate="delay")
    ticks = own(m.Ticks, "Odometry", "vx", 0, calibrate="scale")
    assert {("a", "delay"), ("b", "scale_vx")} <= learned({"a": late, "b": ticks, "gyro": GYRO})


def test_a_declared_position_is_checked_as_a_built_in_one_is():
    def freeze(name, t, y):
        return [3.0, 1.0] if name == "own" and 26 < t < 34 else y

    declared = own(m.Position, "PointStamped", "x y", 0.1)
    pipeline, error = drive({**RECKONING, "own": declared}, spoil=freeze)
    assert {fault.sensor for fault in pipeline.faults()} == {"own"}
    assert error < 0.25


def test_the_robot_drives_on_by_a_model_while_its_wheels_are_silent():
    def silence(name, t, y):
        return None if name == "wheels" and 26 < t < 36 else y

    pipeline, error = drive({**RECKONING, "own": MARKER}, spoil=silence)
    (fault,) = pipeline.faults()
    assert "carried on with gyro and own" in fault.text
    assert error < 0.05


def test_wheels_stand_in_for_a_model_with_a_field_of_their_name():
    def silence(name, t, y):
        return None if name == "own" and 26 < t < 34 else y

    wheels = WHEELS._replace(parameters={**WHEELS.parameters, "only_at_rest": "yaw_rate"})
    devices = {"wheels": wheels, "own": own(m.Degrees, "Imu", "yaw_rate", 0.2)}
    assert drive(devices, spoil=silence)[1] < 0.25


def test_a_model_may_know_that_its_imu_is_upside_down():
    rows = [(1 + k / 10, "own", messages.imu(1 + k / 10, 0.0)) for k in range(20)]
    for _, _, message in rows:
        message.linear_acceleration.z = -9.8
    degrees, plain = robot({"own": own(m.Degrees, "Imu", "yaw_rate", 0)}), robot({"own": GYRO})
    for pipeline in degrees, plain:
        feed(pipeline, rows)
    assert (len(degrees.faults()), len(plain.faults())) == (0, 1)


@pytest.mark.parametrize("is_own", [False, True])
def test_only_a_built_in_gyro_is_said_to_lose_against_the_wheels(is_own):
    def wander(name, t, y):
        return y + 0.05 * math.sin(2 * t) * (name == "gyro")

    gyro = own(m.Inverted, "Imu", "yaw_rate", 0.005) if is_own else GYRO
    gyro = gyro._replace(parameters={**gyro.parameters, "R0": 0.04**2, "r_structure": "fixed"})
    pipeline, _ = drive({"wheels": WHEELS, "gyro": gyro}, spoil=wander)
    assert ("loses weight" in pipeline.complaints().get("gyro", "")) == (not is_own)


class Centimetres(SensorModel):
    def measure(self, x):
        return 100 * x[:3]


def test_the_inertial_model_does_not_wait_for_a_position_that_it_cannot_seed():
    given = {"type": "PointStamped", "model": f"{__name__}:Centimetres", "R0": 5.0**2}
    imu = {"type": "Imu", "mount": [0.2, 0, 0]}
    pipeline = build({"imu": imu, "own": given}, model="inertial")
    for stamp in range(10**9, 4 * 10**9, 10**8):
        pipeline.push_sample("imu", stamp, [0, 0, 9.81, 0, 0, 0], None, stamp)
        pipeline.push_sample("own", stamp + 1, [300, 400, 0], None, stamp + 1)
    assert pipeline.flush()[-1].x[:3] == pytest.approx([3, 4, 0], abs=0.05)
    assert pipeline.flow.awaits == "heading"
    assert pipeline.calibration() == []


def test_the_states_of_the_magnetic_field_stay_beside_a_model():
    given = {"type": "MagneticField", "model": f"{__name__}:Centimetres"}
    assert build({"imu": "Imu", "own": given}, model="inertial").state_names[-1] == "own_field_z"
