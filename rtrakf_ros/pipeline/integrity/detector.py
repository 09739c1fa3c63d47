"""Fault detection and exclusion: the one place that decides which sensor to believe.

Each reading is screened for what is no measurement (`repeats`), and each step is followed by the
`signatures`. Once an epoch the `hypotheses` are scored, and one that leads is acted on
(`exclusion`). Once a round come the checks of `conventions` and of `silence`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Observation, Vector
from rtrakf_ros.core.gate import NEAR_MISS, Judge, Ruling, Surprise, Verdict, soften, widened
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.integrity.channels import STEP, Channel, channels_of
from rtrakf_ros.pipeline.integrity.checks.conventions import CRAB, Conventions, Discovery
from rtrakf_ros.pipeline.integrity.checks.repeats import Repeats
from rtrakf_ros.pipeline.integrity.checks.silence import Silence
from rtrakf_ros.pipeline.integrity.checks.standby import INTERVAL, Standby
from rtrakf_ros.pipeline.integrity.exclusion import Exclusion
from rtrakf_ros.pipeline.integrity.findings import Findings
from rtrakf_ros.pipeline.integrity.hypotheses import EPOCH, SUSPECT, Bank, Checkpoint, Hypothesis
from rtrakf_ros.pipeline.integrity.inflation import Inflation
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite, without
from rtrakf_ros.pipeline.integrity.priors import RELAPSE, Priors
from rtrakf_ros.pipeline.integrity.signatures import COUNT, Signatures
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.run import ModelRun, Parts, moved
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.timing.clock import SECOND

ROUND = SECOND
CALM_EPOCH = 4 * EPOCH
"""How long an epoch lasts in which nothing surprises."""
SETTLED = 10
"""After so many readings, a sensor's innovations mean something."""
SURPRISING = 3.0
"""The NIS from which a level may be held."""
LONGEST_HOLD, LONGEST_SUSPICION = 4 * EPOCH, 5 * SECOND
"""How long a level that stays far off is held without suspicion, and how long that lasts."""


