"""Each fault in words: what was seen, what the filter did, and what the user should do."""

import math
from collections.abc import Sequence

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.ledger import Account

LEFT_OUT = "It was left out, and not learned as noise."
WIDENED = "Nothing shows which is right, so the covariance was widened."
USED = "It was used as it is."
HELD = "The pose held, and the sensor was left out."
FOLLOWED = "The pose held at first, then followed, and its covariance was inflated by the leap."
_UNITS = {
    math.degrees(1): "degrees for radians",
    3.6: "km/h for m/s",
    100.0: "centimetres for metres",
    1000.0: "millimetres for metres",
    60 / math.tau: "revolutions a minute for rad/s",
}
_NEAR = 1.2
"""A ratio within this factor of a unit's is taken for it."""


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def amount(size: float, unit: str) -> str:
    return f"{math.degrees(abs(size)):.0f}°" if unit == "rad" else f"{abs(size):.3g} {unit}".strip()


def frozen(sensor: str, fields: Sequence[str], shown_by: Sequence[str]) -> Account:
    evidence = f"while {listed(shown_by)} showed motion" if shown_by else "after having been noisy"
    return Account(
        f"It repeated the same value of {listed(fields)}, bit for bit, {evidence}.",
        LEFT_OUT,
        f"Look for a stuck driver or a lost link behind {sensor}; it should not resend old values.",
    )


def placeholder(sensor: str, fields: Sequence[str], values: Sequence[float]) -> Account:
    return Account(
        f"Its {listed(fields)} leapt to exactly {', '.join(f'{v:g}' for v in values)} and stayed "
        "there, as from a driver that has lost track.",
        LEFT_OUT,
        f"Find out why {sensor} loses track. Its driver should then send nothing.",
    )


def stuck_at_zero(sensor: str, field: str, others: Sequence[str], kept: Sequence[str]) -> Account:
    """`kept` are the sensor's other fields, where this one has never been anything but zero."""
    remedy = f"Check the wiring and the driver of {sensor}."
    if kept:
        remedy = f"If {sensor} does not measure {field}, remove that from sensors.{sensor}.fields."
    return Account(
        f"Its {field} was stuck at exactly zero while {listed(others)} showed motion.",
        LEFT_OUT,
        remedy,
        f"sensors.{sensor}.fields={','.join(kept)}" if kept else "",
    )


def unseen(sensor: str, others: Sequence[str], field: str, size: float) -> Account:
    axis = "x" if field in q.VELOCITY else q.axis_of(field)
    verb, shown = "a turn" if axis in q.ORIENTATION else "a move", listed(others)
    return Account(
        f"It read zero while {shown} showed {verb} of {amount(size, q.unit(axis))}.",
        f"The filter followed {shown}.",
        f"If the robot was not carried, pushed or turned by hand, check {sensor} and {shown}.",
    )


def silent(topic: str, reason: str | None, done: str) -> Account:
    if reason:
        advice = f"Find out why the messages on {topic} are unusable."
        return Account(f"Its messages were of no use ({reason}).", done, advice)
    advice = (
        f"Check the driver and the link of {topic}, or set its timeout if such pauses are usual."
    )
    return Account("It was silent.", done, advice)


def jumped(sensor: str, size: str, unmoved: Sequence[str], done: str, *, place: bool) -> Account:
    saw = f", and {listed(unmoved)} showed no such move" if unmoved else ""
    advice = f"Unless the robot was moved or its map corrected, look for reflections at {sensor}."
    if not place:
        advice = f"Look for what disturbed {sensor} at that time, such as iron, motors or draught."
    return Account(f"They leapt by {size}{saw}.", done, advice)


def moved(size: str) -> Account:
    return Account(
        f"They leapt by {size}, and other sensors of the pose leapt with them.",
        "The robot was taken to have been moved, or its map corrected, and the pose followed.",
        "If neither happened, check the frame that these sensors share.",
    )


def contradicted(sensor: str, what: str, others: Sequence[str], size: str) -> Account:
    return Account(
        f"Its {what} was up to {size} from what {listed(others)} showed.",
        f"{LEFT_OUT} What it had done to the state and the calibration was undone.",
        f"Look for slip, interference or a loose mount at {sensor}.",
    )


def biased(sensor: str, what: str, others: Sequence[str], size: str) -> Account:
    return Account(
        f"The bias of its {what} changed by {size} at once, as {listed(others)} showed.",
        "The new bias was learned, and what it had done to the state was undone.",
        f"Look for a shock, a change of temperature or a loose mount at {sensor}.",
    )


