"""What was wrong with which sensor, in the words that /diagnostics has for it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from rtrakf_ros.replay.inputs.topics import CONTROL
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import CHECK, Finding
from rtrakf_ros.replay.wording import counted, number

_MOST_TOLD = 3  # Of one sensor and kind. The longest are told, and the others are counted.


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield the faults of each sensor and kind, in the order in which they began."""
    alike = defaultdict(list)
    for fault in metrics["faults"]:
        # The finding on the inputs says the same, and knows the recording's other topics.
        if not (
            metrics["missing_control"] and (fault["sensor"], fault["kind"]) == (CONTROL, "setup")
        ):
            alike[fault["title"]].append(fault)
    for title, faults in alike.items():
        faults.sort(key=_duration, reverse=True)
        told, untold = faults[:_MOST_TOLD], faults[_MOST_TOLD:]
        for fault in sorted(told, key=lambda fault: fault["start"]):
            flags = f"--set {_quoted(fault['parameter'])}" if fault["parameter"] else ""
            yield Finding(CHECK, title, fault["text"], fault["advice"], flags)
        if untold:
            total = number(sum(map(_duration, untold)), "s")
            text = f"It happened {counted(len(untold), 'more time')}, for {total} in all."
            yield Finding(CHECK, title, f"{text} The report's timeline shows each.")


def _duration(fault: Metrics) -> float:
    return float(fault["end"] - fault["start"])


def _quoted(parameter: str) -> str:
    """A shell would take a list for a pattern."""
    return f"'{parameter}'" if "[" in parameter else parameter
