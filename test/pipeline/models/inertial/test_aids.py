"""Each kind of sensor, on its mount, and what is learned of it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import Pipeline, SensorModel, Settings, SettingsError
from test.pipeline.running import build, sigma_of

from .flying import HERTZ, MOUNT, POSITION, Flight, Path, Road, fly, late, misses, starts, times_of

IMU_MOUNT = (0.1, 0.2, -0.1, 3.0, 0.3, 1.0)
ANCHORS = {"a": (8, 8, 3), "b": (-8, 8, -3), "c": (8, -8, -3), "d": (-8, -8, 4)}


def mounted(type_name, **more):
    return {"type": type_name, "mount": MOUNT, **more}


def learned(pipeline):
    return {constant.name: constant.value for constant in pipeline.calibration()}


AIDS = {
    "position": ({"position": mounted("PointStamped")}, lambda f: [f.positions(mount=MOUNT)]),
    "pose": ({"pose": mounted("PoseStamped")}, lambda f: [f.poses(mount=MOUNT)]),
    "ranges": (
        {name: mounted("Range", beacon=place) for name, place in ANCHORS.items()},
        lambda f: [f.ranges(name, place, mount=MOUNT) for name, place in ANCHORS.items()],
    ),
    "speed and position": (
        {**POSITION, "twist": mounted("TwistStamped")},
        lambda f: [f.twists(mount=MOUNT), f.positions(1)],
    ),
    "compass and position": (
        {**POSITION, "compass": mounted("MagneticField")},
        lambda f: [f.magnetic(mount=MOUNT), f.positions()],
    ),
}


@pytest.mark.parametrize("name", AIDS)
def test_the_pose_and_the_twist_are_those_of_the_base(name):
    sensors, streams = AIDS[name]
    flight = Flight(Path(1), 30)
    sensors = {**sensors, "imu": {"type": "Imu", "mount": IMU_MOUNT}}
    pipeline, outputs = fly(sensors, flight.imu(HERTZ, mount=IMU_MOUNT), *streams(flight))
    assert np.less(misses(flight, outputs), (0.25 if name == "ranges" else 0.1, 1, 4)).all()
    assert starts.nees(flight, late(outputs)) < 2
    odometry = pipeline.odometry(outputs[-1])
    _, _, velocity, _, rate = flight.truth(times_of(outputs[-1:]))
    assert odometry.linear == pytest.approx(velocity[0], abs=0.2)
    assert odometry.angular == pytest.approx(rate[0], abs=0.05)
    assert not pipeline.complaints()


def test_an_orientation_serves_with_the_x_axis_straight_up():
    flight = Flight(Path(1, attitude=Rotation.from_euler("y", -np.pi / 2), tumble=0.02), 15)
    ahrs = {"type": "Imu", "topic": "imu", "fields": "roll pitch yaw"}
    pipeline, outputs = fly({"ahrs": ahrs}, flight.imu(HERTZ))
    assert np.less(misses(flight, outputs)[1:], 0.4).all()
    assert sigma_of(pipeline, "ahrs") == pytest.approx(0.01, rel=0.3)


@pytest.mark.parametrize("unit", [1.0, 1e-4, 1e-6], ids=["tesla", "gauss", "microtesla"])
def test_a_compass_gives_the_heading_in_any_unit(unit):
    flight = Flight(Path(2, sway=0.5), 15)
    pipeline, outputs = fly(
        {"compass": "MagneticField"}, flight.imu(HERTZ), flight.magnetic(unit=unit)
    )
    assert np.less(misses(flight, outputs)[1:], (1.5, 4)).all()
    assert pipeline.flow.awaits is None


def test_the_robots_own_magnetism_is_learned():
    flight, iron = Flight(Path(1), 50), np.array([8, -5, 10])
    compass = {"type": "MagneticField", "bias": "mag_x mag_y mag_z"}
    pipeline, outputs = fly(
        {"compass": compass}, flight.imu(HERTZ), flight.magnetic(iron=1e-6 * iron)
    )
    assert outputs[-1].x[-3:] == pytest.approx(iron, abs=0.5)
    assert misses(flight, outputs)[2] < 5
    assert not pipeline.events


def test_a_barometer_gives_the_height_that_the_positions_lack():
    flight = Flight(Path(1), 25)
    sensors = {"position": {"type": "PointStamped", "fields": "x y"}, "barometer": "FluidPressure"}
    _, outputs = fly(sensors, flight.imu(HERTZ), flight.positions(), flight.pressures())
    assert flight.errors(late(outputs))[0][:, 2].std() < 0.1
    assert flight.truth(times_of(late(outputs)))[0][:, 2].std() > 0.3


def test_a_speed_alone_reckons_the_path_from_its_own_origin():
    flight = Flight(Road(course=0.0, bend=10), 15)
    pipeline, outputs = fly(
        {"twist": "TwistStamped"}, flight.imu(HERTZ, bias=(0.05, 0)), flight.twists()
    )
    travelled = np.linalg.norm(np.diff(flight.truth(times_of(outputs)[[0, -1]])[0], axis=0))
    assert "scale_vx" not in learned(pipeline)
    assert np.linalg.norm(outputs[-1].x[:3]) == pytest.approx(travelled, rel=0.02)
    assert pipeline.flow.awaits is None


def test_the_forward_axis_holds_the_heading_through_an_outage_and_finds_it_on_a_straight():
    flight = Flight(Road(), 50)
    streams = flight.imu(HERTZ), [row for row in flight.positions(1, 0.1) if row[0] < 35]
    free, held = (misses(flight, fly(POSITION, *streams, holonomic=h)[1]) for h in (True, False))
    assert held[2] < 1.5 < free[2]
    assert held[0] < free[0]
    flight = Flight(Road(bend=0), 20)
    _, outputs = fly(POSITION, flight.imu(HERTZ), flight.positions(1, 0.1), holonomic=False)
    assert misses(flight, outputs)[2] < 6


def test_delay_and_mount_are_learned_and_saved():
    flight = Flight(Path(1), 45)
    streams = flight.imu(HERTZ), flight.positions(10, 0.02, MOUNT, delay=0.15)
    pipeline, outputs = fly(POSITION, *streams)
    found = learned(pipeline)
    assert found["delay"] == pytest.approx(0.15, abs=0.02)
    assert [found[f"mount_{axis}"] for axis in "xyz"] == pytest.approx(MOUNT[:3], abs=0.06)
    assert misses(flight, outputs)[0] < 0.1
    again = Pipeline(Settings.from_parameters(pipeline.tuned_parameters()))
    assert sigma_of(again, "imu") == pytest.approx(sigma_of(pipeline, "imu"))
    assert learned(again)["delay"] == pytest.approx(found["delay"])


def test_where_the_imu_is_the_late_one_the_state_is_brought_forward():
    flight = Flight(Path(1), 40)
    rows = Flight(_Late(flight.path, 0.1), 40).imu(HERTZ)
    pipeline, outputs = fly(POSITION, rows, flight.positions(10, 0.02))
    assert learned(pipeline)["delay"] == pytest.approx(-0.1, abs=0.02)
    assert np.less(misses(flight, outputs), (0.05, 0.8, 2)).all()


class _Late:
    def __init__(self, path, seconds):
        self.pose = lambda t: path.pose(t - seconds)


class Ceiling(SensorModel):
    """A rangefinder that looks up, along the body's z axis, at a ceiling 10 m high."""

    def measure(self, x):
        return np.array([(10 - x[2]) / (np.cos(x[3]) * np.cos(x[4]))])