class FaultDetector:
    """Sees every measurement in the order of the stamps, before and after its step."""

    run: ModelRun
    _rolling: Vector | None
    _suspected_since: int | None

    def __init__(
        self, parts: Parts, setup: ModelSetup, ledger: Ledger, restart: Callable[[], None]
    ) -> None:
        """`restart` begins another run of the state, and has the detector `follow` it."""
        self._parts, self._engine, self._ledger = parts, parts.engine, ledger
        self._setup, self._restart_run, settings = setup, restart, parts.settings
        firsts = itertools.accumulate((len(s.fields) for s in parts.sensors), initial=0)
        monitors = [
            Monitor(s, first=first, drives=s.name == setup.driver, tested=settings.fault_detection)
            for s, first in zip(parts.sensors, firsts, strict=False)
        ]
        self._suite = SensorSuite(monitors, list(parts.state_names))
        self._is_located = any(sensor.measurement.may_locate for sensor in parts.sensors)
        self._guess = Checkpoint(parts)

    def begin(self, run: ModelRun) -> None:
        """Follow a new run of the state, in which every sensor starts afresh."""
        suite, faults, settings = self._suite, self._ledger.faults, self._parts.settings
        faults.end_all(but="clock")
        for monitor in suite.monitors:
            monitor.begin()
        self._checks = {
            w.name: (w, Repeats(w, suite, faults), Standby(w, suite), channels_of(w, suite))
            for w in suite.monitors
        }
        self._channels = channels = [c for *_, own in self._checks.values() for c in own]
        self._has_hypotheses = len(channels) > 1 and any(channel.shapes for channel in channels)
        driven = bool(settings.control_topic or suite.driver)
        self._silence = Silence(suite, self._ledger, driven=driven)
        self.inflation = Inflation(suite)
        self._conventions = Conventions(suite, self._setup, faults, self.inflation)
        is_rate = [is_rate for monitor in suite.monitors for is_rate in monitor.is_rate]
        self._signatures = Signatures(len(self._engine.x), is_rate)
        self._bank = bank = Bank(self._signatures, channels, self._guess)
        self._priors = Priors(suite, channels, self._signatures, bank)
        is_odom = settings.world_frame.lstrip("/") == settings.odom_frame.lstrip("/")
        self._exclusion = Exclusion(
            suite, bank, self._priors, self.inflation, Findings(suite, self._ledger, self._engine),
            restart=self._restart, is_continuous=is_odom and not self._is_located,
        )  # fmt: skip
        self._stamp = self._next_round = self._next_epoch = NEVER
        self._is_early = False
        self._observation: Observation | None = None
        self.follow(run)

    def follow(self, run: ModelRun, *, placed: bool = False) -> None:
        """The state has been begun anew, or `placed` by hand. No hypothesis bears on it."""
        self.run = self._exclusion.run = run
        self._exclusion.release_all(self._stamp)
        self.inflation.shifts.clear()
        self._priors.placed_at = self._stamp if placed else NEVER
        self._forget()

    def _forget(self) -> None:
        self._bank.restart()
        self.inflation.lean(None)
        self._awaited, self._suspected_since = self.run.awaits, None
        self._outlier: tuple[Vector, Matrix | None, bool] | None = None
        self._open_epoch()

    def _restart(self, *, keep_place: bool = True) -> bool:
        """Begin the state afresh, if the sensors can find it again."""
        if can := self._is_located and self._parts.settings.x0 is None:
            place, before = self._suite.place, self._engine.x
            self._restart_run()
            x = self._engine.x.copy()
            if keep_place:  # It is the best guess until the next fix.
                x[place] = before[place]
            self._engine.reset_state(x, self._engine.P)
        return can

    def screen(self, sensor: Sensor, stamp: int, reading: Reading) -> Reading:
        """Return the reading with NaN for what is withheld, or raise MessageError."""
        monitor, repeats, standby, _ = self._checks[sensor.name]
        if stamp >= self._next_epoch:
            self._review(stamp)
        if stamp - monitor.heard > monitor.patience:
            self._silence.broken(monitor, stamp)
        values = whole = reading[0].tolist()
        if monitor.hear(stamp, values, reading[1]):
            self._begin_epoch_here(stamp, keep=monitor)
        if stale := repeats.screen(stamp, values):
            values = without(values, stale)
        if monitor.compared:
            monitor.batch.append((stamp, values))
        monitor.latest = values = monitor.rescaled(values) if monitor.factors else values
        if standby.compares and self._has_hypotheses:
            self._compare_standby(monitor, standby, stamp)
        if was_out := bool(monitor.excluded):
            self._test_excluded(monitor, standby, stamp)
        values = standby.screened(stamp, values)
        if was_out:
            values = without(values, monitor.excluded)
        elif stamp < monitor.held_until and not math.isnan(values[monitor.held[0]]):
            values = self._hold(monitor, stamp, values)

        if not monitor.believe(stamp, values):  # It still gives an output, until it is named.
            if stale and (repeats.named or monitor.drives):
                raise MessageError("its value is the one before", "repeated")
            if monitor.excluded and not (monitor.rates and self.run.at_rest):
                raise MessageError("the other sensors contradict it", "contradicted")
        return reading if values is whole else (np.array(values), reading[1])

    def _compare_standby(self, monitor: Monitor, standby: Standby, stamp: int) -> None:
        x, P = self._engine.x, self._engine.P
        if not (compared := standby.compare(stamp, x, P, learn=self.may_learn())):
            return
        e, H, variances = compared
        for channel in self._checks[monitor.name][3]:
            rows = channel.rows
            if (
                channel.is_out
                and channel in self._exclusion.episodes
                and not np.isnan(e[rows]).any()
            ):
                self._exclusion.test(channel, stamp, e[rows], H[rows], variances[rows])
            if channel.is_out:
                e[rows] = math.nan
        y, R = np.array(monitor.latest), np.diag([monitor.noise(row) ** 2 for row in monitor.rows])
        self._signatures.update(monitor.first, y, e, H, P, R, 0.0, variances, fused=False)

    def _test_excluded(self, monitor: Monitor, standby: Standby, stamp: int) -> None:
        episodes = self._exclusion.episodes
        for channel in self._checks[monitor.name][3]:
            episode, rows = episodes.get(channel), channel.rows
            if not episode or stamp - episode.tested_at < 0.9 * INTERVAL:
                continue
            if rows[0] in standby.skids and standby.is_checked(rows[0], stamp):
                continue
            e, H, spread, noise = self._residual(monitor, stamp)
            if not np.isnan(e[rows]).all():
                variances = (spread + noise)[rows] + [monitor.claim(row) ** 2 for row in rows]
                self._exclusion.test(channel, stamp, np.nan_to_num(e[rows]), H[rows], variances)

    def _residual(self, monitor: Monitor, stamp: int) -> tuple[Vector, Matrix, Vector, Vector]:
        """Return the latest reading's, its Jacobian, and the state's and the noise's variances."""
        sensor, dt, y = monitor.sensor, (stamp - self._stamp) / SECOND, np.array(monitor.latest)
        x = moved(self._engine.x, self.run.transition(dt, None) if dt > 0 else None)
        sensor.placement.aim(y)
        expected, H = sensor.expect(x)
        noise = np.array([monitor.noise(row) for row in monitor.rows]) ** 2
        return sensor.residual(y, expected), H, (H.dot(self._engine.P) * H).sum(axis=1), noise

    def _hold(self, monitor: Monitor, stamp: int, values: list[float]) -> list[float]:
        """Keep a level that is under suspicion out of the state, and still hear it."""
        e, H, spread, noise = self._residual(monitor, stamp)
        channel = next(c for c in self._checks[monitor.name][3] if c.rows == monitor.held)
        self._exclusion.lean(channel, stamp, e, H)
        interval = (stamp - monitor.recent[-2][0]) * monitor.turns
        if channel.is_far(e[channel.rows]) and monitor.held_for * interval < LONGEST_HOLD:
            monitor.held_until = max(monitor.held_until, stamp + 2 * interval)
        monitor.held_for += 1  # The state's error is the same in all of them.
        variances, rows = np.full(len(e), math.inf), monitor.held
        variances[rows] = (monitor.held_for * spread + noise)[rows]
        e[np.isnan(values)], seconds = math.nan, (stamp - self._epoch_start) / SECOND
        step = monitor.first, e, e, H, self._engine.P, np.diag(noise), seconds, variances
        self._signatures.update(*step, fused=False)
        return without(values, rows)

    def motion(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return the transition up to a stamp. Forecasts ask too, so it changes nothing."""
        if stamp > self._silence.told_until:
            return self._silence.motion(transition, stamp, self._engine.x)
        return transition

    def may_learn(self) -> bool:
        """Whether innovations are evidence of noise, and not of a fault that is coming to light."""
        since = self._suspected_since
        return since is None or self._stamp - since > LONGEST_SUSPICION

    def judge(self, sensor: Sensor, stamp: int, observation: Observation) -> Judge:
        """Take note of what the filter is about to observe, and return who rules on an outlier."""
        self._observation = observation
        return functools.partial(self._decide, sensor, stamp)

    def _decide(self, sensor: Sensor, stamp: int, outlier: Surprise) -> Ruling:
        """Decide on a measurement that did not pass the gate."""
        monitor, repeats, _, channels = self._checks[sensor.name]
        innovation, _, P, H, R, present, verdict, overshoot = outlier
        e, variances = np.zeros(len(monitor.rows)), np.full(len(monitor.rows), math.inf)
        rows = slice(None) if present is None else present
        e[rows], variances[rows] = innovation.e, (H.dot(P) * H).sum(axis=1) + R.diagonal()
        worst = int((e * e / variances).argmax())
        channel = next(channel for channel in channels if worst in channel.rows)
        if channel.witnesses(stamp) and repeats.withhold_levels():
            ruling = Ruling(Verdict.REJECT)
        else:
            ruling = self.run.explain_outlier(sensor, outlier) or Ruling(verdict)
        if ruling.jump is None and ruling.verdict is verdict and self._is_tested(channel, stamp):
            ruling = self._rule(channel, stamp, e, outlier)
            if not monitor.outliers:
                self._begin_epoch_here(stamp)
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
        self._outlier = variances, weighed, ruling.jump is not None
        return ruling

    def _rule(self, channel: Channel, stamp: int, e: Vector, outlier: Surprise) -> Ruling:
        """Keep a gross outlier out until it has been tested. After that, let the pose give way."""
        innovation, _, P, H, R, _, verdict, overshoot = outlier
        monitor = channel.monitor
        is_new = monitor.outliers < 2 or stamp < monitor.held_until or not self.may_learn()
        is_held = (
            overshoot > NEAR_MISS
            and is_new
            and (channel.is_rate or channel.is_far(e[channel.rows]))
        )
        insists, room = verdict is Verdict.REACQUIRE and not is_held, None
        if not channel.is_rate and self._observation:
            rows = channel.rows
            room = self._exclusion.reacquire(
                channel, stamp, e[rows], self._observation.H[rows], insists=insists
            )
        if room is None:
            return Ruling(Verdict.REJECT if is_held else verdict)
        if insists:  # The motion may be off too, but no bias or calibration is.
            moving = self._suite.attitude + self._suite.velocity
            jumps = np.sqrt((widened(P, H, R, innovation.e) - P).diagonal())
            room[moving, moving] = np.maximum(room.diagonal(), jumps)[moving]
        return Ruling(Verdict.ACCEPT, room, learn=False)

    def arrive(self, stamp: int, transition: ExtendedTransition | None) -> None:
        """Take note that the filter has moved on to a stamp."""
        self._stamp = stamp
        if transition and self._has_hypotheses:
            self._signatures.predict(transition.F)

    def note(self, sensor: Sensor, estimate: Estimate) -> None:
        """Take note of a measurement's result."""
        monitor, outlier = self._checks[sensor.name][0], self._outlier
        observation, self._observation = self._observation, None
        if observation is None or not self._has_hypotheses:
            return
        monitor.outliers, self._outlier = monitor.outliers + 1 if outlier else 0, None
        seconds, R = (self._stamp - self._epoch_start) / SECOND, estimate.R
        step = monitor.first, observation.y, estimate.innovation, observation.H, self._engine.P
        if outlier is None:
            self._signatures.update(*step, R, seconds)
        else:
            R = R if outlier[1] is None else outlier[1]
            self._signatures.update(*step, R, seconds, outlier[0], fused=not estimate.outlier)
        if len(monitor.rates) < len(monitor.rows) and self._stamp >= monitor.held_until:
            self._note_surprise(monitor, estimate, is_moved=bool(outlier and outlier[2]))
        if monitor.rates and self.run.at_rest and (wheels := sensor.measurement.speedometer):
            self._rest_on(monitor, wheels.row)

    def _note_surprise(self, monitor: Monitor, estimate: Estimate, *, is_moved: bool) -> None:
        """Hold a level that is far off twice in a row, or once soon after a fault.

        The filter would follow it before the hypotheses have had their say. After a hold that came
        to nothing, the filter has its turn.
        """
        stamp, e, far = self._stamp, estimate.innovation, None
        for channel in self._checks[monitor.name][3]:
            if not (channel.is_rate or is_moved):
                if estimate.nis > SURPRISING and channel.is_far(e[channel.rows]):
                    far = channel if self._is_tested(channel, stamp) else far
                channel.note_innovation(e.tolist())
        if monitor.place_rows and not (far and far.is_place):
            self.inflation.lean(None)
        monitor.surprises, monitor.held_for = monitor.surprises + 1 if far else 0, 0
        if far:
            is_gradual = self._exclusion.lean(far, stamp, *self._residual(monitor, stamp)[:2])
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

    def _rest_on(self, wheels: Monitor, row: int) -> None:
        """A zero-velocity update is a speed that is followed exactly, whatever its error."""
        if len(wheels.recent) < 2 or "vx" not in self._suite.states:
            return
        if self._rolling is None:
            speed = self._suite.states.index("vx")
            self._rolling = self._parts.motion.transition(self._engine.x, 1.0, None).F[:, speed]
            self._rolling = self._rolling * (np.arange(len(self._rolling)) != speed)
        seconds = min(wheels.heard - wheels.recent[-2][0], wheels.patience) / SECOND
        column = self._signatures.column(wheels.first + row)
        self._signatures.errors[:, column] -= seconds * self._rolling

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say what the model finds wrong with a sensor's set-up."""
        if complaint := self.run.complaint(sensor):
            yield complaint

    def _review(self, stamp: int) -> None:
        self._next_epoch, suite = stamp + EPOCH, self._suite
        if stamp >= self._next_round:
            self._next_round = stamp + ROUND - EPOCH // 2
            for monitor in suite.monitors:
                monitor.review()
            self._silence.review(stamp, self._engine.x)
            if suite.driver:
                suite.trusts_driver = not (self.run.awaits or self.run.complaint(suite.driver.name))
            for discovery in self._conventions.review(stamp):
                self._mend(discovery)
        if not self._has_hypotheses:
            return
        if self.run.awaits != self._awaited or self._awaited == "position":
            self._forget()
        elif self._is_quiet(stamp):
            return
        self._close_epoch(stamp)
        adopted = self._exclusion.review(stamp)
        if adopted and adopted.channel and adopted.abrupt and not adopted.channel.stands_by:
            self._conventions.retire(adopted.channel.monitor)
        self._open_epoch()
        self._is_early = False
        self.inflation.review(stamp, self._bank, self._engine.P)
        bank = self._bank
        is_learning = any(channel.is_rough for channel in self._channels)
        if is_learning or bank.odds(bank.where(instead_of=None)) < SUSPECT:
            self._suspected_since = None
        elif self._suspected_since is None or adopted:
            self._suspected_since = stamp
        if self._suspected_since is not None and not (self.may_learn() or adopted):
            self._hold_suspect(bank.hypotheses[1 + int(bank.scores[1:].argmax())], stamp)
        for channel in self._channels:
            is_evidence = channel.is_declared and not (channel.stands_by or channel.leads(stamp))
            settled = len(channel.monitor.recent) >= SETTLED
            self._signatures.scored[channel.numbers] = is_evidence and settled

    def _hold_suspect(self, leader: Hypothesis, stamp: int) -> None:
        suspect = leader.channel
        if suspect is None or suspect.is_rate or suspect.monitor.drives:
            return
        if leader.shape is STEP or suspect.is_dispensable(stamp):
            suspect.monitor.held, suspect.monitor.held_until = suspect.rows, stamp + 2 * EPOCH

    def _is_quiet(self, stamp: int) -> bool:
        """Whether nothing calls for a test yet, so that the epoch may last longer."""
        is_calm = self._suspected_since is None and not (self._is_early or self._exclusion.episodes)
        return is_calm and stamp - self._epoch_start < CALM_EPOCH and not self._priors.surprising()

    def _mend(self, discovery: Discovery) -> None:
        """Start anew after a wrong convention, from which nothing can have been learned."""
        monitor, has_misled, heading = discovery
        self._exclusion.dismiss(monitor)
        if has_misled:
            self._guess.restore_noise()
            self._restart(keep_place=not monitor.place_rows)
        if heading is not None:
            self.run.place(self._suite.heading, np.array([heading]), np.array([[CRAB**2 / 4]]))
            self._forget()

    def _begin_epoch_here(self, stamp: int, keep: Monitor | None = None) -> None:
        """Let the hypotheses of a sudden fault begin at its very first reading."""
        if self._has_hypotheses and not self._is_early:
            steps = {} if keep is None else keep.abrupt
            if keep:
                keep.abrupt = {}
            self._close_epoch(stamp)
            self._open_epoch()
            self._is_early, self._next_epoch, self._onset = True, stamp + EPOCH, stamp
            if keep:
                keep.abrupt = steps

    def _open_epoch(self) -> None:
        self._epoch_start = self._onset = self._stamp
        self._before = Checkpoint(self._parts)
        self._rolling = None

    def _close_epoch(self, stamp: int) -> None:
        signatures, bank = self._signatures, self._bank
        if self._epoch_start == NEVER:
            signatures.restart()
            return
        signatures.predict()
        seconds = max(self._stamp - self._epoch_start, 1) / SECOND
        counts = signatures.sums[:, COUNT].tolist()
        heard = [c for c in self._channels if any(counts[field] for field in c.numbers)]
        bank.add([*self._priors.candidates(self._onset, stamp, self._before)])
        bank.close(
            stamp, seconds, self._priors.slack(self._engine.x - self._before.x, seconds), heard
        )
