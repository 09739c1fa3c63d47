"""The kinds of other builds of robot: under each model, at their edges, and what they refuse."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import Body, MeasurementKind, Pipeline, Settings, SettingsError
from rtrakf_ros.pipeline.measurements.plugins import differentiate
from rtrakf_ros.pipeline.models.spatial.model import NOISE, Spatial
from rtrakf_ros.pipeline.quantities import POSE
from test.pipeline.models.inertial.flying import HERTZ, START, Flight, Path, Road, merged, misses
from test.pipeline.running import build, feed, messages, parameters

robots = pytest.importorskip("benchmarks.fleet.rigs.robots")
starts = pytest.importorskip("benchmarks.inertial.starts")

CAMERA = (0.2, 0.0, 0.1, -math.pi / 2, 0.0, -math.pi / 2)
TAGS = {
    "a": [6, 0, 1, 1.5708, 0, -1.5708],
    "b": [0, 7, -1, 1.5708, 0, 0],
    "c": [-5, -4, 3, 0, 0, 1],
}
LANDMARKS = {f"landmarks.{name}": place for name, place in TAGS.items()}
WHEELS = {"type": "JointState", "wheel_radius": 0.1, "wheel_separation": 0.5}
LEVEL = Rotation.from_euler("z", 2.5)


def run(model, sensors, flight, *streams):
    given = parameters({"imu": "Imu", **sensors}, model=model)
    return starts.run(given, merged(flight.imu(HERTZ), *streams))


def sightings(flight, *, as_points):
    t = np.arange(0.01, flight.seconds, 0.1)
    for k, (s, at, R) in enumerate(zip(t, *flight.truth(t, CAMERA)[:2], strict=True)):
        name = "abc"[k % 3]
        seen = R.inv().apply(TAGS[name][:3] - at)
        seen += 0.005 * np.linalg.norm(seen) * flight.rng.normal(size=3)
        turned = R.inv() * Rotation.from_euler(
            "xyz", TAGS[name][3:] + flight.rng.normal(0, 0.02, 3)
        )
        message = robots.stamped_pose(START + s, seen, turned, name)
        point = messages.make("geometry_msgs/PointStamped", message.header, message.pose.position)
        yield s, "camera", point if as_points else message


def own_poses(flight, scale=1.0):
    """A camera's poses from its own first one, which begin again after a third of the time."""
    t = np.arange(0.01, flight.seconds, 0.1)
    at, R, *_ = flight.truth(t, CAMERA)
    for k, s in enumerate(t):
        first = 0 if k < len(t) // 3 else len(t) // 3
        place = scale * (R[first].inv().apply(at[k] - at[first]) + flight.rng.normal(0, 0.005, 3))
        turned = R[first].inv() * R[k] * Rotation.from_rotvec(flight.rng.normal(0, 0.002, 3))
        yield s, "camera", robots.stamped_pose(START + s, place, turned)


def velocities(flight, wind=None):
    t = np.arange(0.02, flight.seconds, 0.2)
    _, R, own, *_ = flight.truth(t)
    read = R.apply(own) if wind is None else own - R.inv().apply(wind)
    noisy = read + flight.rng.normal(0, 0.05, read.shape)
    return [(s, "v", robots.stamped_twist(START + s, v)) for s, v in zip(t, noisy, strict=True)]


@pytest.mark.parametrize(("model", "as_points"), [("inertial", True), ("spatial", False)])
def test_landmarks_place_a_body_in_space(model, as_points):
    flight, kind = Flight(Path(1), 15), "PointStamped" if as_points else "PoseStamped"
    camera = {"camera": {"type": kind, "mount": CAMERA, **LANDMARKS}}
    _, outputs = run(model, camera, flight, list(sightings(flight, as_points=as_points)))
    assert np.less(misses(flight, outputs), (0.15, 1.5, 1.5)).all()


@pytest.mark.parametrize(("model", "scale"), [("inertial", 1.0), ("spatial", 0.3)])
def test_a_cameras_own_frame_sharpens_coarse_positions_in_space(model, scale):
    flight = Flight(Path(2, attitude=LEVEL, sway=4.0, tumble=0.3), 24)
    camera = {"type": "PoseStamped", "reference": "own", "mount": CAMERA}
    streams = flight.positions(sigma=0.3), list(own_poses(flight, scale))
    pipeline, outputs = run(model, {"position": "PointStamped", "camera": camera}, flight, *streams)
    assert misses(flight, outputs)[0] < 0.25  # The raw positions are 0.52 m off.
    assert pipeline.calibration()[-1][1:3] == ("scale", pytest.approx(scale, 0.05))


