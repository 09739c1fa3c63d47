"""A bag as a survey hears it, in bounded time and memory however long it is."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from rtrakf_ros.pipeline.timing.clock import SECOND
from rtrakf_ros.replay.inputs.bags import Bag
from rtrakf_ros.replay.inputs.bags.channel import decode
from rtrakf_ros.replay.inputs.static_frames import static_topics
from rtrakf_ros.replay.survey.scene import Scene, is_heard

_MOST_MESSAGES = 8000  # of one topic, roughly
_STRETCH = 10 * SECOND  # Long enough for a few windows of speed, and for neighbours' differences.


def scene_of(bag: Bag) -> Scene:
    """Read slow topics whole, and of fast ones some stretches from all over the bag."""
    types = {topic: about.type for topic, about in bag.topics.items()}
    return Scene(types, _sampled(bag))


def first_look(bag: Bag, topics: Sequence[str]) -> Scene:
    """Read only what names the frames: each topic's first message, and the static transforms."""
    static = static_topics(bag, topics)
    heard = [*bag.messages(static)] if static else []
    for topic in topics:
        heard += islice(bag.messages([topic]), is_heard(topic, bag.topics[topic].type))
    types = {topic: about.type for topic, about in bag.topics.items()}
    return Scene(types, (entry for entry in heard if entry[1] is not None))


def _sampled(bag: Bag) -> Iterator[tuple[str, Any, int]]:
    # With powers of two, a faster topic's stretches are among those of every slower one.
    strides = {
        topic: 1 << (about.messages // _MOST_MESSAGES).bit_length()
        for topic, about in bag.topics.items()
        if is_heard(topic, about.type)
    }
    start = None
    for channel, time_ns, data in bag.records(strides):
        start = time_ns if start is None else start
        is_due = (time_ns - start) // _STRETCH % strides[channel.topic] == 0
        if (is_due or channel.topic.endswith("static")) and (message := decode(channel, data)):
            yield channel.topic, message, time_ns
