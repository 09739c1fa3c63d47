"""The time between two tests of the hypotheses: when it begins, what it gathers, when it ends."""

from collections.abc import Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.integrity.channels import Channel
from rtrakf_ros.pipeline.integrity.hypotheses import EPOCH, SUSPECT, Bank, Checkpoint
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.integrity.priors import Priors
from rtrakf_ros.pipeline.integrity.signatures import COUNT, Signatures
from rtrakf_ros.pipeline.models.run import Parts
from rtrakf_ros.pipeline.timing.clock import SECOND

CALM_EPOCH = 4 * EPOCH
"""How long an epoch lasts in which nothing surprises."""
SETTLED = 10
"""After so many readings, a sensor's innovations mean something."""
LONGEST_SUSPICION = 5 * SECOND
"""For so long a suspected fault keeps the filter from learning."""


class Epochs:
    """Of one run of the state.

    Attributes:
        now: The stamp of the filter's state.
        next_review: When it is next asked whether the epoch is over.
        has_hypotheses: Whether any sensor can be tested against another.

    """

    _rolling: Vector | None

    def __init__(
        self, parts: Parts, suite: SensorSuite, channels: Sequence[Channel], guess: Checkpoint
    ) -> None:
        self._parts, self._suite, self._channels = parts, suite, channels
        self.has_hypotheses = len(channels) > 1 and any(channel.shapes for channel in channels)
        is_rate = [is_rate for monitor in suite.monitors for is_rate in monitor.is_rate]
        self.signatures = Signatures(len(parts.engine.x), is_rate)
        self.bank = Bank(self.signatures, channels, guess)
        self.priors = Priors(suite, channels, self.signatures, self.bank)
        self.now = self.next_review = self._start = NEVER
        self._is_early = False
        self._suspected_since: int | None = None

    def forget(self) -> None:
        """Drop every hypothesis."""
        self.bank.restart()
        self._suspected_since = None
        self._open()

    def seconds(self, stamp: int) -> float:
        """Return how far into the epoch a stamp is."""
        return (stamp - self._start) / SECOND

    def may_learn(self) -> bool:
        """Whether innovations are evidence of noise, and not of a fault that is coming to light."""
        since = self._suspected_since
        return since is None or self.now - since > LONGEST_SUSPICION

    def is_calm(self, stamp: int) -> bool:
        """Whether nothing calls for a test yet, so that the epoch may last longer."""
        is_due = self._suspected_since is not None or self._is_early
        return not (is_due or stamp - self._start >= CALM_EPOCH or self.priors.surprising())

    def begin_here(self, stamp: int, keep: Monitor | None = None) -> None:
        """Let the hypotheses of a sudden fault begin at its very first reading."""
        if self.has_hypotheses and not self._is_early:
            steps = {} if keep is None else keep.abrupt
            if keep:
                keep.abrupt = {}
            self.close(stamp)
            self._open()
            self._is_early, self.next_review, self._onset = True, stamp + EPOCH, stamp
            if keep:
                keep.abrupt = steps

    def close(self, stamp: int) -> None:
        """Score the hypotheses, and the new ones that this epoch gives a reason for."""
        signatures, bank, priors = self.signatures, self.bank, self.priors
        if self._start == NEVER:
            signatures.restart()
            return
        signatures.predict()
        seconds = max(self.now - self._start, 1) / SECOND
        counts = signatures.sums[:, COUNT].tolist()
        heard = [c for c in self._channels if any(counts[field] for field in c.numbers)]
        bank.add([*priors.candidates(self._onset, stamp, self._before)])
        slack = priors.slack(self._parts.engine.x - self._before.x, seconds)
        bank.close(stamp, seconds, slack, heard)

    def begin_next(self, stamp: int, *, after_a_fault: bool) -> None:
        """Go on after a test, and choose the fields whose innovations will be evidence."""
        self._open()
        self._is_early, bank = False, self.bank
        is_learning = any(channel.is_rough for channel in self._channels)
        if is_learning or bank.odds(bank.where(instead_of=None)) < SUSPECT:
            self._suspected_since = None
        elif self._suspected_since is None or after_a_fault:
            self._suspected_since = stamp
        for channel in self._channels:
            is_evidence = channel.is_declared and not (channel.stands_by or channel.leads(stamp))
            settled = len(channel.monitor.recent) >= SETTLED
            self.signatures.scored[channel.numbers] = is_evidence and settled

    def _open(self) -> None:
        self._start = self._onset = self.now
        self._before = Checkpoint(self._parts)
        self._rolling = None

    def rest_on(self, wheels: Monitor, row: int) -> None:
        """A zero-velocity update is a speed that is followed exactly, whatever its error."""
        if len(wheels.recent) < 2 or "vx" not in self._suite.states:
            return
        if self._rolling is None:
            speed = self._suite.states.index("vx")
            self._rolling = self._parts.motion.transition(self._parts.engine.x, 1.0, None).F[
                :, speed
            ]
            self._rolling = self._rolling * (np.arange(len(self._rolling)) != speed)
        seconds = min(wheels.heard - wheels.recent[-2][0], wheels.patience) / SECOND
        column = self.signatures.column(wheels.first + row)
        self.signatures.errors[:, column] -= seconds * self._rolling
