"""Poses and points in another frame than the world's."""

import math

import numpy as np
import pytest

from rtrakf_ros.pipeline.outputs import WARN
from test.pipeline.measurements.own_models import Marker
from test.pipeline.running import assert_same, build, feed, messages, statuses
from test.replay.recordings import write_bag
from test.replay.running import replay

from .robots import START, TREE, drive, errors, matrix, path, quaternion, tf

HALL, RIG = matrix(12, -7, 0, yaw=0.8), matrix(1, 2, 3, roll=math.pi, pitch=0.4, yaw=1.3)
LINKS = [("map", "hall", HALL), ("hall", "rig", RIG)]
POSE = {"type": "PoseWithCovarianceStamped", "topic": "tag"}
WHEELS = {"type": "Odometry", "topic": "odom", "fields": "vx yaw_rate"}
SPREAD = np.diag([0.01, 0.09, 0.04, 1e-4, 4e-4, 9e-4])
IDENTITY = np.eye(4)


def static(*links, t=START):
    return [(t, "/tf_static", tf(*links))]


def poses(seconds, frame="map", origin=IDENTITY, kind="pose"):
    """The same noisy poses, as a sensor gives them whose frame is at `origin` in the map."""
    rng, back, rows = np.random.default_rng(1), np.linalg.inv(origin), []
    both = np.kron(np.eye(2), back[:3, :3])
    for t, true, speed, turning in list(path(seconds))[1::4]:
        seen = back @ true @ matrix(*rng.normal(0, 0.02, 2), yaw=rng.normal(0, 0.01))
        message = messages.odometry(t, speed, turning) if kind == "odometry" else None
        message = message or messages.pose(t, 0, 0)
        message.pose.pose.position = messages.make("geometry_msgs/Point", *seen[:3, 3])
        message.pose.pose.orientation = quaternion(seen)
        message.pose.covariance = (both @ SPREAD @ both.T).ravel()
        if kind == "point":
            message = messages.point(t, *seen[:3, 3])
        message.header.frame_id = frame
        rows.append((t, "tag", message))
    return rows


def with_wheels(seconds, *rows):
    return sorted([*(row for row in drive(seconds) if row[1] == "odom"), *rows], key=lambda r: r[0])


def robot(tag=POSE, **top):
    return build({"wheels": WHEELS, "tag": tag}, **{"world_frame": "map", **top})


KINEMATIC = {"model": "constant_velocity"}


@pytest.mark.parametrize(
    ("kind", "tag", "top"),
    [
        ("pose", {**POSE, "covariance": "floor"}, {"model": "planar"}),
        ("pose", {**POSE, "fields": "x y z roll pitch yaw", "covariance": "scale"}, KINEMATIC),
        ("pose", {**POSE, "mount": [0.3, 0.1, 0.5]}, {"model": "planar"}),
        ("pose", {**POSE, "differential": True}, KINEMATIC),
        ("point", {"type": "PointStamped", "topic": "tag"}, KINEMATIC),
        ("odometry", {"type": "Odometry", "topic": "tag", "fields": "x y yaw vx"}, {}),
        ("odometry", {"type": "Odometry", "topic": "tag", "fields": "vx vy"}, KINEMATIC),
    ],
)
def test_a_tied_frame_gives_the_states_and_covariances_of_the_world_frame(kind, tag, top):
    tied, plain = (build({"tag": tag}, world_frame="map", **top) for _ in range(2))
    assert tied.uses_static_frames
    found = feed(tied, static(*LINKS) + poses(4, "/rig", HALL @ RIG, kind))[-1]
    expected = feed(plain, poses(4, kind=kind))[-1]
    assert found.x == pytest.approx(expected.x, abs=1e-6)
    np.testing.assert_allclose(found.P, expected.P, rtol=1e-5, atol=1e-8)
    assert tied.faults() == []


def test_each_message_is_transformed_from_its_own_frame():
    mixed = [*poses(4, "hall", HALL)[::2], *poses(4, "rig", HALL @ RIG)[1::2]]
    found = feed(robot(), static(*LINKS) + with_wheels(4, *mixed))[-1]
    assert found.x == pytest.approx(feed(robot(), with_wheels(4, *poses(4)))[-1].x, abs=1e-6)


