"""Wrong clocks in words."""

from rtrakf_ros.pipeline.ledger import Account
from rtrakf_ros.pipeline.timing.clock import SECOND

DAY = 86_400 * SECOND
_SYNCHRONISE = "Synchronise the clock that stamps {}, or stamp it with the node's clock."
_BY_ARRIVAL = "It was timed by its arrival, and used."


def _size(offset: int) -> str:
    side = "ahead of" if offset > 0 else "behind"
    if abs(offset) < DAY:
        return f"{abs(offset) / SECOND:.2f} s {side}"
    return f"of another epoch, {abs(offset) / SECOND:,.0f} s {side}"


def offset(source: str, size: int) -> Account:
    """Of a source whose stamps differ steadily from those of the others."""
    advice = _SYNCHRONISE.format(source)
    if -60 * SECOND < size < 0:
        advice += " If its messages really take that long, raise max_delay above that."
    return Account(f"Its stamps are {_size(size)} those of the other sensors.", _BY_ARRIVAL, advice)


def leading_offset(source: str, size: int, punctual: str) -> Account:
    """Of a source that set the filter's time before one on the node's clock was heard."""
    return Account(
        f"Its stamps are {_size(size)} the node's clock and those of {punctual}.",
        f"The filter kept to the clock it began with, and timed {punctual} by its arrival.",
        _SYNCHRONISE.format(source),
    )


def stopped(source: str) -> Account:
    advice = f"Have the driver of {source} stamp each message anew."
    return Account("All of its messages carry the same stamp.", _BY_ARRIVAL, advice)


def burst(source: str, count: int, size: int) -> Account:
    return Account(
        f"{count} stamps in a row were {_size(size)} the newest one.",
        "They were left out, and the filter carried on.",
        f"Look for a buffer that is sent again, or a clock that steps, in the driver of {source}.",
    )
