"""Slow sensor error as Gauss-Markov states, whose size and time constant are unknowns too.

Each entry of a sensor gets a state b, with db = −b/τ dt + dw. The unknowns are τ and the density
of w. The data fix that density well and τ poorly; with b's variance in its place, the two would
drift off together.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.learning.innovations import InnovationsLearner
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    Matrix,
    Stack,
    Vector,
    WritableMatrix,
    WritableStack,
    add_cross,
    identity,
    padded,
    plus,
    put,
    times,
)
from rtrakf_ros.core.noise import NoiseBlock, NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.steps import AnyTransition, ExtendedTransition, Reading, known_part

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
        self.layout = self._guessed_density, self.densities, self.time_constants
        self._selectors = {
            name: identity(self.size)[n:][entries].copy() for name, entries in self.entries.items()
        }

    def density(self, theta: Vector) -> Vector:
        """Return the density of each slow error's driving noise."""
        density: Vector = self._guessed_density * theta[self.densities]
        return density

    def time_constant(self, theta: Vector) -> Vector:
        """Return τ for each slow error."""
        return np.array([_time_constant(unknown) for unknown in theta[self.time_constants]])

    def variance(self, theta: Vector) -> Vector:
        """Return each slow error's stationary variance."""
        return 0.5 * self.density(theta) * self.time_constant(theta)

    def transition(self, transition: AnyTransition, theta: Vector) -> ExtendedTransition:
        """Append b' = e^(−dt/τ) b + w to a transition."""
        F, noise_input, drive, dt = transition[:4]
        F, noise_input, drive, known = _appended(
            F, noise_input, NOTHING if drive is None else drive, known_part(transition), dt,
            theta, *self.layout,
        )  # fmt: skip
        return ExtendedTransition(F, noise_input, drive, dt, known)

    def reading(self, reading: Reading) -> Reading:
        """Let a measurement see its sensor's slow error."""
        sensor, y, present = reading.sensor, reading.y, reading.present
        selector = self._selectors.get(sensor)
        if selector is None:
            selector = np.zeros((len(y), self.size))
        elif present is not None:
            selector = selector[present]
        H, R_basis = _seeing(reading.H, reading.R_basis, selector, self.noise.dimension)
        return Reading(sensor, y, H, R_basis, present)


@kernel
def _seeing(H: Matrix, R_basis: Stack, selector: Matrix, unknowns: int) -> tuple[Matrix, Stack]:
    """Return H with the slow errors, and R's basis with their unknowns before the constant."""
    whole = np.zeros((unknowns + 1, len(H), len(H)))
    put(whole, 0, 0, 0, R_basis[:-1])
    put(whole, unknowns, 0, 0, R_basis[-1:])
    return plus(padded(H, len(H), selector.shape[1]), selector), whole


def _time_constant(unknown: float) -> float:
    return SHORTEST_TIME_CONSTANT + (GUESSED_TIME_CONSTANT - SHORTEST_TIME_CONSTANT) * unknown


def _gained_variance(density: float, tau: float, dt: float) -> float:
    """Return the variance of w over dt."""
    return -0.5 * density * tau * math.expm1(-2.0 * dt / tau)


@kernel
def _appended(
    F: Matrix, noise_input: Matrix, drive: Vector, known: Vector, dt: float,
    theta: Vector, guessed: Vector, densities: Indices, time_constants: Indices,
) -> tuple[Matrix, Matrix, Vector, Vector]:  # fmt: skip
    n, size = len(F), len(F) + len(guessed)
    whole, variances = padded(F, size, size), padded(known.reshape(1, len(known)), 1, size)[0]
    for i in range(len(guessed)):
        tau = _time_constant(theta[time_constants[i]])
        whole[n + i, n + i] = math.exp(-dt / tau)
        variances[n + i] = _gained_variance(guessed[i] * theta[densities[i]], tau, dt)
    whole_drive = padded(drive.reshape(1, len(drive)), 1, size)[0]
    return whole, padded(noise_input, size, noise_input.shape[1]), whole_drive, variances


@kernel
def _with_decay(
    dx: WritableMatrix, dP: WritableStack, x: Vector, P: Matrix, dt: float,
    theta: Vector, guessed: Vector, densities: Indices, time_constants: Indices,
) -> None:  # fmt: skip
    """Add what the densities and τ have done to the prediction x, P over dt."""
    for i in range(len(guessed)):
        state, j = len(x) - len(guessed) + i, time_constants[i]
        density, tau = guessed[i] * theta[densities[i]], _time_constant(theta[j])
        gained = _gained_variance(density, tau, dt)
        stretch = 1.0 - SHORTEST_TIME_CONSTANT / tau  # ∂ log τ/∂v along the tangent frame
        slowing = stretch * dt / tau  # ∂ log F/∂v
        dx[state, j] += slowing * x[state]
        # F scales what P has carried over, which is all but the gained variance.
        add_cross(dP, state, j, times(slowing, P[state]))
        regained = stretch * (gained - density * dt * math.exp(-2.0 * dt / tau))
        dP[state, state, j] += regained - 2.0 * slowing * gained
        dP[state, state, densities[i]] += gained


class DriftLearner(InnovationsLearner):
    """The innovations estimator, for a model in which τ also shapes F."""

    def __init__(self, model: DriftModel, options: Options, theta: Vector) -> None:
        """Start from what the filter has learned, θ."""
        super().__init__(model.noise, options, model.size)
        self._model = model
        start = self._point.theta.copy()
        start[: len(theta) - 1] = theta[:-1]
        self._start_at(self._manifold.point(start) or self._point)
        self._outlier_share = self._elapsed = 0.0
        self._tied: list[int] = np.unique(model.time_constants).tolist()

    def restart(self) -> None:
        """Let the state again not depend on θ."""
        super().restart()
        self._elapsed = 0.0

    def predict(self, transition: AnyTransition) -> None:
        """Follow a transition that has the slow errors appended."""
        super().predict(transition)
        self._elapsed += transition.dt

    def observe_decay(self, x: Vector, P: Matrix) -> None:
        """After `observe`, add how this prediction depends on the slow errors' unknowns."""
        to, layout = self._sensitivity, self._model.layout
        to.catch_up()
        _with_decay(to.dx, to.dP, x, P, self._elapsed, self.theta, *layout)
        self._elapsed = 0.0

    def _weigh(
        self, reading: Reading, innovation: Innovation, limit: float, evidence: Matrix
    ) -> bool:
        if not super()._weigh(reading, innovation, limit, evidence):
            return False
        self._outlier_share += ((innovation.squared > limit) - self._outlier_share) / BURST_MEMORY
        tether = TETHER + TETHER_IN_BURSTS * self._outlier_share
        for j in self._tied:
            evidence[-1, j] -= tether * math.log(self.theta[j])
            evidence[j, j] += tether
        return True
