"""Recordings with 3-D truth, replayed with their own parameters, scored from trajectory.tum."""

from __future__ import annotations

import contextlib
import io
import json
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from benchmarks.fusion.recordings import read_bag
from rtrakf_ros.pipeline import stamp_ns
from rtrakf_ros.replay.command.cli import main

NAMES = ("broad_27", "nano_circle", "rtk_drive_a", "rtk_walk", "isas_walk1", "comma_ublox")
NAMES += ("icub", "plane", "kingston")
LATE = {"plane": np.arange(0.0, 0.41, 0.02)}
"""A truth that is a receiver's own fixes is taken at the best of these delays (s)."""
MOVED, SETTLING = 0.3, 10.0
"""Scores begin so many seconds after the body has moved so many metres."""


class Score(NamedTuple):
    """RMS errors at the truth's stamps, in m and degrees. An angle with no truth is NaN."""

    position: float
    horizontal: float
    tilt: float
    yaw: float
    metrics: dict


def _truth(bag):
    rows = []
    for topic, message, _ in read_bag(bag):
        if topic == "/ground_truth":
            pose = getattr(message.pose, "pose", message.pose)
            p, q = pose.position, pose.orientation
            rows.append([stamp_ns(message.header.stamp) / 1e9, p.x, p.y, p.z, q.x, q.y, q.z, q.w])
    return np.array(rows)


def score(data_dir, name, *flags):
    bag = Path(data_dir) / "inertial" / name
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        out = Path(folder) / "out"
        status = main(["replay", str(bag), "--params", f"{bag}.yaml", "--out", str(out), *flags])
        assert status == 0
        track = np.loadtxt(out / ("smoothed.tum" if "--smooth" in flags else "trajectory.tum"))
        metrics = json.loads((out / "metrics.json").read_text())
    track, truth = track[np.append(np.diff(track[:, 0]) > 0, True)], _truth(bag)
    away = np.linalg.norm(truth[:, 1:4] - truth[0, 1:4], axis=1) > MOVED
    truth = truth[
        (truth[:, 0] >= truth[away.argmax(), 0] + SETTLING) & (truth[:, 0] <= track[-1, 0])
    ]

    def misses(delay):
        ours = [np.interp(truth[:, 0] - delay, track[:, 0], track[:, k]) for k in (1, 2, 3)]
        return ours - truth[:, 1:4].T

    errors = min(map(misses, LATE.get(name, [0.0])), key=lambda own: np.sum(own[:2] ** 2))
    tilt = yaw = np.nan
    if np.ptp(truth[:, 4:], axis=0).any():
        ours = Slerp(track[:, 0], Rotation.from_quat(track[:, 4:]))(truth[:, 0])
        tilt, yaw = attitude_errors(ours * Rotation.from_quat(truth[:, 4:]).inv())
    squares = (errors**2).mean(axis=1)
    return Score(np.sqrt(squares.sum()), np.sqrt(squares[:2].sum()), tilt, yaw, metrics)


def attitude_errors(misses):
    """Return the RMS tilt and turn about the vertical (°) of rotations in the world's axes."""
    E = misses.as_matrix()
    tilt = np.arccos(np.clip(E[:, 2, 2], -1, 1))
    turn = np.arctan2(E[:, 1, 0] - E[:, 0, 1], E[:, 0, 0] + E[:, 1, 1])
    return np.degrees(np.sqrt(np.mean(np.square([tilt, turn]), axis=1)))
