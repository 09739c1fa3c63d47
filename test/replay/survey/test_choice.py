"""What a survey makes of a robot's topics, by their values where the names say nothing."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from rtrakf_ros.pipeline import LocalFrame
from rtrakf_ros.replay.command import rover
from rtrakf_ros.replay.inputs.bags.writer import fill, stamped
from test.replay.survey.robots import (
    SENSORS,
    changed,
    plan_of,
    poses,
    ranges,
    stamp_of,
    tf,
    topics,
    true_poses,
    twists,
)

STATIC = topics("/tf_static")


def settings(plan, topic):
    assert topic not in plan.left_out
    (name,) = (n for n in plan.sensors if plan.parameters[f"sensors.{n}.topic"] == topic)
    prefix = f"sensors.{name}."
    return {k.removeprefix(prefix): v for k, v in plan.parameters.items() if k.startswith(prefix)}


def without_covariance(message):
    message.pose.covariance[:] = message.twist.covariance[:] = 0


def in_odom(message):
    without_covariance(message)
    message.header.frame_id = "odom"


def as_odometry(fix):
    message = stamped("nav_msgs/msg/Odometry", stamp_of(fix), "map")
    x, y, _ = LocalFrame(47.001, 8.0, yaw=1.0).to_enu(fix.latitude, fix.longitude, fix.altitude)
    fill(message.pose.pose.position, (x, y))
    return message


def speeds(message):
    return message.linear.x, 0, 0, message.angular.z


def smooth_command(message, rng=np.random.default_rng(0)):  # noqa: B008
    return rng.normal(speeds(message), [0.003, 0, 0, 0.003])


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (
            lambda s: changed("/odometry/filtered", "/a", seed=s),
            "filter's output, by its covariance",
        ),
        (lambda s: changed("/odometry/filtered", "/a", without_covariance, s), "filter's output"),
        (lambda s: changed("/odometry/filtered", "/a", in_odom, s), "filter's output"),
        (lambda s: changed("/gps/fix", "/a", as_odometry, s), "derived from /gps/fix"),
        (lambda s: changed("/imu/data", "/imu2", seed=s), "same IMU as /imu/data"),
        (
            lambda s: twists("/a", topics("/odom", seed=s), lambda m: speeds(m.twist.twist)),
            "derived from /odom",
        ),
        (lambda s: twists("/a", topics("/cmd_vel", seed=s), speeds), "holds its values"),
        (lambda s: twists("/a", topics("/cmd_vel", seed=s), smooth_command), "/odom follows it"),
        (lambda s: poses("/vrpn_client_node/rover/pose", "world", seed=s), "motion capture"),
        (lambda s: poses("/goal_pose", "map", seed=s), "a goal"),
        (lambda s: poses("/a", "camera_optical_frame", seed=s), "seen from"),
        (lambda s: ranges("/a", {"sonar": 3j}, field_of_view=0.3), "obstacles"),
    ],
)
def test_what_is_no_sensor_is_left_out_with_the_reason(make, words, seed):
    extra = make(seed)
    plan = plan_of(topics(*SENSORS, seed=seed), extra)
    assert sorted(plan.topics) == sorted(SENSORS)
    assert words in plan.left_out[extra[0][0]]


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_sensors_with_noise_of_their_own_are_all_fused(seed):
    rng = np.random.default_rng(seed)

    def second_receiver(fix):
        fix.latitude += rng.normal(0, 3e-6)
        fix.longitude += rng.normal(0, 3e-6)

    def flow(odometry):
        return rng.normal(speeds(odometry.twist.twist), 0.1)

    extra = changed("/ground_truth", "/rear/fix", second_receiver, seed)
    plan = plan_of(
        topics(*SENSORS, seed=seed), extra, twists("/b", topics("/odom", seed=seed), flow)
    )
    assert not plan.left_out


def test_a_filters_output_is_used_only_for_want_of_sensors_or_when_asked_for():
    plan = plan_of(topics("/odometry/filtered", "/imu/data"))
    assert "/odometry/filtered" in plan.topics
    assert plan.parameters["odometry_topic"] == "odometry/global"
    assert "another filter's output" in plan.checks[0]
    asked = ["/odom", "/odometry/filtered"]
    assert sorted(plan_of(topics(*SENSORS, *asked), asked=asked).topics) == asked


def test_of_two_robots_one_is_taken_whole():
    def of_robot(number):
        return [changed(t, f"/r{number}{t}", seed=number) for t in ("/odom", "/imu/data")]

    def faster(message):
        message.twist.twist.linear.x *= 4

    other = [changed("/odom", "/r2/odom", faster, 2), of_robot(2)[1]]
    plan = plan_of(*of_robot(1), *other)
    assert sorted(plan.topics) == ["/r1/imu/data", "/r1/odom"]
    assert plan.left_out["/r2/imu/data"] == "/r2 is another robot"


def no_twist(message):
    message.twist.twist.linear.x = message.twist.twist.angular.z = 0.0


def no_turns(message):
    message.twist.twist.angular.z = 0.0


def in_world_axes(message):
    turn, twist = message.pose.pose.orientation, message.twist.twist
    yaw = 2 * math.atan2(turn.z, turn.w) + 2
    fill(turn, (0, 0, math.sin(yaw / 2), math.cos(yaw / 2)))
    place = complex(message.pose.pose.position.x, message.pose.pose.position.y) * np.exp(2j)
    fill(message.pose.pose.position, (place.real, place.imag))
    fill(twist.linear, twist.linear.x * np.array([math.cos(yaw), math.sin(yaw)]))


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda message: None, {"only_at_rest": ["yaw_rate"]}),
        (no_twist, {"fields": ("x", "y", "yaw"), "differential": True}),
        (in_world_axes, {"fields": ("x", "y", "yaw"), "differential": True}),
        (no_turns, {"fields": ["vx", "vy"]}),
    ],
)
def test_only_what_the_wheels_fill_in_is_used(change, expected):
    plan = plan_of(changed("/odom", "/odom", change), topics("/imu/data", "/gps/fix"))
    assert settings(plan, "/odom") == {"type": "Odometry", "topic": "/odom"} | expected


def upside_down(imu):
    imu.linear_acceleration.z *= -1
    imu.angular_velocity.z *= -1


def wrong_gravity(imu):
    imu.linear_acceleration.z *= -1


@pytest.mark.parametrize(("change", "roll"), [(upside_down, math.pi), (wrong_gravity, 0)])
def test_an_imu_is_upside_down_only_if_the_wheels_agree(change, roll):
    plan = plan_of(topics("/odom"), changed("/imu/data", "/imu/data", change))
    assert settings(plan, "/imu/data").get("mount", [0] * 6)[3] == pytest.approx(roll, abs=1e-4)


def in_units_of_g(imu):
    fill(imu.linear_acceleration, (0, 0, 1))


@pytest.mark.parametrize(
    ("parts", "model", "world"),
    [
        (lambda: [topics(*SENSORS)], "planar", "map"),
        (lambda: [topics("/odom", "/imu/data")], "planar", "odom"),
        (lambda: [topics("/imu/data", "/gps/fix")], "inertial", "map"),
        (
            lambda: [topics("/gps/fix"), changed("/imu/data", "/imu", in_units_of_g)],
            "planar",
            "map",
        ),
        (lambda: [topics("/imu/data", "/gps/fix"), topics("/odom")[::10]], "inertial", "map"),
        (lambda: [topics("/gps/fix")], "constant_velocity", "map"),
        (lambda: [topics("/imu/data"), poses("/pose", "lab")], "planar", "lab"),
        (
            lambda: [topics("/imu/data"), poses("/vicon/a", "world", height=0.1)],
            "inertial",
            "world",
        ),
        (lambda: [topics("/odom"), poses("/lio", "lio_init", "Odometry")], "planar", "odom"),
        (lambda: [topics("/imu/data"), poses("/lio", "lio_init")], "planar", "lio_init"),
    ],
)
def test_the_sensors_decide_the_model_and_the_world(parts, model, world):
    plan = plan_of(*parts())
    assert (plan.parameters["model"], plan.parameters["world_frame"]) == (model, world)
    assert not plan.left_out


def doppler(swap=1):
    stamps, places, _ = zip(*true_poses(), strict=True)
    rows = [(None, t + 5_000_000, v) for t, v in zip(stamps, np.gradient(places) * 5, strict=True)]
    return twists("/ublox/vel", rows, lambda v: (*(v.real, v.imag)[::swap], 0, 0), "gps")


def antennas():
    rows = []
    for stamp, _, course in true_poses():
        message, half = stamped("geometry_msgs/msg/QuaternionStamped", stamp), (course + 1.57) / 2
        fill(message.quaternion, (0, 0, math.sin(half), math.cos(half)))
        rows.append(("/heading", stamp, message))
    return rows


def steered(wheelbase):
    rng, rows = np.random.default_rng(0), []
    for topic, time, odometry in changed("/odom", "/drive"):
        speed, _, _, rate = speeds(odometry.twist.twist)
        angle = math.atan(wheelbase * rate / rover.SKID / max(speed, 0.1)) + rng.normal(0.02, 0.005)
        drive = SimpleNamespace(speed=speed, steering_angle=angle)
        kind = {"__msgtype__": "ackermann_msgs/msg/AckermannDriveStamped"}
        rows.append((topic, time, SimpleNamespace(header=odometry.header, drive=drive, **kind)))
    return rows


def pressures(pascals):
    kind = "sensor_msgs/msg/FluidPressure"
    return [("/p", t, stamped(kind, t, fluid_pressure=pascals)) for t, _, _ in true_poses()]


def depths():
    rows = poses("/depth", "odom", "PoseWithCovarianceStamped", height=0.1)
    for _, _, message in rows:
        fill(message.pose.pose.position, (0, 0))
    return rows


def through_water():
    return twists("/water_speed", topics("/odom"), lambda m: (m.twist.twist.linear.x, 0, 0, 0))


@pytest.mark.parametrize(
    ("others", "make", "expected"),
    [
        (["/imu/data", "/gps/fix"], doppler, {"reference": "world"}),
        (["/gps/fix"], doppler, {"reference": "world"}),
        (["/gps/fix"], through_water, {"reference": "medium", "fields": ["vx"]}),
        (SENSORS, lambda: poses("/slam", "lab", turn=2), {"reference": "own"}),
        (["/imu/data", "/gps/fix"], lambda: poses("/vo", "odom", height=0.1), {"reference": "own"}),
        (["/odom", "/ground_truth"], antennas, {"yaw_offset": pytest.approx(-1.57, abs=0.05)}),
        (["/imu/data"], lambda: steered(0.8), {"wheelbase": pytest.approx(0.8, rel=0.1)}),
        (["/ground_truth"], lambda: steered(0.8), {"wheelbase": pytest.approx(0.8, rel=0.15)}),
        (["/imu/data", "/gps/fix"], depths, {"fields": ["z"]}),
        (["/imu/data"], lambda: pressures(2e5), {"water_density": 1025}),
        (["/imu/data"], lambda: pressures(1e5), {"water_density": None}),
    ],
)
def test_each_kind_of_sensor_gets_its_settings(others, make, expected):
    extra = make()
    renamed = (changed(topic, topic.replace("ground_truth", "rtk")) for topic in others)
    own = settings(plan_of(*renamed, extra), extra[0][0])
    assert {key: own.get(key) for key in expected} == expected


def test_a_velocity_in_north_and_east_is_left_out():
    assert "east, north and up" in plan_of(topics(*SENSORS), doppler(-1)).left_out["/ublox/vel"]


def test_landmarks_are_asked_for_by_name():
    tags = tf("/tf", ("camera", "tag36h11:3", 1j), ("base_link", "wheel", 0j))
    poles = poses("/poles", "pole_a") + poses("/poles", "pole_b", shift=3)
    plan = plan_of(topics("/odom"), tags, poles)
    asked = [question.text.rpartition("Give ")[2] for question in plan.questions]
    assert (asked, plan.parameters["world_frame"]) == (["pole_a, pole_b.", "tag36h11:3."], "map")


def test_a_map_is_placed_on_the_earth_by_the_two_tracks():
    plan = plan_of(changed("/ground_truth", "/fix"), poses("/pose", "map", turn=0.7, shift=5 - 3j))
    datum = LocalFrame(*plan.parameters["datum"], plan.parameters["datum_yaw"])
    assert plan.parameters["datum_yaw"] == pytest.approx(-0.7, abs=0.005)
    assert datum.to_enu(*rover.YARD.origin) == pytest.approx([5, -3, 0], abs=0.02)


def test_beacons_are_asked_for_by_name_unless_tf_has_them():
    places = {"north": 20j, "east": 20 + 0j}
    plan = plan_of(topics("/odom"), ranges("/r", places), tf("/tf_static", ("map", "east", 20)))
    assert plan.parameters["sensors.r.beacons.east"] == [20, 0]
    (question,) = plan.questions
    assert question.text.endswith("Add north to sensors.r.beacons.")


ODOM_LINK, MAP_LINK = ("odom", "base_link", 0j), ("map", "odom", 0j)
AMCL = "/amcl_pose", "map", "PoseWithCovarianceStamped"


@pytest.mark.parametrize(
    ("parts", "publishes", "has_second"),
    [
        (lambda: [topics(*SENSORS)], False, False),
        (lambda: [topics(*SENSORS), tf("/tf", ODOM_LINK)], True, False),
        (lambda: [topics(*SENSORS), tf("/tf", ODOM_LINK, MAP_LINK)], False, False),
        (lambda: [topics(*SENSORS, "/odometry/filtered", "/tf")], True, False),
        (lambda: [topics(*SENSORS), tf("/tf", ("base_link", "wheel", 0j))], True, True),
        (lambda: [topics("/odom", "/tf"), poses(*AMCL)], False, False),
        (
            lambda: [
                topics("/odom", "/tf"),
                poses(*AMCL),
                changed("/odometry/filtered", "/ekf", in_odom),
            ],
            False,
            True,
        ),
        (lambda: [topics("/odom", "/imu/data"), tf("/tf", ODOM_LINK)], False, False),
        (
            lambda: [topics("/odom", "/tf"), changed("/odometry/filtered", "/ekf", in_odom)],
            True,
            False,
        ),
    ],
)
def test_a_transform_is_taken_from_the_old_filter_or_from_nobody(parts, publishes, has_second):
    plan = plan_of(STATIC, *parts())
    assert (plan.parameters["publish_tf"], bool(plan.local)) == (publishes, has_second)
    if has_second:
        assert (plan.parameters["world_frame"], plan.local["world_frame"]) == ("map", "odom")
        assert not any("gnss" in key or "amcl" in key for key in plan.local)


def test_a_topic_of_nothing_but_nan_is_left_out():
    void = twists("/a", topics("/odom"), lambda message: [math.nan] * 4)
    for _, _, message in void:
        fill(message.twist.angular, [math.nan] * 3)
    assert plan_of(topics(*SENSORS), void).left_out == {"/a": "it had no usable message"}


def test_a_footprint_on_tf_is_not_the_odom_frame():
    links = tf("/tf", ("odom", "base_footprint", 0j), ("base_footprint", "base_link", 0j))
    plan = plan_of(topics("/odom"), links)
    assert plan.parameters["odom_frame"] == "odom"
    assert plan.transforms[0].startswith("odom → base_footprint: the node behind /odom")


def test_the_frames_are_the_robots_own():
    def prefixed(message):
        message.header.frame_id, message.child_frame_id = "r1/odom", "r1/base_footprint"

    tree = tf("/tf_static", ("r1/base_footprint", "r1/base_link", 0j))
    plan = plan_of(changed("/odom", "/odom", prefixed), tree)
    frames = [plan.parameters[f"{name}_frame"] for name in ("world", "odom", "base")]
    assert frames == ["r1/odom", "r1/odom", "r1/base_link"]
