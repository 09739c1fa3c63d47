"""Chains of integrators driven by continuous white noise, discretised exactly for any dt."""

from __future__ import annotations

from math import factorial
from numbers import Real
from typing import ClassVar

import numpy as np

from rtrakf_ros.core.checks import MAX_STATES, require_count
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import Matrix, frozen, scaled_columns, transposed
from rtrakf_ros.core.steps import Transition

MAX_INTERVAL = 1e9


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
        self._unit_input = np.kron(np.linalg.cholesky(unit_Q), np.eye(dimensions)).astype(float)

    def transition(self, dt: float) -> Transition:
        """Return the exact transition over dt seconds."""
        if not isinstance(dt, (float, Real)) or not 0.0 <= dt <= MAX_INTERVAL:
            raise ValueError(
                f"dt must be a number of seconds from 0 to {MAX_INTERVAL:g}, got {dt!r}"
            )
        F, noise_input = _discretised(self._unit_input, self.dimensions, float(dt))
        return Transition(F, noise_input, None, dt)


@kernel
def _discretised(unit_input: Matrix, dimensions: int, dt: float) -> tuple[Matrix, Matrix]:
    """Return F, the series of dtᵏ/k!, and the noise input, whose rows go as dt^(a+½)."""
    n = len(unit_input)
    F, scales, term = np.zeros((n, n)), np.empty(n), 1.0
    for k in range(n // dimensions):
        for i in range(n - k * dimensions):
            F[i, i + k * dimensions] = term
        for axis in range(dimensions):
            scales[n - (k + 1) * dimensions + axis] = dt ** (k + 0.5)
        term *= dt / (k + 1)
    return F, transposed(scaled_columns(transposed(unit_input), scales))


class RandomWalk(KinematicModel):
    """A position whose velocity is white noise."""

    order = 1


class ConstantVelocity(KinematicModel):
    """A position and a velocity, whose acceleration is white noise."""

    order = 2


class ConstantAcceleration(KinematicModel):
    """A position, a velocity and an acceleration, whose jerk is white noise."""

    order = 3