def test_an_imu_and_a_frame_of_its_own_reckon_the_path():
    flight = Flight(Path(3, attitude=LEVEL, tumble=0.3), 16)
    camera = {"type": "PoseStamped", "reference": "own", "mount": CAMERA}
    pipeline, outputs = run("inertial", {"camera": camera}, flight, list(own_poses(flight)))
    true = flight.truth(np.array([0.0, outputs[-1].stamp_ns / 1e9 - START]))[0]
    assert np.linalg.norm(outputs[-1].x[:3]) == pytest.approx(math.dist(*true), abs=0.15)
    assert pipeline.flow.awaits is None


def test_each_of_many_beacons_has_its_turn_in_the_search_for_the_heading():
    flight, anchors = Flight(Path(1), 8), [[6, 0, 3], [0, 7, -2], [-5, -4, 3], [4, -6, -3]]
    rows = [row for k, at in enumerate(anchors) for row in flight.ranges(f"b{k}", at)]
    for _, name, message in rows:
        message.header.frame_id = name
    uwb = {"type": "Range", **{f"beacons.b{k}": at for k, at in enumerate(anchors)}}
    _, outputs = run("inertial", {"uwb": uwb}, flight, [(t, "uwb", m) for t, _, m in rows])
    assert misses(flight, outputs)[0] < 0.6


def test_a_plane_learns_the_wind():
    flight, wind = Flight(Road(), 25), np.array([3.0, -2.0, 0.0])
    sensors = {"position": "PointStamped", "v": {"type": "TwistStamped", "reference": "medium"}}
    pipeline, _ = run("inertial", sensors, flight, flight.positions(), velocities(flight, wind))
    found = {entry.name: entry.value for entry in pipeline.calibration() if entry.sensor == "v"}
    assert [found["current_x"], found["current_y"]] == pytest.approx(wind[:2], abs=1)


@pytest.mark.parametrize("model", ["inertial", "spatial"])
def test_a_velocity_in_the_world_steadies_coarse_positions(model):
    flight = Flight(Path(4), 15)
    sensors = {"position": "PointStamped", "v": {"type": "TwistStamped", "reference": "world"}}
    _, outputs = run(model, sensors, flight, flight.positions(sigma=0.5), velocities(flight))
    assert misses(flight, outputs)[0] < 0.35  # The raw positions are 0.87 m off.


def test_landmarks_serve_a_body_that_points_straight_up():
    flight = Flight(Path(1, attitude=Rotation.from_euler("y", -math.pi / 2), tumble=0.1), 8)
    rates = {"type": "Imu", "fields": "roll_rate pitch_rate yaw_rate"}
    sensors = {"imu": rates, "camera": {"type": "PointStamped", "mount": CAMERA, **LANDMARKS}}
    _, outputs = run("spatial", sensors, flight, list(sightings(flight, as_points=True)))
    assert np.less(misses(flight, outputs), (0.3, 3, 3)).all()


def test_a_tilted_camera_is_levelled_by_the_track_alone():
    flight = Flight(Path(2, attitude=Rotation.from_euler("yz", [0.5, 2]), sway=3, tumble=0.2), 24)
    camera = {"type": "PoseStamped", "reference": "own", "mount": CAMERA}
    given = parameters({"position": "PointStamped", "camera": camera}, model="spatial")
    _, outputs = starts.run(given, merged(flight.positions(sigma=0.1), list(own_poses(flight))))
    assert np.less(misses(flight, outputs), (0.1, 3, 3)).all()


def test_the_spatial_model_finds_a_heading_that_no_sensor_gives():
    flight = Flight(Road(course=2.5), 12)
    imu = {"type": "Imu", "fields": "roll pitch roll_rate pitch_rate yaw_rate"}
    sensors = {"imu": imu, "twist": "TwistStamped", "position": "PointStamped"}
    pipeline, outputs = run(
        "spatial", sensors, flight, flight.twists(), flight.positions(sigma=0.3)
    )
    assert pipeline.flow.awaits is None
    assert np.less(misses(flight, outputs), (0.4, 1, 2)).all()


