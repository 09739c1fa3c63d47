"""One simulated run, scored against the truth and against a filter that knows the noise."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks.systems import Run, System, state_rmse
from rtrakf_ros.core import Vector


class Outcome(NamedTuple):
    """The final error and standard error of each unknown, and how the run went.

    ``state`` is the state RMSE as a multiple of the knowing filter's. ``definite`` says that Q̂, R̂
    and P were positive definite at every step.
    """

    error: Vector
    standard_error: Vector
    state: float
    definite: bool
    warnings: tuple[str, ...]


def outcome(
    system: System, seed: int, steps: int | None = None, guess: float = 1.0, **settings: Any
) -> Outcome:
    """Filter one run from guesses of ``guess`` times the identity."""
    run = system.simulate(seed, steps)
    history = []
    for estimate in system.estimates(system.make_filter(guess, **settings), run):
        history.append((estimate.x, estimate.P, estimate.Q, estimate.R))
    x, P, Q, R = map(np.array, zip(*history, strict=True))
    if system.noise_input is not None:
        inverse = np.linalg.pinv(system.noise_input)
        Q = inverse @ Q @ inverse.T
    process, sensor = estimate.noise["Q"], estimate.noise["R"]
    return Outcome(
        system.unknowns(process.value, sensor.value) - system.unknowns(system.Q, system.R),
        system.unknowns(process.standard_error, sensor.standard_error),
        state_rmse(x, run) / state_rmse(system.known_noise_states(run), run),
        all(np.linalg.eigvalsh(matrices).min() > 0.0 for matrices in (P, Q, R)),
        estimate.warnings,
    )


def full_q_verdict(system: System, seed: int, **settings: Any) -> bool:
    """Return whether a full Q for a constant-velocity system is marked as undetermined."""
    general = replace(system, dt=None, Q=system.state_noise)
    *_, last = general.estimates(general.make_filter(**settings), general.simulate(seed))
    return bool(last.noise["Q"].undetermined.any())


def unit_discrepancy(system: System, seed: int, steps: int = 1000, **settings: Any) -> float:
    """Return the largest relative change in the last x, P, Q or R under units 1e∓9 as large."""
    run, results = system.simulate(seed, steps), []
    for unit in (1.0, 1e-9, 1e9):
        kalman = system.make_filter(unit**2, P0=unit**2, **settings)
        *_, last = system.estimates(kalman, Run(run.x * unit, run.y * unit, run.u * unit))
        results.append([last.x / unit, *(X / unit**2 for X in (last.P, last.Q, last.R))])
    return max(
        float(np.linalg.norm(other - plain) / np.linalg.norm(plain))
        for scaled in results[1:]
        for other, plain in zip(scaled, results[0], strict=True)
    )
