"""The magnetic field around a body, from a magnetometer's first reading."""

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.models.inertial.attitude import State
from rtrakf_ros.pipeline.models.seeding import replaced
from rtrakf_ros.pipeline.sensors import Sensor

FIRST_READING = 5.0
"""Its error (µT), taken so generously that the reading may then count again."""
LEAST_BEARING = 1e-3


def with_field(sensor: Sensor, field: slice, y: Vector, state: State) -> State:
    """Return the state with the field that explains y. It errs with the attitude and the biases."""
    x = state[0].copy()
    expected, H = sensor.expect(x)
    to_world = np.linalg.inv(H[:, field])
    x[field] += to_world.dot(y - expected)
    T = np.eye(len(x))
    T[field] = -to_world.dot(sensor.expect(x)[1])
    P = replaced(state[1], range(field.start, field.stop), FIRST_READING**2 * np.eye(3))
    return x, T.dot(P).dot(T.T)


def with_bearing(field: slice, state: State, sigma: float) -> State:
    """Return the state given that the field's bearing is right, but for `sigma` radians."""
    (x, P), across = state, np.zeros(len(state[0]))
    across[field] = -x[field][1], x[field][0], 0.0
    shared = P.dot(across)
    noise = (max(sigma, LEAST_BEARING) * max(across.dot(across), 1.0)) ** 2
    return x, P - np.outer(shared, shared) / (across.dot(shared) + noise)
