"""What dx/dt = A x + b + w does over an interval, for any held b and any density of w.

Van Loan's block exponential would serve one density only, and overflows on a stiff A. Here e^(As)
is expanded in orthonormal polynomials of s, whose coefficients M_i give
∫ e^(As) X e^(Aᵀs) ds = Σ M_i X M_iᵀ for every X. A short interval takes a Taylor series, and a long
one is joined from short ones. Each tolerance is relative to the entry that it bears on, so the
units of the states do not matter.
"""

from __future__ import annotations

import math
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np

from rtrakf_ros.core.checks import DivergenceError
from rtrakf_ros.core.kalman import LARGEST_STATE
from rtrakf_ros.core.linalg import Matrix, Stack, eigh, frozen, identity, magnitude

SERIES_MARGIN = 18
"""Powers of A beyond the n that may lie between two states. 1/18! is under a double's rounding."""
NEGLIGIBLE = 1e-14
"""The share of an entry's variance that a term of the noise must have to be kept."""
LONGEST_REACH = 2.0**30
"""Seconds. Integrators have no time scale, so this bounds the reach of their series."""
CACHE_BYTES = 8 << 20
"""For each of the two stores of intervals: hundreds of a small plant's, a few of the largest's."""
MOST_CACHED = 512
"""Intervals in each store. Stamps in whole milliseconds repeat well within so many."""

Key = TypeVar("Key")


class Interval(NamedTuple):
    """The plant over dt: x' = x + change · x + integral · b + noise."""

    change: Matrix
    """e^(A dt) − I. Beside the 1 of I, the slow modes of a stiff plant would be rounded away."""
    integral: Matrix
    """∫ e^(As) ds."""
    terms: Stack
    """The M_i, (t, n, n)."""


class Discretiser:
    """Gives the Interval of one A for any dt. The result never depends on what was asked before."""

    def __init__(self, A: Matrix) -> None:
        """Prepare the series (A h)^j / j!, for the longest h at which it converges quickly."""
        n = len(A)
        # The spectral radius of |A| is the least norm that any choice of units gives A.
        rate = max(float(np.abs(np.linalg.eigvals(np.abs(A))).max()), 1.0 / LONGEST_REACH)
        self._reach = 2.0 ** -math.ceil(math.log2(rate))
        while (series := _series(A * self._reach)) is None:
            self._reach /= 16.0
        self._series, self._n = series, n
        self._term_counts: dict[int, int] = {}
        self._recent: dict[float, Interval] = {}
        self._multiples: dict[int, Interval] = {}
        self._capacity = min(MOST_CACHED, CACHE_BYTES // (8 * n * n * (n + 2)))

    def over(self, dt: float) -> Interval:
        """Return the plant over dt ≥ 0 seconds, or raise DivergenceError."""
        if known := self._recent.get(dt):
            return known
        count, rest = divmod(dt, self._reach)
        interval = self._short(rest / self._reach)
        if count:
            interval = _joined(self._multiple(int(count)), interval)
        return self._keep(self._recent, dt, interval)

    def _multiple(self, count: int) -> Interval:
        """Return the plant over a whole number of reaches, which intervals that jitter share."""
        if known := self._multiples.get(count):
            return known
        if count == 1:
            interval = self._short(1.0)
        elif count % 2:
            interval = _joined(self._multiple(count - 1), self._multiple(1))
        else:
            half = self._multiple(count // 2)
            interval = _joined(half, half)
        return self._keep(self._multiples, count, interval)

    def _keep(self, store: dict[Key, Interval], key: Key, interval: Interval) -> Interval:
        if len(store) >= self._capacity:
            store.clear()
        store[key] = interval
        return interval

    def _short(self, share: float) -> Interval:
        """Return the plant over a share of the reach, from 0 to 1."""
        dt = share * self._reach
        sums = self._sums(share, 2 + self._term_count(share)).reshape(-1, self._n, self._n)
        return Interval(sums[0], dt * sums[1], math.sqrt(dt) * sums[2:])

    def _sums(self, share: float, rows: int | None = None) -> Matrix:
        weights, exponents = _weights(len(self._series))
        sums: Matrix = (weights[:rows] * share**exponents).dot(self._series)
        return sums

    def _term_count(self, share: float) -> int:
        """Return how many polynomials matter, judged at the next power of two."""
        octave = min(math.frexp(share)[1], 0)
        if octave not in self._term_counts:
            variances = self._sums(2.0**octave)[2:] ** 2
            matters = (variances > NEGLIGIBLE * variances.sum(axis=0)).any(axis=1)
            self._term_counts[octave] = int(matters.nonzero()[0][-1]) + 1
        return self._term_counts[octave]


def _series(step: Matrix) -> Matrix | None:
    """Return step^j / j! as flat rows, or None where they leave the range of the filter."""
    n = len(step)
    powers = np.empty((n + SERIES_MARGIN, n, n))
    powers[0] = identity(n)
    with np.errstate(over="ignore", invalid="ignore"):
        for j in range(1, len(powers)):
            powers[j - 1].dot(step / j, powers[j])
    return powers.reshape(-1, n * n) if magnitude(powers) < LARGEST_STATE else None


@cache
def _weights(length: int) -> tuple[Matrix, Matrix]:
    """Return what each power of the series counts in each result, and its exponent.

    The rows are for the change, for the integral, and then for each Legendre polynomial that is
    orthonormal on [0, 1]: the coefficient of s^j along it.
    """
    exponents, factorial = np.arange(float(length)), math.factorial
    legendre = np.zeros((length, length))
    for j in range(length):
        for i in range(j + 1):
            ratio = factorial(j) ** 2 / (factorial(j - i) * factorial(j + i + 1))
            legendre[i, j] = math.sqrt(2 * i + 1) * ratio
    return frozen(np.vstack([exponents > 0, legendre[0], legendre])), frozen(exponents)


def _joined(first: Interval, second: Interval) -> Interval:
    """Return one interval after the other."""
    later = second.change
    change = first.change + later + later.dot(first.change)
    integral = first.integral + second.integral + later.dot(first.integral)
    terms = np.concatenate((first.terms + later @ first.terms, second.terms))
    if not magnitude(change) + magnitude(terms) < LARGEST_STATE:
        raise DivergenceError("the state would overflow: A is unstable, and the interval too long")
    return Interval(change, integral, _fewest(terms))


def _fewest(terms: Stack) -> Stack:
    """Mix the terms orthogonally, which keeps their sum, and leave out those that vanish.

    By the Cayley-Hamilton theorem n are enough. As many again are let through for rounding.
    """
    count, n, _ = terms.shape
    flat = terms.reshape(count, -1)
    sizes = np.abs(flat).max(axis=0)
    relative = flat / np.where(sizes > 0.0, sizes, 1.0)
    variances, mixes = eigh(relative.dot(relative.T))
    kept = min(np.count_nonzero(variances >= NEGLIGIBLE * variances[-1]), 2 * n)
    fewest: Stack = mixes.T[-kept:].dot(flat).reshape(-1, n, n)
    return fewest
