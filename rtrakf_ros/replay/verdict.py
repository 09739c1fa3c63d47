"""The metrics in plain words: how far to trust the run, and what to change."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from itertools import combinations_with_replacement
from typing import NamedTuple

from rtrakf_ros.replay.metrics import Metrics
from rtrakf_ros.replay.wording import block_title, error_unit, listed, number

NOTE, GOOD, CHECK, BAD = LEVELS = ("note", "good", "check", "bad")

_FEW_SAMPLES = 100
_MANY_DROPS, _MANY_OUTLIERS, _MANY_SURPRISES = 0.01, 0.05, 0.03
_HONEST = (0.1, 5.0)  # Of the squared error over the published variance.
_FAR_OFF = 5.0  # A mean NIS that makes the covariance useless.
_UNSTEADY = 2.5  # The factor by which a sigma has to move to be worth a word.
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


def judge(metrics: Metrics) -> Metrics:
    """Return the level, the headline and the findings, the gravest first."""
    findings = [
        *_on_the_recording(metrics),
        *_on_the_counts(metrics),
        *_on_consistency(metrics),
        *_on_the_noise(metrics),
        *_on_the_errors(metrics),
    ]
    findings.sort(key=lambda finding: -LEVELS.index(finding.level))
    level = max([GOOD, *(finding.level for finding in findings)], key=LEVELS.index)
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
    checks = {n: c for n, c in metrics["consistency"]["adaptive"].items() if c["samples"] >= 10}

    def those(figure: str, test: Callable[[Metrics], bool]) -> str:
        return listed([f"{n} ({number(c[figure])})" for n, c in checks.items() if test(c)])

    if found := those("mean_nis", lambda c: c["nis_ok"] and c["white"] and not _is_bursty(c)):
        text = (
            f"The innovations are white and as large as predicted, with mean NIS near 1: {found}."
        )
        yield Finding(GOOD, text)
    if found := those("mean_nis", lambda c: not c["nis_ok"] and c["mean_nis"] > 1):
        yield Finding(
            BAD if max(check["mean_nis"] for check in checks.values()) > _FAR_OFF else CHECK,
            f"The filter is overconfident, with mean NIS above 1: {found}. Let it learn any noise "
            "that is fixed, and check the model, units and frames.",
        )
    if found := those("mean_nis", lambda c: not c["nis_ok"] and c["mean_nis"] < 1):
        yield Finding(
            CHECK,
            f"The filter is too cautious, with mean NIS below 1: {found}. That is safe, and usual "
            "for a sensor that smooths or repeats itself; otherwise lower any floor or first guess.",
        )
    if found := those("surprises", lambda c: _is_bursty(c) and c["nis_ok"]):
        yield Finding(
            CHECK,
            f"A share of the readings took the filter by surprise: {found}. If the motion stops "
            "and starts, set q_floor so that the filter stays ready for it.",
        )
    if found := those("autocorrelation", lambda c: not c["white"] and c["autocorrelation"] > 0):
        yield Finding(
            CHECK,
            f"The innovations are not white, with autocorrelation above 0: {found}. The sensor "
            f"smooths or drifts, or the model lags the motion{_richer_model(metrics)}.",
        )
    if found := those("autocorrelation", lambda c: not c["white"] and c["autocorrelation"] < 0):
        yield Finding(
            CHECK,
            f"The innovations are not white, with autocorrelation below 0: {found}. Look for "
            "jitter in the stamps, or readings that are sent twice.",
        )


def _is_bursty(check: Metrics) -> bool:
    return bool(check["surprises"] > _MANY_SURPRISES)


def _richer_model(metrics: Metrics) -> str:
    richer = {"random_walk": "constant_velocity", "constant_velocity": "constant_acceleration"}
    model = richer.get(metrics["model"])
    return f"; for that, try --set model={model}" if model else ""


def _on_the_noise(metrics: Metrics) -> Iterator[Finding]:
    undetermined, unsteady, remedy = [], [], "Record for longer, with more varied motion"
    for name, block in metrics["noise"].items():
        labels, title = block["labels"], block_title(name, block)
        for i, j in combinations_with_replacement(range(len(labels)), 2):
            if block["undetermined"][i][j]:
                undetermined.append(f"{title} {labels[i]}" + (f"·{labels[j]}" if i != j else ""))
                if block["structure"] == "full" and len(labels) > 1:
                    remedy = "Choose a simpler q_structure or r_structure, or lengthen the window"
        ranges = zip(labels, block["sigma_range"], block["sigma_units"], strict=True)
        for label, (low, high), unit in ranges:
            if high > _UNSTEADY * low:
                unsteady.append(f"{title} {label} ({number(low)} to {number(high, unit)})")
    if undetermined:
        yield Finding(
            CHECK,
            f"The data do not determine {listed(undetermined)}: too small to see, or not to be "
            f"told from other noise. {remedy}, or give a floor.",
        )
    if unsteady:
        yield Finding(
            NOTE,
            f"The noise changed during the run: {listed(unsteady, 3)}. tuned.yaml has the last "
            "values, and the node goes on learning from them.",
        )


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
        level = GOOD if raw is not None and rmse < 0.9 * raw else NOTE
        yield Finding(level, text + ("." if raw is None else f", from {number(raw, unit)} raw."))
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
