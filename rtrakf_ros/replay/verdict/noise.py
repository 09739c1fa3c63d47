"""What could be learned of the noise, and whether it held still."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations_with_replacement

from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import CHECK, NOTE, Finding
from rtrakf_ros.replay.wording import block_title, listed, number

_IGNORED = 30  # The ratio of two sigmas at which the larger has a thousandth of the weight.
_UNSTEADY = 2.5  # The factor by which a sigma has to move to be worth a word.


def is_learned(metrics: Metrics) -> bool:
    """Tell whether any noise was to be learned, and all of that was."""
    learning = any(block["structure"] != "fixed" for block in metrics["noise"].values())
    return learning and not any(_undetermined(metrics, kind) for kind in ("process", "measurement"))


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield the entries that the data leave open, and those that moved."""
    process, sensors = (_undetermined(metrics, kind) for kind in ("process", "measurement"))
    if metrics["model"] == "matrices" and (process or sensors):
        yield Finding(
            NOTE,
            "The outputs do not show all of the noise",
            f"They leave {listed(process + sensors, 4)} open. That is usual, since many values "
            "explain the outputs equally well.",
        )
    elif sensors:
        yield Finding(
            NOTE,
            "Some sensor noise is too small to see",
            f"The data do not determine {listed(sensors, 4)}. Beside the motion the readings "
            "look exact, as integrated or smoothed ones do, so the estimate follows them.",
        )
    if metrics["model"] != "matrices" and process:
        yield Finding(
            NOTE,
            "Some motion is too slight to measure",
            f"The data do not determine {listed(process, 4)}.",
        )
    yield from _on_disagreement(metrics)
    yield from _on_change(metrics)


def _undetermined(metrics: Metrics, kind: str) -> list[str]:
    """Name the entries that were open for most of the run, and still are at its end."""
    sources = metrics["counts"]["sources"]
    return [
        f"{block_title(name, block)} {labels[i]}" + (f"·{labels[j]}" if i != j else "")
        for name, block in metrics["noise"].items()
        if (name in sources) == (kind == "measurement") and (labels := block["labels"])
        if kind == "process" or sources[name]["used"]
        for i, j in combinations_with_replacement(range(len(labels)), 2)
        if block["undetermined"][i][j] and block["undetermined_share"][i][j] > 0.5
    ]


def _on_disagreement(metrics: Metrics) -> Iterator[Finding]:
    """Where two sensors read one quantity, the filter has sided with one of them."""
    readers = defaultdict(list)
    for name, block in metrics["noise"].items():
        entries = zip(block["labels"], block["typical_sigma"], block["sigma_units"], strict=True)
        for label, sigma, unit in entries:
            is_heard = block["kind"] == "measurement" and metrics["counts"]["sources"][name]["used"]
            if is_heard and block["structure"] != "fixed" and unit:
                readers[label, unit].append((sigma, name))
    for (label, unit), sensors in readers.items():
        (least, trusted), (most, ignored) = min(sensors), max(sensors)
        if most > _IGNORED * least:
            yield Finding(
                CHECK,
                f"The {label} of {ignored} is all but ignored",
                f"It typically differs from that of {trusted} by {number(most, unit)}.",
                f"The filter trusts the smoother of two sensors. If that is the wrong one, remove "
                f"{label} from the fields of {trusted}.",
            )


def _on_change(metrics: Metrics) -> Iterator[Finding]:
    moved, untypical = [], []
    for name, block in sorted(metrics["noise"].items(), key=lambda item: item[1]["kind"]):
        for i, (label, unit) in enumerate(zip(block["labels"], block["sigma_units"], strict=True)):
            low, high = block["sigma_range"][i]
            last, entry = math.sqrt(block["value"][i][i]), f"{block_title(name, block)} {label}"
            if block["undetermined_share"][i][i] > 0.5:
                continue
            if high > _UNSTEADY * low:
                moved.append(f"{entry} between {number(low)} and {number(high, unit)}")
            if last < block["typical_sigma"][i] / _UNSTEADY:
                untypical.append(entry)
    if moved:
        yield Finding(NOTE, "The noise changed, and was followed", f"{listed(moved, 3)}.")
    if untypical and metrics["model"] == "matrices":
        yield Finding(
            NOTE,
            "The run ends unusually quiet",
            f"tuned.yaml has the last values, and for {listed(untypical, 3)} they are far below "
            "the typical ones, as after parking. The node learns on from them.",
            "For a filter that does not adapt, copy the typical noise, not the last.",
        )