def test_the_spatial_model_has_the_jacobian_of_its_motion():
    model, x = Spatial(list(NOISE)), np.array([1, 2, 3, 0.3, -0.7, 2, 1.5, 0.1, -0.2, 0.6, -0.5, 1])
    numerical = differentiate(lambda state: model.predict(state, 0.05, None), x, [False] * 12)
    assert pytest.approx(numerical, abs=1e-4) == model.transition(x, 0.05, None).F
    turned = Rotation.from_euler("xyz", x[3:6]) * Rotation.from_rotvec(0.05 * x[9:])
    assert model.predict(x, 0.05, None)[3:6] == pytest.approx(turned.as_euler("xyz"))


@pytest.mark.parametrize(
    "sensor",
    [
        {"type": "TwistStamped", "reference": "world"},
        {"type": "TwistStamped", "reference": "medium"},
        {"type": "AckermannDriveStamped", "wheelbase": 2},
        {"type": "PoseStamped", **LANDMARKS},
        {"type": "Range", "beacons.a": [1, 2, 3], "beacons.b": [-4, 0, 1]},
    ],
)
def test_a_kind_has_the_jacobian_of_what_it_measures(sensor):
    kind = build({"s": sensor}, model="spatial").flow.parts.setup.sensors[0].kinds[0]
    rotation = Rotation.from_euler("xyz", [0.3, -0.7, 2.0]).as_matrix()
    body = Body(np.array([1.0, -2, 0.5]), rotation, np.array([0.4, 0.1, -0.2]), np.ones(3))
    states = np.arange(1.0, len(kind.states) + 1)
    kind.aim(kind.measure(body, states))
    numerical = MeasurementKind.jacobian(kind, body, states)
    assert kind.jacobian(body, states) == pytest.approx(numerical, abs=1e-6)


def test_the_angles_of_a_mount_have_their_jacobian():
    camera = {"type": "PoseStamped", "mount": CAMERA, "calibrate": "mount", **LANDMARKS}
    flow = build({"camera": camera}, model="spatial").flow
    sensor, x = flow.parts.sensors["camera"], flow.engine.x.copy()
    x[:6] = 1, 2, 0, 0.1, -0.2, 0.7
    assert len(sensor.constants.mount) == len(POSE)
    numerical = differentiate(lambda state: sensor.expect(state)[0], x, [False] * 6)
    assert sensor.expect(x)[1] == pytest.approx(numerical, abs=1e-6)


def steered(t, speed, angle):
    drive = SimpleNamespace(speed=speed, steering_angle=angle)
    return SimpleNamespace(header=messages.header(t), drive=drive)


def last_twist(sensor, message):
    pipeline = build({"s": sensor})
    x = feed(pipeline, [(t, "s", message(t)) for t in np.arange(1, 3, 0.1)])[-1].x
    return [x[3], x[5]]


@pytest.mark.parametrize(
    ("mount", "radius"), [((0, 0, 0), 8), ((0, 0.8, 0), 7.2), ((2, 0, 0), math.hypot(8, 2))]
)
def test_a_cars_mount_says_where_its_speed_is_measured(mount, radius):
    car = {"type": "AckermannDriveStamped", "wheelbase": 2, "mount": mount, "offset": [0, 0.1]}
    twist = last_twist(car, lambda t: steered(t, 0.5 * radius, math.atan(2 / 8) + 0.1))
    assert twist == pytest.approx([4, 0.5], abs=1e-3)


def test_steering_is_read_from_joints():
    names = ["steer_left", "rear_left", "rear_right"]
    car = {"type": "JointState", "fields": names, "wheel_radius": 0.5, "wheelbase": 2}
    twist = last_twist(car, lambda t: messages.joints(t, names, [math.atan(0.25), 7 * t, 9 * t]))
    assert twist == pytest.approx([4, 0.5], abs=1e-3)


@pytest.mark.parametrize("turn", [math.tau, math.inf])
@pytest.mark.parametrize("velocities", [(), (0, 0, 0, 0)])
def test_wheels_are_read_from_positions_and_listed_by_axle(turn, velocities):
    names, rates = ["front_left", "front_right", "rear_left", "rear_right"], np.array([8, 12] * 2)
    twist = last_twist(
        {**WHEELS, "fields": names},
        lambda t: messages.joints(t, names, rates * t % turn, velocities),
    )
    assert twist == pytest.approx([1, 0.8], abs=1e-3)


