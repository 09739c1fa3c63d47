"""The time of one step, beside filterpy's predict and update on the same data."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from filterpy.kalman import KalmanFilter

from benchmarks.systems import System
from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.core import Matrix, Vector

# The two take turns of this many steps, so that a drift in the machine's speed hits both.
TURN = 50


@dataclass
class Race:
    """The k-th step of our filter and of its peer."""

    ours: Callable[[int], object]
    theirs: Callable[[int], object]
    steps: int
    counts: Callable[[Any], bool] = lambda _: True
    """Says from the result of our step whether it is one of those to time."""

    def run(self, clock: Callable[[], float] = time.thread_time) -> tuple[Vector, Vector]:
        """Return the time of each step, in µs: ours, and the peer's."""
        times, counted = np.empty((2, self.steps)), np.empty(self.steps, dtype=bool)
        for first in range(0, self.steps, TURN):
            for step, row in zip((self.ours, self.theirs), times, strict=True):
                for k in range(first, min(first + TURN, self.steps)):
                    start = clock()
                    result = step(k)
                    row[k] = clock() - start
                    if step is self.ours:
                        counted[k] = self.counts(result)
        return 1e6 * times[0, counted], 1e6 * times[1]


def peer_filter(Q: Matrix, R: Matrix) -> KalmanFilter:
    """Return filterpy's plain filter with this noise."""
    peer = KalmanFilter(dim_x=len(Q), dim_z=len(R))
    peer.x, peer.Q, peer.R = np.zeros(len(Q)), Q, R
    return peer


def with_matrices(system: System, steps: int, **settings: Any) -> Race:
    """Race on a system whose matrices come with each step."""
    run, kalman = system.simulate(0, steps), system.make_filter(**settings)
    peer, G = peer_filter(system.state_noise, system.R), system.G
    given = [(run.y[k], *system.at(k), None if G is None else run.u[k]) for k in range(steps)]

    def ours(k: int) -> Matrix:
        y, F, H, u = given[k]
        return kalman.step(y, F=F, H=H, G=G, u=u).P

    def theirs(k: int) -> None:
        y, F, H, u = given[k]
        peer.predict(u=u, B=G, F=F)
        peer.update(y, H=H)

    return Race(ours, theirs, steps)


def with_jitter(dimensions: int, steps: int, **settings: Any) -> Race:
    """Race at constant velocity. Ours discretises for each dt; filterpy is handed F and Q."""
    rng, model = np.random.default_rng(0), ConstantVelocity(dimensions)
    kalman = AdaptiveFilter(x0=np.zeros(model.n), P0=1, Q0=1, R0=1, model=model, **settings)
    peer, x, given = peer_filter(np.eye(model.n), np.eye(dimensions)), np.zeros(model.n), []
    for dt in rng.uniform(0.08, 0.12, steps).tolist():
        F, loading, _, _ = model.transition(dt)
        x = F @ x + loading @ rng.standard_normal(model.n)
        given.append((x[:dimensions] + rng.standard_normal(dimensions), dt, F, loading @ loading.T))

    def ours(k: int) -> Matrix:
        return kalman.step(given[k][0], dt=given[k][1]).P

    def theirs(k: int) -> None:
        y, _, F, Q = given[k]
        peer.predict(F=F, Q=Q)
        peer.update(y, H=model.H)

    return Race(ours, theirs, steps)


def plain_step(states: int, entries: int) -> Callable[[int], None]:
    """Return filterpy's predict and update for a stable system of this size."""
    peer, y = peer_filter(np.eye(states), np.eye(entries)), np.ones(entries)
    peer.F, peer.H = 0.9 * np.eye(states) + 0.05 * np.eye(states, k=1), np.eye(entries, states)

    def step(_: int) -> None:
        peer.predict()
        peer.update(y)

    return step
