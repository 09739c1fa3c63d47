"""Fields by name out of each standard message."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import MESSAGE_TYPES, LocalFrame, make_reader
from rtrakf_ros.pipeline.geometry import rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import Context
from test.pipeline.running import build, feed, messages, statuses

ODOMETRY = messages.odometry(1, 4, 6, vy=5, at=(1, 2, 3), variances=np.arange(1, 7))
VALUES = {"x": 1, "y": 2, "yaw": 3, "vx": 4, "vy": 5, "yaw_rate": 6}
VARIANCES = {"x": 1, "y": 2, "yaw": 6, "vx": 1, "vy": 2, "yaw_rate": 6}
BODIES = {
    "Point": ODOMETRY.pose.pose.position,
    "Pose": ODOMETRY.pose.pose,
    "PoseWithCovariance": ODOMETRY.pose,
    "Twist": ODOMETRY.twist.twist,
    "TwistWithCovariance": ODOMETRY.twist,
}
STAMPED = [
    messages.make(f"geometry_msgs/{name}Stamped", messages.header(1), body)
    for name, body in BODIES.items()
]


@pytest.mark.parametrize(
    "message", [ODOMETRY, *BODIES.values(), *STAMPED], ids=lambda message: message.__msgtype__
)
def test_each_form_gives_its_fields_in_the_order_asked_for(message):
    kind = message.__msgtype__
    fields = [name for name in reversed(VALUES) if name in MESSAGE_TYPES[kind]]
    values, covariance = make_reader(kind, fields).read(message)
    declares = "Covariance" in kind or message is ODOMETRY
    assert values == pytest.approx([VALUES[name] for name in fields])
    assert covariance.diagonal().tolist() == [VARIANCES[name] * declares for name in fields]
    (output,) = feed(build({"s": kind}, model="planar"), [(1, "s", message)])
    used = build({"s": kind}, model="planar").sensor_fields["s"]
    assert output.y == pytest.approx([VALUES[name] for name in used])


def test_a_mounted_imu_is_read_in_the_axes_of_the_base():
    mount, attitude, rates = (0.3, -1.1, 2.0), (0.1, 0.2, -2.5), (0.4, 0.5, 0.6)
    on_base, in_world = Rotation.from_euler("xyz", mount), Rotation.from_euler("xyz", attitude)
    imu = messages.imu(1, 0)
    imu.orientation = messages.make("geometry_msgs/Quaternion", *(in_world * on_base).as_quat())
    imu.angular_velocity = messages.vector(*on_base.inv().apply(rates))
    fields = MESSAGE_TYPES[imu.__msgtype__][:6]
    reader = make_reader("Imu", fields, Context(rotation_from_angles(*mount)))
    assert reader.read(imu)[0] == pytest.approx([*attitude, *rates])


@pytest.mark.parametrize(("mount", "rate", "warns"), [(None, 0.5, False), ([0, 0, 0], 0, True)])
def test_a_gyro_on_its_side_is_levelled_unless_a_mount_is_given(mount, rate, warns):
    imu = messages.imu(1, 0)
    imu.angular_velocity, imu.linear_acceleration = messages.vector(y=0.5), messages.vector(y=9.8)
    pipeline = build({"imu": {"type": "Imu", "mount": mount}})
    assert feed(pipeline, [(1, "imu", imu)])[0].y == pytest.approx([rate])
    assert ("+y axis points up" in statuses(pipeline, 1)["imu"].message) == warns
    assert list(pipeline.complaints()) == ["imu"] * warns


@pytest.mark.parametrize("origin", [(48, 11, 500), (-33.9, 179.999, 0), (89.9, -70, 30)])
def test_the_local_frame_agrees_with_pymap3d(origin):
    geodetic2enu = pytest.importorskip("pymap3d").geodetic2enu
    for place in np.random.default_rng(0).normal(origin, (0.02, 0.02, 50), (20, 3)):
        expected = geodetic2enu(*place, *origin)
        assert LocalFrame(*origin).to_enu(*place) == pytest.approx(expected, abs=1e-6)


def test_a_given_datum_is_the_origin_also_for_a_fix_without_an_altitude():
    pipeline = build({"gnss": "NavSatFix"}, datum=[0, 10])
    (output,) = feed(pipeline, [(1, "gnss", messages.fix(1, 0, 10.001, math.nan))])
    assert output.x[:2] == pytest.approx([111.3195, 0], abs=1e-3)


def test_joints_are_found_by_name_and_may_be_absent():
    pipeline = build({"arm": {"type": "JointState", "fields": "Elbow Elbow_rate wrist"}})
    rows = [
        (1, "arm", messages.joints(1, ["wrist", "Elbow"], [1, 2], [3, 4])),
        (2, "arm", messages.joints(2, ["Elbow"], [6])),
        (3, "arm", messages.joints(3, ["gripper"], [0])),
    ]
    read = [output.y for output in feed(pipeline, rows)]
    np.testing.assert_array_equal(read, [[2, 4, 1], [6, np.nan, np.nan]])
    assert pipeline.counts["arm"]["no_data"] == 1


def test_wheel_joints_give_speed_and_yaw_rate():
    wheels = {"type": "JointState", "fields": "l r", "wheel_radius": 0.1, "wheel_separation": 0.5}
    (output,) = feed(build({"w": wheels}), [(1, "w", messages.joints(1, "rl", (), [12, 8]))])
    assert output.y == pytest.approx([1.0, 0.8])


def test_a_range_beyond_its_limits_is_counted():
    pipeline = build({"r": "Range"})
    rows = [(t, "r", messages.distance(t, d)) for t, d in enumerate([5, math.inf, 2000, -1], 1)]
    assert len(feed(pipeline, rows)) == 1
    assert pipeline.counts["r"]["out_of_range"] == 3
