"""What the estimators that work on measurement differences share."""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext

import numpy as np

from rtrakf_ros.core.checks import MAX_WINDOW
from rtrakf_ros.core.kernels.threads import blas_libraries, one_thread
from rtrakf_ros.core.learning.differences.window import Window
from rtrakf_ros.core.learning.learner import Knowledge, Learner
from rtrakf_ros.core.learning.memory import Memory, forgotten
from rtrakf_ros.core.linalg import Vector
from rtrakf_ros.core.noise import NoiseModel
from rtrakf_ros.core.options import Options
from rtrakf_ros.core.steps import AnyTransition, Reading

# The window's two large arrays, in doubles. Beyond this one step takes seconds.
MAX_WINDOW_ENTRIES = 40_000_000
# From about this many multiplications in a product, BLAS starts its threads.
THREADED_PRODUCT = 250_000


def fits(length: int, noise: NoiseModel, n: int) -> bool:
    """Return whether a window of so many measurements stays within the limits."""
    p, d = noise.largest_sensor, noise.dimension
    entries = length * (n + p) * (length * p + d * (n + p) + d * p)
    return length <= MAX_WINDOW and entries <= MAX_WINDOW_ENTRIES


class DifferencesLearner(Learner):
    """Keeps the ring buffer, and the information matrix J and vector h of a least-squares fit."""

    def __init__(self, noise: NoiseModel, options: Options, n: int, length: int) -> None:
        """Make room for ``length`` measurements of an n-state system."""
        super().__init__(noise)
        p, d = noise.largest_sensor, noise.dimension
        if length > MAX_WINDOW:
            raise ValueError(f"window + lags + 1 is {length}; the limit is {MAX_WINDOW}")
        if not fits(length, noise, n):
            raise ValueError(
                f"a window of {length} measurements is too large for {n} states, {p} outputs and "
                f'{d} unknowns; shorten it, use a simpler structure, or use "innovations"'
            )
        self._window = Window(length, n, p, d)
        self._memory = Memory(noise, options)
        self._h = np.zeros(d)
        self._large = self._window.T.size * length * p > THREADED_PRODUCT and bool(blas_libraries())

    def _unthreaded(self) -> AbstractContextManager[None]:
        """Return the context in which to work on the window."""
        return one_thread() if self._large else nullcontext()

    def knowledge(self) -> Knowledge:
        """Return the estimate with the fit behind it."""
        return Knowledge(self.theta, self._J, None, self._h)

    def restart(self) -> None:
        """Empty the buffer: no difference may span a jump of the state."""
        self._window.clear()

    def predict(self, transition: AnyTransition) -> None:
        """Extend the buffer in time."""
        self._window.advance(self._noise.motion(transition))
        if self._memory.ages:
            self._memory.advance(transition.dt)

    def observe(self, reading: Reading) -> None:
        """Add the measurement to the buffer."""
        self._window.append(reading)

    def _forget(self, kept: Vector | None) -> None:
        """Keep this share of each unknown's information, without moving the estimate."""
        if kept is None:
            return
        theta = self.theta[:-1]
        pull = self._h - self._J.dot(theta)
        self._J = forgotten(self._J, kept)
        self._h = self._J.dot(theta) + kept * pull
