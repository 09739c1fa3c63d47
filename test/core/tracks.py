"""A body that moves at nearly constant velocity, for tests that need time stamps."""

import numpy as np

from rtrakf_ros import AdaptiveFilter, ConstantVelocity


def motion(rng, dts, q):
    """Return positions and velocities, (steps, 2), under white acceleration of density q."""
    x, states = np.zeros(2), []
    for dt, (a, b) in zip(dts, rng.standard_normal((len(dts), 2)), strict=True):
        kick = np.sqrt(q * dt) * np.array([dt * (a / 2 + b / np.sqrt(12)), a])
        x = np.array([x[0] + dt * x[1], x[1]]) + kick
        states.append(x)
    return np.array(states)


def line_filter(**settings):
    defaults = {"x0": [0, 0], "P0": 10, "Q0": 1, "R0": 1, "model": ConstantVelocity(1)}
    return AdaptiveFilter(**{**defaults, **settings})


def follow(kalman, ys, dt=0.1):
    return [kalman.step(y, dt=dt) for y in ys]


def noisy_line(seed, steps, q=0.5, sigma=1.0):
    """Return true positions at 10 Hz, and measurements of them."""
    rng = np.random.default_rng(seed)
    truth = motion(rng, np.full(steps, 0.1), q)[:, 0]
    return truth, truth + sigma * rng.standard_normal(steps)


def errors(estimates, truth):
    return np.array([estimate.x[0] for estimate in estimates]) - truth