def test_a_users_own_sensor_sees_the_published_states():
    own = {"type": "Range", "model": f"{__name__}:Ceiling"}
    flow = build({"imu": "Imu", "up": own}, model="inertial").flow
    x = flow.engine.x.copy()
    x[2:6] = 4, *Rotation.from_euler("xyz", [0.3, 0.4, 2.0]).as_rotvec()
    assert flow.parts.sensors["up"].expect(x)[0] == pytest.approx(6 / np.cos(0.3) / np.cos(0.4))


@pytest.mark.parametrize(
    ("sensors", "complaint"),
    [
        (POSITION, "needs one Imu .* has none"),
        ({"a": "Imu", "b": "Imu"}, "has a and b"),
        ({"imu": {"type": "Imu", "fields": "accel_x yaw"}}, "second sensor on the same topic"),
        ({"imu": "Imu", "r": "Range"}, "sensors.r.beacon is missing"),
        ({"imu": "Imu", "r": {"type": "Range", "beacon": [1, 2]}}, "a height"),
        ({"imu": "Imu", "m": {"type": "MagneticField", "fields": "mag_x"}}, "three axes"),
        ({"imu": "Imu", "j": {"type": "JointState", "fields": "knee"}}, "cannot use 'knee'"),
    ],
)
def test_what_cannot_work_is_refused_by_name(sensors, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build(sensors, model="inertial")
