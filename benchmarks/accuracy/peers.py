"""Other ways to choose Q and R, on the same data as ours."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pykalman
from filterpy.kalman import KalmanFilter
from scipy.optimize import minimize
from statsmodels.datasets import nile
from statsmodels.tsa.statespace.mlemodel import MLEModel

from benchmarks.accuracy.tracks import load
from benchmarks.systems import Run, System
from rtrakf_ros import AdaptiveFilter, ConstantVelocity
from rtrakf_ros.core import Matrix, Vector

EM_ITERATIONS = 20
SAGE_HUSA_FORGETTING = 0.99


class Fit(NamedTuple):
    """A method's filtered states, and the Q of the last step and the R that it ended with."""

    states: Matrix
    Q: Matrix
    R: Matrix


@dataclass
class Case:
    """Measurements, with the F that leads to each and its H.

    With ``dts`` the model is constant velocity, and Q has one density per axis. ``truth`` is Q for
    each step and R, where they are known. Every method guesses ``guess`` times the identity.
    """

    y: Matrix
    F: Matrix
    H: Matrix
    x0: Vector
    P0: Matrix
    dts: Vector | None = None
    truth: tuple[Matrix, Matrix] | None = None
    guess: float = 1.0

    @cached_property
    def guesses(self) -> tuple[Matrix, Matrix]:
        """Q for each step, and R."""
        return self.noise(np.zeros(self.unknowns))

    @property
    def unknowns(self) -> int:
        """How many numbers ``noise`` takes."""
        p, n = self.H.shape[1:]
        return p + (n * (n + 1) // 2 if self.dts is None else p)

    def noise(self, free: Vector) -> tuple[Matrix, Matrix]:
        """Return Q for each step, and a diagonal R, from numbers that need no constraint."""
        p, n = self.H.shape[1:]
        R = self.guess * np.diag(np.exp(free[:p]))
        if self.dts is None:
            root = np.eye(n)
            root[np.tril_indices(n)] += free[p:]
            return np.tile(self.guess * root @ root.T, (len(self.y), 1, 1)), R
        dt = self.dts
        unit = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]]).transpose(2, 0, 1)
        return np.kron(unit, self.guess * np.diag(np.exp(free[p:]))), R

    @cached_property
    def most_likely(self) -> tuple[Matrix, Matrix]:
        """The batch maximum-likelihood noise, by statsmodels' likelihood."""
        n = len(self.x0)
        model = MLEModel(self.y, n)
        model.initialize_known(self.x0, self.P0)
        model["design"], model["selection"] = self.H.transpose(1, 2, 0), np.eye(n)
        model["transition"] = np.roll(self.F, -1, axis=0).transpose(1, 2, 0)

        def cost(free: Vector) -> float:
            Q, model["obs_cov"] = self.noise(free)
            model["state_cov"] = np.roll(Q, -1, axis=0).transpose(1, 2, 0)
            return -float(model.ssm.loglike()) / len(self.y)

        bounds = [(-20, 20)] * self.unknowns
        return self.noise(minimize(cost, np.zeros(self.unknowns), bounds=bounds).x)


def simulated(system: System, seed: int, steps: int) -> tuple[Case, Run]:
    """Return a run of a system, without its control."""
    run = replace(system, G=None).simulate(seed, steps)
    F, H = map(np.array, zip(*map(system.at, range(steps)), strict=True))
    dts = None if system.dt is None else np.full(steps, system.dt)
    truth = np.tile(system.state_noise, (steps, 1, 1)), system.R
    return Case(run.y, F, H, np.zeros(system.n), np.eye(system.n), dts, truth), run


def track(data: Path, name: str) -> tuple[Case, Matrix]:
    """Return a real track, and its true positions."""
    dts, y, truth = load(data, name)
    F, H = np.eye(4) + dts[:, None, None] * np.eye(4, k=2), np.tile(np.eye(2, 4), (len(y), 1, 1))
    return Case(y, F, H, np.array([*y[0], 0, 0]), 100 * np.eye(4), dts), truth


