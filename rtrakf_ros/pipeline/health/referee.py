"""The one place that decides which sensor to believe.

Each reading is screened for what is no measurement (`repeats`), for a rest that others deny
(`standby`) and for a leap (`jumps`). Once a round the sensors are compared with each other
(`comparison`), and those that are overdue are named (`silence`).
"""

import math
from collections.abc import Iterator

import numpy as np

from rtrakf_ros.core import Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.health.comparison.hearing import Hearing
from rtrakf_ros.pipeline.health.comparison.pairing import Pairing
from rtrakf_ros.pipeline.health.doubt import Doubts
from rtrakf_ros.pipeline.health.jumps import Jumps
from rtrakf_ros.pipeline.health.repeats import Repeats
from rtrakf_ros.pipeline.health.silence import Silence
from rtrakf_ros.pipeline.health.standby import Standby
from rtrakf_ros.pipeline.health.straying import Straying
from rtrakf_ros.pipeline.health.witness import NEVER, Bench, Witness
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.inertial.model import Inertial
from rtrakf_ros.pipeline.models.kinematic import Kinematic
from rtrakf_ros.pipeline.models.motion import moved
from rtrakf_ros.pipeline.models.navigator import Navigator, Parts
from rtrakf_ros.pipeline.models.planar import Planar
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.timing.clock import SECOND

ROUND = SECOND


