"""Fault isolation: of sensors that disagree, which is wrong, and in what way.

A channel is at fault when a third agrees with the other one. Between two alone it takes a physical
reason: it is stuck, or it is in a larger unit, or the other is a satellite fix, which has no
conventions.
"""

import math
from typing import NamedTuple

from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.comparison.channels import Channel, Course
from rtrakf_ros.pipeline.health.comparison.pairing import Comparison
from rtrakf_ros.pipeline.health.comparison.pairs import ROUNDS, Offset, Pair
from rtrakf_ros.pipeline.ledger import Account

OTHER_UNIT = 3.0
"""No slip makes one sensor read this many times as much as another."""
NEARER = 2.5
"""A third channel decides when it is this many times as near to one as to the other."""


class Hypothesis(NamedTuple):
    """A kind of fault, and the pairs that show it."""

    kind: str
    account: Account
    pairs: list[Pair]
    factor: float | None = None
    """The sign or unit that it is off by, where that is beyond doubt."""


def isolate(comparison: Comparison, channel: Channel) -> Hypothesis | None:
    """Return what is wrong with a channel, if it is the one that is wrong."""
    own = {pair.other(channel): pair for pair in comparison.pairs if channel in pair.channels}
    own = {other: pair for other, pair in own.items() if not other.is_out}
    against = [pair for pair in own.values() if pair.at_odds]
    if not against or channel.monitor.drives:
        return None
    opponents = [pair.other(channel) for pair in against]
    if (
        channel.is_rate
        and channel.unchanged > 1
        and not all(other.unchanged for other in opponents)
    ):
        return _stuck(channel, against, _names(opponents))
    thirds = [
        third
        for pair in comparison.pairs
        for opponent, third in (pair.channels, pair.channels[::-1])
        if opponent in opponents and third in own and _prefers(pair, own[third], own[opponent])
    ]
    if not thirds and any(pair.confirmed_at > against[0].since for pair in own.values()):
        return None  # Another sensor agrees with it.
    names = _names(opponents + thirds)
    for pair in against:
        if account := _convention(channel, pair, names, confirmed=bool(thirds)):
            factor = wording.usual_factor(pair.ratio(channel) or 1.0)
            return Hypothesis("convention", account, against, factor)
    if not thirds:
        return None
    size = wording.amount(max(pair.worst for pair in against), comparison.field)
    account = wording.contradicted(channel.name, comparison.name, names, size)
    return Hypothesis("disturbance", account, against)


def reversed_speed(pair: Offset) -> Hypothesis:
    """Robots drive forwards. One that seems to back up, against its heading, has a wrong sign."""
    assert pair.speed
    wheels, names = pair.speed, _names([*pair.channels])
    account = wording.convention(wheels.name, wheels.monitor.fields, ["vx"], -1.0, names)
    return Hypothesis("convention", account, [pair])


def unresolved(comparison: Comparison, pair: Pair) -> tuple[Channel, str, Account]:
    """Word a disagreement that nothing decides, as a fault of the one that is in use."""
    channel = pair.second if pair.first.stands_by else pair.first
    other, ratio = pair.other(channel), pair.ratio(channel)
    if ratio is not None and ratio < 0 and not (pair.proven or channel.monitor.is_fix):
        return channel, "convention", wording.opposed(channel.name, other.name, comparison.name)
    size = wording.amount(pair.worst, comparison.field)
    return channel, "conflict", wording.conflict(channel.name, other.name, comparison.name, size)


def _prefers(with_opponent: Pair, with_suspect: Pair, dispute: Pair) -> bool:
    """Whether a third channel, in the first two pairs, agrees with the suspect's opponent."""
    is_fresh = min(with_opponent.tested_at, with_suspect.tested_at) > dispute.since
    clear = with_suspect.strained > 1 and with_suspect.miss > NEARER * with_opponent.miss
    return is_fresh and clear and not with_opponent.odd


def _names(channels: list[Channel]) -> list[str]:
    return [*dict.fromkeys(channel.name for channel in channels)]


def _stuck(channel: Channel, pairs: list[Pair], names: list[str]) -> Hypothesis:
    name, field, monitor = channel.name, channel.fields[0], channel.monitor
    if channel.latest:
        return Hypothesis("frozen", wording.frozen(name, [field], names), pairs)
    if not (monitor.is_imu or any(monitor.recent[-1][1])):
        account = wording.unseen(name, field, names[0], pairs[0].apart, sure=False)
        return Hypothesis("unseen_motion", account, pairs)
    account = wording.stuck_at_zero(name, field, names, monitor.fields_without(channel.rows[0]))
    return Hypothesis("frozen", account, pairs)


def _convention(
    channel: Channel, pair: Pair, names: list[str], *, confirmed: bool
) -> Account | None:
    """Word a disagreement as this channel's wrong sign, unit or axis, if it is one."""
    monitor, other, ratio = channel.monitor, pair.other(channel), pair.ratio(channel)
    if monitor.is_fix:
        return None
    if isinstance(pair, Offset):
        angle = pair.offset * (1 if channel is pair.first else -1)
        steady = channel.fields == ["yaw"] and not (pair.proven or math.isnan(angle))
        at_fault = confirmed or (isinstance(other, Course) and not pair.reverses)
        return wording.turned(channel.name, angle, names) if steady and at_fault else None
    at_fault = confirmed or other.monitor.is_fix
    if pair.is_blind(channel) and at_fault and channel.is_rate:
        return wording.wrong_axis(channel.name, channel.fields[0], names)
    # One that was right before is rather disturbed, unless no disturbance looks like this.
    if ratio is None or (pair.proven and 0 < ratio < OTHER_UNIT**2):
        return None
    if isinstance(channel, Course):
        is_mirrored = ratio < 0 and confirmed and not pair.proven
        return wording.mirrored(channel.name, names) if is_mirrored else None
    if other.monitor.is_fix and not confirmed:  # Multipath can mimic any ratio for a while.
        unit = wording.usual_factor(ratio)
        at_fault = pair.is_exactly(channel, unit or ratio, ROUNDS if unit else 3 * ROUNDS - 1)
        if not at_fault:
            return None
    # An IMU's own gyro is in the frame that its heading should be in.
    by_its_gyro = other.monitor is monitor and monitor.is_imu and not channel.is_rate
    if at_fault or by_its_gyro or abs(ratio) > OTHER_UNIT:
        wrong = (
            channel.fields[:1] if channel.is_rate and not channel.latest.imag else channel.fields
        )
        return wording.convention(channel.name, monitor.fields, wrong, ratio, names)
    return None
