"""What becomes of a reading that is far off, until the hypotheses have had their say."""

import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Engine, Estimate, Matrix, Observation, Vector
from rtrakf_ros.core.gate import NEAR_MISS, Ruling, Surprise, Verdict, soften, widened
from rtrakf_ros.pipeline.integrity.channels import STEP, Channel
from rtrakf_ros.pipeline.integrity.checks.repeats import Repeats
from rtrakf_ros.pipeline.integrity.checks.standby import Standby
from rtrakf_ros.pipeline.integrity.epochs import Epochs
from rtrakf_ros.pipeline.integrity.exclusion import Exclusion
from rtrakf_ros.pipeline.integrity.hypotheses import EPOCH
from rtrakf_ros.pipeline.integrity.inflation import Inflation
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite, without
from rtrakf_ros.pipeline.integrity.priors import RELAPSE
from rtrakf_ros.pipeline.models.run import moved
from rtrakf_ros.pipeline.timing.clock import SECOND

SURPRISING = 3.0
"""The NIS from which a level may be held."""
LONGEST_HOLD = 4 * EPOCH
"""How long a level that stays far off is held without suspicion."""


class Checks(NamedTuple):
    """Those of one sensor."""

    monitor: Monitor
    repeats: Repeats
    standby: Standby
    channels: list[Channel]


class Ruled(NamedTuple):
    """How an outlier went into the filter."""

    variances: Vector
    """Of its innovation; infinite where that is no evidence."""
    R: Matrix | None
    """The noise that it was given, if not the learned one."""
    has_jumped: bool


