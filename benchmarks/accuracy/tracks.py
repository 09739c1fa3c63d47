"""Real position tracks with ground truth."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.core import Matrix

# The RMSE in metres of the best fixed constant-velocity filter, chosen by looking at the truth.
TRACKS = {
    "uwb_outdoor_a": 0.856,
    "uwb_outdoor_b": 0.513,
    "uwb_100hz": 0.176,
    "uwb_labyrinth": 0.188,
    "gnss_urban": 31.82,
}
MEDIAN_CHI_SQUARE = 1.386  # of two degrees of freedom


def load(data: Path, name: str) -> tuple[Matrix, Matrix, Matrix]:
    """Return each row's time since the one before, its measured position and its true one."""
    rows = np.loadtxt(data / "tracks" / f"{name}.csv", delimiter=",", skiprows=1)
    return np.diff(rows[:, 0], prepend=rows[0, 0]), rows[:, 1:3], rows[:, 3:5]


def rate(positions: Matrix, variances: Matrix, truth: Matrix) -> tuple[float, float]:
    """Return the RMSE and the overconfidence (1 is honest) over the last 90% of rows."""
    scored = slice(len(truth) // 10, None)
    squared = (positions - truth)[scored] ** 2
    overconfidence = np.median((squared / variances[scored]).sum(axis=1)) / MEDIAN_CHI_SQUARE
    return float(np.sqrt(squared.sum(axis=1).mean())), float(overconfidence)


def score(data: Path, name: str, guess: float = 1.0, **settings: Any) -> tuple[float, float]:
    """Filter a track with a constant-velocity model, and rate the result."""
    dts, measured, truth = load(data, name)
    guesses = {"x0": [*measured[0], 0, 0], "P0": 100, "Q0": guess, "R0": guess}
    kalman = AdaptiveFilter(model=ConstantVelocity(2), **{**guesses, **settings})
    estimates = (kalman.step(y, dt=dt) for dt, y in zip(dts, measured, strict=True))
    results = np.array([(e.x[:2], e.P.diagonal()[:2]) for e in estimates])
    return rate(results[:, 0], results[:, 1], truth)
