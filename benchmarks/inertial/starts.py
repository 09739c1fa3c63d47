"""Starts at random attitudes: does the filter converge, learn the noise, and know its error?"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from benchmarks.fusion.messages import ns
from benchmarks.inertial.flight import START, Flight, Path, merged, times_of
from rtrakf_ros.pipeline import Pipeline, Settings

NOISE = (0.05, 0.006)
"""The IMU's true densities."""
SIGMA = 0.03
PARAMETERS = {
    "model": "inertial",
    "sensors.imu.type": "Imu",
    "sensors.position.type": "PointStamped",
}


class Outcome(NamedTuple):
    """Over the second half of a run."""

    position: float
    """RMSE (m)."""
    attitude: float
    """RMSE (rad)."""
    nees: float
    """Of position, attitude and velocity together, per state: 1 is honest."""
    noise: tuple[float, float, float]
    """Learned over true, for the accelerometer, the gyro and the positions."""


def run(parameters, rows):
    """Return a pipeline that has been fed, and its outputs."""
    pipeline = Pipeline(Settings.from_parameters(parameters))
    outputs = [out for t, topic, body in rows for out in pipeline.push(topic, body, ns(START + t))]
    return pipeline, outputs + pipeline.flush()


def nees(flight, outputs):
    position, R, velocity, *_ = flight.truth(times_of(outputs))
    errors = np.array([out.x[:9] for out in outputs])
    errors -= np.hstack([position, R.as_euler("xyz"), velocity])
    errors[:, 3:6] = (errors[:, 3:6] + np.pi) % (2 * np.pi) - np.pi
    squared = [
        e @ np.linalg.solve(out.P[:9, :9], e) for e, out in zip(errors, outputs, strict=True)
    ]
    # Close to a pitch of 90°, errors in roll and yaw are large and far from linear.
    return float(np.mean(squared, where=np.abs(R.as_euler("xyz")[:, 1]) < 1.2)) / 9


def start(seed, seconds=120.0, noise=NOISE, sigma=SIGMA):
    """Every other run begins in motion."""
    flight = Flight(Path(seed, rest=5.0 * (seed % 2)), seconds, seed)
    rows = merged(flight.imu(noise=noise), flight.positions(hertz=10, sigma=sigma))
    pipeline, outputs = run(PARAMETERS, rows)
    late = outputs[len(outputs) // 2 :: 10]
    position, attitude = (np.sqrt((e**2).sum(axis=1).mean()) for e in flight.errors(late))
    imu, aid = (pipeline.estimate.noise[name].value.diagonal() for name in ("imu", "position"))
    learned = np.sqrt([imu[:3].mean(), imu[3:].mean(), aid.mean()]) / (*noise, sigma)
    return Outcome(position, attitude, nees(flight, late), tuple(learned))
