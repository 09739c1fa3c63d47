"""Which topics are this robot's own sensors, and why each of the others is not."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator

from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.survey.scene import FIELDS, Scene, Stream

Verdicts = Iterator[tuple[Stream, str]]
"""Topics to leave out, each with the reason."""


def screen(
    scene: Scene, plan: Plan, truth: str | None, asked: Collection[str], rival: str | None
) -> list[Stream]:
    """Return the sensors, the most direct first. Topics that were `asked` for are taken as such."""
    for topic, type_name in scene.types.items():
        if type_name in FIELDS and not len(scene.streams.get(topic, ())):
            has_no_fix = topic in scene.streams and type_name == FIX_TYPE
            plan.left_out[topic] = "it has no fix" if has_no_fix else "it had no usable message"
    streams = sorted(filter(len, scene.streams.values()), key=_directness)
    if asked:
        plan.left_out = {topic: why for topic, why in plan.left_out.items() if topic in asked}
        plan.other_filters = [s.topic for s in streams if s.topic not in asked and _is_filter(s)]
        return [stream for stream in streams if stream.topic in asked]

    def leave_out(test: Callable[[list[Stream]], Verdicts]) -> list[str]:
        found = {stream.topic: why for stream, why in test(list(streams))}
        plan.left_out |= found
        streams[:] = [stream for stream in streams if stream.topic not in found]
        return list(found)

    plan.truths = leave_out(lambda left: ((s, "it is the truth") for s in left if s.topic == truth))
    leave_out(_commands)
    plan.truths += leave_out(_truths)
    compared = [(s, "it is the estimate to compare with") for s in streams if s.topic == rival]
    plan.other_filters = leave_out(lambda left: _unless_alone(left, compared))
    plan.other_filters += leave_out(_filters)
    leave_out(_other_robots)
    plan.other_filters += leave_out(_fused)
    leave_out(_derived)
    leave_out(_of_other_bodies)
    for stream in filter(_is_filter, streams):
        plan.checks.append(
            f"{stream.topic} looks like another filter's output, and is used for want of the "
            "sensors behind it. Record those: its noise is not white, and may hold theirs."
        )
    return streams


def shows_travel(stream: Stream) -> bool:
    """Tell whether a topic has a position or a velocity, other than of a landmark."""
    is_other = evidence.is_of_landmarks(stream) or evidence.is_partial(stream)
    return (stream.has("x") or stream.has("vx")) and not is_other


def _directness(stream: Stream) -> tuple[bool, ...]:
    """Order topics so that a source comes before what may be made from it."""
    is_named_so = any(name.search(stream.topic) for name in (names.WHEELS, names.RAW))
    return (
        _is_filter(stream),
        stream.type not in (FIX_TYPE, ODOMETRY_TYPE),
        stream.type != FIX_TYPE and not stream.fills("vx", "vy"),
        stream.fills("vz"),
        bool(names.FIXED_FRAME.search(stream.frame)),
        not is_named_so,
    )


def _is_filter(stream: Stream) -> bool:
    is_named_so = shows_travel(stream) and names.FILTER.search(stream.topic)
    return bool(is_named_so) or evidence.has_a_filters_covariance(stream)


def _unless_alone(streams: list[Stream], found: list[tuple[Stream, str]]) -> Verdicts:
    """Leave topics out only if another remains that shows where the robot goes."""
    doubtful = [stream for stream, _ in found]
    if any(shows_travel(stream) and stream not in doubtful for stream in streams):
        yield from found


def _commands(streams: list[Stream]) -> Verdicts:
    wheels = [s for s in streams if s.type == ODOMETRY_TYPE and s.fills("vx")]
    for stream in filter(shows_travel, streams):
        is_twist = not stream.has("x")
        if names.COMMAND.search(stream.topic) and not names.TRUTH.search(stream.topic):
            yield stream, "it is a command" if is_twist else "it is a goal, or is set by hand"
        elif is_twist and evidence.is_set_by_hand(stream):
            yield stream, "it is a command: it holds its values bit for bit"
        elif is_twist and wheels and stream.kind == "Twist":
            yield stream, "it has no stamp, like a command"
        elif is_twist and wheels and evidence.leads(stream, wheels[0]):
            yield stream, f"it is a command: {wheels[0].topic} follows it a moment later"


def _truths(streams: list[Stream]) -> Verdicts:
    """Motion capture is a drone's sensor, but a robot with others is only measured by it."""
    found = []
    for stream in filter(shows_travel, streams):
        if names.TRUTH.search(stream.topic):
            found.append((stream, "it is the truth"))
        elif names.SIMULATOR.search(stream.topic) and stream.has("x"):
            found.append((stream, "it looks like a simulator's truth"))
        elif names.MOTION_CAPTURE.search(stream.topic):
            found.append((stream, "motion capture serves better as the truth"))
    truths = [entry for entry in found if names.TRUTH.search(entry[0].topic)]
    return iter(list(_unless_alone(streams, found)) or truths * (len(streams) > len(truths)))


