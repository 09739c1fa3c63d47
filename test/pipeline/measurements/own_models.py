"""Healthy sensors with models as users write them, on a robot that drives, parks and drives on.

The states are x, y, yaw, vx, vy and yaw_rate. The fields' names say little of what is measured.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.pipeline import SensorModel
from test.pipeline.running import build

MARKER = 7 - 4j
RATE = 50  # Hz


def parts(z):
    return [z.real, z.imag]


class Landmark(SensorModel):
    def measure(self, x):
        return parts((MARKER - complex(*x[:2])) * cmath.exp(-1j * x[2]))


class Marker(Landmark):
    def measure(self, x):
        return [*super().measure(x), 1.0 - x[2]]


class NorthEast(SensorModel):
    def measure(self, x):
        return [x[1], x[0]]


class Mast(SensorModel):
    def measure(self, x):
        return parts(complex(*x[:2]) + 1.5 * cmath.exp(1j * x[2]))


class Position(SensorModel):
    standard_fields = ("x", "y")

    def measure(self, x):
        return x[:2]


class Curvature(SensorModel):
    def measure(self, x):
        return [x[5] / max(x[3], 0.2)]


class Ticks(SensorModel):
    def measure(self, x):
        return [40 * x[3]]


class WornTyre(SensorModel):
    def measure(self, x):
        return [0.98 * x[3]]


class Unsigned(SensorModel):
    def measure(self, x):
        return [abs(x[3])]


class Degrees(SensorModel):
    def measure(self, x):
        return [-math.degrees(x[5])]


class Inverted(SensorModel):
    def measure(self, x):
        return [-x[5]]


class Bearing(SensorModel):
    def measure(self, x):
        return [math.pi / 2 - x[2]]


class GroundVelocity(SensorModel):
    def measure(self, x):
        return parts(complex(*x[3:5]) * cmath.exp(1j * x[2]))


class Device(NamedTuple):
    parameters: dict
    read: object
    sigma: float
    is_exact_at_rest: bool = False


def own(model, type_name, fields, sigma, **more):
    given = {"type": type_name, "fields": fields, "model": f"{__name__}:{model.__name__}", **more}
    return Device(given, model((), None).measure, sigma, type_name == "Odometry")


WHEELS = Device({"type": "Odometry", "fields": "vx yaw_rate"}, lambda x: x[[3, 5]], 0.02, True)
GYRO = Device({"type": "Imu"}, lambda x: x[5:] + 0.003, 0.005)
FIXES = Device({"type": "PointStamped"}, lambda x: x[:2], 0.2)


def path(heading):
    """Return the true states of 40 s, of which those from 18 s to 24 s are at rest."""
    t = np.arange(40 * RATE) / RATE
    going = np.clip(np.minimum(t - 1, np.abs(t - 21) - 3), 0, 1)
    speed, rate = going * (1 + 0.3 * np.sin(t / 2)), going * 0.35 * np.sin(t / 3 + 1)
    yaw = heading + np.cumsum(rate) / RATE
    place = np.cumsum(speed * np.exp(1j * yaw)) / RATE
    return np.column_stack([*parts(place), yaw, speed, 0 * t, rate])


def robot(devices, **top):
    return build({name: one.parameters for name, one in devices.items()}, model="planar", **top)


def drive(devices, heading=0.0, spoil=lambda name, t, y: y, **top):
    """Return the pipeline and the RMS error of its position after 8 s. `spoil` may return None."""
    pipeline, truth, rng = robot(devices, **top), path(heading), np.random.default_rng(0)
    outputs = []
    for k, x in enumerate(truth):
        for phase, (name, device) in enumerate(devices.items()):
            if k % 5 == phase:
                sigma = device.sigma * bool(x[3] or not device.is_exact_at_rest)
                y = spoil(name, k / RATE, rng.normal(device.read(x), sigma))
                if y is not None:
                    stamp = (k + RATE) * 10**9 // RATE
                    outputs += pipeline.push_sample(name, stamp, y, None, stamp)
    steps = [output.stamp_ns * RATE // 10**9 - RATE for output in outputs]
    errors = [math.dist(o.x[:2], truth[k, :2]) for o, k in zip(outputs, steps, strict=True)]
    return pipeline, math.sqrt(np.mean(np.square(errors)[np.array(steps) > 8 * RATE]))
