"""The time of an IMU message through the Pipeline, beside filterpy's step with 15 states."""

from __future__ import annotations

import time

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.fusion.messages import ns
from benchmarks.inertial.flight import START, Flight, Path, merged
from benchmarks.inertial.starts import PARAMETERS
from rtrakf_ros.pipeline import Pipeline, Settings

HERTZ = 400
TURN = HERTZ // 5
"""The two take turns of this many messages, so that a drift in the machine's speed hits both."""


def _peer():
    rng = np.random.default_rng(0)
    peer = KalmanFilter(dim_x=15, dim_z=3)
    peer.F, peer.H = 0.9 * np.eye(15) + 0.01 * rng.normal(size=(15, 15)), np.eye(3, 15)
    return peer


def race(seconds=30.0, rest=0.0):
    """Return our CPU time per IMU sample and filterpy's per step (µs), over the second half.

    Ours includes the positions, at 5 Hz, and all that is done less often than once a sample. While
    the body rests, the search for its heading goes on.
    """
    flight = Flight(Path(0, rest=rest), seconds)
    rows = [
        (topic, body, ns(START + t))
        for t, topic, body in merged(flight.imu(HERTZ), flight.positions())
    ]
    pipeline, peer, y = Pipeline(Settings.from_parameters(PARAMETERS)), _peer(), np.ones(3)
    turns = []
    for first in range(0, len(rows), TURN):
        turn = rows[first : first + TURN]
        samples = sum(topic == "imu" for topic, _, _ in turn)
        start = time.process_time()
        for row in turn:
            pipeline.push(*row)
        middle = time.process_time()
        for _ in range(samples):
            peer.predict()
            peer.update(y)
        turns.append((middle - start, time.process_time() - middle, samples))
    ours, theirs, samples = np.sum(turns[len(turns) // 2 :], axis=0)
    return 1e6 * ours / samples, 1e6 * theirs / samples
