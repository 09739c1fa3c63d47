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

    Of the changes, those that the run cannot do without come first, and then those on the robot.
    """
    on_the_robot = [*robot.findings(metrics), *faults.findings(metrics)]
    parts = inputs, plant, accuracy, rival, consistency, noise
    findings = on_the_robot + [finding for part in parts for finding in part.findings(metrics)]
    findings.sort(key=lambda finding: _GRAVEST_FIRST.index(finding.level))
    level = min([GOOD, *(finding.level for finding in findings)], key=_GRAVEST_FIRST.index)
    headline = _HEADLINES[level]
    if level == GOOD and not consistency.holds(metrics) and accuracy.is_covered(metrics):
        headline = "The estimate and its covariance hold against the truth."
    elif level == GOOD and noise.is_learned(metrics):
        headline = "The filter is consistent, and its noise is learned."
    to_do = [finding for finding in findings if finding.advice]
    to_do.sort(key=lambda finding: (finding.level != BAD, finding not in on_the_robot))
    grave = [finding for finding in to_do if finding.level in (BAD, CHECK)][:1]
    news = (f"{finding.title}." for finding in to_do if finding.is_headline or finding in grave)
    headline = " ".join([headline, *news])
    changes = {finding.advice: finding.flags for finding in to_do}
    return {
        "level": level,
        "headline": headline,
        "findings": [{"level": f.level, "title": f.title, "text": f.text} for f in findings],
        "changes": [{"advice": advice, "flags": flags} for advice, flags in changes.items()],
    }
