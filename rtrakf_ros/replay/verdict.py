"""The metrics in plain words: how far to trust the run, and what to change."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rtrakf_ros.replay.metrics import Metrics
from rtrakf_ros.replay.wording import error_unit, number

GOOD, CHECK, BAD = LEVELS = ("good", "check", "bad")

_FEW_SAMPLES = 100
_MANY_DROPS, _MANY_OUTLIERS = 0.01, 0.05
_HONEST = (0.1, 5.0)  # Of the squared error over the published variance.
_FAR_OFF = 5.0  # The factor by which a mean NIS is beyond repair by the gate.
_HEADLINES = {
    GOOD: "The filter is consistent, and its noise is learned.",
    CHECK: "The filter works, with reservations.",
    BAD: "Do not rely on this run yet.",
}
_REMEDIES = {
    "late": "Set max_delay to the longest delay between messages.",
    "no_fix": "The receiver had no fix.",
    "out_of_range": "The sensor saw nothing within its range.",
    "undecodable": "The bag may be damaged, or the type changed.",
}
_EVENTS = {
    "clock_jump": (CHECK, "The clock jumped", "the state started afresh and the noise stayed."),
    "divergence": (BAD, "The filter diverged", "it started afresh. Check the model and units."),
}


class Finding(NamedTuple):
    """One or two sentences, and how serious they are."""

    level: str
    text: str


def judge(metrics: Metrics, warnings: Sequence[str]) -> Metrics:
    """Return the level, the headline and the findings. ``warnings`` are the filter's own."""
    findings = [
        *_on_the_recording(metrics),
        *_on_the_counts(metrics),
        *_on_consistency(metrics),
        *_on_the_noise(metrics, warnings),
        *_on_the_errors(metrics),
    ]
    findings.sort(key=lambda finding: -LEVELS.index(finding.level))
    level = findings[0].level if findings else GOOD
    learned = any(block["structure"] != "fixed" for block in metrics["noise"].values())
    headline = _HEADLINES[level] if learned or level != GOOD else "The filter is consistent."
    return {"level": level, "headline": headline, "findings": [f._asdict() for f in findings]}


def _on_the_recording(metrics: Metrics) -> Iterator[Finding]:
    if losses := metrics["recording"]["losses"]:
        text = f"The result is partial: {'; '.join(losses)}. Every whole message was used."
        yield Finding(CHECK, text)
    if (count := metrics["counts"]["estimates"]) < _FEW_SAMPLES:
        text = f"Only {count} measurement(s): learning needs a few hundred. Record for longer."
        yield Finding(CHECK, text)
    for event, (level, what, then) in _EVENTS.items():
        if times := metrics["counts"]["events"].get(event):
            yield Finding(level, f"{what} {times:,} time(s); {then}")


def _on_the_counts(metrics: Metrics) -> Iterator[Finding]:
    for name, counts in metrics["counts"]["sources"].items():
        dropped, outliers = counts["dropped"], counts.get("outliers", 0)
        heard = counts.get("used", 0) + outliers + counts.get("empty", 0)
        total = heard + sum(dropped.values())
        if "used" in counts and not counts["used"]:
            yield Finding(BAD, f"Nothing of {name} was used ({counts['from']}). Check its topic.")
        for reason, count in dropped.items():
            if count > _MANY_DROPS * total:
                remedy = _REMEDIES.get(reason) or f"The first: {counts['examples'].get(reason)}."
                share = f" ({count / total:.0%})" if heard else ""
                text = f"{count:,} samples{share} of {name} were dropped as {reason}. {remedy}"
                yield Finding(BAD if heard and count > total / 2 else CHECK, text)
        if outliers > _MANY_OUTLIERS * total:
            yield Finding(
                CHECK,
                f"{outliers / total:.0%} of {name} was rejected as outliers. Check the sensor; "
                "if the jumps are real, set gate: 1.",
            )


