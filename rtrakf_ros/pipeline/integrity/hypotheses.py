"""Competing explanations of the innovations, each scored by its prior and its likelihood.

All is well; a channel has had a fault of some shape since some time; the filter is lost. Each is
a small Kalman filter of the running filter's own error and of the fault's parameters, so that its
mean is what undoes the fault, back to its onset. A new one starts from "all is well" at the cost
of an onset, and the worst are dropped, as in CUSUM.
"""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import Mask, positive_part
from rtrakf_ros.pipeline.integrity.channels import Channel, Shape
from rtrakf_ros.pipeline.integrity.signatures import COUNT, INNOVATION, WEIGHT, Signatures
from rtrakf_ros.pipeline.models.run import Parts
from rtrakf_ros.pipeline.timing.clock import SECOND

EPOCH = SECOND // 2
"""The time between tests."""
FALSE_ALARMS = 0.1
"""In an hour, of a robot whose sensors are as the filter models them."""
USUAL_CANDIDATES = 12
ONSET = math.log(3600 * SECOND / EPOCH * USUAL_CANDIDATES / FALSE_ALARMS)
"""The cost of an onset (nats). Chance earns it once in exp(ONSET) tries at most (Lorden)."""
MOST_EVIDENCE = ONSET / 2.2
"""What one channel can show in one epoch. So it takes three to convict, and a spike never does."""
SUSPECT = 0.8 * MOST_EVIDENCE - ONSET
"""From these log odds on, a fault is suspected."""
TAILS = 5.0
"""The degrees of freedom of an innovation's Student distribution."""
SLOW = 20.0
"""The time constant (s) of a sound sensor's slow error."""
STAY = 0.05
"""The cost of each second of a fault (nats)."""
MEMORY = 40.0
"""The time constant (s) in which evidence fades that has convicted nobody."""
HOPELESS = -ONSET - 5.0
YOUTH, EARNING = 3.0, 3.0
"""A new hypothesis is spared so many nats, for about so many seconds, to earn its parameters."""
MOST_ALIKE, MOST_HYPOTHESES = 3, 32


