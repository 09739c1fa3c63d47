"""The settings of the sensors that tie the robot to the world."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np

from rtrakf_ros.pipeline.frames.tree import TF_TOPIC
from rtrakf_ros.pipeline.messages.geodesy import LocalFrame
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, JOINT_TYPE
from rtrakf_ros.pipeline.settings.spelling import as_identifier
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan, Question, Reasoned
from rtrakf_ros.replay.survey.reckoning import add_tracker, pose_fields
from rtrakf_ros.replay.survey.roles import Robot
from rtrakf_ros.replay.survey.scene import Stream
from rtrakf_ros.replay.wording import listed, number

_RIGID = 10.0  # A track so many times larger than its misfit gives the turn within a few degrees.
_STEADY_FIELD = 0.1  # The Earth's field keeps its strength within this share, however one turns.
_ALIGNED = math.radians(10)  # The filter learns a smaller offset of a heading by itself.
_SEA_WATER = 1025.0  # kg/m³
_MOST_NAMED = 24


def add_aids(robot: Robot, plan: Plan, origin: LocalFrame | None) -> None:
    """Add them to the plan, or say why not. The fixes were measured from `origin`."""
    local = []
    for stream in (stream for stream in robot.positions if stream.type != FIX_TYPE):
        if robot.tree.fixed_pose(stream.frame or robot.world, robot.world) is None:
            add_tracker(stream, robot, plan)
        else:
            plan.add(stream, fields=pose_fields(stream, robot.model))
            local.append(stream)
    fixes = [stream for stream in robot.positions if stream.type == FIX_TYPE]
    if fixes and origin and _datum(fixes, local, origin, robot, plan):
        for fix in fixes:
            _fix(fix, robot, plan)
    for stream in robot.ranges:
        _ranges(stream, robot, plan)
    for stream in robot.sightings:
        plan.left_out[stream.topic] = "it is not known where its landmarks stand"
        _ask_for_landmarks(stream.topic, stream.kind, sorted(stream.frames), robot, plan)
    if robot.tags:
        _ask_for_landmarks(TF_TOPIC, "TFMessage", robot.tags, robot, plan)
    for stream in robot.others:
        if stream.type != JOINT_TYPE and (why := _other(stream, robot, plan)):
            plan.left_out[stream.topic] = why


def _datum(
    fixes: list[Stream], local: list[Stream], origin: LocalFrame, robot: Robot, plan: Plan
) -> bool:
    """Place the map on the Earth. Return whether that is possible."""
    fix = fixes[0]
    if not local:
        plan.checks.append(
            "The map starts at each run's first fix. For a map that stays, set "
            "datum: [{:.8f}, {:.8f}, {:.3f}].".format(*origin.origin)
        )
        return True
    fit = evidence.alignment(fix, local[0])
    if fit is None or fit.extent < _RIGID * fit.residual or not evidence.travels(local[0]):
        plan.left_out |= {s.topic: f"it is not known where {robot.world} is" for s in fixes}
        text = f"Where on the Earth is {robot.world}? {fix.topic} needs datum and datum_yaw."
        plan.ask(text, fix.topic, fix.kind, "gnss")
        return False
    middle = -fit.shift / fit.turn
    above_origin = evidence.at(local[0], local[0].column("z"), fix.times)
    heights = fix.column("z") - np.nan_to_num(above_origin)
    height = float(np.nanmedian(heights)) if fix.has("z") else 0.0
    place = origin.to_geodetic(middle.real, middle.imag, height)
    why = f"lays {fix.topic} on {local[0].topic}, within {number(fit.residual, 'm', 2)}"
    plan.set("datum", [round(place[0], 8), round(place[1], 8), round(place[2], 3)], why)
    plan.set("datum_yaw", round(-cmath.phase(fit.turn), 5))
    plan.checks.append(f"The datum holds only while {local[0].topic} keeps this very map.")
    return True


def _fix(fix: Stream, robot: Robot, plan: Plan) -> None:
    lacks_height = robot.model == "inertial" and not fix.has("z")
    name = plan.add(fix, "gnss", **({"fields": ["x", "y"]} if lacks_height else {}))
    if not fix.declared("x").any():
        plan.questions.append(
            Question(
                f"How accurate is {fix.topic}? It declares no covariance, and is taken to be "
                f"good to 1 m. For RTK, set sensors.{name}.accuracy to 0.02."
            )
        )


def _ranges(stream: Stream, robot: Robot, plan: Plan) -> None:
    """A beacon's frame on /tf_static says where it stands. Otherwise only the user knows."""
    axes = "XYZ" if robot.model in ("inertial", "spatial") else "XY"
    frames = sorted(stream.frames)
    keys = [f"beacons.{as_identifier(frame)}" for frame in frames] if frames[1:] else ["beacon"]
    poses = [robot.tree.fixed_pose(f, robot.world) if f != robot.world else None for f in frames]
    placed = {
        key: Reasoned(np.round(pose[: len(axes), 3], 4).tolist(), "from /tf_static")
        for key, pose in zip(keys, poses, strict=True)
        if pose is not None
    }
    unplaced = [f or stream.topic for f, pose in zip(frames, poses, strict=True) if pose is None]
    text = f"Where in {robot.world} does each beacon of {stream.topic} stand?"
    if placed:
        name = plan.add(stream, "", **placed)
        if unplaced:
            text += f" Add {listed(unplaced, _MOST_NAMED)} to sensors.{name}.beacons."
            plan.questions.append(Question(text))
        return
    plan.left_out[stream.topic] = "it is not known where its beacons stand"
    blanks = f"beacons: {_blank_places(frames, axes)}" if frames[1:] else f"beacon: {_blank(axes)}"
    text += f" Give {listed(unplaced, _MOST_NAMED)}."
    plan.ask(text, stream.topic, stream.kind, "", blanks)


