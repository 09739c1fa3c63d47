"""Which of a bag's topics feeds which of the pipeline's inputs."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.bags import Bag

REMAP = ":="


def find_routes(bag: Bag, inputs: Mapping[str, str], asked: Sequence[str]) -> dict[str, str]:
    """Map input names to topics. An input that the bag lacks is left out, as a silent one.

    ``inputs`` gives each input's type, and ``asked`` holds the values of ``--topic``.
    """
    routes: dict[str, str] = {}
    chosen_namespaces = []
    for entry in asked:
        remapped, _, topic = entry.rpartition(REMAP)
        topic = topics.find(bag, topic)
        name = _input_named(inputs, remapped) if remapped else _input_for(bag, inputs, topic)
        routes[name] = topic
        if not remapped and topic.endswith(f"/{name}"):
            chosen_namespaces.append(topic.removesuffix(f"/{name}"))
    for name in inputs:
        if name not in routes and (found := _exactly(bag, name, chosen_namespaces)):
            routes[name] = found
    for name in inputs:
        if name not in routes and (found := _in_any_namespace(bag, name, inputs, routes)):
            routes[name] = found
    for name, type_name in inputs.items():
        if name not in routes and (found := _by_its_end(bag, name, type_name, routes)):
            routes[name] = found
    for name, topic in routes.items():
        if bag.topics[topic].type != inputs[name]:
            raise ReplayError(
                f"the parameters expect {topics.last_part(inputs[name])} on {name}, but the bag "
                f"has {topics.listed(bag, [topic])}; correct the type or the topic"
            )
    if not routes or (topics.MEASUREMENT in inputs and topics.MEASUREMENT not in routes):
        missing = ", ".join(name for name in inputs if name not in routes)
        raise ReplayError(
            f"the parameters read {missing}, which the bag lacks; with --topic, "
            f"{topics.what_is_usable(bag)}"
        )
    return routes


def _input_named(inputs: Mapping[str, str], name: str) -> str:
    for known in inputs:
        if known.lstrip("/") == name.lstrip("/"):
            return known
    raise ReplayError(f"--topic: the filter has no input {name}; it has {', '.join(inputs)}")


def _input_for(bag: Bag, inputs: Mapping[str, str], topic: str) -> str:
    by_name = [name for name in inputs if topic in _named_after(bag, name, inputs)]
    by_type = [name for name, type_name in inputs.items() if type_name == bag.topics[topic].type]
    if topics.MEASUREMENT in by_type:
        by_type = [topics.MEASUREMENT]
    for fitting in by_name, by_type, list(inputs):
        if len(fitting) == 1:
            return fitting[0]
    raise ReplayError(
        f"{topic} could feed any of {', '.join(by_type or inputs)}; "
        f"say which, as in --topic {next(iter(by_type or inputs))}{REMAP}{topic}"
    )


def _exactly(bag: Bag, name: str, chosen_namespaces: Sequence[str]) -> str | None:
    """Find the very name. ``--topic /robot/odom`` for ``odom`` makes that /robot's."""
    for full in *(f"{namespace}/{name}" for namespace in chosen_namespaces), name:
        for topic in topics.matches(bag, "/" + full.lstrip("~/")):
            if bag.topics[topic].messages:
                return topic
    return None


def _named_after(bag: Bag, name: str, inputs: Collection[str]) -> list[str]:
    """List the topics that a name may mean. /robot/lidar/odom is for ``lidar/odom``, if any."""
    return [topic for topic in topics.matches(bag, name) if not _is_anothers(topic, name, inputs)]


def _is_anothers(topic: str, name: str, inputs: Collection[str]) -> bool:
    ends = ("/" + other.lstrip("~/") for other in inputs)
    return any(f"/{topic}".endswith(end) and end[1:].endswith(f"/{name}") for end in ends)


def _in_any_namespace(
    bag: Bag, name: str, inputs: Collection[str], routes: Mapping[str, str]
) -> str | None:
    """A relative name is sought beside the topics that were found so far, and then anywhere."""
    beside = [f"{topic.rpartition('/')[0]}/{name}" for topic in routes.values()]
    beside = [t for t in beside if t in bag.topics and not _is_anothers(t, name, inputs)]
    found = beside[:1] or _named_after(bag, name, inputs)
    if len(found) > 1:
        raise ReplayError(f"{name} could be {topics.listed(bag, found)}; choose with --topic")
    return found[0] if found and bag.topics[found[0]].messages else None


def _by_its_end(bag: Bag, name: str, type_name: str, routes: Mapping[str, str]) -> str | None:
    """A launch file often remaps ``gps/fix`` to the driver's own ``/fix``."""
    found = [
        topic
        for topic, about in bag.topics.items()
        if about.type == type_name and about.messages and topic not in routes.values()
        if not name.startswith("/") and name.endswith("/" + topic.lstrip("/"))
    ]
    return found[0] if len(found) == 1 else None
