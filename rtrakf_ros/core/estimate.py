"""The result of one step."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from rtrakf_ros.core.consistency import Consistency, Record
from rtrakf_ros.core.kalman import Innovation
from rtrakf_ros.core.learning.identifiability import (
    LearnedNoise,
    advice,
    learned_noise,
    unconstrained_noise,
)
from rtrakf_ros.core.learning.learner import Knowledge
from rtrakf_ros.core.linalg import Mask, Matrix, Stack, Vector, frozen, positive_definite
from rtrakf_ros.core.noise import NoiseModel, covariance
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.slow_error.drift import SlowError
from rtrakf_ros.core.slow_error.widening import Widening
from rtrakf_ros.core.solver.trust_region import Stop
from rtrakf_ros.core.steps import AnyTransition

if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """That of functools, without the lock that makes it slow before Python 3.12."""

        def __init__(self, method):
            self._method, self.__doc__ = method, method.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self._method.__name__] = self._method(instance)
            return value


@dataclass(slots=True)
class Update:
    """What became of a step's measurement."""

    sensor: str | None = None
    R_basis: Stack | None = None
    present: Mask | None = None
    innovation: Innovation | None = None
    outlier: bool = False
    stop: Stop | None = None
    weighed: Innovation | None = None
    """The innovation under the noise after the step, where that has been worked out."""


@dataclass(slots=True)
class Context:
    """What the filter knew after the step."""

    noise: NoiseModel
    options: Options
    knowledge: Knowledge
    checks: Mapping[str, Record]
    widening: Widening | None
    shown: int | None = None
    """How many of the states are published; None for all."""


class Estimate:
    """The state and the noise after one step. Later steps never change it.

    Everything but ``x`` is worked out when it is first read.

    Attributes:
        x: The state, (n,).

    """

    x: Vector
    _x: Vector
    _P: Matrix
    _transition: AnyTransition | None
    _update: Update
    _context: Context

    def __init__(
        self,
        x: Vector,
        P: Matrix,
        transition: AnyTransition | None,
        update: Update,
        context: Context,
    ) -> None:
        """Hold the results of a step."""
        shown = frozen(x) if context.shown is None else frozen(x)[: context.shown]
        fields = self.__dict__
        fields["x"], fields["_x"], fields["_P"] = shown, x, P
        fields["_transition"], fields["_update"], fields["_context"] = transition, update, context

    def __setattr__(self, name: str, value: Any) -> None:
        """Refuse changes."""
        raise AttributeError(f"an Estimate is read-only; cannot set {name}")

    def __reduce__(self) -> tuple[Any, ...]:
        """Copy and pickle the results without what has been worked out from them."""
        return Estimate, (self._x, self._P, self._transition, self._update, self._context)

    def __repr__(self) -> str:
        """Show the four main results."""
        return f"Estimate(x={self.x!r}, P={self.P!r}, Q={self.Q!r}, R={self.R!r})"

    @cached_property
    def whole(self) -> tuple[Vector, Matrix]:
        """The state and its covariance with any hidden states."""
        widening, margin = self._context.widening, self._context.knowledge.margin
        P = self._P if margin is None else positive_definite(self._P + margin)
        return self._x, frozen(P if widening is None else widening.apply(self._x, P))

    @cached_property
    def P(self) -> Matrix:
        """The state's covariance, (n, n), with what slow error and undetermined noise add."""
        context = self._context
        plain = context.widening is None and context.knowledge.margin is None
        P = self._P if plain else self.whole[1]
        return frozen(P if context.shown is None else P[: context.shown, : context.shown])

    @cached_property
    def Q(self) -> Matrix:
        """The (n, n) process noise that this step used."""
        n, context = len(self.x), self._context
        if self._transition is None:
            return frozen(np.zeros((n, n)))
        return frozen(context.noise.Q(self._transition, context.knowledge.theta)[:n, :n].copy())

    @cached_property
    def R(self) -> Matrix:
        """The (p, p) noise of this step's sensor; (0, 0) for a step without a measurement."""
        update = self._update
        if update.weighed is not None and update.present is None:
            return frozen(update.weighed.R)
        if update.R_basis is None:
            return frozen(np.zeros((0, 0)))
        return frozen(covariance(self._context.knowledge.theta, update.R_basis))

    @property
    def sensor(self) -> str | None:
        """The sensor of this step's measurement."""
        return self._update.sensor

    @property
    def outlier(self) -> bool:
        """Whether the gate kept the measurement out."""
        return self._update.outlier

    @property
    def stop_reason(self) -> str | None:
        """Why the solver stopped or did not run; None where the step gave no evidence."""
        return self._update.stop and self._update.stop.value

    @property
    def nis(self) -> float:
        """The normalised innovation squared per entry, 1 on average; NaN without a measurement."""
        innovation = self._update.innovation
        return math.nan if innovation is None else innovation.squared / innovation.entries

    @cached_property
    def innovation(self) -> Vector:
        """The measurement less its prediction, (p,), with NaN where it is missing."""
        innovation = self._update.innovation
        return self._by_entry(None if innovation is None else innovation.e)

    @cached_property
    def whitened_innovation(self) -> Vector:
        """The innovation in standard deviations, (p,), with NaN where it is missing."""
        innovation = self._update.innovation
        return self._by_entry(None if innovation is None else innovation.whitened)

    def _by_entry(self, values: Vector | None) -> Vector:
        present = self._update.present
        if values is not None and present is None:
            return frozen(values)
        basis = self._update.R_basis
        spread = np.full(0 if basis is None else basis.shape[1], math.nan)
        if values is not None:
            spread[present] = values
        return frozen(spread)

    @cached_property
    def noise(self) -> Mapping[str, LearnedNoise]:
        """Each noise block with its standard errors, by name."""
        return MappingProxyType(learned_noise(self._context.noise, self._context.knowledge))

    @cached_property
    def unconstrained(self) -> Mapping[str, Matrix] | None:
        """The paper's baseline: each block by plain recursive least squares, definite or not.

        None unless the estimator is "differences" or "combined".
        """
        blocks = unconstrained_noise(self._context.noise, self._context.knowledge)
        return None if blocks is None else MappingProxyType(blocks)

    @cached_property
    def consistency(self) -> Mapping[str, Consistency]:
        """The running NIS and whiteness checks of each sensor that has been heard."""
        return MappingProxyType(
            {name: Consistency(*one) for name, one in self._context.checks.items()}
        )

    @cached_property
    def slow_errors(self) -> Mapping[str, SlowError]:
        """The learned slow error of each sensor with correlated error."""
        widening = self._context.widening
        slow = None if widening is None else widening.slow
        return MappingProxyType({} if slow is None else slow.errors())

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """What not to trust and what to change, in plain sentences."""
        context = self._context
        return tuple(advice(context.noise, context.options, self.noise, self.consistency))