def _ask_for_landmarks(
    topic: str, kind: str, frames: Sequence[str], robot: Robot, plan: Plan
) -> None:
    axes = ["X", "Y", "Z", *["ROLL", "PITCH", "YAW"] * (not kind.startswith("Point"))]
    blanks = f"landmarks: {_blank_places(frames, axes)}"
    blanks += ", mount: [X, Y, Z, ROLL, PITCH, YAW]" * (topic != TF_TOPIC)
    text = f"Where in {robot.world} does each landmark of {topic} stand?"
    plan.ask(f"{text} Give {listed(frames, _MOST_NAMED)}.", topic, kind, "landmarks", blanks)


def _blank(axes: Sequence[str]) -> str:
    return f"[{', '.join(axes)}]"


def _blank_places(frames: Sequence[str], axes: Sequence[str]) -> str:
    return "{" + ", ".join(f"{as_identifier(frame)}: {_blank(axes)}" for frame in frames) + "}"


def _other(stream: Stream, robot: Robot, plan: Plan) -> str:
    """Add a sensor, or return why not."""
    if evidence.is_partial(stream) and stream.varies("z"):
        if robot.model == "planar":
            return "it only has a height"
        plan.add(stream, fields=["z"])
        return ""
    if stream.has("vx") and not stream.has("x"):
        return _world_velocity(stream, robot, plan)
    if stream.has("yaw"):
        return _heading(stream, robot, plan)
    if stream.has("pressure") and robot.is_under_water:
        plan.add(stream, "depth", water_density=Reasoned(_SEA_WATER, "fresh water has 997"))
    elif robot.model != "inertial":
        return "it is of use beside an IMU that drives the model"
    elif stream.has("pressure"):
        plan.add(stream, "barometer")
    elif stream.has("mag_x"):
        _magnetometer(stream, plan)
    else:
        return "it is incomplete"
    return ""


def _world_velocity(stream: Stream, robot: Robot, plan: Plan) -> str:
    answers = {evidence.is_in_axes_of(stream, track) for track in robot.positions}
    is_swapped = any(evidence.is_north_and_east(stream, track) for track in robot.positions)
    if is_swapped or (False in answers and True not in answers):
        return "it is not the velocity of the track in east, north and up"
    fields = ["vx", "vy", *["vz"] * (robot.model != "planar" and stream.fills("vz"))]
    if robot.model == "constant_velocity":
        fields = fields[:2]
    plan.add(stream, fields=fields, reference=Reasoned("world", "east, north and up"))
    return ""


def _heading(stream: Stream, robot: Robot, plan: Plan) -> str:
    if robot.model == "constant_velocity" or not stream.fills("yaw"):
        return "it is never filled in"
    if robot.imu and not names.COMPASS.search(stream.topic):
        return f"it is presumably made from {robot.imu.topic}"
    name = plan.add(stream, "heading", fields=["yaw"])
    offset = robot.fix and evidence.heading_offset(stream, stream.column("yaw"), robot.fix)
    if offset and abs(offset) > _ALIGNED:
        why = f"it is {math.degrees(offset):.0f}° off the course"
        key, value = ("offset", offset) if stream.has("x") else ("yaw_offset", -offset)
        plan.set(f"sensors.{name}.{key}", round(value, 2), why)
    return ""


def _magnetometer(stream: Stream, plan: Plan) -> None:
    low, usual, high = np.nanpercentile(
        np.linalg.norm(stream.columns(*stream.fields), axis=1), [5, 50, 95]
    )
    if high - low > _STEADY_FIELD * usual:
        plan.checks.append(
            f"The strength of {stream.topic} varies by {(high - low) / usual:.0%}. The filter "
            "allows for that, but calibrate it, and keep it from iron and motors."
        )
    name = plan.add(stream, "magnetometer")
    plan.questions.append(
        Question(f"What is the magnetic declination here? Set sensors.{name}.declination.")
    )