def nile_flow() -> Case:
    """Return the Nile's yearly volume as a local level, with guesses from its own spread."""
    y = nile.load().data["volume"].to_numpy()[:, None]
    ones = np.ones((len(y), 1, 1))
    return Case(y, ones, ones, y[0], np.array([[1e7]]), guess=float(np.var(np.diff(y.T))) / 3)


def ours(case: Case, **settings: Any) -> Fit:
    """Run this package's filter."""
    p, n = case.H.shape[1:]
    model = None if case.dts is None else ConstantVelocity(p)
    guesses = {"Q0": case.guess * np.eye(p if model else n), "R0": case.guess * np.eye(p)}
    kalman = AdaptiveFilter(x0=case.x0, P0=case.P0, model=model, **guesses, **settings)
    estimates = [
        kalman.step(y, F=case.F[k], H=case.H[k])
        if case.dts is None
        else kalman.step(y, dt=case.dts[k])
        for k, y in enumerate(case.y)
    ]
    return Fit(np.array([e.x for e in estimates]), estimates[-1].Q, estimates[-1].R)


def fixed(case: Case, Q: Matrix, R: Matrix) -> Fit:
    """Run filterpy with this Q for each step, and this R."""
    kalman = KalmanFilter(dim_x=len(case.x0), dim_z=len(R))
    kalman.x, kalman.P, states = case.x0.copy(), case.P0.copy(), []
    for k, y in enumerate(case.y):
        if k:
            kalman.predict(F=case.F[k], Q=Q[k])
        kalman.update(y, R=R, H=case.H[k])
        states.append(kalman.x)
    return Fit(np.array(states), Q[-1], R)


def mistuned(case: Case, factor: float) -> Fit:
    """Run filterpy with the right R and a Q off by a factor. On real data, right is most likely."""
    Q, R = case.truth or case.most_likely
    return fixed(case, factor * Q, R)


def sage_husa(case: Case) -> Fit:
    """Run the Sage-Husa filter, in the form that keeps both matrices positive."""
    x, P, states = case.x0, case.P0, []
    Q, R = case.guesses[0][-1], case.guesses[1]
    for k, (y, F, H) in enumerate(zip(case.y, case.F, case.H, strict=True)):
        if k:
            x, P = F @ x, F @ P @ F.T + Q
        K = np.linalg.solve(H @ P @ H.T + R, H @ P).T
        correction, A = K @ (y - H @ x), np.eye(len(x)) - K @ H
        x, P = x + correction, A @ P @ A.T + K @ R @ K.T
        rate = (1 - SAGE_HUSA_FORGETTING) / (1 - SAGE_HUSA_FORGETTING ** (k + 2))
        residual = y - H @ x
        R = R + rate * (np.outer(residual, residual) + H @ P @ H.T - R)
        Q = Q + rate * (np.outer(correction, correction) - Q)
        states.append(x)
    return Fit(np.array(states), Q, R)


def expectation_maximisation(case: Case) -> Fit:
    """Fit one constant full Q and R to the whole recording with pykalman, then filter."""
    Q, R = case.guesses
    kalman = pykalman.KalmanFilter(
        transition_matrices=case.F[1:],
        observation_matrices=case.H,
        transition_covariance=Q[-1],
        observation_covariance=R,
        initial_state_mean=case.x0,
        initial_state_covariance=case.P0,
        em_vars=["transition_covariance", "observation_covariance"],
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kalman.em(case.y, n_iter=EM_ITERATIONS)
    Q = np.broadcast_to(kalman.transition_covariance, Q.shape)
    return fixed(case, Q, kalman.observation_covariance)


METHODS: dict[str, Callable[[Case], Fit]] = {
    "rtrakf_ros": ours,
    "the paper as printed": partial(ours, estimator="differences", weighting="identity"),
    "filterpy, Q 100× too small": partial(mistuned, factor=0.01),
    "filterpy, Q 100× too large": partial(mistuned, factor=100.0),
    "Sage-Husa": sage_husa,
    "pykalman EM (batch)": expectation_maximisation,
    "statsmodels ML (batch)": lambda case: fixed(case, *case.most_likely),
}
