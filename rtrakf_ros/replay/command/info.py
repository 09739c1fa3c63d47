"""``rtrakf info``: what a recording holds, and how to replay it."""

from __future__ import annotations

import shlex
from array import array
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from rtrakf_ros.replay.errors import one_line
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.recording import open_recording
from rtrakf_ros.replay.inputs.tables import Table, TableOptions
from rtrakf_ros.replay.inputs.truth import truth_topic
from rtrakf_ros.replay.spool import Stamps
from rtrakf_ros.replay.wording import columns, number

_TIMING = ("duration", "rate", "gaps", "longest gap")
_GAP_INTERVALS = 3


def describe(path: Path, options: TableOptions) -> str:
    """Return the text for the terminal."""
    with closing(open_recording(path, options)) as recording:
        lines = _of_bag(recording) if isinstance(recording, Bag) else _of_table(recording)
        return "\n".join(lines)


def _of_table(table: Table) -> Iterator[str]:
    yield one_line(f"{table.path}: {table.format}, {len(table.rows):,} rows")
    yield columns([_TIMING, _timing(table.rows.column("stamp"))])
    yield columns([("used as", "column"), *table.headings.items()])
    yield from map(one_line, table.notes)
    yield from (one_line(f"Partial: {loss}.") for loss in table.losses)
    yield _suggestion(table.path, *("--params", "PLANT.yaml") * bool(table.outputs))


def _of_bag(bag: Bag) -> Iterator[str]:
    truth = truth_topic(bag, None)
    stamps = {t: array("q") for t in bag.topics if t == truth or topics.is_usable(bag, t)}
    unstamped: Counter[str] = Counter()
    undecodable: Counter[str] = Counter()
    for topic, message, bag_ns in bag.messages(stamps):
        own = topics.header_stamp(message)
        stamps[topic].append(own or bag_ns)
        unstamped[topic] += not own
        undecodable[topic] += message is None
    rows: list[tuple[str, ...]] = [("topic", "type", "messages", *_TIMING, "usable")]
    for topic, (type_name, count) in bag.topics.items():
        timing, usable = ("",) * len(_TIMING), "no"
        if topic in stamps:
            timing = _timing(np.array(stamps[topic], np.int64))
            usable = "as truth" if topic == truth else "yes"
            if undecodable[topic]:
                usable = f"{undecodable[topic]:,} cannot be decoded"
            elif unstamped[topic]:
                usable += ", by bag time"
        rows.append((topic, topics.last_part(type_name), f"{count:,}", *timing, usable))
    total = sum(topic.messages for topic in bag.topics.values())
    yield one_line(f"{bag.path}: {bag.format}, {total:,} messages")
    yield columns(rows)
    yield from (one_line(f"Partial: {loss}.") for loss in bag.losses)
    found = topics.candidates(bag, [truth])
    if not found:
        yield f"Nothing to replay; {topics.what_is_usable(bag)}."
    elif len(stamps.keys() - {truth}) > 1 and bag.topics[found[0]].type not in topics.ARRAY_TYPES:
        yield one_line(f"Try: rtrakf init {shlex.quote(str(bag.path))} --out robot.yaml")
        if named := topics.of_one_robot(bag, found):
            flags = (word for topic in named for word in ("--topic", topic))
            yield _suggestion(bag.path, *flags).replace("Try:", "Or: ", 1)
    else:
        yield _suggestion(bag.path, *("--topic", found[0]) * (len(found) > 1))


def _timing(stamps: Stamps) -> tuple[str, ...]:
    """A gap is a pause of more than three usual intervals."""
    steps = np.diff(stamps) / 1e9
    forward = steps[steps > 0]
    if not forward.size:
        return ("-",) * len(_TIMING)
    duration = float(np.ptp(stamps)) / 1e9 if steps.min() > -1 else float(forward.sum())
    # Messages that come in bursts have a tiny median interval.
    usual = max(float(np.median(forward)), float(np.percentile(forward, 90)) / 2)
    gaps = forward[forward > _GAP_INTERVALS * usual]
    longest = number(float(gaps.max()), "s") if gaps.size else "-"
    return number(duration, "s"), number(len(steps) / duration, "Hz"), f"{gaps.size:,}", longest


def _suggestion(path: Path, *flags: str) -> str:
    return one_line(
        "Try: " + shlex.join(["rtrakf", "replay", str(path), *flags, "--out", "result"])
    )
