"""Which rows of a table are steps of a user's own plant."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.core.linalg import Mask
from rtrakf_ros.replay.spool import Stamps
from rtrakf_ros.replay.wording import counted, number

_UNEVEN = 0.5  # Periods. An interval that is off by more is nearer to another number of steps.


def find_steps(stamps: Stamps, has_reading: Mask, has_control: Mask, has_truth: Mask) -> Mask:
    """Return the rows with a reading, and the others that fall where a step is due.

    A row without a reading is either a step whose reading is missing, or comes from a second log
    that was merged in. F must be applied for the first kind, and must not be for the second.
    """
    is_step = has_reading.copy()
    if has_reading.all() or len(stamps) < 2:
        return is_step
    time = np.cumsum(np.maximum(np.diff(stamps, prepend=stamps[0]), 0), dtype=float)
    has_more = has_control if has_control.any() else has_truth
    is_merged = not (has_reading & has_more).any() and (has_reading | has_control | has_truth).all()
    period = _period(time, has_reading, is_merged=bool(is_merged))
    following = np.append(time[1:], time[-1] + period)
    next_reading = np.minimum.accumulate(np.where(has_reading, time, np.inf)[::-1])[::-1]
    last = -np.inf
    for row, now in enumerate(time):
        is_nearest = (now + following[row]) / 2 >= last + period
        is_apart = min(now - last, next_reading[row] - now) > _UNEVEN * period
        if has_reading[row] or (is_nearest and is_apart):
            is_step[row], last = True, now
    if is_merged:  # The other log may begin earlier and end later.
        is_step &= np.logical_or.accumulate(has_reading) & np.isfinite(next_reading)
    return is_step


def notes_on(stamps: Stamps, is_step: Mask, has_reading: Mask, *, discrete: bool) -> Iterator[str]:
    """Say how the rows were taken, and where they do not suit a fixed F."""
    if blind := int(np.sum(is_step & ~has_reading)):
        yield f"Taken as steps with no reading: {counted(blind, 'row')}."
    if between := int(np.sum(~is_step)):
        yield f"Taken as lying between the steps, with no reading: {counted(between, 'row')}."
    intervals = np.diff(stamps[is_step]) / 1e9
    usual = float(np.median(intervals)) if intervals.size else 0.0
    if discrete and (uneven := int(np.sum(np.abs(intervals - usual) > _UNEVEN * usual))):
        yield (
            f"F takes one step however long it is, but the usual {number(usual, 's')} does not "
            f"hold for {counted(uneven, 'step')}. Give each lost step a row with empty outputs, or "
            "give A and B."
        )


def _period(time: Vector, has_reading: Mask, *, is_merged: bool) -> float:
    intervals = np.diff(time)
    if is_merged:
        intervals = np.diff(time[has_reading])
    elif (in_a_row := has_reading[1:] & has_reading[:-1]).any():
        intervals = intervals[in_a_row]
    return float(np.median(intervals)) if intervals.size else 0.0
