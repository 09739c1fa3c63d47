"""The paper's comparison on a user's plant: trust region, plain least squares and fixed guess."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from rtrakf_ros.core import Estimate, Matrix, Vector
from rtrakf_ros.core.checks import MAX_MAGNITUDE
from rtrakf_ros.core.steps import AnyTransition
from rtrakf_ros.pipeline import Output, Pipeline
from rtrakf_ros.pipeline.system.system_flow import MatrixFlow
from rtrakf_ros.replay.scoring.trace import Track
from rtrakf_ros.replay.spool import Spool

BLOCKS = ("Q", "R")

_CHEAP_UNKNOWNS = 40  # Up to so many, solving for least squares costs no more than a step.
_ROUNDING = 1e-12  # Of the largest eigenvalue. A singular guess is off zero by less.


def spectrum(blocks: Matrix) -> Matrix:
    """Return the eigenvalues of a symmetric matrix, or of each in a stack, ascending."""
    return np.asarray(np.linalg.eigvalsh(blocks), np.float64)


def is_indefinite(eigenvalues: Matrix) -> Any:
    """Tell for each row of ascending eigenvalues whether they are no covariance's."""
    return eigenvalues[..., 0] < -_ROUNDING * np.abs(eigenvalues).max(axis=-1)


class LeastSquaresFilter:
    """A Kalman filter that takes its noise as it comes, where ours would refuse a negative one."""

    def __init__(self, x: Vector, P: Matrix) -> None:
        self.x, self.P = x, P

    def predict(self, transition: AnyTransition, Q: Matrix) -> None:
        """Move on, with Q the process block, which enters through the transition's noise input."""
        F, loading, drive = transition[:3]
        self.x = F @ self.x if drive is None else F @ self.x + drive
        self.P = (
            F @ self.P @ F.T + (loading.reshape(-1, len(Q)) @ Q).reshape(loading.shape) @ loading.T
        )

    def correct(self, innovation: Vector, H: Matrix, R: Matrix) -> None:
        """Take in the entries that are not NaN, or raise LinAlgError."""
        if not (present := np.isfinite(innovation)).all():
            innovation, H, R = innovation[present], H[present], R[np.ix_(present, present)]
        gain = np.linalg.solve(H @ self.P @ H.T + R, H @ self.P).T
        kept = np.eye(len(self.x)) - gain @ H
        self.x = self.x + gain @ innovation
        self.P = kept @ self.P @ kept.T + gain @ R @ gain.T


class Comparison:
    """Follows the adaptive filter and its fixed twin, and runs the least-squares filter beside.

    That one has the adaptive filter's steps and outliers, so that only the noise differs.

    Attributes:
        guess: Each block as the fixed filter keeps it.
        unconstrained: Each block's latest least-squares value; None if the estimator has none.
        track: The least-squares filter's states, for as long as it has not diverged.
        diverged_at: The row at which it overflowed.

    """

    def __init__(self, adaptive: Pipeline, fixed: Pipeline) -> None:
        self.guess = {name: fixed.estimate.noise[name].value for name in BLOCKS}
        self.unconstrained: Mapping[str, Matrix] | None = None
        self.track = Track(adaptive.state_names)
        self.diverged_at: int | None = None
        sizes = {name: len(value) for name, value in self.guess.items()}
        self._eigenvalues = Spool([("row", "i8"), *((n, "f8", (k,)) for n, k in sizes.items())])
        self._innovations = {
            name: Spool([("innovation", "f8", (sizes["R"],))])
            for name in ("adaptive", "least_squares", "fixed")
        }
        unknowns = sum(size * (size + 1) // 2 for size in sizes.values())
        self._solve_period = math.ceil((unknowns / _CHEAP_UNKNOWNS) ** 2)
        self._first_solve = unknowns  # With fewer readings, least squares is undetermined.
        self._filter = LeastSquaresFilter(adaptive.estimate.x, adaptive.estimate.P)
        assert isinstance(adaptive.flow, MatrixFlow)
        self._flow = adaptive.flow
        adaptive.flow.on_output = self._follow
        fixed.flow.on_output = lambda output: self._keep("fixed", output.estimate.innovation)

    @property
    def is_scored(self) -> bool:
        """Whether there is a least-squares filter, and it lasted."""
        return self.unconstrained is not None and self.diverged_at is None

    def eigenvalues(self, block: str) -> tuple[Any, Matrix]:
        """Return the rows at which least squares was solved, and its eigenvalues, ascending."""
        return self._eigenvalues.column("row"), self._eigenvalues.column(block)

    def innovations(self, name: str, output: int) -> Vector:
        """Return by how much a filter mispredicted an output, at each of its rows."""
        return self._innovations[name].column("innovation", output)

    def close(self) -> None:
        """Delete the rows."""
        self.track.close()
        for rows in self._eigenvalues, *self._innovations.values():
            rows.close()

    def _keep(self, name: str, innovation: Vector) -> None:
        self._innovations[name].append_flat(*innovation.tolist())

    def _follow(self, output: Output) -> None:
        row, estimate = len(self._innovations["adaptive"]), output.estimate
        self._keep("adaptive", estimate.innovation)
        if row >= self._first_solve and (row - self._first_solve) % self._solve_period == 0:
            self._solve(row, estimate)
        if self.diverged_at is None and not self._step(output):
            self.diverged_at = row

    def _solve(self, row: int, estimate: Estimate) -> None:
        blocks = estimate.unconstrained
        if blocks and all(np.isfinite(blocks[name]).all() for name in BLOCKS):
            self.unconstrained = blocks
            values = np.concatenate([spectrum(blocks[name]) for name in BLOCKS])
            self._eigenvalues.append_flat(row, *values.tolist())

    def _step(self, output: Output) -> bool:
        transition, observation, x, P = self._flow.latest_step
        noise, kalman = self.unconstrained or self.guess, self._filter
        if transition is None:  # The run begins, or begins again.
            kalman.x, kalman.P = x, P
        else:
            kalman.predict(transition, noise["Q"])
        innovation = observation.y - observation.H @ kalman.x
        try:
            if not output.estimate.outlier and np.isfinite(innovation).any():
                kalman.correct(innovation, observation.H, noise["R"])
        except np.linalg.LinAlgError:
            return False
        self._keep("least_squares", innovation)
        self.track.append(output._replace(x=kalman.x, P=kalman.P))
        return bool(np.abs(kalman.x).sum() + np.abs(kalman.P).sum() < MAX_MAGNITUDE)
