"""A population of linear plants that nobody chose, each beside two plain Kalman filters.

One of those knows the noise, and the other keeps the first guess. A plant depends on its number
alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import block_diag, expm, solve_discrete_are

from rtrakf_ros import AdaptiveFilter
from rtrakf_ros.core import Matrix

STEPS = 3000
# Of the kept guess's error, and for overconfidence of the published variance.
HARM, RUIN, OVERCONFIDENT = 1.2, 3.0, 4.0


def _between(rng: Generator, low: float, high: float, size: Any = None) -> Any:
    """Draw evenly in the logarithm."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _drive_train(rng: Generator) -> tuple[Matrix, Matrix]:
    """Inertias on elastic shafts, free to turn, with an encoder on the motor and on some others."""
    count = rng.integers(1, 5)
    twist = np.diff(np.eye(count), axis=0)
    coupling = twist.T @ np.diag(_between(rng, 1, 30, count - 1)) @ twist
    inertia, friction = _between(rng, 0.3, 3, (count, 1)), _between(rng, 0.01, 0.5, count)
    forces = np.hstack([coupling, 0.02 * coupling + np.diag(friction)]) / inertia
    encoders = np.append(True, rng.random(count - 1) < 0.5)
    return np.vstack([np.eye(count, 2 * count, count), -forces]), np.eye(count, 2 * count)[encoders]


def _tanks(rng: Generator) -> tuple[Matrix, Matrix]:
    """Each drains into the next. The last has a gauge, and so do some others."""
    count = rng.integers(1, 8)
    outflow = _between(rng, 0.05, 5, count)
    gauges = np.append(rng.random(count - 1) < 0.35, True)
    return np.diag(outflow[:-1], -1) - np.diag(outflow), np.eye(count)[gauges]


def _structure(rng: Generator) -> tuple[Matrix, Matrix]:
    """Lightly damped modes, of which each sensor sees a mixture."""
    count = rng.integers(1, 6)
    modes = zip(_between(rng, 0.5, 8, count), _between(rng, 0.005, 0.3, count), strict=True)
    A = block_diag(*(rate * np.array([[0, 1], [-1, -2 * damping]]) for rate, damping in modes))
    return A, np.kron(rng.normal(size=(rng.integers(1, min(count, 3) + 1), count)), [1, 0])


def _vehicle(rng: Generator) -> tuple[Matrix, Matrix]:
    """Position, speed and a lagging thrust on each axis. Some have a speedometer."""
    lags = _between(rng, 0.3, 5, rng.integers(1, 4))
    A = block_diag(*([[0, 1, 0], [0, -0.05, 1], [0, 0, -lag]] for lag in lags))
    return A, np.kron(np.eye(len(lags)), np.eye(rng.integers(1, 3), 3))


def _levitator(rng: Generator) -> tuple[Matrix, Matrix]:
    """A magnet's gap, its rate and the coil's current: unstable, and so run under feedback."""
    pull, coil = _between(rng, 2, 20), _between(rng, 2, 10)
    A = np.array([[0, 1, 0], [pull, 0, -3], [0, 0, -coil]])
    return A, np.eye(3)[[0, 2][: rng.integers(1, 3)]]


FAMILIES = (_drive_train, _tanks, _structure, _vehicle, _levitator)


@dataclass(frozen=True)
class Plant:
    """A plant and its record. R includes the variance of any quantiser, and NaN in y is a gap."""

    F: Matrix
    G: Matrix
    H: Matrix
    Q: Matrix
    R: Matrix
    Q0: Matrix
    R0: Matrix
    x: Matrix
    y: Matrix
    u: Matrix


def _guesses(rng: Generator, Q: Matrix, R: Matrix) -> list[Matrix]:
    """The truth, or its diagonals: each matrix up to 1,000 times off, or each entry up to 30."""
    style = rng.integers(3)
    if style == 0:
        return [Q, R]
    if style == 1:
        return [np.diag(X.diagonal()) * _between(rng, 1e-3, 1e3) for X in (Q, R)]
    return [np.diag(X.diagonal() * _between(rng, 1 / 30, 30, len(X))) for X in (Q, R)]


def _with_gaps(rng: Generator, y: Matrix) -> Matrix:
    """A quarter of the plants lose readings at random, and a quarter have one slow output."""
    style, present = rng.integers(4), np.ones(y.shape, dtype=bool)
    if style == 0:
        present = rng.random(y.shape) > rng.uniform(0.05, 0.4)
    elif style == 1:
        present[:, -1] = np.arange(len(y)) % rng.integers(2, 13) == 0
    return np.where(present, y, np.nan)


