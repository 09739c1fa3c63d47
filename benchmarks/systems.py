"""Simulated systems with known noise, and the Cramér-Rao bound of each unknown."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from rtrakf_ros import AdaptiveFilter, ConstantVelocity, Estimate
from rtrakf_ros.core import Matrix, Vector

Matrices = tuple[Matrix, Matrix]


@dataclass(frozen=True)
class Run:
    """One realisation: true states (steps, n), measurements (steps, p) and controls."""

    x: Matrix
    y: Matrix
    u: Matrix


@dataclass(frozen=True)
class System:
    """x' = F x + G u + Γ w and y = H x + v, where w has covariance Q and v has R.

    ``matrices(k)`` gives F_k, which leads out of step k, and H_k. ``bound`` has Q's unknowns first.
    Where ``dt`` is set this is a constant-velocity model, and Q is its density.
    """

    name: str
    matrices: Callable[[int], Matrices]
    Q: Matrix
    R: Matrix
    steps: int
    bound: tuple[float, ...]
    noise_input: Matrix | None = None
    G: Matrix | None = None
    structure: str = "full"
    dt: float | None = None
    _cache: list[Matrices] = field(default_factory=list, repr=False)

    def at(self, k: int) -> Matrices:
        """Return the F that leads to step k, and the H at it."""
        while len(self._cache) <= k:
            self._cache.append(self.matrices(len(self._cache)))
        return self._cache[max(k - 1, 0)][0], self._cache[k][1]

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.at(0)[0])

    @cached_property
    def state_noise(self) -> Matrix:
        """The true n×n process noise of one step."""
        if self.dt is not None:
            dt = self.dt
            return self.Q[0, 0] * np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
        return (
            self.Q if self.noise_input is None else self.noise_input @ self.Q @ self.noise_input.T
        )

    def unknowns(self, Q: Matrix, R: Matrix) -> Vector:
        """Return the entries that are learned, in the order of ``bound``."""
        if self.structure == "diagonal":
            return np.concatenate([Q.diagonal(), R.diagonal()])
        return np.concatenate([Q[np.triu_indices(len(Q))], R[np.triu_indices(len(R))]])

    def simulate(self, seed: int, steps: int | None = None) -> Run:
        """Draw a run whose first state is standard normal."""
        rng, steps = np.random.default_rng(seed), steps or self.steps
        w = rng.multivariate_normal(np.zeros(self.n), self.state_noise, steps)
        v = rng.multivariate_normal(np.zeros(len(self.R)), self.R, steps)
        u = rng.standard_normal((steps, 1))
        inputs = w if self.G is None else w + u @ self.G.T
        x, state = np.empty((steps, self.n)), rng.standard_normal(self.n)
        for k in range(steps):
            F, H = self.at(k)
            x[k] = state = F.dot(state) + inputs[k] if k else state
            v[k] += H.dot(state)
        return Run(x, v, u)

    def make_filter(self, guess: float = 1.0, **settings: Any) -> AdaptiveFilter:
        """Return a filter whose guesses are ``guess`` times the identity, unless set."""
        arguments = {
            "x0": np.zeros(self.n),
            "P0": np.eye(self.n),
            "Q0": guess * np.eye(len(self.Q)),
            "R0": guess * np.eye(len(self.R)),
            "noise_input": self.noise_input,
            "model": None if self.dt is None else ConstantVelocity(1),
            "q_structure": self.structure,
            "r_structure": self.structure,
        }
        return AdaptiveFilter(**{**arguments, **settings})

    def estimates(self, kalman: AdaptiveFilter, run: Run) -> Iterator[Estimate]:
        """Feed a run to a filter."""
        for k, y in enumerate(run.y):
            F, H = self.at(k)
            if self.dt is not None:
                yield kalman.step(y, dt=self.dt)
            elif self.G is None:
                yield kalman.step(y, F=F, H=H)
            else:
                yield kalman.step(y, F=F, H=H, G=self.G, u=run.u[k])

    def known_noise_states(self, run: Run, R_scales: Vector | None = None) -> Matrix:
        """Filter a run with the true noise, by the textbook equations."""
        x, P, states = np.zeros(self.n), np.eye(self.n), np.empty_like(run.x)
        for k, y in enumerate(run.y):
            F, H = self.at(k)
            if k:
                x = F.dot(x) if self.G is None else F.dot(x) + self.G.dot(run.u[k])
                P = F.dot(P).dot(F.T) + self.state_noise
            R = self.R if R_scales is None else R_scales[k] * self.R
            HP = H.dot(P)
            K = np.linalg.solve(HP.dot(H.T) + R, HP).T
            states[k] = x = x + K.dot(y - H.dot(x))
            P = P - K.dot(HP)
            P = 0.5 * (P + P.T)
        return states


def state_rmse(states: Matrix, run: Run) -> float:
    """Return the RMSE of the whole state over the second half of a run."""
    error = (states - run.x)[len(states) // 2 :]
    return float(np.sqrt(np.mean(np.sum(error**2, axis=1))))


def _paper(k: int) -> Matrices:
    angle = 2 * np.pi * k / 1e4
    real, imaginary = -0.7 + 0.2 * np.cos(angle), 0.4 + 0.2 * np.sin(angle)
    F = np.array([[0.0, 1.0], [-(real**2 + imaginary**2), -2 * real]])
    return F, np.array([[1.0, 2 * np.sin(5 * angle)]])


def _scalar(k: int) -> Matrices:
    F = 0.8 - 0.1 * np.sin(7 * np.pi * k / 1000)
    return np.array([[F]]), np.array([[1 + 0.99 * np.sin(100 * np.pi * k / 1000)]])


def _constant(F: list[list[float]], H: list[list[float]]) -> Callable[[int], Matrices]:
    matrices = np.array(F, dtype=float), np.array(H, dtype=float)
    return lambda _: matrices


def dense(n: int, p: int, *, varies: bool) -> System:
    """Return a stable system with random matrices, for timing. Its bounds are not worked out."""
    rng = np.random.default_rng([n, p])
    F, H = rng.standard_normal((n, n)), rng.standard_normal((p, n))
    F *= 0.95 / np.abs(np.linalg.eigvals(F)).max()

    def matrices(k: int) -> Matrices:
        return (1 - 0.05 * varies * np.sin(k / 30) ** 2) * F, H

    return System(f"dense {n}×{p}", matrices, 2 * np.eye(n), 0.5 * np.eye(p), 1000, ())


def _constant_velocity(rate: int, q: float, r: float, bound: tuple[float, float]) -> System:
    matrices = _constant([[1, 1 / rate], [0, 1]], [[1, 0]])
    absolute = (bound[0] * q, bound[1] * r)
    Q, R = np.array([[q]]), np.array([[r]])
    return System(f"velocity {rate} Hz", matrices, Q, R, 10_000, absolute, dt=1 / rate)


PAPER = System(
    "paper",
    _paper,
    Q=np.array([[3.0, 1.0], [1.0, 2.0]]),
    R=np.array([[2.0]]),
    steps=10_000,
    bound=(0.120, 0.116, 0.125, 0.106),
    G=np.ones((2, 1)),
)
SCALAR = System("scalar LTV", _scalar, np.array([[2.0]]), np.eye(1), 1_000, (0.155, 0.079))
NEETHLING = System(
    "Neethling",
    _constant([[0.8, 1], [-0.4, 0]], [[1, 0]]),
    Q=np.eye(1),
    R=np.eye(1),
    steps=1_000,
    bound=(0.078, 0.081),
    noise_input=np.array([[1.0], [0.5]]),
)
MEHRA = System(
    "Mehra",
    _constant(
        [
            [0.75, -1.74, -0.3, 0, -0.15],
            [0.09, 0.91, -0.0015, 0, -0.008],
            [0, 0, 0.95, 0, 0],
            [0, 0, 0, 0.55, 0],
            [0, 0, 0, 0, 0.905],
        ],
        [[1, 0, 0, 0, 1], [0, 1, 0, 1, 0]],
    ),
    Q=np.eye(3),
    R=np.eye(2),
    steps=10_000,
    bound=(0.021, 0.073, 0.054, 0.22, 0.043),
    noise_input=np.vstack([np.zeros((2, 3)), np.diag([24.64, 0.835, 1.83])]),
    structure="diagonal",
)
VELOCITY = (
    _constant_velocity(1, q=0.1, r=4.0, bound=(0.044, 0.016)),
    _constant_velocity(10, q=0.5, r=1.0, bound=(0.071, 0.015)),
    _constant_velocity(100, q=1.0, r=0.01, bound=(0.087, 0.014)),
)
SYSTEMS = {system.name: system for system in (PAPER, SCALAR, NEETHLING, MEHRA, *VELOCITY)}
