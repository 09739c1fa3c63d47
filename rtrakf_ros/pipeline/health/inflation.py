"""Covariance inflation, while sensors disagree."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix
from rtrakf_ros.pipeline.timing.clock import SECOND

FADED = 6
"""An inflation is dropped after so many of its time constants."""


class _Term(NamedTuple):
    sizes: dict[int, float]
    stamp: int
    lasts: int


class Inflation:
    """Two ways to allow for an error.

    An inflation is only of what is published, and fades. A state that is reopened is inflated in
    the filter, so that the next measurements put it right and leave the other states alone.
    """

    def __init__(self) -> None:
        self.terms: dict[object, _Term] = {}
        self.reopened: dict[int, float] = {}
        self._restored: dict[int, float] = {}
        self._offered_from: int | None = None

    def inflate(self, key: object, sizes: dict[int, float], stamp: int, lasts: int) -> None:
        """Allow that some states may be off by these sizes. `lasts` is a time constant (ns)."""
        self.terms[key] = _Term(sizes, stamp, lasts)

    def settle(self, key: object) -> None:
        self.terms.pop(key, None)

    def review(self, stamp: int) -> None:
        self.terms = {k: d for k, d in self.terms.items() if stamp - d.stamp < FADED * d.lasts}

    def inflated(self, P: Matrix, stamp: int) -> Matrix:
        variances: dict[int, float] = {}
        for term in self.terms.values():
            left = _left(term, stamp)
            for state, size in term.sizes.items():
                if (variance := left * size * size) > variances.get(state, 0.0):
                    variances[state] = variance
        inflated = P.copy()
        for state, variance in variances.items():
            inflated[state, state] = P.item(state, state) + variance
        return inflated

    def reopen(self, states: Iterable[int], size: float) -> None:
        """Have the next step add the square of a size to the variance of some states."""
        for state in states:
            self.reopened[state] = max(self.reopened.get(state, 0.0), size * size)

    def restore(self, state: int, change: float, size: float) -> None:
        """Move a state before the next step, and reopen it by a size."""
        self._restored[state] = change
        self.reopen([state], size)

    def applied(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return a transition up to a stamp, with what is to be reopened."""
        start = stamp - round(transition.dt * SECOND)
        if self._offered_from is not None and start > self._offered_from:
            self.done()  # A command has moved the filter on by the last one.
            return transition
        self._offered_from = start
        transition = changeable(transition)
        assert transition.known is not None
        assert transition.drive is not None
        for state, variance in self.reopened.items():
            transition.known[state] += variance
        for state, change in self._restored.items():
            transition.drive[:] += change * transition.F[:, state]
        return transition

    def done(self) -> None:
        """A step has been taken with what was to be reopened."""
        self.reopened, self._restored, self._offered_from = {}, {}, None


def changeable(transition: ExtendedTransition) -> ExtendedTransition:
    """Return a copy that has all its parts. Models may keep the arrays that they hand out."""
    F, loading, drive, dt, known = transition
    drive, known = (np.zeros(len(F)) if part is None else part.copy() for part in (drive, known))
    return ExtendedTransition(F.copy(), loading, drive, dt, known)


def _left(term: _Term, stamp: int) -> float:
    return math.exp(min(term.stamp - stamp, 0) / max(term.lasts, SECOND))
