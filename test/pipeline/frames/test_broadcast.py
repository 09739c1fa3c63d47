"""The transform fits into the tree that is there, and is fresh."""

import numpy as np
import pytest

from test.pipeline.running import EPOCH, arrival, build, feed, messages, statuses

from .robots import FOOTPRINT, matrix, matrix_of, quaternion, tf

FULL_POSE = {"type": "PoseWithCovarianceStamped", "fields": "x y z roll pitch yaw"}
SPACE = {"sensors": {"pose": FULL_POSE}, "model": "constant_velocity"}
PLANE = {"sensors": {"pose": "PoseWithCovarianceStamped"}, "model": "planar"}
WITH_FOOTPRINT = (1, "/tf_static", tf(("base_footprint", "base_link", FOOTPRINT)))
TILTED, LEVEL = matrix(4, -3, 2, 0.3, -0.5, 2.0), matrix(4, -3, yaw=2.0)


def seen(t, pose):
    message = messages.pose(t, 0, 0)
    message.pose.pose.position = messages.make("geometry_msgs/Point", *pose[:3, 3])
    message.pose.pose.orientation = quaternion(pose)
    return t, "pose", message


@pytest.mark.parametrize(("setup", "pose"), [(PLANE, LEVEL), (SPACE, TILTED)])
def test_the_transform_goes_to_the_footprint_and_leads_to_the_odometry(setup, pose):
    pipeline = build(**setup, publish_tf=True)
    (output,) = feed(pipeline, [WITH_FOOTPRINT, seen(1, pose)])
    sent, odometry = pipeline.transform(output), pipeline.odometry(output)
    assert sent[:2] == ("odom", "base_footprint")
    published = matrix_of(odometry.position, odometry.orientation)
    assert matrix_of(*sent[2:]) @ FOOTPRINT == pytest.approx(published)
    if pose is LEVEL:  # The footprint is on the ground, and the base above it.
        pose = pose @ matrix(z=0.1)
    assert published == pytest.approx(pose, abs=1e-4)


@pytest.mark.parametrize(
    ("setup", "pose", "in_odom"),
    [
        (PLANE, LEVEL @ matrix(z=0.1), matrix(7, 8, yaw=3.1)),
        (SPACE, TILTED, matrix(7, 8, 1, 1, 0.2, 3)),
    ],
)
def test_map_to_odom_is_composed_through_the_footprint_between_its_stamps(setup, pose, in_odom):
    pipeline = build(**setup, publish_tf=True, world_frame="map")
    before, after = (in_odom @ matrix(yaw=turn) for turn in (-0.1, 0.1))
    wheels = [
        (1, "/tf", tf(("odom", "base_footprint", where), t=t))
        for t, where in ((0.9, before), (1.1, after))
    ]
    sent = pipeline.transform(feed(pipeline, [WITH_FOOTPRINT, *wheels, seen(1, pose)])[0])
    assert sent[:2] == ("map", "odom")
    assert matrix_of(*sent[2:]) @ in_odom @ FOOTPRINT == pytest.approx(pose, abs=1e-4)


def test_wheels_of_the_footprint_stand_in_for_tf():
    sensors = {**PLANE["sensors"], "odom": "Odometry"}
    pipeline = build(sensors, publish_tf=True, world_frame="map")
    wheels = messages.odometry(1, 0, 0, at=(7, 8, 1))
    wheels.child_frame_id = "base_footprint"
    sent = pipeline.transform(
        feed(pipeline, [WITH_FOOTPRINT, (1, "odom", wheels), seen(1, LEVEL)])[-1]
    )
    reached = matrix_of(*sent[2:]) @ matrix(7, 8, yaw=1) @ FOOTPRINT
    assert reached[:2] == pytest.approx(LEVEL[:2], abs=1e-3)


@pytest.mark.parametrize("owner_begins", [2.0, np.inf])
def test_the_wheels_stand_in_only_after_a_wait_for_the_owner_of_odom(owner_begins):
    pipeline = build({**PLANE["sensors"], "odom": "Odometry"}, publish_tf=True, world_frame="map")
    sent = {}
    for t in np.arange(1, 8, 0.25):
        rows = [(t, "odom", messages.odometry(t, 0, 0, at=(7, 8, 1.5))), seen(t + 0.1, LEVEL)]
        rows += [(t, "/tf", tf(("odom", "base_link", matrix()), t=t))] * bool(t >= owner_begins)
        for output in (out for _, *row in rows for out in pipeline.push(*row, arrival(t))):
            if transform := pipeline.transform(output):
                sent[t] = matrix_of(*transform[2:])
    assert min(sent) == pytest.approx(min(owner_begins, 6.25), abs=0.3)
    expected = LEVEL if owner_begins < 6 else LEVEL @ np.linalg.inv(matrix(7, 8, yaw=1.5))
    for transform in sent.values():
        assert transform == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(("world", "child"), [("odom", "base_footprint"), ("map", "odom")])
def test_it_gives_way_to_another_publisher_but_not_to_its_own_echo(world, child):
    pipeline = build(**PLANE, publish_tf=True, world_frame=world)
    feed(pipeline, [WITH_FOOTPRINT])

    def step(t, *others):
        below = [("odom", "base_footprint", matrix())] * (world == "map")
        (output,) = feed(pipeline, [(t, "/tf", tf(*below, *others, t=t)), seen(t, LEVEL)])
        if sent := pipeline.transform(output):
            feed(pipeline, [(t, "/tf", tf((*sent[:2], matrix_of(*sent[2:])), t=t))])
        return sent

    assert all(step(t) for t in (1.0, 1.1, 1.2))
    assert not step(1.3, (world, child, matrix(1)))
    assert f"another node publishes {world} → {child}" in statuses(pipeline, 1.3)["filter"].message
    assert not step(1.4)
    assert step(2.0)
    assert "No TF" not in statuses(pipeline, 2)["filter"].message


@pytest.mark.parametrize("frequency", [0, 5, 30])
def test_tf_is_never_a_tenth_of_a_second_old_and_odometry_keeps_its_rate(frequency):
    pipeline = build({"odom": "Odometry", "imu": "Imu"}, publish_tf=True, frequency=frequency)
    ticks = np.arange(0, 4, pipeline.tick_period).tolist()
    events = sorted([(t, "tick") for t in ticks] + [(k / 2 + 0.001, "odom") for k in range(8)])
    stamps, ages, odometries = [], [], 0
    for t, what in events:
        if t > 0.5:
            ages.append(arrival(t) - stamps[-1])
        if what == "tick":
            outputs = pipeline.tick(arrival(t))
        else:
            outputs = pipeline.push("odom", messages.odometry(EPOCH + t, 1, 0), arrival(t))
        odometries += sum(output.navigation for output in outputs)
        due = [output for output in outputs if output.navigation or output.sensor is None]
        stamps += [output.stamp_ns for output in due if pipeline.transform(output)]
    assert max(ages) < 0.09e9
    assert stamps == sorted(set(stamps))
    assert odometries == pytest.approx(3.9 * frequency or 8, abs=1.5)
