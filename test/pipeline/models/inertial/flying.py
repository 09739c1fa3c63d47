"""Short ways to fly a simulated body through the inertial model."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from test.pipeline.running import parameters

pytest.importorskip("rosbags")

from benchmarks.inertial import starts
from benchmarks.inertial.flight import START, Flight, Path, Road, merged, times_of
from benchmarks.inertial.recordings import attitude_errors

__all__ = ["START", "Flight", "Path", "Road", "merged", "starts", "times_of"]

POSITION = {"position": "PointStamped"}
MOUNT = (0.3, -0.2, 0.4, 0.5, -1.0, 2.0)
HERTZ = 25


def fly(sensors, *streams, **top):
    given = parameters({"imu": "Imu", **sensors}, model="inertial", **top)
    return starts.run(given, merged(*streams))


def late(outputs):
    return outputs[len(outputs) // 2 :: 3]


def misses(flight, outputs):
    """Return the RMS error of the position (m), the tilt and the yaw (°), over the second half."""
    position, attitude = flight.errors(late(outputs))
    return np.sqrt((position**2).sum(axis=1).mean()), *attitude_errors(
        Rotation.from_rotvec(attitude)
    )
