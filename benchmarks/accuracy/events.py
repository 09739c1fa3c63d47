"""What happens to a settled filter when the noise jumps, or when outliers come."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.systems import Run, System, state_rmse

JUMP = 25.0
OUTLIER_SHARE = 0.02
OUTLIER_SIGMAS = 50.0


def _with_noise_added(run: Run, sigmas: np.ndarray, seed: int) -> Run:
    noise = np.random.default_rng([seed, 1]).standard_normal(run.y.shape)
    return replace(run, y=run.y + sigmas[:, None] * noise)


def _steps_to_settle(ratios: np.ndarray) -> int:
    """Return after how many steps a ratio is within 2× for good."""
    outside = np.flatnonzero((ratios > 2.0) | (ratios < 0.5))
    return int(outside[-1]) + 1 if len(outside) else 0


def jump_delays(system: System, seed: int, phase: int = 1500, **settings: Any) -> tuple[int, int]:
    """Return the steps that R̂ needs to follow a jump of R, and its drop ``phase`` steps later."""
    scales = np.repeat([1.0, JUMP, 1.0], phase)
    true_R = system.R[0, 0] * scales
    run = _with_noise_added(system.simulate(seed, 3 * phase), np.sqrt(true_R - true_R[0]), seed)
    learned = np.array([e.R[0, 0] for e in system.estimates(system.make_filter(**settings), run)])
    _, up, down = (learned / true_R).reshape(3, phase)
    return _steps_to_settle(up), _steps_to_settle(down)


def outlier_harm(
    system: System, seed: int, steps: int = 3000, **settings: Any
) -> tuple[float, float]:
    """Return the state RMSE and the final R̂ with outliers, as multiples of the clean run's."""
    clean, rng = system.simulate(seed, steps), np.random.default_rng([seed, 2])
    spikes = (rng.random(clean.y.shape) < OUTLIER_SHARE) * rng.choice([-1, 1], clean.y.shape)
    spiked = replace(clean, y=clean.y + OUTLIER_SIGMAS * np.sqrt(system.R.diagonal()) * spikes)
    scores = []
    for run in (clean, spiked):
        estimates = list(system.estimates(system.make_filter(**settings), run))
        scores.append((state_rmse(np.array([e.x for e in estimates]), run), estimates[-1].R[0, 0]))
    return scores[1][0] / scores[0][0], scores[1][1] / scores[0][1]
