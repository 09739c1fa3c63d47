"""Tell a controller that answers each estimate from a control stream that runs by itself.

Only a later control proves that none is still on its way to a step. A controller sends that one
in answer to the very estimate that waits, so the way its controls come has to be proof enough.
"""

import math

from rtrakf_ros.pipeline.timing.clock import SECOND

PROMPT = 0.2
"""A control within this share of an interval after an estimate is hardly there by chance."""
REAL_TIME = 0.5
"""Measurements that arrive in less than this share of their interval are a backlog, and so is
whatever comes between them: its order tells nothing."""
JITTER = SECOND // 20
"""By so much a busy machine may delay one message more than the next."""


class Answers:
    """Watches whether each control follows an estimate of its own. Times are those of arrival."""

    def __init__(self) -> None:
        self._is_possible = True
        """No more controls have come than estimates have gone."""
        self._is_prompt = True
        """So far, each estimate had its one answer before the next measurement."""
        self._is_proven = False
        """A wait for a further control has been in vain."""
        self._owed = 1  # A controller may send one to begin with.
        self._estimate_stamp, self._estimated_at, self._measured_at = -1, 0, 0
        self._count = self._stamp = self._answered_at = 0
        """Of the controls since the latest estimate, and of the last of them."""

    def estimated(self, stamp: int, measured_at: int, now: int) -> None:
        """Note that the estimate of a measurement has gone out."""
        self._is_prompt &= self._count == 1 or self._estimate_stamp < 0
        self._estimate_stamp, self._measured_at, self._estimated_at = stamp, measured_at, now
        self._owed, self._count = self._owed + 1, 0

    def heard(self, stamp: int, now: int) -> None:
        """Note a control."""
        self._owed -= 1
        self._is_possible &= self._owed >= 0
        if stamp >= self._estimate_stamp:
            self._count, self._stamp, self._answered_at = self._count + 1, stamp, now

    def complete_at(self, stamp: int, measured_at: int, *, is_alone: bool) -> float:
        """Return from when on a measurement need not expect another control; infinity if unknown.

        `is_alone` says that no other measurement waits.
        """
        if not (self._is_possible and self._count):
            self._is_prompt = False
            return math.inf
        interval = stamp - self._estimate_stamp
        delay = self._answered_at - self._estimated_at
        self._is_prompt &= (
            self._count == 1
            and is_alone
            and measured_at - self._measured_at >= REAL_TIME * interval
            and (self._stamp == self._estimate_stamp or delay <= PROMPT * interval)
        )
        if self._is_prompt or self._is_proven:
            return -math.inf
        # A stream that is quick enough to have a second control in this interval shows it by then.
        return max(self._answered_at, measured_at) + interval + JITTER

    def waited_in_vain(self) -> None:
        """Note that no control came while an estimate was held back."""
        self._is_proven = True

    def missed(self) -> None:
        """Note that a step was taken too soon."""
        self._is_prompt = self._is_proven = False
