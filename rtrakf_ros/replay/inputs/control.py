"""A control that the model has and the recording never gives: where it may be instead."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Sequence
from typing import NamedTuple

from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.routes import REMAP
from rtrakf_ros.replay.inputs.tables import Table
from rtrakf_ros.replay.wording import listed


class MissingControl(NamedTuple):
    """What is missing, and the remedy."""

    text: str
    advice: str
    flags: str = ""


def in_table(table: Table, roles: Sequence[str]) -> MissingControl:
    """Describe controls that have no column, or an empty one."""
    text = f"The table has no value for {listed(roles)}."
    advice = f"Name its column, as in --columns {roles[0]}=NAME"
    spare = table.unused_headings
    if len(spare) == len(roles) == 1:
        flags = "--columns " + shlex.quote(f"{roles[0]}={spare[0]}")
        return MissingControl(text, f"Name its column, if it is {spare[0]!r}.", flags)
    return MissingControl(text, advice + (f"; not used are {listed(spare)}." if spare else "."))


def in_bag(
    bag: Bag, name: str, type_name: str, size: int, taken: Collection[str | None]
) -> MissingControl:
    """Describe the input ``name``, for which no topic was found. ``size`` is that of an array u."""
    text = f"The bag has no message on {name}."
    spare = [topic for topic, about in bag.topics.items() if about.messages and topic not in taken]
    likely = [topic for topic in spare if bag.topics[topic].type == type_name]
    if size:
        arrays = {topic: topics.first_arrays(bag, topic, "u") for topic in likely}
        likely = [t for t in likely if "u" in arrays[t] and arrays[t]["u"].size == size]
        likely = [t for t in likely if not topics.is_our_output(t)]
    if likely:
        flags = "--topic " + shlex.quote(f"{name}{REMAP}{likely[0]}")
        return MissingControl(text, f"Map its topic, which may be {listed(likely)}.", flags)
    wanted = topics.last_part(type_name) + (f" with an array u of size {size}" if size else "")
    others = f", unlike {topics.listed(bag, spare)}" if spare else ""
    return MissingControl(
        text, f"Record it as a {wanted}{others}, and map it with --topic {name}{REMAP}NAME."
    )
