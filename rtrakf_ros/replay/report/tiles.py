"""The few figures that head the report."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.wording import (
    counted,
    error_unit,
    number,
    percent,
    scored_states,
    settled_rmse,
)

_MOST_STATES = 4  # With the two other tiles, one row. The table below has them all.


class Tile(NamedTuple):
    """A figure, what it is, and what to hold it against."""

    label: str
    value: str
    context: str


def tiles(metrics: Metrics) -> Iterator[Tile]:
    """Yield the error where it is known, the consistency, and the share of samples used."""
    states = scored_states(metrics)
    for state, own in list(states.items())[:_MOST_STATES]:
        ours, fixed = (settled_rmse(own, key) for key in ("adaptive", "fixed"))
        label = f"RMSE of {state}" + f" ({own['unit']})" * bool(own["unit"])
        yield Tile(label, number(ours), f"{number(fixed)} with the guess")
    if errors := None if metrics["comparison"] else metrics["errors"]:
        adaptive, unit = errors["adaptive"], error_unit(metrics)
        if (rmse := adaptive["rmse_settled"]) is not None:
            other, words = ("raw", "raw") if errors["raw"] else ("fixed", "with fixed noise")
            beside = number((errors[other] or {}).get("rmse_settled"), unit)
            yield Tile("RMSE after start-up", number(rmse, unit), f"{beside} {words}")
        if smoothed := errors["smoothed"]:
            yield Tile("Smoothed", number(smoothed["rmse_settled"], unit), "RMSE with hindsight")
        if (ratio := adaptive.get("overconfidence")) is not None:
            yield Tile("Real error / sigma", number(math.sqrt(ratio), digits=2), "1 is honest")
    if checks := metrics["consistency"]["adaptive"]:
        name = max(checks, key=lambda name: abs(math.log(checks[name]["mean_nis"] or 1e-300)))
        worst = f"; the worst is {name}" if len(checks) > 1 else ""
        yield Tile("Mean NIS", number(checks[name]["mean_nis"]), f"1 is right{worst}")
        if not (errors or states):
            name = max(checks, key=lambda name: abs(checks[name]["autocorrelation"]))
            worst = f"; the worst is {name}" if len(checks) > 1 else ""
            yield Tile(
                "Autocorrelation", f"{checks[name]['autocorrelation']:.2f}", f"0 is right{worst}"
            )
    sensors = [own for own in metrics["counts"]["sources"].values() if "used" in own]
    used, outliers = (sum(own[key] for own in sensors) for key in ("used", "outliers"))
    dropped = sum(sum(own["dropped"].values()) for own in sensors)
    if not (metrics["comparison"] and used):  # A plant's step needs no reading.
        dropped += sum(own["empty"] for own in sensors)
    share = percent(used / (used + outliers + dropped))
    yield Tile("Samples used", share, f"{counted(outliers, 'outlier')}, {dropped:,} dropped")
