"""Once a round: leave out what is shown to be wrong, take it back, and own up to the rest."""

from collections.abc import Callable

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.comparison import charges
from rtrakf_ros.pipeline.health.comparison.bearings import Offset
from rtrakf_ros.pipeline.health.comparison.charges import Charge
from rtrakf_ros.pipeline.health.comparison.gauges import Course, Gauge
from rtrakf_ros.pipeline.health.comparison.habits import Habits
from rtrakf_ros.pipeline.health.comparison.mending import Mender
from rtrakf_ros.pipeline.health.comparison.pairing import Pairing, Question
from rtrakf_ros.pipeline.health.comparison.pairs import Pair
from rtrakf_ros.pipeline.health.doubt import Doubts
from rtrakf_ros.pipeline.health.witness import Witness
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

PASSING, LASTING = 2 * SECOND, 30 * SECOND
"""The time constants of the doubt after one round's disagreement, and after a conflict."""
STALE = 5 * SECOND
"""A disturbance that can no longer be seen for so long is taken to be over."""


class Hearing:
    """Keeps who is guilty, and which conflicts are open."""

    def __init__(
        self, pairing: Pairing, faults: Faults, doubts: Doubts, on_guilt: Callable[[int], None]
    ) -> None:
        """`on_guilt` hears from which stamp on the filter was misled."""
        self._gauges, self._questions = pairing.gauges, pairing.questions
        self._faults, self._doubts, self._on_guilt = faults, doubts, on_guilt
        self._bench = pairing.bench
        self._mender = Mender(pairing, doubts)
        self._habits = Habits(pairing, faults)
        self._guilty: dict[tuple[Question, Gauge], Charge] = {}
        self._conflicts: dict[Pair, tuple[str, str]] = {}
        self.undecided = False
        """Whether sensors in use have lately come to disagree."""
        for gauge in self._gauges:
            gauge.witness.compared = True

    @property
    def is_calm(self) -> bool:
        return not (self._guilty or self._conflicts)

    def forget(self, witness: Witness) -> None:
        """Compare nothing across a leap of a sensor's position."""
        for gauge in self._gauges:
            if gauge.witness is witness and gauge.rows[0] in witness.place_rows:
                gauge.points.clear()
                witness.batch.clear()
                for pair in (p for question in self._questions for p in question.pairs):
                    if gauge in pair.gauges and isinstance(pair, Offset) and not gauge.is_out:
                        pair.reconcile()

    def hold(self, stamp: int, x: Vector, P: Matrix, held: set[str], *, has_heading: bool) -> None:
        """Hold a round. `held` names the sensors whose leap is being looked into."""
        self._mender.remember(stamp, x, P, has_heading=has_heading)
        turning = 0.0
        for gauge in self._gauges:
            gauge.digest()
            if gauge.fields == ["yaw_rate"] and gauge.points and not gauge.is_out:
                turning = max(turning, abs(gauge.latest))
        self.undecided = False
        for question in self._questions:
            for pair in question.pairs:
                pair.examine(turning)
            if not self.is_calm or any(pair.odd for pair in question.pairs):
                self._acquit(question, stamp)
                self._accuse(question)
                for pair in question.pairs:
                    self._own_up(question, pair, stamp, held)
        self._habits.review()

    def _acquit(self, question: Question, stamp: int) -> None:
        for (asked, gauge), charge in list(self._guilty.items()):
            if asked is question and _is_over(gauge, charge, stamp):
                del self._guilty[question, gauge]
                end = max(pair.until for pair in charge.pairs)
                self._faults.end(gauge.name, charge.kind, end, question.name)
                alike = (
                    other.name == gauge.name and other.rows == gauge.rows
                    for _, other in self._guilty
                )
                if not any(alike):
                    gauge.witness.discredited.difference_update(gauge.rows)
                    gauge.witness.factors.pop(gauge.rows[0], None)
                for pair in question.pairs:
                    if gauge in pair.gauges:
                        pair.reconcile()

    def _accuse(self, question: Question) -> None:
        at_odds = [pair for pair in question.pairs if pair.at_odds]
        for pair in at_odds:
            if isinstance(pair, Offset) and pair.reverses and pair.speed and not pair.speed.is_out:
                self._convict(question, pair.speed, charges.reversed_speed(pair))
        for gauge in dict.fromkeys(gauge for pair in at_odds for gauge in pair.gauges):
            known = self._guilty.get((question, gauge))
            # A compass that turns the wrong way is also off by some angle, which says less.
            is_open = (
                known.kind == "disturbance"
                if known
                else not gauge.is_out or question.name != "heading"
            )
            if is_open and (charge := charges.charge(question, gauge)):
                self._convict(question, gauge, charge)

    def _convict(self, question: Question, gauge: Gauge, charge: Charge) -> None:
        known, was_in_use = (
            self._guilty.get((question, gauge)),
            not (gauge.is_out or gauge.stands_by),
        )
        since = start = min(pair.since for pair in charge.pairs)
        if charge.kind == "convention" and not any(pair.proven for pair in charge.pairs):
            start = gauge.witness.first_heard
            for lesser in ("disturbance", "conflict", *["convention"] * (gauge.fields == ["yaw"])):
                self._faults.withdraw(gauge.name, lesser, start)
        elif known and known.kind != charge.kind:
            self._faults.withdraw(gauge.name, known.kind, since)
        for pair in question.pairs:
            if gauge in pair.gauges and (named := self._conflicts.pop(pair, None)):
                self._faults.withdraw(*named, pair.since)
            if gauge in pair.gauges and charge.kind != "unseen_motion":
                self._doubts.settle(pair)
        witness, row = gauge.witness, gauge.rows[0]
        if charge.factor and gauge.is_rate and len(self._bench.readers(gauge.fields[0])) == 1:
            witness.factors[row] = charge.factor
            charge = charge._replace(
                account=charge.account._replace(done=wording.rescaled(charge.factor))
            )
        self._guilty[question, gauge] = charge
        gauge.witness.discredited.update(gauge.rows)
        if not (gauge.stands_by and charge.kind == "disturbance"):  # Those are known to slip.
            self._faults.report(gauge.name, charge.kind, start, charge.account, question.name)
        if was_in_use:
            apart = question.bounded(max(abs(pair.apart) for pair in charge.pairs))
            self._mender.mend(question, apart, start - SECOND)
            self._on_guilt(start - PASSING)
            for witness, _ in self._bench.readers("place"):
                self._faults.withdraw(witness.name, "conflict", start)

    def _own_up(self, question: Question, pair: Pair, stamp: int, held: set[str]) -> None:
        """Widen the covariance for two gauges that differ while neither is known to be wrong."""
        subject = f"{question.name} {pair.first.name} {pair.second.name}"
        charged = [charge.kind for charge in self._guilty.values() if pair in charge.pairs]
        leaps = any(g.name in held and not (g.is_rate or g.witness.drifting) for g in pair.gauges)
        settled = charged or leaps or pair.skids or pair.first.is_out or pair.second.is_out
        if pair.odd and (not settled or "unseen_motion" in charged):
            sizes = dict.fromkeys(question.states, question.bounded(pair.apart))
            if question.is_angular and not pair.first.witness.is_fix:
                stray = self._mender.stray(pair.since - SECOND, pair.apart)
                sizes.update(dict.fromkeys(self._bench.place, stray))
            # A course swings with every reflection.
            if pair.until > stamp - STALE and (pair.at_odds or not isinstance(pair.first, Course)):
                self._doubts.doubt(pair, sizes, pair.until, LASTING if pair.at_odds else PASSING)
        if settled or not pair.odd:
            if named := self._conflicts.pop(pair, None):
                self._faults.end(*named, pair.until, subject)
            return
        self.undecided |= stamp - pair.since < LASTING and pair.until >= stamp - PASSING
        if pair.at_odds:
            known = self._conflicts.get(pair)
            self._mender.loosen(question, pair, begins=known is None)
            gauge, kind, account = charges.stalemate(question, pair)
            if known and known[1] != kind:
                self._faults.withdraw(*known, pair.since)
            self._conflicts[pair] = gauge.name, kind
            self._faults.report(gauge.name, kind, pair.since, account, subject)


def _is_over(gauge: Gauge, charge: Charge, stamp: int) -> bool:
    pairs = charge.pairs
    if charge.kind in ("frozen", "unseen_motion") and not gauge.unchanged:
        return True
    if charge.kind == "disturbance" and all(pair.judged_at < stamp - STALE for pair in pairs):
        return True
    if isinstance(pairs[0], Offset) and gauge is pairs[0].speed and not pairs[0].reverses:
        return True
    if charge.kind == "convention":
        return any(not pair.odd and pair.confirmed_at >= pair.until - STALE for pair in pairs)
    return charge.kind != "frozen" and not all(pair.odd for pair in pairs)
