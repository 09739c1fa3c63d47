"""The time scales that recordings come in, and how to tell one by its offset from UTC."""

from __future__ import annotations

from bisect import bisect_right
from datetime import datetime, timezone

SECOND_NS = 10**9
UNIX_LIKE = 9e8
"""A time of more seconds than this is a date, from 1998 on."""
TAI_LESS_GPS = 19  # s
_GPS_EPOCH = 315_964_800  # 6 January 1980 as a Unix time
_LEAPS_BY_1999 = 13
_LATER_LEAPS = [
    datetime(year, month, 1, tzinfo=timezone.utc).timestamp()
    for year, month in ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
]
_ZONE_STEP, _WIDEST_ZONE = 1800, 14 * 3600  # s
_SLACK = 300  # s, by which two recordings of one run may be apart


def leap_seconds(unix_time: float) -> int:
    """Return by how much GPS time was ahead of UTC. A time that is no date is taken as today's."""
    later = bisect_right(_LATER_LEAPS, unix_time) if unix_time > UNIX_LIKE else len(_LATER_LEAPS)
    return _LEAPS_BY_1999 + later


def other_scales(unix_time: float) -> dict[str, int]:
    """Return the time scales that may be mistaken for UTC, with their lead on it in seconds."""
    leaps = leap_seconds(unix_time)
    return {"GPS time": leaps, "TAI": leaps + TAI_LESS_GPS}


def reason_for_no_overlap(theirs: float, ours: float) -> str:
    """Say why a file's middle is at another time than the recording's (s), and what to do."""
    ahead, zones = theirs - ours, round((theirs - ours) / _ZONE_STEP)
    if abs(abs(ahead) - _GPS_EPOCH) < _SLACK:
        offset = (_GPS_EPOCH - leap_seconds(max(theirs, ours))) * (1 if ahead < 0 else -1)
        return f"one counts GPS seconds from 1980, so pass --truth-offset {offset}"
    if zones and abs(ahead - zones * _ZONE_STEP) < _SLACK and abs(ahead) < _WIDEST_ZONE + _SLACK:
        return f"that looks like a time zone, so pass --truth-offset {-zones * _ZONE_STEP}"
    if (theirs > UNIX_LIKE) != (ours > UNIX_LIKE):
        return (
            "only one has dates, so put both on one clock: with --truth-offset, or for PX4's "
            "receiver with --columns t=time_utc_usec"
        )
    return "put both on one clock, as with --truth-offset"
