"""Every Jacobian against finite differences, and the rotations against SciPy's."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtrakf_ros.core.kernels import use_numpy
from rtrakf_ros.pipeline import geometry
from rtrakf_ros.pipeline.models.inertial import strapdown
from rtrakf_ros.pipeline.models.inertial.constraints import Wheels
from rtrakf_ros.pipeline.models.inertial.model import Step
from test.pipeline.running import build

from .flying import HERTZ, MOUNT, POSITION, Flight, Path, fly

ANGLES = [0.0, 1e-7, 1e-3, 0.7, 2.5, 3.1]


def slopes(function, x, step=1e-6):
    return np.transpose(
        [(function(x + d) - function(x - d)) / (2 * step) for d in step * np.eye(len(x))]
    )


def state(angle, size=18):
    x = np.random.default_rng(1).normal(size=size)
    x[3:6] *= angle / np.linalg.norm(x[3:6])
    x[12:] *= 0.1
    return x


@pytest.mark.parametrize("axis", [*np.eye(3), np.array([0.6, -0.64, 0.48])])
@pytest.mark.parametrize("angle", [*ANGLES, np.pi - 1e-9])
def test_rotations_agree_with_scipy(axis, angle):
    v, R = angle * axis, Rotation.from_rotvec(angle * axis)
    np.testing.assert_allclose(geometry.exp(v), R.as_matrix(), atol=1e-14)
    np.testing.assert_allclose(geometry.log(R.as_matrix()), v, atol=1e-12)
    J = slopes(lambda w: (Rotation.from_rotvec(w) * R.inv()).as_rotvec(), v)
    np.testing.assert_allclose(geometry.jacobian(v), J, atol=1e-8)
    np.testing.assert_allclose(geometry.inverse_jacobian(v) @ J, np.eye(3), atol=1e-8)


@pytest.mark.parametrize("dt", [0.05, -0.2])
@pytest.mark.parametrize("angle", [*ANGLES, 3.14])
def test_a_step_has_the_jacobians_of_its_state_and_its_readings(angle, dt):
    x, reading = state(angle), np.array([1.0, -2.0, 9.0, 0.8, 1.5, -2.0])

    def step(x, reading):
        return strapdown.propagate(
            x, x, dt * reading, reading[3:], dt, abs(dt), np.ones(3), True, 12
        )

    moved, F, loading, drive = step(x, reading)
    np.testing.assert_allclose(F, slopes(lambda x: step(x, reading)[0], x), atol=1e-7)
    np.testing.assert_allclose(F @ x + drive, moved, atol=1e-12)
    if dt > 0:
        by_reading = slopes(lambda reading: step(x, reading)[0], reading)
        np.testing.assert_allclose(loading[:, 6:] * np.sqrt(dt), by_reading, atol=1e-7)


@pytest.mark.parametrize("angle", ANGLES)
def test_the_published_state_has_its_jacobian(angle):
    x, offset = state(angle), np.array(MOUNT[:3])
    shown, T = strapdown.as_published(x, offset)
    np.testing.assert_allclose(
        T, slopes(lambda x: strapdown.as_published(x, offset)[0], x), atol=1e-7
    )
    np.testing.assert_allclose(shown[3:6], Rotation.from_rotvec(x[3:6]).as_euler("xyz"), atol=1e-12)


AIDS = {
    "position": {"type": "PointStamped"},
    "pose": {"type": "PoseStamped", "calibrate": "delay mount"},
    "heading": {"type": "Imu", "fields": "yaw", "bias": "yaw"},
    "tilt": {"type": "Imu", "fields": "pitch roll"},
    "twist": {"type": "TwistStamped", "fields": "vx vy vz roll_rate pitch_rate yaw_rate"},
    "range": {"type": "Range", "beacon": [4, 5, 6]},
    "compass": {"type": "MagneticField", "bias": "mag_x mag_y mag_z"},
    "barometer": {"type": "FluidPressure"},
}


@pytest.mark.parametrize("angle", [0.7, 2.5])
@pytest.mark.parametrize("name", AIDS)
def test_each_aid_has_its_jacobian_with_delay_mount_and_biases(name, angle):
    sensors = {"imu": {"type": "Imu", "mount": [0.1, 0.2, -0.3, 0, 0, 0]}}
    flow = build({**sensors, name: {**AIDS[name], "mount": MOUNT}}, model="inertial").flow
    sensor, x = flow.parts.sensors[name], state(angle, len(flow.engine.x))
    flow._run._past.follow(_stride())
    sensor.placement.aim(np.full(len(sensor.fields), 0.3))
    np.testing.assert_allclose(
        sensor.expect(x)[1], slopes(lambda x: sensor.expect(x)[0], x), atol=2e-2
    )
    if (
        sensor.constants.delay is not None
    ):  # Its slope is the velocity, of which a step has the mean.
        x[sensor.constants.delay] = 0.0
    np.testing.assert_allclose(
        sensor.expect(x)[1], slopes(lambda x: sensor.expect(x)[0], x), atol=1e-6
    )


def _stride():
    reading = np.array([1.0, -2.0, 9.0, 0.3, 0.2, -0.4])
    return Step(reading, reading[3:], 1.0, 0.01)


def test_the_forward_axis_has_its_jacobian():
    imu = {"type": "Imu", "mount": MOUNT}
    model = build(
        {"imu": imu, **POSITION}, model="inertial", holonomic=False
    ).flow.parts.setup.model
    forward, x = Wheels(model, []).forward, state(2.0, 20)
    miss = slopes(lambda x: forward(x).H @ x - forward(x).y, x)
    np.testing.assert_allclose(forward(x).H, miss, atol=1e-7)


def test_the_compiled_path_gives_the_numbers_of_numpy():
    flight = Flight(Path(0), 6)
    streams = flight.imu(HERTZ), flight.positions(delay=-0.05)
    compiled = fly(POSITION, *streams)[1][-1]
    with use_numpy():
        plain = fly(POSITION, *streams)[1][-1]
    np.testing.assert_allclose(compiled.x, plain.x, atol=1e-9)
    np.testing.assert_allclose(compiled.P, plain.P, atol=1e-9)