@pytest.mark.parametrize(("surface", "model"), [(101_325, None), (0, None), (101_325, "inertial")])
def test_water_pressure_gives_the_depth(surface, model):
    depth = {"type": "FluidPressure", "water_density": 1025}
    pipeline, rows = build({"imu": "Imu", "p": depth}, model=model), []
    for t in np.arange(1, 2, 0.05):
        pascals = surface + 1025 * 9.80665 * 3
        read = messages.make("sensor_msgs/FluidPressure", messages.header(t), pascals, 0.0)
        rows += [(t, "imu", messages.imu(t, 0.0)), (t, "p", read)]
    assert feed(pipeline, rows)[-1].x[2] == pytest.approx(-3, abs=0.02)


def test_water_pressure_without_a_density_names_that():
    pipeline, said = build({"p": "FluidPressure"}), []
    pipeline.on_drop = lambda source, reason, detail: said.append(detail)
    read = messages.make("sensor_msgs/FluidPressure", messages.header(1), 2e5, 0.0)
    feed(pipeline, [(1, "p", read)])
    assert "set water_density" in said[0]


def test_an_easterly_declination_turns_a_compass_clockwise():
    pipeline = build({"c": {"type": "QuaternionStamped", "declination": 0.2}})
    north = messages.quaternion(math.pi / 2)
    message = messages.make("geometry_msgs/QuaternionStamped", messages.header(1), north)
    assert feed(pipeline, [(1, "c", message)])[-1].x[2] == pytest.approx(math.pi / 2 - 0.2, 1e-2)


def test_landmarks_survive_a_saved_file_under_the_names_of_their_frames():
    given = parameters({"s": {"type": "TFMessage", "landmarks.tag36h11:5": [1, 2, 3]}})
    saved = Pipeline(Settings.from_parameters(given)).tuned_parameters()
    again = Pipeline(Settings.from_parameters(saved))
    assert again.settings.sensors[0].landmarks["tag36h11_5"].tolist() == [1, 2, 3]
    assert [topic for topic, _ in again.inputs] == ["/tf"]


@pytest.mark.parametrize(
    ("sensor", "complaint"),
    [
        ({"type": "AckermannDriveStamped"}, "s.wheelbase is missing"),
        ({"type": "Odometry", "wheelbase": 2}, "s.wheelbase: is for an AckermannDriveStamped"),
        ({"type": "TFMessage"}, "s.landmarks is missing"),
        ({"type": "PointStamped", "landmarks": [1, 2, 3]}, "write each as .*landmarks.ID"),
        ({"type": "PointStamped", "landmarks.a": [1, 2, 3, 4]}, "landmarks.a: expected x, y, z"),
        ({"type": "Range", "landmarks.a": [1, 2, 3]}, "s.landmarks: is for a PointStamped"),
        ({"type": "Range", "beacons.a": [1, 2], "beacons.b": [1, 2, 3]}, "all a height or none"),
        ({"type": "TwistStamped", "reference": "own"}, "`own` is for a Point"),
        ({"type": "PoseStamped", "reference": "body"}, "`body` is for a Twist"),
        ({"type": "Odometry", "reference": "own", "fields": "x y vx"}, "a second sensor"),
        ({"type": "NavSatFix", "declination": 0.1}, "s.declination: is for an Imu"),
        ({"type": "Imu", "water_density": 1000}, "s.water_density: is for a FluidPressure"),
    ],
)
def test_a_refusal_names_the_setting(sensor, complaint):
    with pytest.raises(SettingsError, match=complaint):
        build({"s": sensor})


def test_numbers_that_do_not_say_which_landmark_they_are_of_are_dropped_with_that_reason():
    pipeline = build({"lidar": {"type": "PointStamped", **LANDMARKS}}, model="planar")
    assert pipeline.push_sample("lidar", 10**9, [2.0, 1.0]) + pipeline.flush() == []
    assert any("which landmark" in status.message for status in pipeline.status(2 * 10**9))


def test_the_first_place_is_from_all_beacons_in_reach_and_not_from_three_in_a_row():
    places = {"a": (0, 0), "b": (5, 0.05), "c": (10, 0), "d": (5, 9), "far": (500, 0)}
    beacons = {f"beacons.{name}": place for name, place in places.items()}
    for side in -3, 3:
        pipeline = build({"uwb": {"type": "Range", **beacons}})
        ranges = [(name, math.dist((4, side), places[name]) + 0.05) for name in "abcd" * 2]
        rows = [
            (k / 10, "uwb", messages.distance(1 + k / 10, distance - 0.1 * (name == "b"), name))
            for k, (name, distance) in enumerate(ranges)
        ]
        first = next(out for out in feed(pipeline, rows) if out.P[0, 0] < 100)
        assert first.x[:2] == pytest.approx([4, side], abs=0.3)
