"""Chains of integrators driven by continuous white noise, discretised exactly for any dt."""

from __future__ import annotations

from math import factorial, sqrt
from typing import ClassVar

import numpy as np

from rtrakf_ros.core.checks import MAX_STATES, require_count, require_interval
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, Stack, combine, frozen
from rtrakf_ros.core.steps import Transition


class KinematicModel:
    """A position and its first ``order - 1`` derivatives, as [x, y, vx, vy, …].

    Its one process block is the spectral density of the noise that drives the last derivative:
    ``dimensions`` × ``dimensions``, in m²/s for a random walk, m²/s³ for constant velocity and
    m²/s⁵ for constant acceleration.
    """

    order: ClassVar[int]

    def __init__(self, dimensions: int) -> None:
        """Build the model. Beyond three dimensions the axes are named q0, q1, …."""
        require_count("dimensions", dimensions, 1, MAX_STATES // self.order)
        self.dimensions = dimensions
        self.n = self.order * dimensions
        axes = "xyz"[:dimensions] if dimensions <= 3 else [f"q{i}" for i in range(dimensions)]
        self.state_names = tuple(d + axis for d in ("", "v", "a")[: self.order] for axis in axes)
        self.H = frozen(np.eye(dimensions, self.n))

        # Derivative i lies integrations[i] integrals below the noise, so that
        # Q_ij = q dt^(a+b+1) / (a! b! (a+b+1)) with a, b the integrations of i and j.
        integrations = np.arange(self.order)[::-1]
        factorials = np.array([factorial(a) for a in integrations])
        unit_Q = 1.0 / (
            np.outer(factorials, factorials) * (integrations + integrations[:, None] + 1)
        )
        unit_input = np.kron(np.linalg.cholesky(unit_Q), np.eye(dimensions))
        row_integrations = np.repeat(integrations, dimensions)[:, None]
        # F above the noise input, as a series in √dt: F has the even powers, the input the odd.
        self._series = np.zeros((2 * self.order, 2 * self.n, self.n))
        for k in range(self.order):
            self._series[2 * k, : self.n] = np.eye(self.n, k=k * dimensions) / factorial(k)
            self._series[2 * k + 1, self.n :] = unit_input * (row_integrations == k)

    def transition(self, dt: float) -> Transition:
        """Return the exact transition over dt seconds."""
        require_interval(dt)
        both, n = _summed(self._series, float(dt)), self.n
        return Transition(both[:n], both[n:], None, dt)


@kernel
def _summed(series: Stack, dt: float) -> Matrix:
    """Return Σ dt^(k/2) series[k]."""
    powers, root = np.empty(len(series)), sqrt(dt)
    for k in range(len(series) // 2):
        powers[2 * k], powers[2 * k + 1] = dt**k, dt**k * root
    return combine(powers, series)


class RandomWalk(KinematicModel):
    """A position whose velocity is white noise."""

    order = 1


class ConstantVelocity(KinematicModel):
    """A position and a velocity, whose acceleration is white noise."""

    order = 2


class ConstantAcceleration(KinematicModel):
    """A position, a velocity and an acceleration, whose jerk is white noise."""

    order = 3
