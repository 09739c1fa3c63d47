"""Slow sensor error as Gauss-Markov states, whose size and time constant are unknowns too.

Each entry of a sensor gets a state b, with db = −b/τ dt + dw. The unknowns are τ and the density
of w. The data fix that density well and τ poorly; with b's variance in its place, the two would
drift off together.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.learning.innovations import InnovationsLearner
from rtrakf_ros.core.linalg import Matrix, Vector, identity
from rtrakf_ros.core.noise import NoiseBlock, NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.steps import Motion, Reading

# Faster error is left to R. Left free, τ settles on the fastest error that there is, such as a
# receiver's own smoothing, and misses the slow error that the filter cannot average away.
SHORTEST_TIME_CONSTANT = 1.5
GUESSED_TIME_CONSTANT = 3.0
# The information per step that ties τ to its guess, where the data cannot tell error from motion.
TETHER = 1e-4
# Bursts of error mislead about τ, so the tie grows by this times the recent share of outliers.
TETHER_IN_BURSTS = 2.0
BURST_MEMORY = 500
# The slow error's first variance, as a share of the white noise learned so far.
GUESSED_SHARE = 0.3


class SlowError(NamedTuple):
    """A sensor's slow error.

    Attributes:
        sigma: Its standard deviation per entry.
        time_constant: Over how long it changes, in the units of dt.
        probability: How likely the data make it that there is any.

    """

    sigma: Vector
    time_constant: float
    probability: float


class DriftModel:
    """The filter's own model with the slow errors appended, to the state and to θ."""

    def __init__(self, noise: NoiseModel, n: int, variances: Mapping[str, Vector]) -> None:
        """Add a slow error to each of the sensors whose white variances are given."""
        self.n, self._d = n, noise.dimension
        sizes = [len(variance) for variance in variances.values()]
        ends = np.cumsum(sizes)
        self.entries = {
            name: slice(end - size, end)
            for name, size, end in zip(variances, sizes, ends, strict=True)
        }
        self.size = n + int(ends[-1])
        white = np.concatenate(list(variances.values()))
        self._guessed_density = 2.0 * GUESSED_SHARE * white / GUESSED_TIME_CONSTANT
        unknowns = len(white) + len(sizes)
        self.noise = noise.extended([NoiseBlock(f"\0{j}", 1.0) for j in range(unknowns)])
        self.states = np.arange(n, self.size)
        self.densities = self._d + np.arange(len(white))
        self.time_constants = self._d + len(white) + np.repeat(np.arange(len(sizes)), sizes)
        self._selectors = {
            name: identity(len(white))[entries] for name, entries in self.entries.items()
        }

    def density(self, theta: Vector) -> Vector:
        """Return the density of each slow error's driving noise."""
        density: Vector = self._guessed_density * theta[self.densities]
        return density

    def time_constant(self, theta: Vector) -> Vector:
        """Return τ for each slow error."""
        free = GUESSED_TIME_CONSTANT - SHORTEST_TIME_CONSTANT
        tau: Vector = SHORTEST_TIME_CONSTANT + free * theta[self.time_constants]
        return tau

    def variance(self, theta: Vector) -> Vector:
        """Return each slow error's stationary variance."""
        return 0.5 * self.density(theta) * self.time_constant(theta)

    def motion(self, motion: Motion, theta: Vector) -> Motion:
        """Append b' = e^(−dt/τ) b + w to a transition."""
        n, states, tau = self.n, self.states, self.time_constant(theta)
        decay = np.exp(-motion.dt / tau)
        F = np.zeros((self.size, self.size))
        F[:n, :n], F[states, states] = motion.F, decay
        Q_basis = self._padded(motion.Q_basis, self.size)
        Q_basis[self.densities, states, states] = (
            0.5 * self._guessed_density * tau * (1.0 - decay * decay)
        )
        return Motion(F, motion.drive, motion.dt, Q_basis)

    def reading(self, reading: Reading) -> Reading:
        """Let a measurement see its sensor's slow error."""
        sensor, y, H, R_basis, present = reading
        selector = self._selectors.get(sensor)
        if selector is None:
            selector = np.zeros((len(y), len(self.states)))
        elif present is not None:
            selector = selector[present]
        H = np.concatenate((H, selector), axis=1)
        return Reading(sensor, y, H, self._padded(R_basis, len(y)), present)

    def _padded(self, basis: Matrix, size: int) -> Matrix:
        padded, k = np.zeros((self.noise.dimension + 1, size, size)), basis.shape[1]
        padded[: self._d, :k, :k], padded[-1, :k, :k] = basis[:-1], basis[-1]
        return padded


class DriftLearner(InnovationsLearner):
    """The innovations estimator, for a model in which τ also shapes F."""

    def __init__(self, model: DriftModel, options: Options, theta: Vector) -> None:
        """Start from what the filter has learned, θ."""
        super().__init__(model.noise, options, model.size)
        self._model = model
        start = self._point.theta.copy()
        start[: len(theta) - 1] = theta[:-1]
        self._move_to(self._manifold.point(start) or self._point)
        self._tether = np.zeros((len(start), len(start)))
        self._tether[model.time_constants, model.time_constants] = 1.0
        self._outlier_share = 0.0
        self._tied = np.unique(model.time_constants)

    def predict_decay(self, motion: Motion, x: Vector, carried: Matrix) -> None:
        """Add what τ does to a prediction, given F x and F P Fᵀ."""
        model, dt = self._model, motion.dt
        unknowns, states, tau = model.time_constants, model.states, model.time_constant(self.theta)
        per_unit = tau - SHORTEST_TIME_CONSTANT  # ∂τ/∂v along the tangent frame
        slowing = per_unit * dt / (tau * tau)  # ∂ log F/∂v
        squared_decay = motion.F.diagonal()[model.n :] ** 2
        rows = slowing[:, None] * carried[model.n :]
        self._dx[unknowns, states] += slowing * x[model.n :]
        # The noise of one step is density · τ (1 − decay²) / 2. Each half is added twice below.
        noise = model.density(self.theta) * (0.5 - squared_decay * (0.5 + dt / tau))
        rows[states - model.n, states] += 0.5 * per_unit * noise
        self._dP[unknowns, states] += rows
        self._dP[unknowns, :, states] += rows

    def _evidence(
        self, reading: Reading, innovation: Innovation, limit: float
    ) -> tuple[Vector, Matrix]:
        score, information = super()._evidence(reading, innovation, limit)
        self._outlier_share += ((innovation.squared > limit) - self._outlier_share) / BURST_MEMORY
        tether = TETHER + TETHER_IN_BURSTS * self._outlier_share
        score[self._tied] -= tether * np.log(self.theta[self._tied])
        return score, information + tether * self._tether
