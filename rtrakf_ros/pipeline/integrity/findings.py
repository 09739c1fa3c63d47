"""What is said of a channel's exclusion. It is reworded as long as the evidence comes in."""

import math
from dataclasses import dataclass, field

from rtrakf_ros.core import Engine, Matrix, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.channels import SCALE, STEP, TRAVEL, Channel
from rtrakf_ros.pipeline.integrity.hypotheses import Hypothesis
from rtrakf_ros.pipeline.integrity.monitor import SensorSuite, is_at_rest, length
from rtrakf_ros.pipeline.ledger import Account, Ledger
from rtrakf_ros.pipeline.timing.clock import SECOND

SURE = math.log(99)
"""A sensor is blamed only at these log odds against any other. Otherwise it is a conflict."""
DISPUTED = 3 * SECOND
"""A field that stands by is known to slip, and casts doubt on another only for longer than this."""


@dataclass(eq=False)
class Episode:
    """One exclusion of one channel."""

    hypothesis: Hypothesis
    channel: Channel
    parameters: Vector
    """The fault's offset and its slope or scale, for each row in turn."""
    tested_at: int
    trust: float = 0.0
    """The log odds that it has been sound since `agreeing_since`."""
    agreeing_since: int = 0
    residual: tuple[Vector, Matrix] | None = None
    """The latest, with its Jacobian."""
    mirrored: float = 0.0
    """For how many epochs a speed has been the opposite of the filter's."""
    worst: float = 0.0
    is_stuck: bool = True
    is_at_rest: bool = True
    witnesses: dict[str, None] = field(default_factory=dict)
    named: tuple[str, str] | None = None
    """The sensor and the kind under which it has been reported."""

    def __post_init__(self) -> None:
        self.parameters = self.parameters[: 2 * len(self.channel.rows)]
        seen = self.channel.monitor.last_seen
        is_turn = self.channel.quantity in q.ANGULAR_VELOCITY
        self.start = seen if is_turn and seen is not None else self.hypothesis.before.x
        """The state from which a motion that it has not seen counts."""
        self.worst = length(self.expected(self.channel.latest()))
        self._note_values()

    def expected(self, y: Vector) -> Vector:
        """Return the residual that the fault gives a reading."""
        return self.parameters[::2] + self.channel.is_rate * self.parameters[1::2] * y

    def note(self, stamp: int, e: Vector, H: Matrix, evidence: float) -> None:
        seconds = (stamp - self.tested_at) / SECOND
        if not self.trust:
            self.agreeing_since = stamp
        self.trust, self.residual = max(self.trust + evidence, 0.0), (e, H)
        if not self.trust:
            self.worst = max(self.worst, length(e))
            self._note_values()
            if self.hypothesis.shape is not SCALE:
                self.parameters[::2] += (e - self.parameters[::2]) * min(seconds, 1.0) / 2
        self.tested_at = stamp

    def _note_values(self) -> None:
        self.is_stuck &= self.channel.is_stuck()
        self.is_at_rest &= is_at_rest(self.channel.monitor.latest)


