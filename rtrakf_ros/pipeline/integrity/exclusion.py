"""Adopt the hypothesis that leads: undo its fault, exclude its channel, and take that back."""

import math
from collections.abc import Callable

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import positive_definite, positive_part
from rtrakf_ros.pipeline.geometry import UNKNOWN_ANGLE_VARIANCE
from rtrakf_ros.pipeline.integrity.channels import DRIFT, MOVED, STEP, TURNED, Channel
from rtrakf_ros.pipeline.integrity.checks.standby import SKID
from rtrakf_ros.pipeline.integrity.findings import Episode, Findings
from rtrakf_ros.pipeline.integrity.hypotheses import EPOCH, ONSET, Bank, Checkpoint, Hypothesis
from rtrakf_ros.pipeline.integrity.inflation import TEMPER, Inflation, Shift
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite, length
from rtrakf_ros.pipeline.integrity.priors import LOST_HEADING, RELAPSE, UNPROVEN, Priors
from rtrakf_ros.pipeline.models.run import ModelRun
from rtrakf_ros.pipeline.outputs import revised
from rtrakf_ros.pipeline.startup.seeding import turned_around
from rtrakf_ros.pipeline.timing.clock import SECOND

HOLD, HOLD_LEVEL = 5 * SECOND // 2, 60 * SECOND
"""How long dead reckoning alone is believed over a position, and over a heading or a height.

Multipath and a corrected map begin alike, but nothing turns a robot without its gyro noticing.
"""
DOUBT_OF_A_MAP, DOUBT_OF_A_FIX = 20 * SECOND, 60 * SECOND
"""The time constants in which a leap comes to be believed. Multipath can last a minute."""
OVERTURN = 2.0
"""The log odds with which a rival takes the place of the hypothesis that was adopted."""
TRUST, MOST_TRUST, LAPSE = 3.0, 2.0, 0.15
"""The log odds that take a channel back, the most of an epoch, and those of one without news."""
DRIFTING = 0.3
"""A drift passes through agreement on its way back, which then counts for so much."""
FITS = 3.5
"""A reading within so many standard deviations of the prediction agrees with it."""
MISFIT = 0.2
"""The share by which a correction may be wrong, since no fault quite has its shape."""
LONGEST_REVERSING = 15 * SECOND
"""A robot backs up for no longer, as a rule, while its wheels say that it goes forward."""
OPPOSED = 0.8
"""The cosine from which a leap points back."""
ROOM = 3.0
"""A state is reopened by this many times a residual, so that no other state shares in it."""


