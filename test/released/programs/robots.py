"""Ground robots, most with a sensor model of the user's. States: x, y, yaw, vx, vy and yaw_rate."""

import numpy as np

from rtrakf_ros.pipeline import SensorModel

from .session import filtered

DT = 0.025
ORDERS = [(0, 0), (1.1, 0), (0.7, 0.45), (1.3, 0), (0, 0), (0.9, -0.4), (0.6, 0.3), (1.2, 0)]
"""Speed and yaw rate, each for 5 s."""
AT_THE_ORIGIN = {"x0": [0.0] * 6, "P0": 0.01}


def course(heading):
    orders = np.repeat(np.array(ORDERS, dtype=float), round(5 / DT), axis=0)
    ramp = np.ones(20) / 20
    speed, rate = (np.convolve(column, ramp)[: len(orders)] for column in orders.T)
    yaw = heading + DT * (np.cumsum(rate) - rate / 2)
    steps = DT * speed * np.exp(1j * yaw)
    place = np.cumsum(steps) - steps / 2
    return np.column_stack([place.real, place.imag, yaw, speed, 0 * speed, rate])


def run(seed, heading, devices, parameters=(), **files):
    """A device is its parameters, what it reads and its noise. Wheels are exact at rest."""
    rng, states, samples = np.random.default_rng(seed), course(heading), []
    for k, x in enumerate(states):
        for name, (given, read, sigma) in list(devices.items())[k % 4 :: 4]:
            is_exact = given["type"] == "Odometry" and not x[3]
            samples.append((k, name, rng.normal(read(x), 0.0 if is_exact else sigma)))
    sensors = {name: given for name, (given, _, _) in devices.items()}
    parameters = {"model": "planar", **dict(parameters)}
    return filtered(parameters, sensors, samples, DT, states[:, :2], **files)


def own(model, type_name, fields, sigma):
    given = {"type": type_name, "fields": fields, "model": f"{__name__}:{model.__name__}"}
    return given, model((), None).measure, sigma


WHEELS = {"type": "Odometry", "fields": "vx yaw_rate"}, lambda x: x[[3, 5]] * 1.015, 0.02
GYRO = {"type": "Imu"}, lambda x: x[5:] - 0.003, 0.005
FIXES = {"type": "PointStamped"}, lambda x: x[:2], 0.3


def stock_robot(seed, **files):
    return run(seed, 2.0, {"wheels": WHEELS, "gyro": GYRO, "fixes": FIXES}, **files)


def late_receiver(seed):
    def behind(x):
        return x[:2] - 0.3 * x[3] * np.array([np.cos(x[2]), np.sin(x[2])])

    late = {"type": "PointStamped", "calibrate": "delay"}, behind, 0.05
    return run(seed, 2.0, {"wheels": WHEELS, "gyro": GYRO, "fixes": late})


class Fiducial(SensorModel):
    """The pose of a marker on a wall, in the robot's frame."""

    def measure(self, x):
        east, north, cos, sin = 9.0 - x[0], -3.0 - x[1], np.cos(x[2]), np.sin(x[2])
        return np.array([cos * east + sin * north, cos * north - sin * east, 0.5 - x[2]])


def fiducial(seed, **files):
    camera = own(Fiducial, "PoseStamped", "x y yaw", [0.04, 0.04, 0.01])
    devices = {"wheels": WHEELS, "gyro": GYRO, "camera": camera}
    return run(seed, 0.0, devices, AT_THE_ORIGIN, **files)


class FrontWheel(SensorModel):
    def measure(self, x):
        return np.array([np.arctan2(0.8 * x[5], max(x[3], 0.15))])


def steering(seed):
    speed = {"type": "Odometry", "fields": "vx"}, lambda x: x[3:4], 0.02
    rack = own(FrontWheel, "JointState", "rack", 0.004)
    return run(seed, 0.0, {"wheels": speed, "rack": rack, "fixes": FIXES}, AT_THE_ORIGIN)


class SurveyGrid(SensorModel):
    """Northing before easting, in feet, of a prism 1 m ahead of the base."""

    def measure(self, x):
        return np.array([x[1] + np.sin(x[2]), x[0] + np.cos(x[2])]) / 0.3048


def survey_grid(seed):
    prism = own(SurveyGrid, "PointStamped", "x y", 0.3)
    return run(seed, 2.9, {"wheels": WHEELS, "gyro": GYRO, "prism": prism})


class Counts(SensorModel):
    def measure(self, x):
        return np.array([64 * x[3]])


def encoder_counts(seed):
    counts = own(Counts, "Odometry", "vx", 1.0)
    return run(seed, 2.9, {"wheels": counts, "gyro": GYRO, "fixes": FIXES})


class WornWheels(SensorModel):
    def measure(self, x):
        return np.array([1.03 * x[3]])


def worn_wheels(seed):
    return run(seed, 0.0, {"wheels": own(WornWheels, "Odometry", "vx", 0.02), "gyro": GYRO})


def slant_range(x, beacon):
    return np.array([np.linalg.norm([*(x[:2] - beacon), 3.0])])


class CeilingBeacon(SensorModel):
    def measure(self, x):
        return slant_range(x, self.settings.beacon.ravel())


def ceiling_beacons(seed):
    devices = {"wheels": WHEELS, "gyro": GYRO}
    for name, beacon in ("a", [-9.0, -6.0]), ("b", [6.0, -3.0]), ("c", [-4.0, 9.0]):
        given = {"type": "Range", "beacon": beacon, "model": f"{__name__}:CeilingBeacon"}
        devices[name] = given, lambda x, beacon=beacon: slant_range(x, beacon), 0.1
    return run(seed, 2.9, devices)
