"""What may be said of another filter beside ours, and no more."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.accuracy import CLEARLY, HONEST, MOSTLY
from rtrakf_ros.replay.verdict.finding import CHECK, GOOD, NOTE, Finding
from rtrakf_ros.replay.wording import counted, number, percent


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield which is the more accurate, if the truth says, and whose covariance fails."""
    if not (rival := metrics["rival"]):
        return
    source, theirs = rival["source"], rival["theirs"]
    yield _on_accuracy(rival)
    if theirs["sigma"] is None:
        yield Finding(NOTE, f"{source} declares no covariance", "So none could be checked.")
    elif (ratio := theirs["overconfidence"]) is not None:
        if not HONEST[0] <= ratio <= HONEST[1]:
            size, factor = "small" if ratio > 1 else "large", number(math.sqrt(ratio), digits=2)
            text = f"Its real error is typically {factor} times its sigma."
            yield Finding(NOTE, f"The covariance of {source} is too {size}", text)
    elif (count := theirs["jumps_beyond_3_sigma"]) > 2 * rival["ours"]["jumps"]:  # no manoeuvres
        text = f"It jumped {counted(count, 'time')} by more than three times its own sigma."
        yield Finding(NOTE, f"The covariance of {source} is too small", text)
    elif (share := rival["distance"]["within_both"]) is not None and share < MOSTLY:
        yield Finding(
            NOTE,
            "One of the two covariances is too small",
            f"For {percent(1 - share)} of the time the filters are further apart than both "
            "together allow. Only a truth can say which.",
        )


def _on_accuracy(rival: Metrics) -> Finding:
    source, key = rival["source"], "rmse_aligned" if rival["alignment"] else "rmse"
    ours, theirs = rival["ours"][key], rival["theirs"][key]
    if ours is None:
        return Finding(
            NOTE,
            f"The estimate is typically {number(rival['distance']['median'], 'm')} from {source}",
            "Without truth neither can be called the more accurate: a path may be smooth and "
            "wrong, and one that follows a noisy sensor closely has that sensor's error.",
        )
    text = f"The RMSE is {number(ours, 'm')}, and that of {source} {number(theirs, 'm')}"
    text += ", each in the frame that suits it best." if rival["alignment"] else "."
    if CLEARLY * ours < theirs:
        return Finding(GOOD, f"The estimate is more accurate than {source}", text)
    if CLEARLY * theirs < ours:
        advice = f"Keep the filter behind {source}, or give this one the same sensors and mounts."
        return Finding(CHECK, f"{source} is more accurate", text, advice)
    return Finding(NOTE, f"The estimate is as accurate as {source}", text)
