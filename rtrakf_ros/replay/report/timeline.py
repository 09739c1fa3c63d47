"""Each sensor's health over the run, as a lane of bars."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.replay.report.svg import Axis
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.scoring.outcome import Outcome
from rtrakf_ros.replay.wording import counted, stretch

_RESOLUTION = 400  # Bars that are nearer than one such part of the run are joined.
_GAP_INTERVALS = 5  # A sensor is shown as heard over so many of its usual intervals.


class Bar(NamedTuple):
    """A stretch of a lane, in per cent. ``role`` is its CSS class."""

    role: str
    left: float
    width: float
    tooltip: str = ""


class Lane(NamedTuple):
    """A sensor, its bars from the bottom up, and a few words on them."""

    sensor: str
    bars: list[Bar]
    remark: str


def lanes(outcome: Outcome, metrics: Metrics, axis: Axis) -> Iterator[Lane]:
    """Yield when each sensor was heard, rejected, withheld and at fault."""
    trace = outcome.adaptive
    rejected = trace.rows.column("outlier")
    for sensor in trace.sensors:
        rows = trace.rows_of(sensor)
        time, least = trace.elapsed[rows], axis.high / _RESOLUTION
        usual = float(np.median(np.diff(time))) if len(time) > 1 else 0.0
        heard = _joined(time, max(_GAP_INTERVALS * usual, least))
        bars = [_bar(axis, "heard", start, end + usual) for start, end in heard]
        bars += [_bar(axis, "rejected", *span) for span in _joined(time[rejected[rows]], least)]
        for outage in metrics["withheld"]:
            if outage["sensor"] == sensor and outage["samples"]:
                span = outage["start"], outage["end"]
                bars.append(_bar(axis, "withheld", *span, f"Withheld {stretch(*span)}"))
        faults = [fault for fault in metrics["faults"] if fault["sensor"] == sensor]
        for fault in faults:
            told = f"{fault['title']}. {fault['text']}"
            bars.append(_bar(axis, "fault", fault["start"], fault["end"], told))
        kinds = ", ".join(dict.fromkeys(fault["kind"].replace("_", " ") for fault in faults))
        remark = f"{counted(len(faults), 'fault')}: {kinds}" if faults else ""
        yield Lane(sensor, bars, remark or ("no fault" if rows.size else "never used"))


def _joined(time: Vector, longest_gap: float) -> list[tuple[float, float]]:
    """Return the first and the last time of each run that has no longer gap."""
    runs = np.split(time, np.flatnonzero(np.diff(time) > longest_gap) + 1)
    return [(run[0], run[-1]) for run in runs if run.size]


def _bar(axis: Axis, role: str, start: float, end: float, tooltip: str = "") -> Bar:
    left, right = np.clip(100 * axis.share(np.array([start, end])), 0, 100).tolist()
    return Bar(role, round(left, 2), round(right - left, 2), tooltip)
