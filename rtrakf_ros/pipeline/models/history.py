"""The recent past of a model whose states are a pose and then a twist, for delayed readings.

A delayed reading corrects the state of its own time. So its correction of the twist holds for the
whole delay, and has moved the pose since. Taken for a change of the motion, it would show only a
delay later, and a velocity that no other sensor reads would swing ever wider.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Vector

MOST_STEPS = 20_000
"""The most states that a History keeps."""


class History:
    """The states of the last `span` seconds. Few are ever asked for their rates of change."""

    def __init__(self, span: float, rates: Callable[[Vector], Sequence[float]]) -> None:
        """`rates` says how fast the model's own states change in a state."""
        self._span, self.rates = span, rates
        self._steps: deque[tuple[float, Vector, Sequence[float]]] = deque(maxlen=MOST_STEPS)
        self.now = self.ahead = 0.0
        """The engine's time, and that from there to the measurement in hand (s)."""
        self.is_late = False
        """Whether that measurement is looked up in the past."""
        self._delay = 0.0
        """By how much it has been. A reading that leads the others revises no past."""
        self._revisions: deque[tuple[float, Vector]] = deque(maxlen=MOST_STEPS)
        """When a late reading changed the rates of the pose and the twist, and by how much."""
        self._owed: Vector | None = None
        """How far those of `now` have moved the pose. The next step adds it."""

    def clear(self) -> None:
        self._steps.clear()
        self._revisions.clear()
        self._owed, self._delay = None, 0.0

    def add(self, x: Vector, twist: Sequence[float] = ()) -> None:
        """Note the state at `now`, and its twist as far as that is proven."""
        steps = self._steps
        before = steps[-1][1] if steps else x
        if steps and steps[-1][0] == self.now:
            steps.pop()
        else:
            self._owed = None
        if self.is_late and self._delay > 0.0:
            self._revise(before, x, self._delay)
        self.is_late, self._delay = False, 0.0
        steps.append((self.now, x, twist))
        if steps[0][0] < self.now - self._span:
            steps.popleft()

    def _revise(self, before: Vector, x: Vector, delay: float) -> None:
        rates, revisions = self.rates(x), self._revisions
        half, size = len(rates) // 2, len(rates)
        revision = np.subtract(rates, self.rates(np.concatenate((x[:half], before[half:]))))
        revision[half:] = x[half:size] - before[half:size]
        self._owed = delay * revision[:half] + (0.0 if self._owed is None else self._owed)
        revisions.append((self.now, revision))
        if revisions[0][0] < self.now - self._span:
            revisions.popleft()

    def carry(self, transition: ExtendedTransition) -> None:
        """Write into a step how far the latest revisions have moved the pose."""
        if self._owed is not None:
            assert transition.drive is not None
            transition.drive[: len(self._owed)] += self._owed

    def earlier(self, x: Vector, delay: float) -> tuple[Vector, None, Vector] | None:
        """Take the model's states back in time. Their errors are taken to stay the same.

        The rates are those of the proven twist.
        """
        moved = self.since(delay)
        if moved is None:
            return None
        then, at, self._delay = x - moved[0], self.now + self.ahead - delay, delay
        before = (step for step in reversed(self._steps) if step[0] <= at)
        (_, stored, twist), half = next(before, self._steps[0]), len(x) // 2
        then[half:] += (stored - self._steps[-1][1])[half : len(x)]
        if later := [*takewhile(lambda revision: revision[0] > at, reversed(self._revisions))]:
            times, revisions = map(np.array, zip(*later, strict=True))
            then[:half] -= (times - at).dot(revisions[:, :half])
            then[half:] += revisions[:, half:].sum(axis=0)
        if self._owed is not None and not self.ahead:
            then[:half] += self._owed
        proven = then.copy()
        if twist:
            proven[half:] = twist
        return then, None, np.array(self.rates(proven))

    def since(self, delay: float) -> tuple[Vector, Vector] | None:
        """Return the change in the last `delay` seconds, and the rates at their start.

        Beyond either end of the record, the nearest rates hold.
        """
        if not self._steps:
            return None
        later = self.now + self.ahead
        then = later - delay
        later_rates = np.array(self.rates(self._steps[-1][1]))
        change = np.zeros(len(later_rates))
        for time, x, _ in reversed(self._steps if then < later else ()):
            rates = np.array(self.rates(x))
            if time <= then:
                rates = rates + (then - time) / (later - time) * (later_rates - rates)
                return change + 0.5 * (later - then) * (rates + later_rates), rates
            change += 0.5 * (later - time) * (rates + later_rates)
            later, later_rates = time, rates
        return change + (later - then) * later_rates, later_rates
