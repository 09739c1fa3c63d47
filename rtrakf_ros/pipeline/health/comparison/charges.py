"""Of sensors that disagree, which is wrong, and in what way.

A gauge loses when a third sides with its opponent. Against one alone it loses only for a physical
reason: it is stuck, or it is in a larger unit, or the other is a satellite fix, which has no
conventions.
"""

import math
from typing import NamedTuple

from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.comparison.bearings import Offset
from rtrakf_ros.pipeline.health.comparison.gauges import Course, Gauge
from rtrakf_ros.pipeline.health.comparison.pairing import Question
from rtrakf_ros.pipeline.health.comparison.pairs import ROUNDS, Pair
from rtrakf_ros.pipeline.ledger import Account

OTHER_UNIT = 3.0
"""No slip makes one sensor read this many times as much as another."""
NEARER = 2.5
"""A third gauge takes sides when it is this many times as near to one as to the other."""


class Charge(NamedTuple):
    """A kind of fault, and the pairs that show it."""

    kind: str
    account: Account
    pairs: list[Pair]
    factor: float | None = None
    """The sign or unit that it is off by, where that is beyond doubt."""


def charge(question: Question, gauge: Gauge) -> Charge | None:
    """Return what is wrong with a gauge, if it is the one that is wrong."""
    own = {pair.other(gauge): pair for pair in question.pairs if gauge in pair.gauges}
    own = {other: pair for other, pair in own.items() if not other.is_out}
    against = [pair for pair in own.values() if pair.at_odds]
    if not against or gauge.witness.drives:
        return None
    opponents = [pair.other(gauge) for pair in against]
    if gauge.is_rate and gauge.unchanged > 1 and not all(other.unchanged for other in opponents):
        return _stuck(gauge, against, _names(opponents))
    seconds = [
        third
        for pair in question.pairs
        for opponent, third in (pair.gauges, pair.gauges[::-1])
        if opponent in opponents and third in own and _prefers(pair, own[third], own[opponent])
    ]
    if not seconds and any(pair.confirmed_at > against[0].since for pair in own.values()):
        return None  # It has an ally.
    names = _names(opponents + seconds)
    for pair in against:
        if account := _convention(gauge, pair, names, outvoted=bool(seconds)):
            factor = wording.usual_factor(pair.ratio(gauge) or 1.0)
            return Charge("convention", account, against, factor)
    if not seconds:
        return None
    size = wording.amount(max(pair.worst for pair in against), question.field)
    account = wording.contradicted(gauge.name, question.name, names, size)
    return Charge("disturbance", account, against)


def reversed_speed(pair: Offset) -> Charge:
    """Robots drive forwards. One that seems to back up, against its heading, has a wrong sign."""
    assert pair.speed
    wheels, names = pair.speed, _names([*pair.gauges])
    account = wording.convention(wheels.name, wheels.witness.fields, ["vx"], -1.0, names)
    return Charge("convention", account, [pair])


def stalemate(question: Question, pair: Pair) -> tuple[Gauge, str, Account]:
    """Word a disagreement that nothing decides, as a fault of the one that is in use."""
    gauge = pair.second if pair.first.stands_by else pair.first
    other, ratio = pair.other(gauge), pair.ratio(gauge)
    if ratio is not None and ratio < 0 and not (pair.proven or gauge.witness.is_fix):
        return gauge, "convention", wording.opposed(gauge.name, other.name, question.name)
    size = wording.amount(pair.worst, question.field)
    return gauge, "conflict", wording.conflict(gauge.name, other.name, question.name, size)


def _prefers(with_opponent: Pair, with_accused: Pair, dispute: Pair) -> bool:
    """Whether a third gauge, which is in the first two pairs, sides against the accused."""
    heard = min(with_opponent.judged_at, with_accused.judged_at) > dispute.since
    clear = with_accused.strained > 1 and with_accused.miss > NEARER * with_opponent.miss
    return heard and clear and not with_opponent.odd


def _names(gauges: list[Gauge]) -> list[str]:
    return [*dict.fromkeys(gauge.name for gauge in gauges)]


def _stuck(gauge: Gauge, pairs: list[Pair], names: list[str]) -> Charge:
    name, field, witness = gauge.name, gauge.fields[0], gauge.witness
    if gauge.latest:
        return Charge("frozen", wording.frozen(name, [field], names), pairs)
    if not (witness.is_imu or any(witness.recent[-1][1])):
        account = wording.unseen(name, field, names[0], pairs[0].apart, sure=False)
        return Charge("unseen_motion", account, pairs)
    account = wording.stuck_at_zero(name, field, names, witness.fields_without(gauge.rows[0]))
    return Charge("frozen", account, pairs)


def _convention(gauge: Gauge, pair: Pair, names: list[str], *, outvoted: bool) -> Account | None:
    """Word a disagreement as this gauge's wrong sign, unit or axis, if it is one."""
    witness, other, ratio = gauge.witness, pair.other(gauge), pair.ratio(gauge)
    if witness.is_fix:
        return None
    if isinstance(pair, Offset):
        angle = pair.offset * (1 if gauge is pair.first else -1)
        steady = gauge.fields == ["yaw"] and not (pair.proven or math.isnan(angle))
        beaten = outvoted or (isinstance(other, Course) and not pair.reverses)
        return wording.turned(gauge.name, angle, names) if steady and beaten else None
    beaten = outvoted or other.witness.is_fix
    if pair.is_blind(gauge) and beaten and gauge.is_rate:
        return wording.wrong_axis(gauge.name, gauge.fields[0], names)
    # One that was right before is rather disturbed, unless no disturbance looks like this.
    if ratio is None or (pair.proven and 0 < ratio < OTHER_UNIT**2):
        return None
    if isinstance(gauge, Course):
        is_mirrored = ratio < 0 and outvoted and not pair.proven
        return wording.mirrored(gauge.name, names) if is_mirrored else None
    if other.witness.is_fix and not outvoted:  # Multipath can mimic any ratio for a while.
        unit = wording.usual_factor(ratio)
        beaten = pair.is_exactly(gauge, unit or ratio, ROUNDS if unit else 3 * ROUNDS - 1)
        if not beaten:
            return None
    # An IMU's own gyro is in the frame that its heading should be in.
    by_its_gyro = other.witness is witness and witness.is_imu and not gauge.is_rate
    if beaten or by_its_gyro or abs(ratio) > OTHER_UNIT:
        wrong = gauge.fields[:1] if gauge.is_rate and not gauge.latest.imag else gauge.fields
        return wording.convention(gauge.name, witness.fields, wrong, ratio, names)
    return None
