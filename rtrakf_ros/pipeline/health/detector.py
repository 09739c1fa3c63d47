"""Fault detection and exclusion: the one place that decides which sensor to believe.

Each reading is screened for what is no measurement (`repeats`), for a rest that others deny
(`standby`) and for a leap (`jumps`). Once a round the sensors are compared with each other
(`comparison`), and those that are overdue are named (`silence`).
"""

import math
from collections.abc import Iterator

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.health.comparison.exclusion import Exclusion
from rtrakf_ros.pipeline.health.comparison.pairing import Pairing
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.jumps import Jumps
from rtrakf_ros.pipeline.health.monitor import NEVER, Monitor, SensorSuite
from rtrakf_ros.pipeline.health.repeats import Repeats
from rtrakf_ros.pipeline.health.silence import Silence
from rtrakf_ros.pipeline.health.standby import Standby
from rtrakf_ros.pipeline.health.straying import Straying
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.kinematic import Kinematic
from rtrakf_ros.pipeline.models.planar import Planar
from rtrakf_ros.pipeline.models.run import ModelRun, Parts, moved
from rtrakf_ros.pipeline.timing.clock import SECOND

ROUND = SECOND


class FaultDetector:
    """Sees every measurement in the order of the stamps, before and after its step."""

    run: ModelRun

    def __init__(self, parts: Parts, driver: str | None, ledger: Ledger) -> None:
        self._engine, self._model, self._ledger = parts.engine, parts.motion.model, ledger
        tested = parts.settings.fault_detection
        monitors = [Monitor(s, drives=s.name == driver, tested=tested) for s in parts.sensors]
        self._suite = SensorSuite(monitors, list(parts.state_names))
        self._driven = bool(parts.settings.control_topic or driver)

    def begin(self, run: ModelRun) -> None:
        """Follow a new run of the state, in which every sensor starts afresh."""
        self.run, suite, model = run, self._suite, self._model
        faults = self._ledger.faults
        faults.end_all(but="clock")
        for monitor in suite.monitors:
            monitor.begin()
        self._inflation = inflation = Inflation()
        self._checks = {
            w.name: (w, Repeats(w, suite, faults), Standby(w, suite, faults, inflation))
            for w in suite.monitors
        }
        self._silence = Silence(suite, self._ledger, driven=self._driven)
        straight = isinstance(model, Planar) and not model.holonomic
        pairing = Pairing(
            suite, body_velocity=not isinstance(model, Kinematic), goes_where_it_faces=straight
        )
        self._exclusion = Exclusion(
            pairing, faults, inflation, lambda since: self._jumps.dismiss(since)
        )
        self._jumps: Jumps = Jumps(suite, faults, inflation, self._forecast, self._exclusion.forget)
        self._straying = Straying(suite, faults, inflation)
        self._stamp = self._next_round = NEVER

    def recall(self, earlier: "FaultDetector") -> None:
        """Among peers, hold a sensor back only where an earlier pass through these data did."""
        for monitor, before in zip(self._suite.monitors, earlier._suite.monitors, strict=True):
            monitor.held_before = set(before.held)

    def screen(self, sensor: Sensor, stamp: int, reading: Reading) -> Reading:
        """Return the reading with NaN for what is withheld, or raise MessageError."""
        monitor, repeats, standby = self._checks[sensor.name]
        if stamp >= self._next_round:
            self._run_round(stamp)
        if stamp - monitor.heard > monitor.patience:
            self._silence.broken(monitor, stamp)
        values = whole = reading[0].tolist()
        monitor.heard, monitor.declared = stamp, (reading[1], monitor.declared[0])
        monitor.recent.append((stamp, values))

        if stale := repeats.screen(stamp, values):
            values = _without(values, stale)
        monitor.latest = values
        if denied := standby.denied(stamp, values):
            values = _without(values, denied)
        if monitor.compared:
            monitor.batch.append((stamp, values))
        suspect = [*monitor.excluded]
        if monitor.factors:
            values, suspect = monitor.rescaled(values), [*monitor.excluded - {*monitor.factors}]
        if sensor.name in self._jumps.held:
            monitor.note_held(stamp)
            suspect += self._jumps.screen(monitor, stamp, np.array(values), self._stamp)
        if withheld := suspect + standby.waiting(stamp, whole):
            values = _without(values, withheld)

        if not monitor.believe(stamp, values):  # It still gives an output, until it is named.
            if stale and (repeats.named or monitor.drives):
                raise MessageError("its value is the one before", "repeated")
            if suspect and (monitor.excluded or self._jumps.has_named(monitor)):
                raise MessageError("the other sensors contradict it", "contradicted")
        return reading if values is whole else (np.array(values), reading[1])

    def motion(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return the transition up to a stamp. Forecasts ask too, so it changes nothing."""
        if stamp > self._silence.told_until:
            transition = self._silence.motion(transition, stamp)
        return (
            self._inflation.applied(transition, stamp) if self._inflation.reopened else transition
        )

    def may_learn(self) -> bool:
        """Whether innovations are evidence of noise, and not of a conflict that is not resolved."""
        for name in self._jumps.held:
            if self._checks[name][0].drifting:
                return False
        return not self._exclusion.undecided

    def decide(self, sensor: Sensor, stamp: int, outlier: Surprise) -> Ruling:
        """Decide on a measurement that did not pass the gate."""
        monitor, repeats, _ = self._checks[sensor.name]
        related = (*filter(None, monitor.measures), "place", "vx", "accel_x")
        others = self._suite.tell(related, stamp, but=monitor)
        if others and repeats.withhold_levels():
            return Ruling(Verdict.REJECT)
        decision = self.run.explain_outlier(sensor, outlier)
        if decision is None and (not self.run.awaits or self.run.at_rest):
            decision = self._jumps.decide(monitor, stamp, outlier)
        return decision or Ruling(outlier.verdict)

    def note(self, sensor: Sensor, stamp: int, estimate: Estimate) -> None:
        """Take note of a measurement's result."""
        monitor = self._checks[sensor.name][0]
        monitor.estimate = estimate
        if monitor.place_rows and not self.run.awaits:
            self._jumps.note(monitor, stamp, estimate)
        if self._inflation.reopened and stamp > self._stamp:
            self._inflation.done()
        self._stamp = stamp

    def inflated(self, P: Matrix, stamp: int) -> Matrix:
        """Return the published covariance inflated by what the sensors disagree on."""
        return self._inflation.inflated(P, stamp) if self._inflation.terms else P

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say what the model finds wrong with a sensor's set-up."""
        if complaint := self.run.complaint(sensor):
            yield complaint

    def _run_round(self, stamp: int) -> None:
        self._next_round, x, P = stamp + ROUND, self._engine.x, self._engine.P
        for monitor in self._suite.monitors:
            monitor.review()
        self._exclusion.test(stamp, x, P, self._jumps.held, has_heading=not self.run.awaits)
        for monitor in self._suite.monitors:
            monitor.batch.clear()
        self._silence.review(stamp, x)
        self._jumps.review(stamp)
        self._straying.review(stamp, x, P, explained=not self._exclusion.is_consistent)
        self._inflation.review(stamp)

    def _forecast(self, stamp: int) -> tuple[Vector, Matrix]:
        """Return the state at a stamp, and the covariance of a moment ago."""
        dt = (stamp - self._stamp) / SECOND
        transition = self.run.transition(dt, None) if dt > 0 else None
        return moved(self._engine.x, transition), self._engine.P


def _without(values: list[float], rows: list[int]) -> list[float]:
    values = values.copy()
    for row in rows:
        values[row] = math.nan
    return values
