"""Mounts from /tf_static, by each message's frame."""

import json
import math

import numpy as np
import pytest

from rtrakf_ros.pipeline.outputs import OK, WARN
from test.pipeline.running import assert_same, build, feed, messages, statuses

from .robots import ANTENNA, DATUM, MAST, START, TREE, drive, errors, matrix, tf

SENSORS = {
    "wheels": {"type": "Odometry", "topic": "odom", "fields": "vx"},
    "imu": {"type": "Imu", "topic": "imu/data"},
    "gnss": {"type": "NavSatFix", "topic": "gps/fix"},
}


def static(*links, t=START):
    return [(t, "/tf_static", tf(*links))]


def robot(**top):
    return build(SENSORS, datum=DATUM, world_frame="map", **top)


def mount_of(pipeline, sensor):
    return matrix(*json.loads(statuses(pipeline, START)[sensor].values["mount"]))


def gyro(t, frame, yaw_rate=0.5):
    message = messages.imu(t, yaw_rate)
    message.header.frame_id = frame
    message.linear_acceleration_covariance[0] = -1
    return t, "imu", message


def test_a_chain_is_composed_up_and_down_the_tree():
    pipeline = robot(base_frame="/imu_link")
    feed(pipeline, static(*reversed(TREE)) + drive(0.1))
    from_base = np.linalg.inv(TREE[3][2])
    assert mount_of(pipeline, "gnss") == pytest.approx(from_base @ MAST @ ANTENNA, abs=3e-4)
    assert mount_of(pipeline, "wheels") == pytest.approx(from_base, abs=3e-4)
    assert mount_of(pipeline, "imu") == pytest.approx(np.eye(4))


def test_frames_that_arrive_late_and_in_parts_are_taken_up():
    late = static(*TREE[2:], t=START + 2) + static(*TREE[:2], t=START + 4)
    pipeline = robot()
    outputs = feed(pipeline, sorted(drive(40) + late, key=lambda row: row[0]))
    times, states = [o.stamp_ns / 1e9 for o in outputs], np.array([o.x[:3] for o in outputs])
    distances, angles = errors(times, *states.T)
    assert distances.max() < 0.1
    assert angles.max() < 0.1
    assert not any("does not tie" in note for note in pipeline.frame_notes())


def test_the_inertial_model_takes_its_mounts_too():
    sensors = {name: {**own, "fields": ""} for name, own in SENSORS.items()}
    pipeline = build(sensors, model="inertial", datum=DATUM)
    outputs = feed(pipeline, static(*TREE) + drive(30))
    times, states = [o.stamp_ns / 1e9 for o in outputs], np.array([o.x[:6] for o in outputs])
    assert errors(times, *states[:, [0, 1, 5]].T)[0].max() < 0.1
    assert states[-1, 2:5] == pytest.approx([0, 0, 0], abs=0.08)


def test_a_mount_in_the_parameters_wins():
    rows = [*static(("base_link", "chip", matrix(roll=math.pi))), gyro(START, "chip")]
    for given, yaw_rate in (({}, -0.5), ({"mount": [0, 0, 0]}, 0.5)):
        (output,) = feed(build({"imu": {"type": "Imu", **given}}), rows)
        assert output.y == pytest.approx([yaw_rate])


@pytest.mark.parametrize(("links", "level"), [([], OK), (TREE, WARN)])
def test_a_missing_frame_is_named_and_changes_nothing(links, level):
    rows = [gyro(START + k / 10, "chip") for k in range(5)]
    pipeline = build({"imu": "Imu"})
    outputs = feed(pipeline, static(*links) + rows)
    assert_same(outputs, feed(build({"imu": "Imu"}), [gyro(t, "") for t, _, _ in rows]))
    (note,) = pipeline.frame_notes()
    assert "does not tie 'chip' to 'base_link'" in note
    status = statuses(pipeline, START + 0.5)["imu"]
    assert (status.level, status.values["mount"]) == (level, note)


def test_an_odometrys_twist_is_in_its_child_frame():
    message = messages.odometry(START, 1.0, 0.0)
    message.child_frame_id = "camera"
    rows = [*static(("base_link", "camera", matrix(yaw=math.pi / 2))), (START, "vo", message)]
    assert feed(build({"vo": "Odometry"}), rows)[0].y == pytest.approx([0, 1, 0], abs=1e-9)


def test_the_frame_of_a_pose_or_a_beacon_is_no_mount():
    sensors = {"pose": "PoseWithCovarianceStamped", "a": {"type": "Range", "beacon": [5, 0]}}
    tree = static(*TREE, ("map", "beacon", matrix(5)))
    rows = [
        (START, "pose", messages.pose(START, 1, 0, frame="mast")),
        (START, "a", messages.distance(START, 4.0, "beacon")),
    ]
    pipeline = build(sensors, model="planar")
    assert_same(feed(pipeline, tree + rows), feed(build(sensors, model="planar"), rows))
    assert pipeline.frame_notes() == []
    feed(pipeline, [(START + 1, "a", messages.distance(START + 1, 4.0, "mast"))])
    assert mount_of(pipeline, "a") == pytest.approx(MAST, abs=1e-4)


def test_a_model_without_a_heading_goes_on_without_the_lever_arm():
    sensors, rows = {"gnss": SENSORS["gnss"]}, [row for row in drive(1) if row[1] == "gps/fix"]
    pipeline = build(sensors)
    assert_same(feed(pipeline, static(*TREE) + rows), feed(build(sensors), rows))
    assert "needs a model with a yaw" in pipeline.frame_notes()[0]


def test_two_devices_on_one_topic_are_named():
    pipeline = build({"imu": "Imu"})
    rows = [gyro(START + k / 10, ("imu_link", "mast")[k % 2]) for k in range(6)]
    feed(pipeline, static(*TREE) + rows)
    assert "'mast', 'imu_link' in turn" in pipeline.frame_notes()[0]


def test_a_faulty_tree_does_no_harm():
    faulty = tf(*(("base_link", name, matrix()) for name in ("empty", "nan")))
    faulty.transforms[0].transform.rotation.w = 0.0
    faulty.transforms[1].transform.translation.x = math.nan
    loop = static(("a", "b", matrix(1)), ("b", "a", matrix(1)), ("c", "c", matrix()))
    for frame in ("empty", "nan", "a", "c"):
        pipeline = build({"imu": "Imu"})
        (output,) = feed(pipeline, [(START, "/tf_static", faulty), *loop, gyro(START, frame)])
        assert output.y == pytest.approx([0.5])
        assert f"does not tie '{frame}'" in pipeline.frame_notes()[0]
