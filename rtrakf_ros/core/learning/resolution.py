"""The least noise that a reading's own values allow.

A reading that stays on one count looks free of noise, yet is off by up to half a step. So where the
changes of an entry are whole multiples of one step, its variance is at least step²/12. An entry
that only repeats itself shows no step, and nothing of its noise either.

While a reading stays on one count, its error stays much the same too. A learner that took it for
white would explain it by Q, so only one reading for each count's usual stay is evidence.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rtrakf_ros.core.gate import STUCK
from rtrakf_ros.core.linalg import Matrix, Vector

# A change fits the grid within this share of a step, which allows for the rounding of a log file.
# A continuous reading does so once in ten.
TOLERANCE = 0.05
# A change of more steps than this tests the step's last digits rather than the grid.
MOST_STEPS = 16
# A step is believed once so many changes in a row have fitted it. One that misses takes as many
# from its credit, which grows to MOST_CREDIT so that a stray value does not end the belief.
CONFIRMED = 8
MOST_CREDIT = 32
# While an entry is stuck, its variance keeps this share of what it was.
HELD = 0.5
# The usual stay on a count is the mean of about so many.
STAYS = 10
# A reading that has moved by so many steps is news at once.
NEWS = 2.5


class _Entry:
    """The search for one entry's step. Any change may be it, until others contradict that.

    Attributes:
        step: Zero while none is believed.
        is_stuck: Whether it repeats itself with no step to account for that.

    """

    def __init__(self) -> None:
        self.is_stuck = False
        self._last: float | None = None
        self._repeats = 0
        self._coarse = True
        """Whether its first changes may yet show a grid on which it mostly stands still."""
        self._readings = self._changes = 1.0
        self._unheard, self._heard = 0, 0.0
        self._try(0.0)

    def is_echo(self, y: float) -> bool:
        """Return whether the error of the value just counted is much that of the last one heard."""
        if not self.step:
            return self.is_stuck and self._repeats > 0
        self._unheard += 1
        stay = self._readings / self._changes
        if self._unheard + 1 <= stay and abs(y - self._heard) < NEWS * self.step:
            return True
        self._unheard, self._heard = 0, y
        return False

    def _try(self, change: float) -> None:
        self.step, self._trial, self._credit = 0.0, change, 0
        self._distance, self._steps, self._varied = abs(change), 1, False

    def add(self, y: float) -> bool:
        """Count a value, and return whether either attribute has changed."""
        last, self._last, before = self._last, y, (self.step, self.is_stuck)
        self._readings += 1.0
        if y == last:
            self._repeats, self._varied = self._repeats + 1, True
            self.is_stuck = not self.step and (self._coarse or self._repeats >= STUCK)
        elif last is not None:
            self._test(y - last)
            self._readings *= 1.0 - 1.0 / STAYS
            self._changes = (self._changes + 1.0) * (1.0 - 1.0 / STAYS)
            self._repeats, self.is_stuck = 0, self.is_stuck and self._coarse and not self.step
        return (self.step, self.is_stuck) != before

    def _test(self, change: float) -> None:
        multiple = change / self._trial if self._trial else 0.0
        whole = round(multiple) if abs(multiple) < MOST_STEPS else 0
        if whole and abs(multiple - whole) < TOLERANCE:
            self._credit = min(self._credit + 1, MOST_CREDIT)
            self._distance, self._steps = self._distance + abs(change), self._steps + abs(whole)
            self._varied |= whole != 1  # An exact ramp is no grid.
            # Changes are rare on a coarse grid, so there the second has to be enough.
            believed = self._credit >= CONFIRMED or (self.is_stuck and self._coarse)
            if believed and self._varied and not self.step:
                self.step = self._trial = self._distance / self._steps
        elif not self.step or abs(multiple) < MOST_STEPS:
            self._coarse, self._credit = not self._trial, self._credit - CONFIRMED
            if self._credit < 0:
                self._try(change)


class Resolution:
    """Watches one sensor's readings.

    Attributes:
        variances: The least for each entry.
        is_quantised: Whether any entry has a step, and so may well repeat itself.
        echoes: The entries of the latest reading that are no new evidence of the noise.

    """

    def __init__(self, entries: int) -> None:
        """Start with no floor."""
        self._entries = [_Entry() for _ in range(entries)]
        self.variances: Vector = np.zeros(entries)
        self.is_quantised = False
        self.echoes: list[int] = []

    def add(self, y: Vector, learned: Callable[[], Matrix]) -> bool:
        """Count a reading, and return whether `variances` has changed. NaN is a missing entry."""
        changed, self.echoes = False, []
        for i, value in enumerate(y.tolist()):
            if value != value:
                continue
            entry = self._entries[i]
            if entry.add(value):
                held = HELD * learned()[i, i] if entry.is_stuck else 0.0
                self.variances[i], changed = entry.step**2 / 12.0 or held, True
                self.is_quantised = any(entry.step for entry in self._entries)
            if entry.is_echo(value):
                self.echoes.append(i)
        return changed
