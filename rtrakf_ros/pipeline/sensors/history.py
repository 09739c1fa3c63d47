"""How the body has just moved, for readings that were true a moment before their stamps."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from rtrakf_ros.core import Vector

MOST_STEPS = 20_000


class History:
    """The states of the last `span` seconds. Few are ever asked for their rates of change."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._steps: deque[tuple[float, Vector]] = deque(maxlen=MOST_STEPS)
        self.rates: Callable[[Vector], Sequence[float]] | None = None
        """How fast the model's own states change in a state. Without it nothing is kept."""
        self.now = 0.0
        """Seconds, up to the measurement in hand."""

    def clear(self) -> None:
        self._steps.clear()

    def add(self, x: Vector) -> None:
        """Note the state at `now`."""
        steps = self._steps
        if steps and steps[-1][0] == self.now:
            steps.pop()
        steps.append((self.now, x))
        if steps[0][0] < self.now - self._span:
            steps.popleft()

    def since(self, delay: float) -> tuple[Vector, Vector] | None:
        """Return the change in the last `delay` seconds, and the rates at their start.

        Beyond either end of the record, the nearest rates hold.
        """
        if not (self._steps and self.rates):
            return None
        then, later = self.now - delay, self.now
        later_rates = np.array(self.rates(self._steps[-1][1]))
        change = np.zeros(len(later_rates))
        for time, x in reversed(self._steps if then < later else ()):
            rates = np.array(self.rates(x))
            if time <= then:
                rates = rates + (then - time) / (later - time) * (later_rates - rates)
                return change + 0.5 * (later - then) * (rates + later_rates), rates
            change += 0.5 * (later - time) * (rates + later_rates)
            later, later_rates = time, rates
        return change + (later - then) * later_rates, later_rates