def _on_consistency(metrics: Metrics) -> Iterator[Finding]:
    for name, check in metrics["consistency"]["adaptive"].items():
        nis, correlation = check["mean_nis"], check["autocorrelation"]
        if check["samples"] < 10:
            continue
        if check["nis_ok"] and check["white"]:
            yield Finding(
                GOOD,
                f"The innovations of {name} are white and as large as predicted "
                f"(mean NIS {number(nis)}, ideally 1).",
            )
        if not check["nis_ok"] and nis > 1:
            yield Finding(
                BAD if nis > _FAR_OFF else CHECK,
                f"The filter is overconfident about {name} (mean NIS {number(nis)}, ideally 1). "
                "Let it learn any noise that is fixed; check the model, units and frames.",
            )
        elif not check["nis_ok"]:
            yield Finding(
                CHECK,
                f"{name} scatters less than the filter allows for (mean NIS {number(nis)}, "
                "ideally 1). That is safe, and expected of a sensor that smooths or repeats its "
                "readings; otherwise lower any floor or fixed noise.",
            )
        if not check["white"]:
            yield Finding(
                CHECK,
                f"The innovations of {name} are not white (autocorrelation {correlation:.2f}, "
                f"ideally 0). {_cure_for_colour(metrics, correlation)}",
            )


def _cure_for_colour(metrics: Metrics, correlation: float) -> str:
    if correlation < 0:
        return "Look for jitter in its stamps, or readings that are repeated."
    richer = {"random_walk": "constant_velocity", "constant_velocity": "constant_acceleration"}
    other = f"try model: {richer[metrics['model']]}" if metrics["model"] in richer else "check it"
    return f"The sensor smooths or drifts, or the model lags the motion: {other}."


def _on_the_noise(metrics: Metrics, warnings: Sequence[str]) -> Iterator[Finding]:
    # The filter's other warnings are about its last few seconds, which the checks above include.
    own = [warning for warning in warnings if "determine" in warning]
    yield from (Finding(CHECK, warning) for warning in own)
    blocks = metrics["noise"]
    open_ = [name for name, block in blocks.items() if any(map(any, block["undetermined"]))]
    if open_ and not own:
        text = f"The data do not yet determine all the noise of {', '.join(open_)}. Record longer."
        yield Finding(CHECK, text)


def _on_the_errors(metrics: Metrics) -> Iterator[Finding]:
    errors = metrics["errors"]
    if not errors or errors["adaptive"]["rmse_settled"] is None:
        return
    adaptive, unit = errors["adaptive"], error_unit(metrics)
    rmse, raw = adaptive["rmse_settled"], (errors["raw"] or {}).get("rmse_settled")
    text = f"After start-up the error is {number(rmse, unit)} RMS"
    if raw is not None and rmse > 1.1 * raw:
        remedy = "Check the model, and the clocks and frames of the sensors."
        yield Finding(CHECK, f"{text}, more than the raw {number(raw, unit)}. {remedy}")
    else:
        yield Finding(GOOD, text + ("." if raw is None else f", from {number(raw, unit)} raw."))
    ratio = adaptive.get("overconfidence")
    if ratio is None:
        return
    offset = math.hypot(*(adaptive["by_axis"][axis]["mean"] or 0 for axis in errors["axes"]))
    if ratio > _HONEST[1]:
        cause = (
            f"Most of it is a constant offset of {number(offset, unit)}, which no filter can see: "
            "check that truth and sensor share a frame, or calibrate the sensor."
            if offset > 0.8 * adaptive["rmse"]
            else "Slow sensor error looks like motion: set r_floor to the sensor's real variance."
        )
        size = f"The real error is {number(math.sqrt(ratio))} times the published sigma."
        yield Finding(BAD if ratio > _HONEST[1] ** 2 else CHECK, f"{size} {cause}")
    elif ratio < _HONEST[0]:
        text = f"The real error is only {number(math.sqrt(ratio))} of the published sigma."
        yield Finding(CHECK, f"{text} That is safe; lower any floor to tighten it.")
    else:
        yield Finding(GOOD, "The published covariance covers the real error.")
