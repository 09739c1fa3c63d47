"""A random robot of each build. It is configured by its file in config/, which has no noise."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.fleet.rigs.world import (
    BODY,
    STEP,
    VX,
    VY,
    YAW,
    YAW_RATE,
    Rig,
    Stream,
    drive,
    to_world,
    turned,
    wrapped,
)
from benchmarks.fusion import messages as m

ORIGIN = np.zeros(6)
DATUM = {"datum": [0.0, 10.0]}
OPTICAL = Rotation.from_euler("xyz", [-math.pi / 2, 0.0, -math.pi / 2])


def between(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def quaternion(rotation):
    return m.make("geometry_msgs/Quaternion", *rotation.as_quat())


def stamped_twist(t, linear, frame=""):
    twist = m.make("geometry_msgs/Twist", m.vector(*linear), m.vector())
    return m.make("geometry_msgs/TwistStamped", m.header(t, frame), twist)


def stamped_pose(t, position, rotation, frame=""):
    pose = m.make(
        "geometry_msgs/Pose", m.make("geometry_msgs/Point", *position), quaternion(rotation)
    )
    return m.make("geometry_msgs/PoseStamped", m.header(t, frame), pose)


def transforms(t, parent, child, position, rotation):
    transform = m.make("geometry_msgs/Transform", m.vector(*position), quaternion(rotation))
    entry = m.make("geometry_msgs/TransformStamped", m.header(t, parent), child, transform)
    return m.make("tf2_msgs/TFMessage", [entry])


def wheels(rng, strafe=None):
    scale, sigma = rng.normal(1, 0.015), between(rng, 0.01, 0.05)
    if strafe is None:
        return Stream(
            "odom", 10, lambda x: np.array([scale * x[VX], x[YAW_RATE]]), [sigma, sigma],
            lambda t, y: m.odometry(t, *y),
        )  # fmt: skip
    return Stream(
        "odom", 10, lambda x: np.array([scale * x[VX], x[YAW_RATE], strafe * x[VY]]), [sigma] * 3,
        lambda t, y: m.odometry(t, *y),
    )  # fmt: skip


def gyro(rng):
    sigma = between(rng, 0.003, 0.02)
    return Stream("imu/data", 20, lambda x: x[[YAW_RATE]], [sigma], lambda t, y: m.imu(t, *y))


def receiver(rng, **more):
    sigma = between(rng, 0.1, 1.5)

    def fix(t, y):
        return m.fix(t, y[1] / 110_574.28, 10 + y[0] / 111_319.49, variance=sigma**2)

    return Stream("gps/fix", rng.choice([2, 5]), lambda x: x[:2], [sigma] * 2, fix, **more)


def gnss_velocity(rng):
    velocity = Stream(
        "gps/vel", 5, lambda x: to_world(x, x[6:9])[:2], [between(rng, 0.03, 0.1)] * 2,
        stamped_twist, delay=rng.choice([0.0, 0.1]),
    )  # fmt: skip
    truth = drive(rng, between(rng, 1, 8))
    return Rig("gnss_velocity", truth, [gyro(rng), receiver(rng), velocity], DATUM, "velocity")


def two_antennas(rng):
    askew = rng.normal(0, 0.03)
    heading = Stream(
        "gps/heading", 5, lambda x: x[[YAW]] + askew, [between(rng, 0.003, 0.02)],
        lambda t, y: m.make("geometry_msgs/QuaternionStamped", m.header(t), m.quaternion(*y)), (0,),
    )  # fmt: skip
    truth = drive(rng, between(rng, 0.5, 3))
    return Rig("two_antennas", truth, [wheels(rng), receiver(rng), heading], DATUM, "heading")


def _own_frame(rng, speed, scale, topic, message, *, start=None, has_heading=True):
    """Return a truth with a frame that drifts about the robot, and the stream that is in it.

    The frame restarts once, and jumps once. The informed filter is spared both.
    """
    shift, turn, jitter = (
        between(rng, *span) for span in [(0.003, 0.02), (3e-4, 2e-3), (0.003, 0.02)]
    )

    def wander(x):
        arm = x[:2] - x[BODY : BODY + 2]
        return np.array([[shift, 0, turn * arm[1]], [0, shift, -turn * arm[0]], [0, 0, turn]])

    def measure(x):
        place = scale * turned(-x[BODY + 2], *(x[:2] - x[BODY : BODY + 2]))
        return np.vstack([place, x[YAW] - x[BODY + 2]])[: 2 + has_heading]

    truth = drive(rng, speed, start=start, added=rng.uniform(-3, 3, 3), wander=wander)
    restart, closure = rng.uniform(40, 60), rng.uniform(70, 100)
    zero, jump = measure(truth[:, [round(restart / STEP)]])[:, 0], rng.normal(0, scale, 2)

    def send(t, y):
        x, y, yaw = np.append(y, 0.0)[:3]
        if t > restart:
            (x, y), yaw = turned(-zero[-1], x - zero[0], y - zero[1]), yaw - zero[-1]
        return message(t, *(np.array([x, y]) + jump * (t > closure)), yaw)

    root = [scale * jitter, scale * jitter, jitter / 3][: 2 + has_heading]
    return truth, Stream(topic, 10, measure, root, send, (2,) * has_heading), wander


def lidar_odometry(rng):
    truth, lidar, wander = _own_frame(
        rng, between(rng, 0.5, 2), 1.0, "lidar/odom", lambda t, *at: m.odometry(t, 0, 0, at=at),
        start=ORIGIN,
    )  # fmt: skip
    return Rig("lidar_odometry", truth, [wheels(rng), gyro(rng), lidar], {}, "lidar", wander)


def bare_position(rng):
    truth, lidar, wander = _own_frame(
        rng, between(rng, 0.5, 2), 1.0, "lidar/odom", lambda t, x, y, _: m.point(t, x, y),
        has_heading=False,
    )  # fmt: skip
    gnss = {"sensors.gnss.type": "NavSatFix", "sensors.gnss.topic": "gps/fix"}
    given = {"sensors.lidar.type": "PointStamped", "world_frame": "map", **gnss, **DATUM}
    streams = [wheels(rng), gyro(rng), lidar, receiver(rng)]
    return Rig("lidar_odometry", truth, streams, given, "lidar", wander)


def camera_gnss(rng):
    def pose(t, x, y, yaw):
        return stamped_pose(t, (x, y, 0.0), Rotation.from_euler("z", yaw), "camera_start")

    scale = rng.choice([1.0, between(rng, 0.1, 3)])
    truth, camera, wander = _own_frame(rng, between(rng, 1, 5), scale, "camera/pose", pose)
    return Rig("camera_gnss", truth, [camera, receiver(rng)], DATUM, "camera", wander)


def _along(rng, truth, spacing, aside):
    """Return places beside the path, about `spacing` apart."""
    path = np.cumsum(truth[VX]) * STEP
    steps = np.searchsorted(path, np.arange(0.0, path[-1], spacing))
    return truth[:2, steps].T + rng.uniform(-aside, aside, (len(steps), 2))


def _sighting(rng, lever):
    """Return the h of a landmark and the root of its noise, for a sensor that is a little askew."""
    askew, power = rng.normal(0, 0.02), rng.choice([0, 1, 2])
    along, across, angle = (
        between(rng, 0.01, 0.05),
        between(rng, 0.003, 0.01),
        between(rng, 0.01, 0.03),
    )

    def measure(place, size):
        def seen(x):
            away = turned(-x[YAW], place[0] - x[0], place[1] - x[1])
            return np.vstack([turned(-askew, away[0] - lever, away[1]), -x[YAW] - askew])[:size]

        return seen

    def root(y):
        far, (cos, sin) = max(math.hypot(*y[:2]), 0.3), y[:2] / math.hypot(*y[:2])
        sizes = along * (far / 3) ** power, across * far, angle * far
        return (np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]) * sizes)[: len(y), : len(y)]

    return measure, root


def reflectors(rng):
    truth, (measure, root) = drive(rng, between(rng, 0.3, 1.5)), _sighting(rng, 0.2)
    streams, given = [wheels(rng)], {}
    for k, place in enumerate(_along(rng, truth, 3.0, 4.0)):
        given[f"sensors.lidar.landmarks.r{k}"] = [*place, 0.0]

        def point(t, y, frame=f"r{k}"):
            return m.make("geometry_msgs/PointStamped", m.header(t, frame), m.point(t, *y).point)

        near = {"is_heard": lambda t, y: 0.5 < math.hypot(*y) < 6}
        streams.append(Stream("reflectors", 2, measure(place, 2), root, point, **near))
    return Rig("reflectors", truth, streams, given)


def apriltags(rng):
    truth, (measure, root) = drive(rng, between(rng, 0.3, 1.0)), _sighting(rng, 0.1)
    mount = [0.1, 0.0, 0.3, -math.pi / 2, 0.0, -math.pi / 2]
    streams, given = [wheels(rng), gyro(rng)], {"sensors.camera.mount": mount}
    first = truth[:2, 0] + turned(truth[YAW, 0], 3.0, 0.5)
    for k, place in enumerate([first, *_along(rng, truth, 3.0, 2.0)]):
        angles = [math.pi / 2, 0.0, rng.uniform(-math.pi, math.pi)]
        given[f"sensors.camera.landmarks.tag36h11_{k}"] = [*place, 0.5, *angles]
        facing = Rotation.from_euler("xyz", angles)

        def tag(t, y, frame=f"tag36h11:{k}", facing=facing):
            seen = OPTICAL.inv() * Rotation.from_euler("z", y[2]) * facing
            return transforms(t, "camera", frame, OPTICAL.inv().apply([*y[:2], 0.2]), seen)

        ahead = {"is_heard": lambda t, y: 0.5 < y[0] < 5 and abs(y[1]) < 0.7 * y[0]}
        streams.append(Stream("/tf", 5, measure(place, 3), root, tag, (2,), **ahead))
    return Rig("apriltags", truth, streams, given)


def beacons(rng):
    truth, sigma, late = (
        drive(rng, between(rng, 0.3, 1.5)),
        between(rng, 0.05, 0.2),
        rng.normal(0, 0.1),
    )
    streams, given = [wheels(rng)], {}
    for k, place in enumerate(_along(rng, truth, 4.0, 8.0)):
        given[f"sensors.uwb.beacons.b{k}"] = [*place, 2.5]

        def measure(x, place=place):
            return np.sqrt((x[[0]] - place[0]) ** 2 + (x[[1]] - place[1]) ** 2 + 2.5**2) + late

        def message(t, y, frame=f"b{k}"):
            return m.distance(t, *y, frame)

        near = {"is_heard": lambda t, y: y[0] < 18}
        streams.append(Stream("ranges", 2, measure, [sigma], message, **near))
    return Rig("beacons", truth, streams, given)


def car(rng):
    offset, ratio, scale = rng.normal(0, 0.02), rng.normal(1, 0.05), rng.normal(1, 0.015)
    sigmas = between(rng, 0.02, 0.1), between(rng, 0.002, 0.01)

    def root(y):
        return np.diag([sigmas[0], sigmas[1] * max(abs(y[0]), 0.1) / 2.5])

    def message(t, y):
        angle = ratio * math.atan(2.5 * y[1] / max(y[0], 0.1)) + offset
        drive = SimpleNamespace(speed=scale * y[0], steering_angle=angle)
        return SimpleNamespace(header=m.header(t), drive=drive)

    truth = drive(rng, between(rng, 2, 12), steer=0.15)
    steering = Stream("drive", 20, lambda x: x[[VX, YAW_RATE]], root, message)
    return Rig("car", truth, [steering, receiver(rng)], DATUM, "drive")


def mecanum(rng):
    sigma = between(rng, 0.03, 0.1)
    amcl = Stream(
        "amcl_pose", 2, lambda x: x[[0, 1, YAW]], [sigma, sigma, sigma / 2],
        lambda t, y: m.pose(t, *y, frame="map"), (2,), is_heard=lambda t, y: not 90 < t < 100,
    )  # fmt: skip
    streams = [wheels(rng, strafe=rng.uniform(1.0, 1.3)), gyro(rng), amcl]
    return Rig("mecanum", drive(rng, 0.6, sway=0.3), streams, {}, "wheels")


def encoders(rng):
    truth, tick = drive(rng, between(rng, 0.5, 2)), math.tau / rng.choice([256, 1024, 4096])
    slip, wraps, period = between(rng, 0.01, 0.03), rng.choice([False, True]), 0.05
    names, sides = (
        ["front_left", "front_right", "rear_left", "rear_right"],
        np.array([-1, 1, -1, 1]),
    )
    angles, last = rng.uniform(-3, 3, 4), [0.0, 0.0]

    def message(t, y):
        angles[:] += period * (0.5 * (y + last)[0] + 0.3 * sides * 0.5 * (y + last)[1]) / 0.15
        last[:], read = y, tick * np.round(angles / tick)
        return m.joints(t, names, wrapped(read) if wraps else read)

    joints = Stream("joint_states", 1 / period, lambda x: x[[VX, YAW_RATE]], [slip, 0.1], message)
    return Rig("encoders", truth, [joints, gyro(rng), receiver(rng)], DATUM, "wheels")


def underwater(rng):
    askew, scale, lost = rng.normal(0, 0.03), rng.normal(1, 0.015), rng.uniform(50, 90)
    tilt, rate = between(rng, 0.003, 0.01), between(rng, 0.002, 0.01)

    def attitude(t, y):
        message = m.imu(t, 0.0)
        message.orientation = quaternion(Rotation.from_euler("xyz", y[:3]))
        message.angular_velocity = m.vector(*y[3:])
        return message

    def pressure(t, y):
        pascals = 101_325 - 1025 * 9.80665 * y[0]
        return m.make("sensor_msgs/FluidPressure", m.header(t), pascals, 0.0)

    def bottom_track(x):
        return scale * np.vstack([turned(-askew, *x[6:8]), x[8]])

    stand_in, noise = (rng.choice([0.0, -32.768]),) * 3, [tilt, tilt, 2 * tilt, rate, rate, rate]
    ahrs = Stream("imu/data", 20, lambda x: x[[3, 4, 5, 9, 10, 11]], noise, attitude, (0, 1, 2))
    dvl = Stream("dvl/twist", 5, bottom_track, [between(rng, 0.005, 0.03)] * 3, stamped_twist)
    dvl.is_heard = lambda t, y: not lost < t < lost + 8
    dvl.in_place = lambda t: stamped_twist(t, stand_in)
    depth = Stream("pressure", 5, lambda x: x[[2]], [between(rng, 0.01, 0.05)], pressure)
    sigma = between(rng, 0.3, 1.5)
    usbl = Stream("usbl", 1, lambda x: x[:2], [sigma] * 2, lambda t, y: m.point(t, *y))
    truth = drive(rng, between(rng, 0.5, 1.5), sway=0.1, dive=0.1)
    return Rig("underwater", truth, [ahrs, dvl, depth, usbl], {}, "dvl")


def boat(rng):
    scale, drift = rng.normal(1, 0.015), between(rng, 0.002, 0.01)
    carried = {"wander": lambda x: drift * np.eye(2), "carried": True}
    truth = drive(rng, between(rng, 1, 4), added=rng.normal(0, 0.4, 2), **carried)
    sigmas = [between(rng, *span) for span in [(0.02, 0.1), (0.003, 0.02), (0.01, 0.04)]]
    log = Stream("water_speed", 5, lambda x: scale * x[[VX]], sigmas[:1], stamped_twist)
    compass = Stream(
        "imu/data", 20, lambda x: np.array([x[YAW_RATE], x[YAW] + 0.1]), sigmas[1:],
        lambda t, y: m.imu(t, *y), (1,),
    )  # fmt: skip
    gnss = receiver(rng, is_heard=lambda t, y: not 80 < t < 100)
    return Rig("boat", truth, [log, compass, gnss], DATUM, "log", **carried)


def magnetometer(rng):
    iron, tilt = rng.choice([0.0, 1.0]) * rng.normal(0, 12, (3, 1)), math.pi / 2 - 0.1

    def field(x):
        return np.vstack([turned(tilt - x[YAW], 20.0, 0.0), -42.0 + 0 * x[0]]) + iron

    def message(t, y):
        return m.make("sensor_msgs/MagneticField", m.header(t), m.vector(*y / 1e6), np.zeros(9))

    compass = Stream("imu/mag", 10, field, [between(rng, 0.2, 1.0)] * 3, message)
    streams = [wheels(rng), gyro(rng), receiver(rng), compass]
    return Rig("magnetometer", drive(rng, between(rng, 0.5, 2)), streams, DATUM, "compass")


BUILDS = (
    lidar_odometry, bare_position, camera_gnss, gnss_velocity, two_antennas, reflectors, apriltags,
    beacons, car, mecanum, encoders, underwater, boat, magnetometer,
)  # fmt: skip
