"""Which hypotheses begin with an epoch, how likely each is, and what is no fault at all."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity.channels import DRIFT, MOVED, SCALE, STEP, TURNED, Channel, Shape
from rtrakf_ros.pipeline.integrity.hypotheses import (
    ONSET,
    SLOW,
    Bank,
    Candidate,
    Checkpoint,
    Hypothesis,
)
from rtrakf_ros.pipeline.integrity.monitor import NEVER, SensorSuite, length
from rtrakf_ros.pipeline.integrity.signatures import INNOVATION, WEIGHT, Signatures
from rtrakf_ros.pipeline.timing.clock import SECOND

SLIP, SIDESLIP, VEER = 0.04, 0.1, 0.05
"""Sound dead reckoning errs by these shares: of the way, of that per rad/s, and of the turn."""
SURPRISE = 1.8
"""An epoch's innovation of so many standard deviations is a reason for new hypotheses."""
RENEWAL = 3 * SECOND
"""Those of a rate that the filter follows are renewed this often without any reason."""
COMMON = 3.0
"""By so many nats a fault is likelier in wheels that turn, or in a channel that has just failed."""
RELAPSE = 30 * SECOND
WEARING = 0.25
"""The cost of each second (nats) for which a lone position is blamed again and again."""
LOST_HEADING, LOST_SPEED = 0.5, 1.0
"""How far off a filter is that is lost (rad and m/s)."""
STEP_SHARE = 0.3
"""The share of an abrupt step that may be real motion."""
UNPROVEN = 10 * SECOND
"""For so long after it is set by hand, the pose is as likely wrong as a sensor is."""


class Priors:
    """Proposes only what the data give a reason for."""

    def __init__(
        self, suite: SensorSuite, channels: Sequence[Channel], signatures: Signatures, bank: Bank
    ) -> None:
        self._suite, self._channels, self._signatures = suite, channels, signatures
        self._n, self._first, self._size = bank.n, bank.fault, bank.size
        self._renewed = self.placed_at = NEVER

    def slack(self, change: Vector, seconds: float) -> Vector:
        """Return the variance that health allows each state, in an epoch in which it changed so."""
        suite, slack = self._suite, np.zeros(self._n)
        turn = min(math.hypot(*change[suite.attitude].tolist()), math.pi) / seconds
        speed = math.hypot(*change[suite.place].tolist()) / seconds
        slack[suite.place] = ((SLIP + SIDESLIP * min(turn, 1.0)) * speed) ** 2 * seconds
        slack[suite.attitude] = (VEER * turn) ** 2 * seconds
        for channel in self._channels:
            for row in channel.rows:
                if state := channel.monitor.slow_state(row):
                    slack[state] = 2 * channel.slow_error(row) ** 2 * seconds / SLOW
        return slack

    def surprising(self) -> list[Channel]:
        """Return those whose innovations in this epoch give a reason for new hypotheses."""
        e, _, counts = self._signatures.sums[:, INNOVATION:].T.tolist()
        return [
            channel
            for channel in self._channels
            if any(e[k] ** 2 > SURPRISE**2 * channel.scatter * counts[k] for k in channel.numbers)
        ]

    def candidates(self, start: int, stamp: int, before: Checkpoint) -> Iterator[Candidate]:
        """Yield those that begin at `start`, with the filter as it was `before`."""
        sums = self._signatures.sums
        misses = [e / (weight or 1.0) for e, weight in sums[:, [INNOVATION, WEIGHT]].tolist()]
        surprising = self.surprising()
        if renews := bool(surprising) or start - self._renewed >= RENEWAL:
            self._renewed = start
        farthest = 0.0
        for channel in self._channels:
            miss = math.hypot(*(misses[field] for field in channel.numbers))
            if channel.is_place and channel in surprising:
                farthest = max(farthest, miss, channel.size())
            is_input = channel.monitor.drives or (channel.leads(stamp) and not channel.stands_by)
            steps = [channel.monitor.abrupt.pop(row, None) for row in channel.rows]
            is_due = channel in surprising or (renews and is_input) or any(steps)
            if is_due and channel.monitor.tells_or_stands_by(channel.rows, stamp):
                for shape in channel.shapes if channel.witnesses(stamp) else ():
                    yield self._fault(Hypothesis(channel, shape, start, before), miss, steps)
        if any(c.shapes and not c.is_rate and c.witnesses(stamp) for c in surprising):
            for shape in (MOVED, TURNED) if self._suite.heading else (MOVED,):
                yield self._lost(Hypothesis(None, shape, start, before), farthest)

    def _fault(
        self, hypothesis: Hypothesis, miss: float, steps: list[tuple[float, float] | None]
    ) -> Candidate:
        channel, shape, n = hypothesis.channel, hypothesis.shape, self._first
        assert channel
        mean, sigma, wander = np.zeros((3, self._size))
        score, size, end = -self._cost(channel, shape, hypothesis.onset), channel.size(), self._size
        if channel.monitor.drives:
            names = [q.bias_name(channel.name, field) for field in channel.fields]
            sigma[[self._suite.states.index(name) for name in names]] = channel.rough * 3
            return Candidate(hypothesis, score, mean, sigma**2, wander)
        end, second = n + 2 * len(channel.rows), 1.0 if channel.is_rate else size
        if channel.is_rate:  # It may read any nonsense, but it cannot miss what no body does.
            miss = min(miss, length(channel.latest()))
        sigma[n:end:2] = shape.offset * max(size, miss)
        sigma[n + 1 : end : 2] = max(shape.second * second, miss * (shape is DRIFT))
        wander[n:end:2], wander[n + 1 : end : 2] = (
            shape.offset_wander * size,
            shape.second_wander * second,
        )
        for k, (step, value) in enumerate(zip(steps, channel.latest().tolist(), strict=True)):
            if step and (shape is not SCALE or abs(value) > STEP_SHARE**2 * abs(step[0])):
                parameter = n + 2 * k + (shape is SCALE)
                mean[parameter] = step[0] / value if shape is SCALE else step[0]
                sigma[parameter] = STEP_SHARE * abs(mean[parameter])
                score -= (shape is SCALE) * (mean[parameter] / SCALE.second) ** 2 / 2
                score, hypothesis.abrupt = score + step[1] * (not hypothesis.abrupt), True
        return Candidate(hypothesis, score, mean, sigma**2, wander**2)

    def _cost(self, channel: Channel, shape: Shape, stamp: int) -> float:
        cost, sensed = ONSET + shape.cost, channel.monitor.sensor.measurement
        if channel.quantity in q.ANGULAR_VELOCITY and not sensed.is_gyro:
            return cost - COMMON
        if stamp - channel.convicted_at < RELAPSE:
            worn = shape is not STEP and channel.is_place and not channel.peers(stamp)
            return cost - COMMON + worn * WEARING * (stamp - channel.troubled_since) / SECOND
        return cost

    def _lost(self, hypothesis: Hypothesis, miss: float) -> Candidate:
        suite, sigma = self._suite, np.zeros(self._size)
        sigma[suite.place] = max(miss, 1.0)
        if hypothesis.shape is TURNED:
            sigma[suite.heading] = LOST_HEADING
            sigma[suite.velocity if suite.driver else []] = LOST_SPEED
        is_unproven = hypothesis.onset - self.placed_at < UNPROVEN
        cost = ONSET / 2 if is_unproven else ONSET + hypothesis.shape.cost
        return Candidate(hypothesis, -cost, 0.0 * sigma, sigma**2, 0.0 * sigma)