class Outliers:
    """Of one run of the state."""

    def __init__(
        self, engine: Engine, suite: SensorSuite, epochs: Epochs, exclusion: Exclusion,
        inflation: Inflation,
    ) -> None:  # fmt: skip
        self._engine, self._suite, self._epochs = engine, suite, epochs
        self._exclusion, self._inflation = exclusion, inflation
        self._signatures = epochs.signatures
        self.ruled: Ruled | None = None
        """The step in hand, if it had an outlier."""

    def residual(self, monitor: Monitor, stamp: int) -> tuple[Vector, Matrix, Vector, Vector]:
        """Return the latest reading's, its Jacobian, and the state's and the noise's variances."""
        sensor, dt, y = (
            monitor.sensor,
            (stamp - self._epochs.now) / SECOND,
            np.array(monitor.latest),
        )
        x = moved(self._engine.x, self._exclusion.run.transition(dt, None) if dt > 0 else None)
        sensor.placement.aim(y)
        expected, H = sensor.expect(x)
        noise = np.array([monitor.noise(row) for row in monitor.rows]) ** 2
        return sensor.residual(y, expected), H, (H.dot(self._engine.P) * H).sum(axis=1), noise

    def hold(self, checks: Checks, stamp: int, values: list[float]) -> list[float]:
        """Keep a level that is under suspicion out of the state, and still hear it."""
        monitor = checks.monitor
        channel = next(c for c in checks.channels if c.rows == monitor.held)
        if not channel.witnesses(stamp):  # They have failed meanwhile, and it is all there is.
            monitor.held_until = NEVER
            return values
        e, H, spread, noise = self.residual(monitor, stamp)
        self._exclusion.lean(channel, stamp, e, H)
        interval = (stamp - monitor.recent[-2][0]) * monitor.turns
        if channel.is_far(e[channel.rows]) and monitor.held_for * interval < LONGEST_HOLD:
            monitor.held_until = max(monitor.held_until, stamp + 2 * interval)
        monitor.held_for += 1  # The state's error is the same in all of them.
        variances, rows = np.full(len(e), math.inf), monitor.held
        variances[rows] = (monitor.held_for * spread + noise)[rows]
        e[np.isnan(values)], seconds = math.nan, self._epochs.seconds(stamp)
        step = monitor.first, e, e, H, self._engine.P, np.diag(noise), seconds, variances
        self._signatures.update(*step, fused=False)
        return without(values, rows)

    def hold_suspect(self, stamp: int) -> None:
        """Hold the level that the likeliest fault is of."""
        bank = self._epochs.bank
        leader = bank.hypotheses[1 + int(bank.scores[1:].argmax())]
        suspect = leader.channel
        if suspect is None or suspect.is_rate or suspect.monitor.drives:
            return
        if leader.shape is STEP or suspect.is_dispensable(stamp):
            suspect.monitor.held, suspect.monitor.held_until = suspect.rows, stamp + 2 * EPOCH

    def decide(
        self, checks: Checks, stamp: int, observation: Observation, outlier: Surprise
    ) -> Ruling:
        """Decide on a measurement that did not pass the gate."""
        monitor, repeats, _, channels = checks
        innovation, _, P, H, R, present, verdict, overshoot = outlier
        e, variances = np.zeros(len(monitor.rows)), np.full(len(monitor.rows), math.inf)
        rows = slice(None) if present is None else present
        e[rows], variances[rows] = innovation.e, (H.dot(P) * H).sum(axis=1) + R.diagonal()
        worst = int((e * e / variances).argmax())
        channel = next(channel for channel in channels if worst in channel.rows)
        if channel.witnesses(stamp) and repeats.withhold_levels():
            ruling = Ruling(Verdict.REJECT)
        else:
            ruling = self._exclusion.run.explain_outlier(monitor.sensor, outlier) or Ruling(verdict)
        if ruling.jump is None and ruling.verdict is verdict and self._is_tested(channel, stamp):
            ruling = self._rule(channel, stamp, e, observation.H, outlier)
            if not monitor.outliers:
                self._epochs.begin_here(stamp)
        sensor = monitor.sensor
        is_entangled = sensor.constants.placing or sensor.measurement.reads_world_vector
        if ruling.verdict is Verdict.REACQUIRE and is_entangled:
            ruling = self._sparing_constants(monitor, outlier)
        # One outlier among many readings is a spike.
        is_spike = not monitor.outliers and monitor.patience <= 4 * EPOCH and monitor.turns == 1
        is_spike |= ruling.jump is not None and not channel.is_rate
        variances[is_spike | ~self._signatures.scored[monitor.first :][: len(e)]] = math.inf
        weighed = None
        if ruling.verdict is Verdict.DOUBT and present is None:
            weighed = soften(P, H, R, overshoot)
        elif ruling.verdict is Verdict.DOUBT and present is not None:
            weighed = np.eye(len(e))
            weighed[np.ix_(present, present)] = soften(P, H, R, overshoot)
        self.ruled = Ruled(variances, weighed, ruling.jump is not None)
        return ruling

    def _rule(
        self, channel: Channel, stamp: int, e: Vector, whole_H: Matrix, outlier: Surprise
    ) -> Ruling:
        """Keep a gross outlier out until it has been tested. After that, let the pose give way."""
        innovation, _, P, H, R, _, verdict, overshoot = outlier
        monitor = channel.monitor
        is_new = monitor.outliers < 2 or stamp < monitor.held_until or not self._epochs.may_learn()
        is_held = (
            overshoot > NEAR_MISS
            and is_new
            and (channel.is_rate or channel.is_far(e[channel.rows]))
        )
        insists, room = verdict is Verdict.REACQUIRE and not is_held, None
        if not channel.is_rate:
            rows = channel.rows
            room = self._exclusion.reacquire(
                channel, stamp, e[rows], whole_H[rows], insists=insists
            )
        if room is None:
            return Ruling(Verdict.REJECT if is_held else verdict)
        if insists:  # The motion may be off too, but no bias or calibration is.
            moving = self._suite.attitude + self._suite.velocity
            jumps = np.sqrt((widened(P, H, R, innovation.e) - P).diagonal())
            room[moving, moving] = np.maximum(room.diagonal(), jumps)[moving]
        return Ruling(Verdict.ACCEPT, room, learn=False)

    def _sparing_constants(self, monitor: Monitor, outlier: Surprise) -> Ruling:
        """Move the state to a reading. Let a delay or a bias share in that, and it runs away."""
        innovation, _, P, H, R, *_ = outlier
        is_free = np.arange(len(P)) < len(self._suite.states)
        is_free[[k for one in self._suite.monitors for k in one.sensor.bias_states]] = False
        is_free[[*monitor.sensor.unknown_zeros.values()]] = True
        own = P * np.outer(is_free, is_free)
        jumps = np.sqrt((widened(own, H, R, innovation.e) - own).diagonal())
        return Ruling(Verdict.REACQUIRE, np.diag(jumps))

    def note_surprise(self, checks: Checks, estimate: Estimate, *, is_moved: bool) -> None:
        """Hold a level that is far off twice in a row, or once soon after a fault.

        The filter would follow it before the hypotheses have had their say. After a hold that came
        to nothing, the filter has its turn.
        """
        monitor, stamp, e, far = checks.monitor, self._epochs.now, estimate.innovation, None
        for channel in checks.channels:
            if not (channel.is_rate or is_moved):
                if estimate.nis > SURPRISING and channel.is_far(e[channel.rows]):
                    far = channel if self._is_tested(channel, stamp) else far
                channel.note_innovation(e.tolist())
        if monitor.place_rows and not (far and far.is_place):
            self._inflation.lean(None)
        monitor.surprises, monitor.held_for = monitor.surprises + 1 if far else 0, 0
        if far:
            is_gradual = self._exclusion.lean(far, stamp, *self.residual(monitor, stamp)[:2])
            # An IMU drifts during a hold. It is needless where the filter has states for a lasting
            # error of this sensor, and peers that tell that error from motion.
            lasts = monitor.sensor.slow or monitor.sensor.measurement.reads_world_vector
            is_spared = self._suite.driver and lasts and far.peers(stamp)
            is_again = (
                monitor.surprises > 1 and not is_spared
            ) or stamp - far.convicted_at < RELAPSE
            is_rested = stamp - monitor.held_until > 2 * EPOCH
            if is_again and is_rested and (far.is_dispensable(stamp) or not is_gradual):
                monitor.held, monitor.held_until = far.rows, stamp + 2 * EPOCH

    def _is_tested(self, channel: Channel, stamp: int) -> bool:
        is_evidence = self._signatures.scored[channel.numbers[0]]
        return bool(is_evidence and channel.shapes and channel.witnesses(stamp))
