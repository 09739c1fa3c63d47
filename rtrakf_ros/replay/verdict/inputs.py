"""What the recording itself lacked."""

from __future__ import annotations

from collections.abc import Iterator

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import BAD, CHECK, NOTE, Finding
from rtrakf_ros.replay.wording import counted, percent

_FEW_SAMPLES = 100
_MANY_DROPS, _MANY_OUTLIERS, _MANY_REPEATS = 0.01, 0.05, 0.2
_OF_A_FAULT = ("wrong_clock", "contradicted", "repeated")
_REMEDIES = {
    "late": ("Hold messages for as long as the latest one takes, in seconds.", "--set max_delay=1"),
    "no_fix": ("Check the antenna's view of the sky.", ""),
    "out_of_range": ("Check the sensor's min_range and max_range.", ""),
    "not_air": ("Send pascals. For a sensor under water, set its water_density.", ""),
    "undecodable": ("Copy the bag again, or record it with message definitions.", ""),
    "lost": ("Find out why the sensor loses track, or a DVL the bottom.", ""),
    "duplicate": ("Look for a second publisher on the topic.", ""),
}


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield what there is to say about damage, length, the clock and each source."""
    counts = metrics["counts"]
    if losses := metrics["recording"]["losses"]:
        text = f"{'; '.join(losses)}. Every whole message was used."
        yield Finding(CHECK, "The result is partial", text)
    if counts["estimates"] < _FEW_SAMPLES:
        text = f"Learning takes a few hundred measurements, and there are {counts['estimates']}."
        yield Finding(CHECK, "The recording is short", text, "Record for longer.")
    if jumps := counts["events"].get("clock_jump"):
        text = f"The state started afresh {counted(jumps, 'time')}; the learned noise stayed."
        yield Finding(CHECK, "The clock jumped", text)
    if divergences := counts["events"].get("divergence"):
        text = f"It started afresh {counted(divergences, 'time')}."
        yield Finding(BAD, "The filter diverged", text, "Check the model and the units.")
    if missing := metrics["missing_control"]:
        # A robot's model only gains by a command. A plant's is wrong without its control.
        yield Finding(
            BAD if metrics["model"] == "matrices" else CHECK,
            "The model's control never came",
            f"{missing['text']} The filter went without it, and so took its effect for noise.",
            missing["advice"],
            missing["flags"],
        )
    for name, own in counts["sources"].items():
        yield from _on_a_source(name, own)


def _on_a_source(name: str, counts: Metrics) -> Iterator[Finding]:
    dropped, outliers = counts["dropped"], counts.get("outliers", 0)
    heard = counts.get("used", 0) + outliers + counts.get("empty", 0) + counts.get("applied", 0)
    total = heard + sum(dropped.values())
    if "used" in counts and not counts["used"]:
        text = f"It is read from {counts['from']}."
        advice = "" if total else f"If {name} was recorded under another name, give it to --topic."
        yield Finding(BAD, f"Nothing of {name} was used", text, advice)
    for reason, count in dropped.items():
        if count > _MANY_DROPS * total and reason not in _OF_A_FAULT:
            share = f" ({percent(count / total)})" if heard else ""
            yield Finding(
                BAD if heard and count > total / 2 else CHECK,
                "Samples were dropped",
                f"{count:,}{share} of {name}, as {reason}; "
                f"the first: {counts['examples'][reason].rstrip('.')}.",
                *_REMEDIES.get(reason, ()),
            )
    if outliers > _MANY_OUTLIERS * total:
        yield Finding(
            CHECK,
            "There are many outliers",
            f"{percent(outliers / total)} of {name} was rejected.",
            "Check the sensor. If its jumps are real, turn the outlier gate off.",
            "--set gate=1",
        )
    if counts.get("repeated_stamps", 0) > _MANY_REPEATS * total:
        yield Finding(
            CHECK,
            "Stamps repeat",
            f"{percent(counts['repeated_stamps'] / total)} of {name} has the stamp of the reading "
            "before it.",
            "Check that the stamps are not rounded, and that all readings are of one object.",
        )
    if counts.get("unstamped"):
        yield Finding(
            NOTE,
            "Bag time was used",
            f"{counts['unstamped']:,} messages of {name} have no stamp, so any jitter in their "
            "delivery counts as noise.",
        )