class Checkpoint:
    """The filter's state at some time, and what it had learned of the noise and the constants."""

    def __init__(self, parts: Parts) -> None:
        self.x, self._P, self._parts = parts.engine.x, parts.engine.P, parts
        self._noise = parts.engine.checkpoint()
        followers = (sensor.follower for sensor in parts.sensors if sensor.follower)
        self._declared = [(one, one.declared, one.lowers_guess) for one in followers]

    def restore_noise(self) -> None:
        self._parts.engine.rewind(self._noise)
        for follower, declared, lowers_guess in self._declared:
            follower.declared, follower.lowers_guess = declared, lowers_guess

    def with_constants(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Return a state whose constants are as they were, and known no better.

        No linear correction takes back what a large fault has taught a mount or a scale. The other
        states stay, since their ties to the constants were formed at the faulty state.
        """
        states = {*self._parts.proof.states.tolist()}
        own = sorted(states.union(*(sensor.constants.states for sensor in self._parts.sensors)))
        block, x, P = np.ix_(own, own), x.copy(), P.copy()
        if own:
            x[own] = self.x[own]
            P[block] += positive_part(self._P[block] - P[block])
        return x, P


@dataclass(eq=False)
class Hypothesis:
    """Without a channel, the filter itself is lost."""

    channel: Channel | None
    shape: Shape
    onset: int
    before: Checkpoint
    abrupt: bool = False
    instead_of: Channel | None = None
    """The excluded channel that is sound if this is true."""


class Candidate(NamedTuple):
    """A hypothesis with its prior. The vectors are by state, and then by parameter."""

    hypothesis: Hypothesis
    score: float
    mean: Vector
    variances: Vector
    wander: Vector
    """What the variances grow by in a second."""


class Bank:
    """The first hypothesis is that all is well, and the scores are log odds against it.

    Attributes:
        means: For each, the true state less the filter's in `n` entries; the slow error of each
            level that has no state for it; and from `fault` on, the fault's parameters.
        covariances: Of those, beyond the filter's own.

    """

    def __init__(
        self, signatures: Signatures, channels: Sequence[Channel], now: Checkpoint
    ) -> None:
        self._well = Hypothesis(None, Shape("well"), 0, now)
        self._signatures, self.n = signatures, signatures.states
        self._slow = [
            (channel, row)
            for channel in channels
            for row in channel.rows
            if not (channel.is_rate or channel.monitor.drives or channel.monitor.slow_state(row))
        ]
        self.fault = self.n + len(self._slow)
        self.size = self.fault + 2 * max(len(channel.rows) for channel in channels)
        self._diagonal = np.arange(self.size)
        self._columns_of: dict[Channel | None, list[int]] = {}
        shared = [signatures.column(channel.monitor.first + row) for channel, row in self._slow]
        for channel in (None, *channels):
            columns = [*range(self.n), *shared]
            for field in channel.numbers if channel else ():
                columns += [signatures.column(field), signatures.column(field) + 1]
            self._columns_of[channel] = columns + [-1] * (self.size - len(columns))
        self.restart()

    def restart(self) -> None:
        self._signatures.restart()
        self.hypotheses = [self._well]
        self.scores, self.means = np.zeros(1), np.zeros((1, self.size))
        self.covariances, self._wander = np.zeros((1, self.size, self.size)), 0.0 * self.means

    def add(self, candidates: Sequence[Candidate]) -> None:
        """Let each begin with the epoch that is about to be closed."""
        if not candidates:
            return
        hypotheses, scores, means, variances, wander = zip(*candidates, strict=True)
        covariances = np.repeat(self.covariances[:1], len(candidates), axis=0)
        covariances[:, self._diagonal, self._diagonal] += variances
        self.hypotheses = [*self.hypotheses, *hypotheses]
        self.scores = np.concatenate((self.scores, scores))
        self.means = np.concatenate((self.means, self.means[0] + means))
        self.covariances = np.concatenate((self.covariances, covariances))
        self._wander = np.concatenate((self._wander, wander))

    def close(self, stamp: int, seconds: float, slack: Vector, heard: Sequence[Channel]) -> None:
        """Score an epoch and move on to its end.

        `slack` is the variance by which each state may have strayed without any fault.
        """
        signatures, n, diagonal = self._signatures, self.n, self._diagonal
        columns = np.array([self._columns_of[h.channel] for h in self.hypotheses])
        growth = seconds * self._wander
        growth[:, :n] += slack
        kept, fault = math.exp(-seconds / SLOW), self.fault
        growth[:, n:fault] += [c.slow_error(row) ** 2 * (1 - kept**2) for c, row in self._slow]
        self.covariances[:, diagonal, diagonal] += growth
        with np.errstate(all="ignore"):
            for channel in heard:
                self._score(channel, columns, seconds)
            T = np.zeros_like(self.covariances)
            T[:, :n] = signatures.errors[:, columns].transpose(1, 0, 2)
            T[:, diagonal[n:], diagonal[n:]] = np.where(diagonal[n:] < fault, kept, 1.0)
            slopes = [[bool(h.channel and not h.channel.is_rate)] for h in self.hypotheses]
            T[:, diagonal[fault::2], diagonal[fault + 1 :: 2]] = seconds * np.array(slopes)
            self.means = (T @ self.means[:, :, None])[:, :, 0]
            self.covariances = T @ self.covariances @ T.transpose(0, 2, 1)
            self.scores -= self.scores[0]
        signatures.restart()
        if not math.isfinite(self.scores.sum() + self.covariances.sum()):
            self.restart()
        self._prune(stamp, seconds)

    def _score(self, channel: Channel, columns: Matrix, seconds: float) -> None:
        """Take the mean innovation of each field as one scalar measurement."""
        likelihoods, squares, fields = np.zeros(len(columns)), np.zeros(len(columns)), 0
        for sums in self._signatures.sums[channel.numbers]:
            if not sums[COUNT]:
                continue
            sums = sums / math.sqrt(sums[COUNT])
            tolerance = channel.tolerance * (channel.is_rate and not channel.stands_by)
            noise = channel.scatter + (sums[WEIGHT] * tolerance) ** 2
            A = sums[:INNOVATION][columns]
            e = sums[INNOVATION] - (A * self.means).sum(axis=1)
            shared = (self.covariances @ A[:, :, None])[:, :, 0]
            spread = np.maximum((A * shared).sum(axis=1), 0.0)
            squared = e * e / (spread + noise)
            likelihoods -= 0.5 * (np.log(spread + noise) + (TAILS + 1) * np.log1p(squared / TAILS))
            K = shared / (spread + noise * np.maximum((TAILS + squared) / (TAILS + 1), 1))[:, None]
            self.means += K * e[:, None]
            self.covariances -= K[:, :, None] * shared[:, None, :]
            squares, fields = squares + squared, fields + 1
        self.scores += np.maximum(likelihoods - likelihoods.max(), -MOST_EVIDENCE)
        favoured = self.scores.copy()
        favoured[0] = self.scores[0] - ONSET + MOST_EVIDENCE / 2
        channel.note_scatter(squares[0] / fields, squares[favoured.argmax()] / fields, seconds)

    def _prune(self, stamp: int, seconds: float) -> None:
        hypotheses = self.hypotheses
        fading = STAY + np.maximum(self.scores + ONSET, 0.0) / MEMORY
        self.scores -= seconds * fading * self.where(instead_of=None)
        ages = np.array([(stamp - h.onset) / SECOND for h in hypotheses])
        ranks = self.scores + YOUTH * np.exp(-ages / EARNING)
        alike, kept = Counter[object](), [0]
        for k in np.argsort(-ranks).tolist():
            h = hypotheses[k]
            alike[key := (h.channel, h.shape, h.instead_of)] += 1
            if k and ranks[k] > HOPELESS and alike[key] <= MOST_ALIKE:
                kept.append(k)
        self.keep(kept[:MOST_HYPOTHESES])

    def keep(self, kept: list[int]) -> None:
        self.hypotheses = [self.hypotheses[k] for k in kept]
        self.scores, self.means = self.scores[kept], self.means[kept]
        self.covariances, self._wander = self.covariances[kept], self._wander[kept]

    def drop(self, dropped: Mask) -> None:
        self.keep(np.flatnonzero(~dropped).tolist())

    def where(self, **attributes: object) -> Mask:
        """Mark the fault hypotheses that have these attributes."""
        marks = np.ones(len(self.hypotheses), dtype=np.bool_)
        for name, value in attributes.items():
            marks &= [getattr(hypothesis, name) is value for hypothesis in self.hypotheses]
        marks[0] = False
        return marks

    def odds(self, marks: Mask) -> float:
        """Return the log odds of some hypotheses together."""
        return float(np.logaddexp.reduce(self.scores[marks], initial=-math.inf))

    def mixture(self, marks: Mask) -> tuple[Vector, Matrix]:
        """Return the mean and the covariance of the filter's error, if one of these is true."""
        scores, n = self.scores[marks], self.n
        weights = np.exp(scores - scores.max())
        weights /= weights.sum()
        mean = weights.dot(self.means[marks, :n])
        apart = self.means[marks, :n] - mean
        within = np.tensordot(weights, self.covariances[marks, :n, :n], 1)
        return mean, within + (apart.T * weights).dot(apart)

    def rebase(self, marks: Mask, correction: Vector, channel: Channel | None) -> None:
        """The filter has adopted some hypotheses, and corrected its state.

        Those that came near are now their rivals. The others are further faults, if any,
        but that the filter is lost has to be shown anew.
        """
        against = self.scores - self.odds(marks)
        rivals, n = (against > -ONSET) & (self.scores > SUSPECT), self.n
        rivals[0] = False
        self.means[rivals, :n] -= correction
        self.means[~rivals, :n] -= self.means[0, :n]
        self.covariances[0, :n] = self.covariances[0, :, :n] = 0.0
        self.scores[1:] = np.where(rivals, against, np.minimum(self.scores, SUSPECT - 1.0))[1:]
        for k in np.flatnonzero(rivals):
            self.hypotheses[k].instead_of = channel
        self.drop(marks | (self.where(channel=None) & ~rivals))