def draw(number: int, steps: int = STEPS) -> Plant:
    """Return the plant of this number. A third have quantised readings."""
    rng = np.random.default_rng([0x91A27, number])
    A, H = FAMILIES[number % len(FAMILIES)](rng)
    (p, n), dt = H.shape, _between(rng, 0.005, 0.2)
    F, G = expm(A * dt), dt * rng.normal(size=(n, 1))
    disturbances = n if rng.random() < 0.6 else rng.integers(1, n + 1)
    mixing = np.eye(n) if rng.random() < 0.4 else rng.normal(size=(n, disturbances))
    loading = np.sqrt(dt) * _between(rng, 0.03, 1, (n, 1)) * mixing
    sigma = _between(rng, 0.01, 1) * _between(rng, 0.5, 2, p)
    step = sigma * np.sqrt(12) * (rng.random() < 1 / 3)
    if step.any():  # Little but the rounding is left of the noise.
        sigma = sigma * _between(rng, 0.01, 0.5)
    Q, R = loading @ loading.T, np.diag(sigma**2 + step**2 / 12)
    feedback = np.zeros((1, n))
    if np.abs(np.linalg.eigvals(F)).max() > 1 + 1e-6:
        cost = solve_discrete_are(F, G, np.eye(n), np.eye(1))
        feedback = G.T @ cost @ F / (1 + G.T @ cost @ G)
    guesses = _guesses(rng, Q, R)

    x, u = np.empty((steps, n)), np.repeat(rng.normal(size=(steps // 50 + 1, 1)), 50, 0)[:steps]
    x[0] = rng.normal(size=n)
    for k, w in enumerate(rng.normal(size=(steps - 1, loading.shape[1])), 1):
        u[k] -= feedback @ x[k - 1]
        x[k] = F @ x[k - 1] + G @ u[k] + loading @ w
    y = x @ H.T + sigma * rng.normal(size=(steps, p))
    if step.any():
        y = step * np.round(y / step)
    return Plant(F, G, H, Q, R, *guesses, x, _with_gaps(rng, y), u)


def textbook(plant: Plant, Q: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """Return the states of a Kalman filter with this noise, and their variances."""
    F, (steps, n) = plant.F, plant.x.shape
    x, P, states, variances = np.zeros(n), np.eye(n), np.empty((steps, n)), np.empty((steps, n))
    for k, (y, u) in enumerate(zip(plant.y, plant.u, strict=True)):
        if k:
            x, P = F @ x + plant.G @ u, F @ P @ F.T + Q
        for i in np.flatnonzero(~np.isnan(y)):  # R is diagonal, so one entry after the other.
            h, r = plant.H[i], R[i, i]
            gain = P @ h / (h @ P @ h + r)
            kept = np.eye(n) - np.outer(gain, h)
            x, P = x + gain * (y[i] - h @ x), kept @ P @ kept.T + r * np.outer(gain, gain)
        states[k], variances[k] = x, P.diagonal()
    return states, variances


class Trial(NamedTuple):
    """The second half of a run. Errors are RMS over all states, each in the optimal filter's σ.

    Attributes:
        to_optimal: The error over that of the filter that knows the noise.
        to_guess: The error over that of the filter that keeps the guess.
        overconfidence: The mean squared error over the published variance; 1 is honest.
        warns: Whether the last estimate has a warning.

    """

    to_optimal: float
    to_guess: float
    overconfidence: float
    warns: bool


def trial(number: int, steps: int = STEPS, **settings: Any) -> Trial:
    """Filter the plant of this number."""
    plant, half = draw(number, steps), slice(steps // 2, None)
    x0 = np.zeros(len(plant.F))
    kalman = AdaptiveFilter(x0=x0, P0=1, Q0=plant.Q0, R0=plant.R0, **settings)
    states, variances = np.empty((2, *plant.x.shape))
    for k, (y, u) in enumerate(zip(plant.y, plant.u, strict=True)):
        estimate = kalman.step(y, F=plant.F, H=plant.H, G=plant.G, u=u)
        states[k], variances[k] = estimate.x, estimate.P.diagonal()
    best, scale = textbook(plant, plant.Q, plant.R)

    def squared(x: Matrix, variances: Matrix = scale) -> float:
        return float(np.mean((x - plant.x)[half] ** 2 / variances[half]))

    ours, optimal, kept = map(squared, (states, best, textbook(plant, plant.Q0, plant.R0)[0]))
    # Where the optimal filter is unlucky, or its quantiser not white, that is no fault of ours.
    overconfidence = squared(states, variances) / max(optimal, 1.0)
    return Trial(
        np.sqrt(ours / optimal), np.sqrt(ours / kept), overconfidence, bool(estimate.warnings)
    )


class Summary(NamedTuple):
    """A population's errors to the optimal filter's, and how many plants raise each flag."""

    geometric_mean: float
    worst: float
    harmed: int
    ruined: int
    worst_harm: float
    overconfident: int
    warned: int


def summary(trials: Sequence[Trial]) -> Summary:
    """Sum up a population."""
    to_optimal, to_guess, overconfidence, warns = np.array(trials).T
    return Summary(
        float(np.exp(np.log(to_optimal).mean())),
        to_optimal.max(),
        int((to_guess > HARM).sum()),
        int((to_guess > RUIN).sum()),
        to_guess.max(),
        int((overconfidence > OVERCONFIDENT).sum()),
        int(warns.sum()),
    )