class Referee:
    """Sees every measurement in the order of the stamps, before and after its step."""

    navigator: Navigator

    def __init__(self, parts: Parts, ledger: Ledger) -> None:
        self._engine, self._model, self._ledger = parts.engine, parts.motion.model, ledger
        inertial = isinstance(self._model, Inertial)
        witnesses = [Witness(s, drives=inertial and "accel_x" in s.measures) for s in parts.sensors]
        self._bench = Bench(witnesses, list(parts.state_names))
        self._driven = bool(parts.settings.control_topic) or inertial

    def begin(self, navigator: Navigator) -> None:
        """Follow a new run of the state, in which every sensor is heard afresh."""
        self.navigator, bench, model = navigator, self._bench, self._model
        faults = self._ledger.faults
        faults.end_all(but="clock")
        for witness in bench.witnesses:
            witness.begin()
        self._doubts = doubts = Doubts()
        self._cases = {
            w.name: (w, Repeats(w, bench, faults), Standby(w, bench, faults, doubts))
            for w in bench.witnesses
        }
        self._silence = Silence(bench, self._ledger, driven=self._driven)
        straight = isinstance(model, Planar) and not model.holonomic
        pairing = Pairing(
            bench, body_velocity=not isinstance(model, Kinematic), goes_where_it_faces=straight
        )
        self._hearing = Hearing(pairing, faults, doubts, lambda since: self._jumps.dismiss(since))
        self._jumps: Jumps = Jumps(bench, faults, doubts, self._forecast, self._hearing.forget)
        self._straying = Straying(bench, faults, doubts)
        self._stamp = self._next_round = NEVER

    def recall(self, earlier: "Referee") -> None:
        """Among peers, hold a sensor back only where an earlier pass through these data did."""
        for witness, before in zip(self._bench.witnesses, earlier._bench.witnesses, strict=True):
            witness.held_before = set(before.held)

    def screen(self, sensor: Sensor, stamp: int, reading: Reading) -> Reading:
        """Return the reading with NaN for what is withheld, or raise MessageError."""
        witness, repeats, standby = self._cases[sensor.name]
        if stamp >= self._next_round:
            self._hold_round(stamp)
        if stamp - witness.heard > witness.patience:
            self._silence.broken(witness, stamp)
        values = whole = reading[0].tolist()
        witness.heard, witness.declared = stamp, (reading[1], witness.declared[0])
        witness.recent.append((stamp, values))

        if stale := repeats.screen(stamp, values):
            values = _without(values, stale)
        witness.latest = values
        if denied := standby.denied(stamp, values):
            values = _without(values, denied)
        if witness.compared:
            witness.batch.append((stamp, values))
        doubted = [*witness.discredited]
        if witness.factors:
            values, doubted = witness.rescaled(values), [*witness.discredited - {*witness.factors}]
        if sensor.name in self._jumps.held:
            witness.note_held(stamp)
            doubted += self._jumps.screen(witness, stamp, np.array(values), self._stamp)
        if withheld := doubted + standby.waiting(stamp, whole):
            values = _without(values, withheld)

        if not witness.believe(stamp, values):  # It still gives an output, until it is named.
            if stale and (repeats.named or witness.drives):
                raise MessageError("its value is the one before", "repeated")
            if doubted and (witness.discredited or self._jumps.has_named(witness)):
                raise MessageError("the other sensors contradict it", "contradicted")
        return reading if values is whole else (np.array(values), reading[1])

    def motion(self, transition: ExtendedTransition, stamp: int) -> ExtendedTransition:
        """Return the transition up to a stamp. Forecasts ask too, so it changes nothing."""
        if stamp > self._silence.told_until:
            transition = self._silence.motion(transition, stamp)
        return self._doubts.applied(transition, stamp) if self._doubts.reopened else transition

    def may_learn(self) -> bool:
        """Whether innovations are evidence of noise, and not of a dispute that is still open."""
        for name in self._jumps.held:
            if self._cases[name][0].drifting:
                return False
        return not self._hearing.undecided

    def judge(self, sensor: Sensor, stamp: int, surprise: Surprise) -> Ruling:
        """Decide on a measurement that did not pass the gate."""
        witness, repeats, _ = self._cases[sensor.name]
        related = (*filter(None, witness.measures), "place", "vx", "accel_x")
        others = self._bench.tell(related, stamp, but=witness)
        if others and repeats.accuse():
            return Ruling(Verdict.REJECT)
        ruling = self.navigator.excuse(sensor, surprise)
        if ruling is None and (not self.navigator.awaits or self.navigator.parked):
            ruling = self._jumps.judge(witness, stamp, surprise)
        return ruling or Ruling(surprise.verdict)

    def note(self, sensor: Sensor, stamp: int, estimate: Estimate) -> None:
        """Take note of a measurement's result."""
        witness = self._cases[sensor.name][0]
        witness.estimate = estimate
        if witness.place_rows and not self.navigator.awaits:
            self._jumps.note(witness, stamp, estimate)
        if self._doubts.reopened and stamp > self._stamp:
            self._doubts.done()
        self._stamp = stamp

    def widen(self, P: Matrix, stamp: int) -> Matrix:
        """Return the published covariance with what is in dispute."""
        return self._doubts.widen(P, stamp) if self._doubts.doubts else P

    def complaints(self, sensor: str) -> Iterator[str]:
        """Say what the model finds wrong with a sensor's set-up."""
        if complaint := self.navigator.complaint(sensor):
            yield complaint

    def _hold_round(self, stamp: int) -> None:
        self._next_round, x, P = stamp + ROUND, self._engine.x, self._engine.P
        for witness in self._bench.witnesses:
            witness.review()
        self._hearing.hold(stamp, x, P, self._jumps.held, has_heading=not self.navigator.awaits)
        for witness in self._bench.witnesses:
            witness.batch.clear()
        self._silence.review(stamp, x)
        self._jumps.review(stamp)
        self._straying.review(stamp, x, P, explained=not self._hearing.is_calm)
        self._doubts.review(stamp)

    def _forecast(self, stamp: int) -> tuple[Vector, Matrix]:
        """Return the state at a stamp, and the covariance of a moment ago."""
        dt = (stamp - self._stamp) / SECOND
        transition = self.navigator.transition(dt, None) if dt > 0 else None
        return moved(self._engine.x, transition), self._engine.P


def _without(values: list[float], rows: list[int]) -> list[float]:
    values = values.copy()
    for row in rows:
        values[row] = math.nan
    return values
