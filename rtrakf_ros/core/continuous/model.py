"""A linear plant as it is derived: in continuous time."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtrakf_ros.core.checks import as_matrix, as_noise_input, as_square, as_vector, require_interval
from rtrakf_ros.core.continuous.discretisation import Discretiser, Interval
from rtrakf_ros.core.linalg import Matrix, Vector, frozen, identity
from rtrakf_ros.core.steps import Transition


class ContinuousModel:
    """dx/dt = A x + B u + Γ w, with u held over each interval. It is discretised exactly.

    Its one process block is the spectral density of w, k×k, in the square of w's unit times
    seconds.

    Args:
        A: (n, n), in 1/s.
        B: (n, m), or None for a plant without a control.
        noise_input: Γ, (n, k). By default I.

    """

    def __init__(
        self, A: ArrayLike, B: ArrayLike | None = None, noise_input: ArrayLike | None = None
    ) -> None:
        """Check and copy the matrices; a bad one raises a ValueError that names it."""
        self._A = frozen(as_square("A", A))
        self.n = n = len(self._A)
        self._B = None if B is None else frozen(as_matrix("B", B, n))
        self._noise_input = None if noise_input is None else frozen(as_noise_input(noise_input, n))
        self._discretiser = Discretiser(self._A)
        self._latest: tuple[Interval, Matrix, Matrix] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy and pickle the matrices, without what has been worked out from them."""
        return ContinuousModel, (self._A, self._B, self._noise_input)

    @property
    def A(self) -> Matrix:
        """The dynamics."""
        return self._A

    @property
    def B(self) -> Matrix | None:
        """The control input, if there is one."""
        return self._B

    @property
    def noise_input(self) -> Matrix | None:
        """Γ, if it was given."""
        return self._noise_input

    def replaced(
        self,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        noise_input: ArrayLike | None = None,
    ) -> ContinuousModel:
        """Return the model with those matrices that are given. Only another A costs much."""
        other, n = object.__new__(ContinuousModel), self.n
        vars(other).update(vars(self), _latest=None)
        if A is not None and not np.array_equal(checked := as_matrix("A", A, n, n), self._A):
            other._A, other._discretiser = frozen(checked), Discretiser(checked)
        if B is not None:
            other._B = frozen(as_matrix("B", B, n))
        if noise_input is not None:
            other._noise_input = frozen(as_noise_input(noise_input, n))
        return other

    def transition(self, dt: float, u: ArrayLike | None = None) -> Transition:
        """Return the exact transition over dt seconds, under a control that is held that long.

        Raises:
            DivergenceError: A is unstable, and dt so long that the state would overflow.

        """
        require_interval(dt)
        interval, latest = self._discretiser.over(float(dt)), self._latest
        if latest is None or latest[0] is not interval:
            terms = interval.terms
            if self._noise_input is not None:
                terms = terms @ self._noise_input
            side_by_side = np.ascontiguousarray(terms.transpose(1, 0, 2)).reshape(self.n, -1)
            F = identity(self.n) + interval.change
            latest = self._latest = interval, frozen(F), frozen(side_by_side)
        return Transition(latest[1], latest[2], self._drive(interval, u), dt)

    def moved(self, x: Vector, dt: float, u: ArrayLike | None = None) -> Vector:
        """Return where a state is after dt seconds under a held control, without noise."""
        require_interval(dt)
        interval = self._discretiser.over(float(dt))
        free: Vector = x + interval.change.dot(x)
        drive = self._drive(interval, u)
        return free if drive is None else free + drive

    def _drive(self, interval: Interval, u: ArrayLike | None) -> Vector | None:
        if u is None:
            return None
        if self._B is None:
            raise ValueError(f"u needs B, a matrix with {self.n} rows")
        control = as_vector("u", u, self._B.shape[1])
        drive: Vector = interval.integral.dot(self._B.dot(control))
        return drive
