"""A robot with a tree of frames, whose sensors read what they would where they are mounted."""

import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.pipeline.running import messages

pymap3d = pytest.importorskip("pymap3d")

DATUM = [47.4, 8.5, 500.0]
START = 100.0  # s


def matrix(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_euler("xyz", [roll, pitch, yaw]).as_matrix()
    pose[:3, 3] = x, y, z
    return pose


def matrix_of(position, quaternion):
    pose = matrix(*position)
    pose[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return pose


def quaternion(pose):
    return messages.make("geometry_msgs/Quaternion", *Rotation.from_matrix(pose[:3, :3]).as_quat())


def tf(*links, t=0.0):
    """A TFMessage of (parent, child, pose) links."""
    entries = []
    for parent, child, pose in links:
        shift = messages.vector(*pose[:3, 3])
        moved = messages.make("geometry_msgs/Transform", shift, quaternion(pose))
        header = messages.header(t, parent)
        entries.append(messages.make("geometry_msgs/TransformStamped", header, child, moved))
    return messages.make("tf2_msgs/TFMessage", entries)


FOOTPRINT = matrix(-0.2, 0, 0.1)
MAST, ANTENNA = matrix(-0.3, 0.2, 0.4, pitch=0.3, yaw=2.0), matrix(0.7, 0.0, 0.8)
UPSIDE_DOWN = matrix(0.1, 0.0, 0.05, roll=math.pi, yaw=0.5)
TREE = [
    ("base_footprint", "base_link", FOOTPRINT),
    ("base_link", "mast", MAST),
    ("mast", "antenna", ANTENNA),
    ("base_link", "imu_link", UPSIDE_DOWN),
]


def path(seconds, rate=20):
    """Yield the time, base_link's pose, its speed and its yaw rate. It starts to the north-west."""
    x, y, yaw = 3.0, -2.0, 2.2
    for k in range(round(seconds * rate)):
        t = k / rate
        yield START + t, matrix(x, y, yaw=yaw), *_motion(t)
        speed, turning = _motion(t + 0.5 / rate)
        middle, yaw = yaw + turning / rate / 2, yaw + turning / rate
        x, y = x + speed * math.cos(middle) / rate, y + speed * math.sin(middle) / rate


def _motion(t):
    return 1 + 0.3 * math.sin(t / 3), 0.1 + 0.3 * math.sin(t / 4)


def drive(seconds, imu=UPSIDE_DOWN, antenna=MAST @ ANTENNA, compass_zero=0.0, skid=1.0):
    """Rows of wheels at 10 Hz, an IMU at 20 Hz and RTK at 5 Hz.

    The compass reads zero when it faces `compass_zero`, counted from east.
    """
    rng, rows, wheels = np.random.default_rng(0), [], matrix()
    for k, (t, pose, speed, turning) in enumerate(path(seconds)):
        gyro = messages.imu(t, 0)
        gyro.header.frame_id = "imu_link"
        gyro.orientation = quaternion(matrix(yaw=rng.normal(-compass_zero, 0.01)) @ pose @ imu)
        rates = imu[:3, :3].T @ [0, 0, turning] + rng.normal(0, 0.005, 3)
        force = [0.1 * math.cos((t - START) / 3), speed * turning, 9.81]
        gyro.angular_velocity = messages.vector(*rates)
        gyro.linear_acceleration = messages.vector(*imu[:3, :3].T @ rng.normal(force, 0.02))
        rows.append((t, "imu/data", gyro))
        if k % 2 == 0:
            at = *wheels[:2, 3], math.atan2(wheels[1, 0], wheels[0, 0])
            twist = rng.normal([speed, skid * turning], [0.02, 0.03])
            rows.append((t, "odom", messages.odometry(t, *twist, at=at)))
            wheels = wheels @ matrix(twist[0] / 10, yaw=twist[1] / 10)
        if k % 4 == 1:
            place = pymap3d.enu2geodetic(*rng.normal((pose @ antenna)[:3, 3], 0.02), *DATUM)
            fix = messages.fix(t, *map(float, place), variance=0.02**2, status=2)
            fix.header.frame_id = "antenna"
            rows.append((t, "gps/fix", fix))
    return rows


def errors(times, x, y, yaw, from_the_start=False):
    """Return the distances and the angles to the truth, over the second half of a drive."""
    steps = np.rint((np.asarray(times) - START) * 20).astype(int)
    poses = np.array([pose for _, pose, _, _ in path(steps[-1] / 20 + 1)])
    poses = (np.linalg.inv(poses[0]) @ poses if from_the_start else poses)[steps]
    distances = np.hypot(x - poses[:, 0, 3], y - poses[:, 1, 3])
    angles = np.abs(np.angle(np.exp(1j * yaw) / (poses[:, 0, 0] + 1j * poses[:, 1, 0])))
    return distances[len(steps) // 2 :], angles[len(steps) // 2 :]
