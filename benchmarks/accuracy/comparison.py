"""Scores of every method on simulated systems, real tracks and the Nile series."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.accuracy import peers
from benchmarks.accuracy.tracks import rate
from benchmarks.systems import SYSTEMS, state_rmse

STEPS = 1000


def on_simulation(name: str, seed: int) -> list[tuple[float, float, float]]:
    """Return per method the state RMSE ratio, and the relative errors of Q's last entry and R."""
    system = SYSTEMS[name]
    case, run = peers.simulated(system, seed, STEPS)
    best = state_rmse(peers.mistuned(case, 1.0).states, run)
    fits = [method(case) for method in peers.METHODS.values()]
    q, r = system.state_noise[-1, -1], system.R[0, 0]
    return [(state_rmse(x, run) / best, Q[-1, -1] / q - 1, R[0, 0] / r - 1) for x, Q, R in fits]


def on_track(data: Path, name: str) -> list[float]:
    """Return each method's position RMSE in metres."""
    case, truth = peers.track(data, name)
    fits = [method(case) for method in peers.METHODS.values()]
    return [rate(fit.states[:, :2], np.ones_like(truth), truth)[0] for fit in fits]


def on_the_nile() -> list[tuple[float, float, float]]:
    """Return per method Q, R and the RMSE of its forecasts for the next year."""
    case = peers.nile_flow()
    fits = [method(case) for method in peers.METHODS.values()]
    return [(Q[0, 0], R[0, 0], np.sqrt(np.mean((case.y[1:] - x[:-1]) ** 2))) for x, Q, R in fits]