class Findings:
    """Writes into the ledger."""

    def __init__(self, suite: SensorSuite, ledger: Ledger, engine: Engine) -> None:
        self._engine = engine
        self._suite, self._ledger, self._faults = suite, ledger, ledger.faults

    def tell(self, episode: Episode, rival: tuple[Channel | None, float], stamp: int) -> None:
        """`rival` is the likeliest other culprit, with its log odds."""
        channel, (other, odds) = episode.channel, rival
        episode.witnesses.update(dict.fromkeys(channel.witnesses(stamp)))
        kind, account = self._account(episode)
        sensor, is_harmless = channel.name, channel.stands_by and kind == "disturbance"
        is_disputed = other and other.name != sensor and odds > -SURE / (1 + other.stands_by)
        is_due = not is_harmless or stamp - episode.hypothesis.onset > DISPUTED
        if other and is_disputed and is_due and kind != "unseen_motion":
            first, second = (other, channel) if channel.stands_by else (channel, other)
            size = wording.amount(episode.worst, channel.unit)
            account = wording.conflict(first.name, second.name, _what(channel), size)
            sensor, kind = first.name, "conflict"
            is_harmless = self._faults.goes_on(sensor, "convention")
        self._report(episode, None if is_harmless else (sensor, kind), account)

    def _report(self, episode: Episode, named: tuple[str, str] | None, account: Account) -> None:
        if episode.named != named:
            self.withdraw(episode)
        if named:
            self._faults.report(*named, episode.hypothesis.onset, account, _subject(episode))
        episode.named = named

    def _account(self, episode: Episode, done: str = wording.HELD) -> tuple[str, Account]:
        channel, others = episode.channel, [*episode.witnesses]
        name, size = channel.name, wording.amount(episode.worst, channel.unit)
        if channel.is_rate and episode.is_at_rest and not channel.monitor.is_imu:
            moved = self._engine.x - episode.start
            way = length(moved[self._suite.moved_by(channel.quantity)])
            return "unseen_motion", wording.unseen(name, others, channel.quantity, way)
        if channel.is_rate and episode.is_stuck:
            if channel.latest().any():
                return "frozen", wording.frozen(name, channel.fields, others)
            kept = channel.monitor.fields_without(channel.rows[0])
            return "frozen", wording.stuck_at_zero(name, _what(channel), others, kept)
        if episode.hypothesis.shape is STEP and not channel.is_rate:
            return "jump", wording.jumped(name, size, others, done, place=channel.is_place)
        if done == wording.FOLLOWED:
            return "conflict", wording.slid(name, size)
        return "disturbance", wording.contradicted(name, _what(channel), others, size)

    def withdraw(self, episode: Episode) -> None:
        if episode.named:
            self._faults.retract(*episode.named, _subject(episode))

    def end(self, episode: Episode, stamp: int) -> None:
        if episode.named:
            self._faults.end(*episode.named, stamp, _subject(episode))

    def followed(self, episode: Episode, stamp: int) -> None:
        episode.witnesses.update(dict.fromkeys(episode.channel.witnesses(stamp)))
        kind, account = self._account(episode, wording.FOLLOWED)
        self._report(episode, (episode.channel.name, kind), account)
        self.end(episode, stamp)

    def turned_around(self, episode: Episode) -> None:
        self.withdraw(episode)
        self._ledger.event("lost", "The filter faced backwards, and was turned around.")

    def biased(self, found: Hypothesis, channel: Channel, correction: Vector, stamp: int) -> None:
        suite, name = self._suite, channel.name
        states = [suite.states.index(q.bias_name(name, field)) for field in channel.fields]
        size = wording.amount(length(correction[states]), channel.unit)
        others = [w.name for w in suite.monitors if stamp - w.heard < w.patience and not w.drives]
        account = wording.biased(name, _what(channel), others, size)
        self._faults.report(name, "disturbance", found.onset, account)
        self._faults.end(name, "disturbance", stamp)

    def lost(self, found: Hypothesis, distance: float, stamp: int, *, placed: bool) -> None:
        """That is an event of the filter. Where several positions leapt together, each is named."""
        size = wording.amount(distance, "m")
        cause = "The pose that was set by hand was wrong" if placed else "The filter was lost"
        self._ledger.event("lost", f"{cause}, and the sensors put it right by {size}.")
        leapt = [w for w in self._suite.monitors if w.place_rows and w.held_until > found.onset]
        for monitor in leapt if len(leapt) > 1 and not placed else ():
            self._faults.report(monitor.name, "jump", found.onset, wording.moved(size))
            self._faults.end(monitor.name, "jump", stamp)


def _subject(episode: Episode) -> str:
    return f"{episode.channel.name} {episode.channel.fields[0]}"


def _what(channel: Channel) -> str:
    whole = dict.fromkeys(q.POSITION, "position") | dict.fromkeys(TRAVEL, "velocity")
    is_vector = len(channel.fields) > 1
    return (is_vector and whole.get(channel.quantity)) or wording.listed(channel.fields)
