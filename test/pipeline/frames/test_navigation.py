"""Odometry and transforms by REP 103 and REP 105, set_pose and reset."""

import cmath
import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import MessageError, Output
from test.pipeline.running import build, feed, messages, sigma_of, statuses, walk

NORTH = math.pi / 2


def northbound(count):
    """At 1 m/s from (5, 0) in the map, which is along x from the origin of odom."""
    rows = []
    for s in np.arange(count) / 10:
        rows.append((1 + s, "odom", messages.odometry(1 + s, 1, 0, at=(s, 0, 0))))
        rows.append((1.05 + s, "pose", messages.pose(1.05 + s, 5, s + 0.05, NORTH)))
    return rows


def robot(**top):
    return build({"odom": "Odometry", "pose": "PoseWithCovarianceStamped"}, **top)


def test_the_pose_is_in_the_world_and_the_twist_in_the_robots_frame():
    pipeline = robot()
    output = feed(pipeline, northbound(30))[-1]
    odometry, transform = pipeline.odometry(output), pipeline.transform(output)
    assert odometry[:2] == transform[:2] == ("odom", "base_link")
    assert odometry.position == pytest.approx([5, 2.95, 0], abs=0.01)
    assert odometry.orientation == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5], abs=0.01)
    assert odometry.linear == pytest.approx([1, 0, 0], abs=0.01)
    assert transform[2:] == (tuple(odometry.position), odometry.orientation)
    planar = np.ix_([0, 1, 5], [0, 1, 5])
    assert np.array_equal(odometry.pose_covariance[planar], output.P[:3, :3])
    assert np.array_equal(odometry.twist_covariance[planar], output.P[3:, 3:])
    assert np.linalg.eigvalsh(odometry.pose_covariance).min() > 0


def test_a_model_without_a_heading_says_that_it_has_none():
    pipeline = build({"p": "PointStamped"})
    odometry = pipeline.odometry(feed(pipeline, walk(5))[-1])
    assert odometry.orientation == (0, 0, 0, 1)
    assert odometry.pose_covariance[5, 5] > 3


def test_map_to_odom_leads_to_the_estimate_through_the_wheels_pose():
    pipeline = robot(world_frame="map", publish_tf=True)
    transform = pipeline.transform(feed(pipeline, northbound(30))[-1])
    assert transform[:2] == ("map", "odom")
    assert transform.translation == pytest.approx([5, 0, 0], abs=0.01)
    assert transform.rotation[2] == pytest.approx(math.sin(NORTH / 2), abs=0.01)


def test_the_owner_of_odom_outranks_the_wheels_pose():
    pipeline = robot(world_frame="map", publish_tf=True)
    output = feed(pipeline, northbound(30))[-1]
    pose = SimpleNamespace(translation=messages.vector(7, 8), rotation=messages.quaternion(1.0))
    sent = SimpleNamespace(
        header=messages.header(3.95, "odom"), child_frame_id="base_link", transform=pose
    )
    feed(pipeline, [(4, "/tf", SimpleNamespace(transforms=[sent]))])
    _, _, (x, y, _), (_, _, z, w) = pipeline.transform(output)
    turn = 2 * math.atan2(z, w)
    assert complex(x, y) + cmath.exp(1j * turn) * (7 + 8j) == pytest.approx(complex(*output.x[:2]))
    assert turn + 1.0 == pytest.approx(output.x[2])


def test_without_odom_no_correction_is_sent_and_diagnostics_say_why():
    pipeline = build({"p": "PointStamped"}, world_frame="map", publish_tf=True)
    assert pipeline.transform(feed(pipeline, walk(5))[-1]) is None
    assert "nobody publishes odom → base_link" in statuses(pipeline, 1.5)["filter"].message


def test_one_stamp_gets_one_transform():
    pipeline = robot()
    rows = [(1, "odom", messages.odometry(1, 0, 0)), (1, "pose", messages.pose(1, 0, 0))]
    assert [bool(pipeline.transform(output)) for output in feed(pipeline, rows)] == [True, False]


