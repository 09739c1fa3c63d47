"""Fault detection and exclusion: the one place that decides which sensor to believe.

Each reading is screened for what is no measurement (`repeats`), and each step is followed by the
`signatures`. At the end of each of the `epochs` the `hypotheses` are scored, and one that leads is
acted on (`exclusion`). Until then, `outliers` are held back. Once a round come the checks of
`conventions` and of `silence`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Observation
from rtrakf_ros.core.gate import Judge
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.integrity.channels import channels_of
from rtrakf_ros.pipeline.integrity.checks.conventions import Conventions, Discovery
from rtrakf_ros.pipeline.integrity.checks.ratios import CRAB
from rtrakf_ros.pipeline.integrity.checks.repeats import Repeats
from rtrakf_ros.pipeline.integrity.checks.silence import Silence
from rtrakf_ros.pipeline.integrity.checks.standby import INTERVAL, Standby
from rtrakf_ros.pipeline.integrity.epochs import Epochs
from rtrakf_ros.pipeline.integrity.exclusion import Exclusion
from rtrakf_ros.pipeline.integrity.findings import Findings
from rtrakf_ros.pipeline.integrity.hypotheses import EPOCH, Checkpoint
from rtrakf_ros.pipeline.integrity.inflation import Inflation
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor, SensorSuite, without
from rtrakf_ros.pipeline.integrity.outliers import Checks, Outliers
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.run import ModelRun, Parts
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.timing.clock import SECOND

ROUND = SECOND


class FaultDetector:
    """Sees every measurement in the order of the stamps, before and after its step."""

    run: ModelRun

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
            w.name: Checks(w, Repeats(w, suite, faults), Standby(w, suite), channels_of(w, suite))
            for w in suite.monitors
        }
        channels = [channel for checks in self._checks.values() for channel in checks.channels]
        driven = bool(settings.control_topic or suite.driver)
        self._silence = Silence(suite, self._ledger, driven=driven)
        self.inflation = Inflation(suite)
        self._conventions = Conventions(suite, self._setup, faults, self.inflation)
        self._epochs = epochs = Epochs(self._parts, suite, channels, self._guess)
        is_odom = settings.world_frame.lstrip("/") == settings.odom_frame.lstrip("/")
        self._exclusion = Exclusion(
            suite, epochs.bank, epochs.priors, self.inflation,
            Findings(suite, self._ledger, self._engine),
            restart=self.restart, is_continuous=is_odom and not self._is_located,
        )  # fmt: skip
        self._outliers = Outliers(self._engine, suite, epochs, self._exclusion, self.inflation)
        self._next_round = NEVER
        self._observation: Observation | None = None
        self.follow(run)

    def follow(self, run: ModelRun, *, placed: bool = False) -> None:
        """The state has been begun anew, or `placed` by hand. No hypothesis bears on it."""
        self.run = self._exclusion.run = run
        self._exclusion.release_all(self._epochs.now)
        self.inflation.shifts.clear()
        self._epochs.priors.placed_at = self._epochs.now if placed else NEVER
        self._forget()

    def _forget(self) -> None:
        self._epochs.forget()
        self.inflation.lean(None)
        self._awaited, self._outliers.ruled = self.run.awaits, None

    def restart(self, *, keep_place: bool = True) -> bool:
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
        monitor, repeats, standby, _ = checks = self._checks[sensor.name]
        if stamp >= self._epochs.next_review:
            self._review(stamp)
        if stamp - monitor.heard > monitor.patience:
            self._silence.broken(monitor, stamp)
        values = whole = reading[0].tolist()
        if monitor.hear(stamp, values, reading[1]):
            self._epochs.begin_here(stamp, keep=monitor)
        if stale := repeats.screen(stamp, values):
            values = without(values, stale)
        if monitor.compared:
            monitor.batch.append((stamp, values))
        monitor.latest = values = monitor.rescaled(values) if monitor.factors else values
        if standby.compares and self._epochs.has_hypotheses:
            self._compare_standby(checks, stamp)
        if was_out := bool(monitor.excluded):
            self._test_excluded(checks, stamp)
        values = standby.screened(stamp, values)
        if was_out:
            values = without(values, monitor.excluded.union(monitor.rates * monitor.feigns_rest))
        elif stamp < monitor.held_until and not math.isnan(values[monitor.held[0]]):
            values = self._outliers.hold(checks, stamp, values)

        if not monitor.believe(stamp, values):  # It still gives an output, until it is named.
            if stale and (repeats.named or monitor.drives):
                raise MessageError("its value is the one before", "repeated")
            if monitor.excluded and not (monitor.rates and self.run.at_rest):
                raise MessageError("the other sensors contradict it", "contradicted")
        return reading if values is whole else (np.array(values), reading[1])

    def _compare_standby(self, checks: Checks, stamp: int) -> None:
        monitor, _, standby, channels = checks
        x, P = self._engine.x, self._engine.P
        if not (compared := standby.compare(stamp, x, P, learn=self.may_learn())):
            return
        e, H, variances = compared
        for channel in channels:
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
        self._epochs.signatures.update(monitor.first, y, e, H, P, R, 0.0, variances, fused=False)

    def _test_excluded(self, checks: Checks, stamp: int) -> None:
        monitor, _, standby, channels = checks
        episodes = self._exclusion.episodes
        for channel in channels:
            episode, rows = episodes.get(channel), channel.rows
            if not episode or stamp - episode.tested_at < 0.9 * INTERVAL:
                continue
            if rows[0] in standby.skids and standby.is_checked(rows[0], stamp):
                continue
            e, H, spread, noise = self._outliers.residual(monitor, stamp)
            if not np.isnan(e[rows]).all():
                variances = (spread + noise)[rows] + [monitor.claim(row) ** 2 for row in rows]
                self._exclusion.test(channel, stamp, np.nan_to_num(e[rows]), H[rows], variances)

    def motion(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return the transition up to a stamp. Forecasts ask too, so it changes nothing."""
        if stamp > self._silence.told_until:
            return self._silence.motion(transition, stamp, self._engine.x)
        return transition

    def may_learn(self) -> bool:
        """Whether innovations are evidence of noise."""
        return self._epochs.may_learn()

    def judge(self, sensor: Sensor, stamp: int, observation: Observation) -> Judge:
        """Take note of what the filter is about to observe, and return who rules on an outlier."""
        self._observation, checks = observation, self._checks[sensor.name]
        return functools.partial(self._outliers.decide, checks, stamp, observation)

    def arrive(self, stamp: int, transition: ExtendedTransition | None) -> None:
        """Take note that the filter has moved on to a stamp."""
        epochs = self._epochs
        epochs.now = stamp
        if transition and epochs.has_hypotheses:
            epochs.signatures.predict(transition.F)

    def note(self, sensor: Sensor, estimate: Estimate) -> None:
        """Take note of a measurement's result."""
        checks, epochs, ruled = self._checks[sensor.name], self._epochs, self._outliers.ruled
        monitor, observation, self._observation = checks.monitor, self._observation, None
        if observation is None or not epochs.has_hypotheses:
            return
        monitor.outliers, self._outliers.ruled = monitor.outliers + 1 if ruled else 0, None
        seconds, R = epochs.seconds(epochs.now), estimate.R
        step = monitor.first, observation.y, estimate.innovation, observation.H, self._engine.P
        if ruled is None:
            epochs.signatures.update(*step, R, seconds)
        else:
            R = R if ruled.R is None else ruled.R
            epochs.signatures.update(*step, R, seconds, ruled.variances, fused=not estimate.outlier)
        if len(monitor.rates) < len(monitor.rows) and epochs.now >= monitor.held_until:
            self._outliers.note_surprise(
                checks, estimate, is_moved=bool(ruled and ruled.has_jumped)
            )
        if monitor.rates and self.run.at_rest and (wheels := sensor.measurement.speedometer):
            epochs.rest_on(monitor, wheels.row)

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say what the model finds wrong with a sensor's set-up."""
        if complaint := self.run.complaint(sensor):
            yield complaint

    def _review(self, stamp: int) -> None:
        epochs, suite = self._epochs, self._suite
        epochs.next_review = stamp + EPOCH
        if stamp >= self._next_round:
            self._next_round = stamp + ROUND - EPOCH // 2
            for monitor in suite.monitors:
                monitor.review()
            self._silence.review(stamp, self._engine.x)
            if suite.driver:
                suite.trusts_driver = not (self.run.awaits or self.run.complaint(suite.driver.name))
            for discovery in self._conventions.review(stamp):
                self._mend(discovery)
        if not epochs.has_hypotheses:
            return
        if self.run.awaits != self._awaited or self._awaited == "position":
            self._forget()
        elif not self._exclusion.episodes and epochs.is_calm(stamp):
            return
        epochs.close(stamp)
        adopted = self._exclusion.review(stamp)
        if adopted and adopted.channel and adopted.abrupt and not adopted.channel.stands_by:
            self._conventions.retire(adopted.channel.monitor)
        epochs.begin_next(stamp, after_a_fault=bool(adopted))
        self.inflation.review(stamp, epochs.bank, self._engine.P)
        if not (epochs.may_learn() or adopted):
            self._outliers.hold_suspect(stamp)

    def _mend(self, discovery: Discovery) -> None:
        """Start anew after a wrong convention, from which nothing can have been learned."""
        monitor, has_misled, heading = discovery
        self._exclusion.dismiss(monitor)
        if has_misled:
            self._guess.restore_noise()
            self.restart(keep_place=not monitor.place_rows)
        if heading is not None:
            self.run.place(self._suite.heading, np.array([heading]), np.array([[CRAB**2 / 4]]))
            self._forget()