def test_what_is_missing_stays_missing_and_spoils_no_other_field():
    rows = poses(2, "hall", HALL)
    for _, _, message in rows:
        message.pose.pose.position.z, message.pose.covariance[14] = math.nan, math.inf
        message.pose.pose.orientation = messages.make("geometry_msgs/Quaternion", 0, 0, 0, 0)
    last = feed(robot(), static(*LINKS) + rows)[-1]
    place = poses(2)[-1][2].pose.pose.position
    assert last.y == pytest.approx([place.x, place.y, math.nan], nan_ok=True)


def test_an_untied_frame_is_fused_as_it_is_and_named():
    pipeline = robot()
    outputs = feed(pipeline, with_wheels(3, *poses(3, "hall", HALL)))
    assert_same(outputs, feed(robot(), with_wheels(3, *poses(3, "map", HALL))))
    (fault,) = pipeline.faults()
    status = statuses(pipeline, START + 3)["tag"]
    assert (fault.sensor, fault.kind, status.level) == ("tag", "setup", WARN)
    for words in "'hall'", "'map'", "/tf_static", "set world_frame":
        assert words in fault.text
        assert words in status.message


def test_a_transform_that_comes_late_leaves_no_trace():
    pipeline = robot()
    outputs = feed(pipeline, with_wheels(8, *poses(8, "hall", HALL), *static(*LINKS, t=START + 3)))
    times, states = [o.stamp_ns / 1e9 for o in outputs], np.array([o.x[:3] for o in outputs])
    assert max(error.max() for error in errors(times, *states.T)) < 0.1
    assert pipeline.faults() == []
    assert pipeline.events["reset"] == 1


def test_a_frame_on_the_robot_is_no_world_even_if_a_static_chain_leads_there():
    pipeline, parked = robot(), ("map", "base_footprint", HALL)
    outputs = feed(pipeline, static(parked, *TREE) + poses(1, "mast"))
    assert_same(outputs, feed(robot(), poses(1)))
    assert "moves with the robot" in pipeline.complaints()["tag"]


def test_parameters_that_convert_the_frame_already_keep_their_result():
    shifted, tag = matrix(10, 0), {**POSE, "offset": [-10, 0, 0]}
    pipeline = robot(tag)
    found = feed(pipeline, static(("map", "hall", shifted)) + poses(2, "hall", shifted))[-1]
    assert found.x == pytest.approx(feed(robot(), poses(2))[-1].x, abs=1e-6)
    assert "offset" in pipeline.complaints()["tag"]


def test_a_users_model_gets_the_message_as_it_came():
    tag = {**POSE, "model": f"{Marker.__module__}:Marker"}
    pipeline = robot(tag)
    outputs = feed(pipeline, static(*LINKS) + poses(1, "hall"))
    assert_same(outputs, feed(robot(tag), poses(1)))
    assert pipeline.faults() == []


@pytest.mark.parametrize(
    ("sensors", "frame", "top", "is_named"),
    [
        ({"tag": POSE}, "hall", {}, False),
        ({"tag": POSE, "wheels": WHEELS}, "map", {}, False),
        ({"tag": POSE, "wheels": WHEELS}, "camera", {}, True),
        ({"tag": POSE, "wheels": {**WHEELS, "fields": "x y"}}, "map", {}, True),
        ({"tag": POSE, "gnss": "NavSatFix"}, "map", {}, True),
        ({"tag": POSE}, "map", {"publish_tf": True}, True),
        ({"tag": POSE}, "map", {"world_frame": "odom"}, True),
        ({"tag": POSE, "wheels": WHEELS}, "", {"world_frame": "map"}, False),
        ({"tag": {**POSE, "differential": True}}, "hall", {"world_frame": "map"}, False),
    ],
)
def test_a_frame_is_named_unless_it_can_only_be_the_world(sensors, frame, top, is_named):
    pipeline = build(sensors, **top)
    rows = poses(1, frame)
    feed(pipeline, with_wheels(1, *rows) if "wheels" in sensors else rows)
    assert ("tag" in pipeline.complaints()) == is_named


def test_replay_transforms_by_the_bags_tree_and_without_one_has_a_finding(tmp_path):
    def replayed(name, rows):
        records = [("/" + topic.lstrip("/"), messages.ns(t), message) for t, topic, message in rows]
        bag = write_bag(tmp_path / name, records)
        return replay(tmp_path, bag, "--set", "world_frame=map")

    tied = replayed("tied", poses(5, "hall", HALL) + static(*LINKS, t=START + 5))
    assert tied.positions == pytest.approx(replayed("plain", poses(5)).positions, abs=1e-5)
    assert "The set-up of tag looks wrong" not in tied.titles
    assert "The set-up of tag looks wrong" in replayed("untied", poses(5, "hall", HALL)).titles