def test_set_pose_moves_the_robot_and_ends_the_search_for_a_heading():
    pipeline = build({"odom": "Odometry", "p": "PointStamped"})
    pipeline.set_pose(messages.pose(0, 3, 4, NORTH, variances=0.25, frame="odom"))
    outputs = feed(pipeline, [(t, "odom", messages.odometry(t, 1, 0)) for t in (1, 2)])
    assert outputs[0].P.diagonal()[:3] == pytest.approx(0.25)
    assert outputs[1].x[:3] == pytest.approx([3, 5, NORTH], abs=0.01)
    assert "not known" not in statuses(pipeline, 2)["filter"].message


@pytest.mark.parametrize(
    ("pose", "complaint"),
    [
        (messages.pose(0, 1, 2, frame="map"), "world_frame is 'odom'"),
        (messages.pose(0, math.nan, 2), "not finite"),
        (messages.pose(0, 1, 2, variances=-1), "negative"),
    ],
)
def test_an_unusable_pose_is_refused_and_changes_nothing(pose, complaint):
    pipeline = build({"odom": "Odometry"})
    with pytest.raises(MessageError, match=complaint):
        pipeline.set_pose(pose)
    assert not feed(pipeline, [(1, "odom", messages.odometry(1, 0, 0))])[0].x.any()


def test_reset_forgets_the_state_and_keeps_the_noise():
    pipeline = build({"p": "PointStamped"})
    feed(pipeline, walk(100))
    learned = sigma_of(pipeline, "p")
    pipeline.reset()
    (output,) = feed(pipeline, [(11, "p", messages.point(11, -50, 60))])
    assert output.x == pytest.approx([-50, 60, 0, 0])
    assert sigma_of(pipeline, "p") == pytest.approx(learned, rel=0.01)


def test_a_kinematic_models_angular_velocity_is_in_the_child_frame():
    pose = {"type": "PoseStamped", "fields": "x y z roll pitch yaw"}
    pipeline = build({"pose": pose}, model="constant_velocity")
    angles, rates, dt = np.array([0.3, -0.6, NORTH]), np.array([0.1, -0.2, 0.4]), 1e-6
    x = np.array([0, 0, 0, *angles, 0, 2, 0, *rates])
    odometry = pipeline.odometry(Output(0, x, np.eye(12), pipeline.estimate, None, None, True))
    now, then = (Rotation.from_euler("xyz", angles + rates * t) for t in (0, dt))
    assert odometry.angular == pytest.approx((now.inv() * then).as_rotvec() / dt, abs=1e-5)
    assert odometry.linear == pytest.approx(now.inv().apply([0, 2, 0]))


@pytest.mark.parametrize("model", ["constant_velocity", "inertial"])
def test_set_pose_takes_a_whole_pose_and_leaves_height_and_tilt_to_a_flat_one(model):
    sensors = {"pose": {"type": "PoseWithCovarianceStamped", "fields": "x y z roll pitch yaw"}}
    pipeline = build({**sensors, **({"imu": "Imu"} if model == "inertial" else {})}, model=model)
    start = [(1 + k / 10, "pose", messages.pose(1 + k / 10, 0, 0)) for k in range(15)]
    if model == "inertial":
        start += [(1 + k / 50, "imu", messages.imu(1 + k / 50, 0)) for k in range(75)]
    feed(pipeline, sorted(start, key=lambda row: row[0]))
    whole = messages.pose(0, 1, 2, variances=0.01)
    whole.pose.pose.position.z = 3.0
    turned = Rotation.from_euler("xyz", [0.2, -0.3, 1.0]).as_quat()
    whole.pose.pose.orientation = messages.make("geometry_msgs/Quaternion", *turned)
    flat = messages.pose(0, 5, 6, -2.0, variances=[0.25, 0.25, 0, 0, 0, 0.07])
    for k, (pose, expected) in enumerate(
        [(whole, [1, 2, 3, 0.2, -0.3, 1]), (flat, [5, 6, 3, 0.2, -0.3, -2])]
    ):
        pipeline.set_pose(pose)
        forecast = pipeline.flow.forecast(messages.ns(2.481) + k)
        assert forecast.x[:6] == pytest.approx(expected, abs=0.01)