def conflict(sensor: str, other: str, what: str, size: str) -> Account:
    return Account(
        f"Its {what} and that of {other} disagree by up to {size}.",
        WIDENED,
        f"Check {sensor} and {other}. A third sensor of the {what} would let the filter decide.",
    )


def usual_factor(ratio: float) -> float | None:
    """Return the factor of a sign or a unit that a ratio is near, if there is one."""
    near = (
        size for size in (*_UNITS, *[1.0] * (ratio < 0)) if 1 / _NEAR < abs(ratio) / size < _NEAR
    )
    return math.copysign(next(near, 0.0), ratio) or None


def convention(
    sensor: str, fields: Sequence[str], wrong: Sequence[str], ratio: float, others: Sequence[str]
) -> Account:
    """Of the `wrong` ones among a sensor's fields, which read `ratio` times what the others do."""
    unit = next((size for size in _UNITS if 1 / _NEAR < abs(ratio) / size < _NEAR), None)
    is_reversed = ratio < 0 and not unit and abs(ratio) < 3
    scale = -1.0 if is_reversed else math.copysign(unit or ratio, ratio)
    seen = f"Its {listed(wrong)} changes {ratio:.3g} times as much as {listed(others)} showed"
    if wrong[0] in (*q.TWIST, *q.ACCELERATION):
        seen = f"Its {listed(wrong)} is {ratio:.3g} times what {listed(others)} showed"
    if unit:
        seen += f", as with {_UNITS[unit]}"
    key = f"sensors.{sensor}"
    value = _scales(fields, wrong, scale)
    advice = (
        f"Have its driver keep to the signs and units of REP 103, or set {key}.scale to {value}."
    )
    if is_reversed:
        seen += ": the sign is reversed"
        if wrong[0] == "yaw":
            seen += ", as with a heading that counts clockwise from north (NED)"
            advice += f" Keep yaw in {key}.bias, which finds where it counts from."
        elif wrong[0] == "yaw_rate":
            advice += f" If it is upside down, give {key}.mount a roll of 3.1416 instead."
    return Account(f"{seen}.", LEFT_OUT, advice, f"{key}.scale={value.replace(' ', '')}")


def _scales(fields: Sequence[str], wrong: Sequence[str], scale: float) -> str:
    scales = ", ".join(f"{scale if field in wrong else 1:.4g}" for field in fields)
    return scales if len(fields) == 1 and fields[0] in q.TWIST else f"[{scales}]"


def rescaled(factor: float) -> str:
    return f"No other sensor reads it, so it was divided by {factor:.4g} from then on."


def backwards(sensor: str, fields: Sequence[str]) -> Account:
    key, value = f"sensors.{sensor}.scale", _scales(fields, ["vx"], -1.0)
    return Account(
        "Its vx has been negative nearly all the way, as if its sign were reversed.",
        USED,
        f"Unless the robot really drives backwards, set {key} to {value}.",
        f"{key}={value.replace(' ', '')}",
    )


def mirrored(sensor: str, others: Sequence[str]) -> Account:
    return Account(
        f"Its track turns the opposite way to what {listed(others)} showed: x and y are swapped, "
        "as in NED, or one of them is reversed.",
        LEFT_OUT,
        f"Publish it in ENU, or give one axis a factor of -1 in sensors.{sensor}.scale.",
    )


def wrong_axis(sensor: str, field: str, others: Sequence[str]) -> Account:
    return Account(
        f"Its {field} has shown none of the motion that {listed(others)} showed, as if it were "
        "about another axis.",
        LEFT_OUT,
        f"Give sensors.{sensor}.mount the angles at which it sits on the robot.",
    )


def turned(sensor: str, angle: float, others: Sequence[str]) -> Account:
    return Account(
        f"Its yaw is {math.degrees(angle):+.0f}° from the heading that {listed(others)} showed, as "
        "if it counted from another axis than east.",
        LEFT_OUT,
        f"Add yaw to sensors.{sensor}.bias, or give its mount that yaw.",
        f"sensors.{sensor}.bias=yaw",
    )


def opposed(sensor: str, other: str, what: str) -> Account:
    return Account(
        f"Its {what} has the opposite sign to that of {other}: one of them is reversed.",
        WIDENED,
        f"Move the robot, and see which is wrong. Mend its mount, or set sensors.{sensor}.scale or "
        f"sensors.{other}.scale to -1 for that field.",
    )


def slid(sensor: str, size: str) -> Account:
    return Account(
        f"It slid by {size} beside dead reckoning.",
        "The position followed, the heading held, and the covariance was widened.",
        f"Look for reflections at {sensor} there, or for ground on which the wheels slip.",
    )
