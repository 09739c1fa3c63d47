"""The metrics in plain words: how far to trust the run, and what to change.

It imports `scoring`.
"""

from __future__ import annotations

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict import (
    accuracy,
    consistency,
    faults,
    inputs,
    noise,
    plant,
    rival,
    robot,
)
from rtrakf_ros.replay.verdict.finding import BAD, CHECK, GOOD, NOTE

__all__ = ["judge"]

_GRAVEST_FIRST = (BAD, CHECK, GOOD, NOTE)
_HEADLINES = {
    GOOD: "The filter is consistent.",
    CHECK: "The filter works, with reservations.",
    BAD: "Do not rely on this run yet.",
}


def judge(metrics: Metrics) -> Metrics:
    """Return the level, the headline, the findings with the gravest first, and the changes.

    Of those that are equally grave, what is to be done on the robot comes first.
    """
    parts = robot, faults, inputs, plant, accuracy, rival, consistency, noise
    findings = [finding for part in parts for finding in part.findings(metrics)]
    findings.sort(key=lambda finding: _GRAVEST_FIRST.index(finding.level))
    level = min([GOOD, *(finding.level for finding in findings)], key=_GRAVEST_FIRST.index)
    headline = _HEADLINES[level]
    if level == GOOD and not consistency.holds(metrics) and accuracy.is_covered(metrics):
        headline = "The estimate and its covariance hold against the truth."
    elif level == GOOD and noise.is_learned(metrics):
        headline = "The filter is consistent, and its noise is learned."
    grave = [f for f in findings if f.advice and f.level in (BAD, CHECK)]
    news = [
        f"{finding.title}." for finding in [*grave[:1], *(f for f in findings if f.is_headline)]
    ]
    headline = " ".join([headline, *news])
    changes = {finding.advice: finding.flags for finding in findings if finding.advice}
    return {
        "level": level,
        "headline": headline,
        "findings": [{"level": f.level, "title": f.title, "text": f.text} for f in findings],
        "changes": [{"advice": advice, "flags": flags} for advice, flags in changes.items()],
    }