class Exclusion:
    """Keeps the channels that are excluded.

    Attributes:
        run: That of the model, whose state it corrects.

    """

    run: ModelRun

    def __init__(
        self, suite: SensorSuite, bank: Bank, priors: Priors, inflation: Inflation,
        findings: Findings, *, restart: Callable[[], bool], is_continuous: bool,
    ) -> None:  # fmt: skip
        """`restart` begins the state afresh, and tells whether that could be done."""
        self._suite, self._bank, self._priors, self._inflation = suite, bank, priors, inflation
        self._findings, self._restart, self._is_continuous = findings, restart, is_continuous
        self.episodes: dict[Channel, Episode] = {}
        self._followed: dict[Channel, Episode] = {}
        self._holds: dict[Channel, int] = {}
        self._setting_off: dict[int, tuple[float, float]] = {}
        self._turned_at = NEVER
        """When a sensor of the turns was last convicted."""

    def review(self, stamp: int) -> Hypothesis | None:
        """Act on the scores, between two epochs. Return the hypothesis that is adopted, if any."""
        bank, adopted = self._bank, None
        scores = bank.scores - [self._margin(h, stamp) for h in bank.hypotheses]
        if scores.argmax() and self._is_a_lone_leap(stamp):
            scores[bank.where(channel=None)] = -math.inf
        if best := int(scores.argmax()):  # Of that channel, the likeliest tells the story.
            alike = bank.where(channel=bank.hypotheses[best].channel)
            best = int(np.where(alike, bank.scores, -math.inf).argmax())
        if best and stamp - bank.hypotheses[best].onset > 3 * EPOCH // 2:
            adopted = self._adopt(best, stamp)
        for episode in self.episodes.values():
            self._findings.tell(episode, self._rival(episode.channel), stamp)
        if self._setting_off and not self.run.at_rest:
            x, P = self.run.engine.x, self.run.engine.P
            change, sigma = np.zeros((2, len(x)))
            for state, (value, size) in self._setting_off.items():
                change[state], sigma[state] = value - x[state], size
            self._setting_off = {}
            self.run.engine.reset_state(x + change, P + np.diag(sigma**2))
        return adopted

    def _is_a_lone_leap(self, stamp: int) -> bool:
        """A move of the robot is a step of its only position, which is followed with a doubt."""
        bank, adopted = self._bank, (episode.hypothesis for episode in self.episodes.values())
        leaps = (h.channel for h in (*bank.hypotheses, *adopted) if h.shape is STEP)
        return (
            any(c and c.is_place and not c.peers(stamp) for c in leaps)
            and bank.odds(bank.where(shape=MOVED)) > bank.odds(bank.where(shape=TURNED))
            and stamp - self._priors.placed_at > UNPROVEN
        )

    def _margin(self, hypothesis: Hypothesis, stamp: int) -> float:
        """Return the log odds that it needs. Wheels that slip can mimic any fault of a gyro."""
        channel, margin = hypothesis.channel, OVERTURN * bool(hypothesis.instead_of)
        is_gyro = channel and channel.is_rate and channel.monitor.is_imu
        if is_gyro and not (hypothesis.abrupt or self._suite.tell(("place", "yaw"), stamp)):
            return margin + ONSET / 2
        return margin

    def _rival(self, channel: Channel) -> tuple[Channel | None, float]:
        """Return the likeliest other culprit, with the log odds of all hypotheses that blame it."""
        bank = self._bank
        others = {h.channel for h in bank.hypotheses if h.instead_of is channel and h.channel}
        odds = {c: bank.odds(bank.where(channel=c, instead_of=channel)) for c in others}
        return max(odds.items(), key=lambda item: item[1], default=(None, -math.inf))

    def _adopt(self, best: int, stamp: int) -> Hypothesis:
        bank = self._bank
        leader, parameters = bank.hypotheses[best], bank.means[best, bank.fault :].copy()
        channel, marks = leader.channel, bank.where(channel=leader.channel)
        if cleared := self.episodes.pop(leader.instead_of, None) if leader.instead_of else None:
            cleared.channel.monitor.readmit(cleared.channel.rows)
            self._findings.withdraw(cleared)
        correction, covariance = bank.mixture(marks)
        # A lone position that slides is followed at its next reading, so the output stays with it.
        slides = channel and channel.is_place and leader.shape is DRIFT and not channel.peers(stamp)
        if not slides:
            self._inflation.lean(None)
        if channel is None and self._start_afresh(leader, correction, stamp):
            return leader
        if not (channel and channel.stands_by and not channel.leads(stamp)):
            leader.before.restore_noise()
            own = positive_part(covariance - bank.covariances[0, : bank.n, : bank.n])
            correction = self._correct(correction, own, leader.before, stamp)
            self._inflation.keep_lean(correction)
        else:  # It was not fused, and has done no harm.
            correction = 0.0 * correction
        excludes = channel is not None and not channel.monitor.drives
        bank.rebase(marks if excludes else bank.where(), correction, channel)
        if channel and excludes:
            self._exclude(Episode(leader, channel, parameters, stamp), stamp)
        elif channel:
            self._findings.biased(leader, channel, correction, stamp)
        return leader

    def _start_afresh(self, lost: Hypothesis, correction: Vector, stamp: int) -> bool:
        """No linear correction finds a heading that may be anything."""
        suite = self._suite
        is_far = length(correction[suite.heading]) > LOST_HEADING
        is_unproven = lost.onset - self._priors.placed_at < UNPROVEN
        self._findings.lost(lost, length(correction[suite.place]), stamp, placed=is_unproven)
        lost.before.restore_noise()
        return bool(suite.heading) and (is_far or is_unproven) and self._restart()

    def _exclude(self, episode: Episode, stamp: int) -> None:
        channel = episode.channel
        if stamp - channel.convicted_at > RELAPSE:
            channel.troubled_since = episode.hypothesis.onset
        channel.convicted_at, self.episodes[channel] = stamp, episode
        if channel.quantity == "yaw_rate":
            self._turned_at = stamp
        if channel.leads(stamp):
            # A zero-velocity update would wipe this out, so it waits until the body may move.
            truths = channel.latest() - episode.expected(channel.latest())
            for row, truth in zip(channel.rows, truths.tolist(), strict=True):
                if (quantity := channel.monitor.measures[row]) in self._suite.states:
                    state = self._suite.states.index(quantity)
                    self._setting_off[state] = truth, MISFIT * (abs(truth) + channel.size())
        channel.monitor.excluded.update(channel.rows)

    def _correct(
        self, correction: Vector, covariance: Matrix, onset: Checkpoint, stamp: int
    ) -> Vector:
        """Undo a fault, and return the whole change of the state."""
        suite, run, engine = self._suite, self.run, self.run.engine
        variances = suite.squared(correction) - (1.0 - MISFIT**2) * correction**2
        before, uncorrected = self._published(), engine.x
        x, P = onset.with_constants(engine.x + correction, engine.P + covariance)
        engine.reset_state(x, positive_definite(P + np.diag(variances)))
        if self._is_continuous:
            run.arrive(0.0)
            self._inflation.ease(self._published() - before, stamp)
        return x - uncorrected

    def _published(self) -> Vector:
        run, reads = self.run, self.run.reads
        x, P = run.engine.x[:reads], run.engine.P[:reads, :reads]
        return revised(x, P, run.revisions(x, P))[0]

    def test(self, channel: Channel, stamp: int, e: Vector, H: Matrix, variances: Vector) -> None:
        """Weigh the residual of an excluded channel: is it sound again, or still as it was?"""
        episode, bank, y = self.episodes[channel], self._bank, channel.latest()
        share = min((stamp - episode.tested_at) / EPOCH, 1.0)
        fault = episode.expected(y)
        variances = variances + (H.dot(bank.covariances[0, : bank.n, : bank.n]) * H).sum(axis=1)
        variances += channel.tolerance**2 + channel.is_rate * (SKID * y) ** 2
        sound, faulty = ((miss**2 / variances).sum() for miss in (e, e - fault))
        agrees = sound < FITS**2 or (not channel.is_rate and length(e) < length(fault) / 4)
        evidence = min((faulty - sound) / 2, MOST_TRUST) + LAPSE if agrees else -math.inf
        if channel.is_rate and channel.is_stuck() and not channel.witnesses(stamp):
            evidence = -math.inf
        evidence *= DRIFTING if episode.hypothesis.shape is DRIFT else 1.0
        episode.note(stamp, e, H, share * evidence if evidence > -math.inf else evidence)
        if self._faces_backward(episode, y[0], e[0], share):
            self._turn_around(episode)
        elif episode.trust >= TRUST:
            self._readmit(episode, stamp)
        elif not channel.is_rate:
            self._follow_if_alone(channel, episode, stamp)

    def _faces_backward(self, episode: Episode, speed: float, miss: float, share: float) -> bool:
        """A gyro's fault can leave the filter reversing, which to a track is driving on.

        Wheels with a wrong sign, or with none, look the same. So the gyro must have been convicted,
        or else the filter must have been reversing for longer than robots do.
        """
        channel, onset = episode.channel, episode.hypothesis.onset
        is_turned = onset - self._turned_at <= RELAPSE
        if channel.quantity != "vx" or self._suite.driver or not (is_turned or miss > speed > 0):
            return False
        is_mirrored = abs(miss - 2 * speed) < 2 * MISFIT * abs(speed) - channel.tolerance
        episode.mirrored = max(episode.mirrored + (share if is_mirrored else -share), 0.0)
        return episode.mirrored >= (TRUST if is_turned else LONGEST_REVERSING / EPOCH)

    def _turn_around(self, episode: Episode) -> None:
        engine, suite = self.run.engine, self._suite
        engine.reset_state(*turned_around((engine.x, engine.P), suite.velocity[:2], suite.heading))
        self._findings.turned_around(episode)
        self._release(episode.channel)
        self._bank.drop(self._bank.where())
        self._turned_at = NEVER

    def _readmit(self, episode: Episode, stamp: int) -> None:
        """What its rivals would have done to the state stays possible."""
        channel, bank, engine = episode.channel, self._bank, self.run.engine
        self._findings.tell(episode, self._rival(channel), stamp)
        self._findings.end(episode, episode.agreeing_since)
        variances, suite = np.zeros(bank.n), self._suite
        if (rivals := bank.where(instead_of=channel)).any():
            mean, covariance = bank.mixture(rivals)
            weight = 1.0 / (1.0 + math.exp(-bank.odds(rivals) / TEMPER))
            pose = suite.place + suite.attitude
            variances[pose] = weight * (suite.squared(mean) + covariance.diagonal())[pose]
            variances[suite.attitude] = np.minimum(
                variances[suite.attitude], UNKNOWN_ANGLE_VARIANCE
            )
        if episode.residual and not channel.is_rate:
            variances += (self._room(channel, self._shift(channel, *episode.residual)) / ROOM) ** 2
        engine.reset_state(engine.x, engine.P + np.diag(np.maximum(variances, 0.0)))
        self._release(channel)
        if variances[suite.heading].sum() > LOST_HEADING**2:  # No linear update would find it.
            self._restart()

    def _release(self, channel: Channel) -> None:
        del self.episodes[channel]
        channel.monitor.readmit(channel.rows)
        self._bank.drop(self._bank.where(instead_of=channel))

    def dismiss(self, monitor: Monitor) -> None:
        """A sensor's trouble has been explained otherwise."""
        for channel in [channel for channel in self.episodes if channel.monitor is monitor]:
            self._findings.withdraw(self.episodes[channel])
            self._release(channel)
        own = [bool(h.channel and h.channel.monitor is monitor) for h in self._bank.hypotheses]
        self._bank.drop(np.array(own))

    def release_all(self, stamp: int) -> None:
        for channel, episode in list(self.episodes.items()):
            self._findings.end(episode, stamp)
            self._release(channel)
        self._followed, self._setting_off = {}, {}

    def _follow_if_alone(self, channel: Channel, episode: Episode, stamp: int) -> None:
        """Follow a level that only dead reckoning denies, and publish that this may be wrong."""
        out = sum(other.is_place for other in self.episodes) * channel.is_place
        if (peers := channel.peers(stamp)) and out <= len(peers):
            return
        assert episode.residual
        shift, onset = self._shift(channel, *episode.residual), episode.hypothesis.onset
        slides = channel.is_place and episode.hypothesis.shape is DRIFT
        hold = self._holds.get(channel, HOLD * (not slides) if channel.is_place else HOLD_LEVEL)
        if self._comes_back(channel, shift, onset if episode.hypothesis.shape is STEP else stamp):
            self._findings.withdraw(episode)
        elif stamp - onset >= hold or not channel.witnesses(stamp):
            if channel not in self._inflation.shifts or channel not in self._followed:
                self._followed[channel] = episode
            self._doubt(channel, shift, stamp)
            self._findings.followed(episode, stamp)
        else:
            self._inflation.shifts[episode] = Shift(shift, stamp, EPOCH)
            return
        self._inflation.shifts.pop(episode, None)
        self._inflation.lean(None)
        engine, monitor = self.run.engine, channel.monitor
        room = self._room(channel, shift)
        engine.reset_state(engine.x + shift, engine.P + np.diag(room**2))
        self._release(channel)
        if slides:  # It may well go on.
            monitor.held, monitor.held_for, monitor.held_until = channel.rows, 0, stamp + 2 * EPOCH
        self._inflation.review(stamp, self._bank, engine.P)

    def lean(self, channel: Channel, stamp: int, e: Vector, H: Matrix) -> bool:
        """Let the output go with a lone position that is under test, and tell whether it does."""
        monitor, rows = channel.monitor, channel.rows
        if not channel.is_place or channel.peers(stamp) or np.isnan(e[rows]).any():
            return False
        interval = max(stamp - monitor.recent[-2][0], 1)
        speed = length(self.run.engine.x[self._suite.velocity])
        shift = self._shift(channel, e[rows], H[rows])
        accuracy = monitor.claim(rows[0]) or monitor.noise(rows[0])
        return self._inflation.lean(shift, stamp, interval, speed, accuracy)

    def _doubt(self, channel: Channel, shift: Vector, stamp: int) -> None:
        before = self._inflation.shifts.get(channel)
        lasts = DOUBT_OF_A_FIX if channel.monitor.is_fix else DOUBT_OF_A_MAP
        self._inflation.shifts[channel] = Shift(
            shift + (before.size if before else 0), stamp, lasts
        )

    def _comes_back(self, channel: Channel, shift: Vector, stamp: int) -> bool:
        """Whether a shift undoes those that were followed, which then were the sensor's own."""
        before = self._inflation.shifts.get(channel)
        if before is None:
            return False
        first, left = self._followed.get(channel), before.size + shift
        overshoots = _undoes(shift, before.size) and length(shift) > length(before.size)
        if first and first.hypothesis.shape is DRIFT and overshoots:
            left = 0.0 * left  # It has gone on drifting since it was followed.
        if length(left) >= length(before.size) / 2:
            return False
        self._inflation.shifts[channel] = Shift(left, stamp, DOUBT_OF_A_MAP)
        if first:
            del self._followed[channel]
            self._findings.followed(first, stamp)
            lasted = min(2 * (stamp - first.hypothesis.onset), before.lasts)
            self._holds[channel] = max(self._holds.get(channel, HOLD), lasted)  # For its next leap.
        return True

    def reacquire(
        self, channel: Channel, stamp: int, e: Vector, H: Matrix, *, insists: bool
    ) -> Matrix | None:
        """Return the state's jumps that a level's outlier needs, if it comes back or insists."""
        shift = self._shift(channel, e, H)
        first, lasting = self._followed.get(channel), self._slow_error(channel)
        led = H.dot(lasting)
        back = self._shift(channel, e + led, H) - lasting
        own = H * (lasting != 0.0)
        doubt = (own.dot(self.run.engine.P) * own).sum() + channel.slow_error(channel.rows[0]) ** 2
        is_back = led.dot(led) > FITS**2 * doubt and _undoes(e, led)
        if first and self._comes_back(channel, back + lasting, stamp):
            first.hypothesis.before.restore_noise()
            is_back = True
        if is_back:
            self._bank.drop(self._bank.where())
            self._inflation.review(stamp, self._bank, self.run.engine.P)
            return np.column_stack([np.diag(MISFIT * self._room(channel, back)), ROOM * back])
        if insists and not channel.peers(stamp) and channel.is_far(e):
            self._doubt(channel, shift, stamp)
        return np.diag(self._room(channel, shift)) if insists else None

    def _slow_error(self, channel: Channel) -> Vector:
        """Return the states of its slow error, where a drift ends up, with zero for the others."""
        x, slow = self.run.engine.x, channel.monitor.sensor.slow
        own = np.zeros(len(x))
        if slow and channel.is_place:
            states = [term[slow.rows.index(row)] for term in slow.states for row in channel.rows]
            own[states] = x[states]
        return own

    def _free(self, channel: Channel) -> list[int]:
        """Return the states that give way to a level: its own unknown zero, or else the pose."""
        sensor, suite = channel.monitor.sensor, self._suite
        zeros = [sensor.unknown_zeros[row] for row in channel.rows if row in sensor.unknown_zeros]
        if zeros or channel.is_place:
            return zeros or suite.place
        names = {channel.monitor.measures[row] for row in channel.rows}
        return [k for k, name in enumerate(suite.states) if name in names] or suite.attitude

    def _shift(self, channel: Channel, e: Vector, H: Matrix) -> Vector:
        """Return the least change of those that explains a residual."""
        free, shift = self._free(channel), np.zeros(H.shape[1])
        shift[free] = np.linalg.lstsq(H[:, free], e, rcond=1e-3)[0]
        return shift

    def _room(self, channel: Channel, shift: Vector) -> Vector:
        room = np.abs(shift)
        if channel.is_place and channel.monitor.sensor.measurement.ranges:
            room[self._suite.place] = length(shift)
        return ROOM * room


def _undoes(leap: Vector, drift: Vector) -> bool:
    """Whether a leap points back along a drift, and is at least half as long."""
    along = -float(leap.dot(drift))
    return along > max(OPPOSED * length(leap), length(drift) / 2) * length(drift)