def _filters(streams: list[Stream]) -> Verdicts:
    why = "it is another filter's output"
    found = [
        (stream, why if names.FILTER.search(stream.topic) else f"{why}, by its covariance")
        for stream in filter(_is_filter, streams)
    ]
    return _unless_alone(streams, found)


def _other_robots(streams: list[Stream]) -> Verdicts:
    """Two namespaces with the same topic are two robots, unless they move as one."""
    moving = sorted(filter(shows_travel, streams), key=lambda s: not evidence.travels(s))
    gone: set[str] = set()
    for rank, ours in enumerate(moving):
        own = names.namespace(ours.topic)
        for other in moving[rank + 1 :] if own and own not in gone else ():
            space = names.namespace(other.topic)
            if space in ("", own) or other.topic.replace(space, own, 1) != ours.topic:
                continue
            differ = evidence.speeds_differ(ours, other)
            is_numbered = re.sub(r"\d+", "", own) == re.sub(r"\d+", "", space)
            is_lookalike = is_numbered or names.WHEELS.search(own) == names.WHEELS.search(space)
            if (differ and is_lookalike) or (differ is None and is_numbered):
                gone.add(space)
    for stream in streams:
        if (space := names.namespace(stream.topic)) in gone:
            yield stream, f"/{space} is another robot"


def _fused(streams: list[Stream]) -> Verdicts:
    """An Odometry with the noise of other sensors is a filter's, whatever it is called."""
    gyros = [stream for stream in streams if stream.type == IMU_TYPE]
    for stream in (s for s in streams if s.type == ODOMETRY_TYPE and s.varies("x", "y")):
        others = [other for other in streams if other is not stream]
        rate = next((s for s in gyros if evidence.shares_noise(s, stream, "yaw_rate")), None)
        sources = [
            other
            for other in others
            if evidence.shares_noise(other, stream, "vx")
            and not (rate and evidence.shares_noise(rate, other, "yaw_rate"))
        ]
        if names.FIXED_FRAME.search(stream.frame):
            sources = [s for s in sources if not names.FIXED_FRAME.search(s.frame)]
            sources += [s for s in others if rate and s.type == FIX_TYPE]
        elif not rate:
            continue
        if sources:
            fed_by = (rate or sources[0]).topic
            yield stream, f"it is another filter's output: it has the noise of {fed_by}"


def _derived(streams: list[Stream]) -> Verdicts:
    """Fusing one sensor twice would halve the covariance and gain nothing."""
    kept: list[Stream] = []
    for stream in filter(shows_travel, streams):
        for source in kept:
            is_converted = source.type == FIX_TYPE and names.CONVERTED_FIX.search(stream.topic)
            is_copy = evidence.shares_noise(source, stream, "vx")
            if is_converted or is_copy or evidence.copies_track(source, stream):
                yield stream, f"it is derived from {source.topic}"
                break
        else:
            kept.append(stream)


def _of_other_bodies(streams: list[Stream]) -> Verdicts:
    """A receiver may be far off, so it is never doubted, and is no measure of the others."""
    found = [stream for stream in streams if shows_travel(stream)]
    travelling = list(filter(evidence.travels, found))
    for stream in (s for s in found if s.type != FIX_TYPE and travelling):
        if not (stream.varies("x", "y") or stream.fills("vx", "vy")):
            yield stream, f"it never changes, while {travelling[0].topic} moves"
        elif (
            (
                first := next(
                    (
                        s
                        for s in travelling
                        if s.type != FIX_TYPE and not _may_have_another_speed(s)
                    ),
                    stream,
                )
            )
            is not stream
            and not _may_have_another_speed(stream)
            and evidence.speeds_differ(first, stream)
        ):
            yield stream, f"it does not move as {first.topic} does; is it of another body?"


def _may_have_another_speed(stream: Stream) -> bool:
    """A lone camera knows no scale, and water and air move."""
    return any(n.search(f"{stream.topic} {stream.frame}") for n in (names.CAMERA, names.MEDIUM))
