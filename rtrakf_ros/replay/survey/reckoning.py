"""The settings of the sensors that need no fixed frame: the IMU, wheels and other odometry."""

from __future__ import annotations

import json
import math

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import angles_from_rotation, rotation_from_angles
from rtrakf_ros.pipeline.messages.readers import JOINT_TYPE
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan, Question, Reasoned
from rtrakf_ros.replay.survey.roles import Robot
from rtrakf_ros.replay.survey.scene import Stream


def add_dead_reckoning(robot: Robot, plan: Plan) -> None:
    """Add them to the plan, or say why not."""
    if robot.imu:
        _imu(robot.imu, robot, plan)
    for stream in robot.velocities:
        (_steering if stream.has("steering_angle") else _velocity)(stream, robot, plan)
    for stream in robot.increments:
        fields = ("x", "y", "yaw") if robot.model == "planar" else q.POSITION
        why = "its pose drifts, and its twist is of no use"
        plan.add(stream, fields=fields, differential=Reasoned(True, why))
    for stream in robot.trackers:
        add_tracker(stream, robot, plan)
    for stream in robot.others:
        if stream.type == JOINT_TYPE:
            plan.left_out[stream.topic] = _joints(stream, robot, plan)


def pose_fields(stream: Stream, model: str) -> list[str]:
    """List what a pose or a point fills in, as far as the model has it."""
    fields = ["x", "y", *["z"] * (stream.varies("z") and model != "planar")]
    if model in ("inertial", "spatial") and stream.varies("roll", "pitch"):
        return [*fields, *q.ORIENTATION]
    return fields + ["yaw"] * (model != "constant_velocity" and stream.fills("yaw"))


def add_tracker(stream: Stream, robot: Robot, plan: Plan) -> None:
    """Add a pose whose frame is laid on the world by the filter."""
    own = Reasoned("own", f"its frame {stream.frame} may drift")
    plan.add(stream, fields=pose_fields(stream, robot.model), reference=own)


def _imu(imu: Stream, robot: Robot, plan: Plan) -> None:
    if robot.model == "inertial":
        name = plan.add(imu, "imu")
    elif robot.model == "spatial" or _needs_a_compass(robot):
        name = _attitude(imu, robot, plan)
    elif robot.gyro or not imu.varies("yaw"):
        if not robot.gyro and any(map(evidence.travels, robot.odometry + robot.positions)):
            plan.left_out[imu.topic] = "its gyro is never filled in"
            return
        name = plan.add(imu, "imu", bias=["yaw_rate"])
    else:
        why = "its heading may count from anywhere"
        name = plan.add(imu, "imu", fields=["yaw"], bias=Reasoned(["yaw"], why))
    up = evidence.gravity(imu)
    if up is None and imu.fills(*q.ACCELERATION):
        plan.checks.append(
            f"The accelerometer of {imu.topic} does not show gravity in m/s², so it is not "
            "used. A 3-D pose needs it raw, as in REP 145."
        )
    axis = "+z" if up is None else evidence.axis_along(up)
    if (mount := robot.tree.fixed_pose(imu.frame or robot.base, robot.base)) is not None:
        _on_the_compass(imu, name, mount[:3, :3], robot, plan)
    elif axis == "+z":
        _on_the_compass(imu, name, np.eye(3), robot, plan)
    elif axis == "-z":
        _upside_down(imu, name, robot, plan)
    else:
        plan.checks.append(
            f"{imu.topic} lies on its side, with {axis} up, and /tf_static does not say so. "
            f"The turns are read about that axis. For more, give sensors.{name}.mount."
            if robot.model == "planar"
            else f"{imu.topic} has {axis} up, and so has {robot.base} unless it gets a mount."
        )
        if axis[1] == "y":  # Then its x axis is presumably still the robot's.
            roll = math.copysign(math.pi / 2, float(f"{axis[0]}1"))
            _on_the_compass(imu, name, rotation_from_angles(roll, 0.0, 0.0), robot, plan)


def _needs_a_compass(robot: Robot) -> bool:
    """A boat or a plane does not go where it faces, so its track does not show its heading."""
    in_medium = any(names.MEDIUM.search(stream.topic) for stream in robot.velocities)
    return in_medium and robot.imu is not None and robot.imu.varies("yaw")


def _attitude(imu: Stream, robot: Robot, plan: Plan) -> str:
    known = ("yaw", "yaw_rate") if robot.model == "planar" else q.ORIENTATION + q.ANGULAR_VELOCITY
    fields = [field for field in known if imu.varies(field)] or ["yaw_rate"]
    name = plan.add(imu, "imu", fields=fields)
    if "yaw" in fields:
        text = f"Is the heading of {imu.topic} magnetic? Then set sensors.{name}.declination."
        plan.questions.append(Question(text))
    return name


def _upside_down(imu: Stream, name: str, robot: Robot, plan: Plan) -> None:
    """Some drivers give gravity the wrong sign, so the wheels' turns have the last word."""
    agreements = (
        evidence.correlation(wheels, "yaw_rate", imu, "yaw_rate") for wheels in robot.velocities
    )
    if max(agreements, default=0.0) < 0.5:
        mount = [0.0, 0.0, 0.0, round(math.pi, 5), 0.0, 0.0]
        plan.set(f"sensors.{name}.mount", mount, "gravity shows it upside down")
        plan.checks.append(f"{imu.topic} is upside down. Its mount takes x to point forward.")


def _on_the_compass(imu: Stream, name: str, mount: Matrix, robot: Robot, plan: Plan) -> None:
    """An IMU's heading is magnetic or integrated, and either can be far off for minutes."""
    if not (robot.gyro and imu.varies("yaw")) or f"sensors.{name}.fields" in plan.parameters:
        return
    angles = np.nan_to_num(imu.columns(*q.ORIENTATION))
    attitudes = (rotation_from_angles(*row) for row in angles)
    yaw = np.array([angles_from_rotation(attitude @ mount.T)[2] for attitude in attitudes])
    offset = evidence.heading_offset(imu, yaw, robot.fix) if robot.fix else None
    if offset is not None:
        plan.heading_offsets[imu.topic] = offset
    seen = "" if offset is None else f"is {math.degrees(offset):.0f}° off the course, and "
    how = f"give {name} the fields and the bias [yaw, yaw_rate]"
    if robot.model == "inertial":
        how = "add a second sensor on that topic, with the fields [roll, pitch, yaw]"
    plan.checks.append(
        f"The heading of {imu.topic} {seen}is not fused. If it is a compass that motors and "
        f"steel leave alone, {how}."
    )


def _velocity(stream: Stream, robot: Robot, plan: Plan) -> None:
    is_wheels = stream is robot.velocities[0] and not evidence.is_in_3d(stream)
    name = "wheels" * is_wheels
    if names.MEDIUM.search(stream.topic):
        axes = q.VELOCITY[: 2 if robot.model == "planar" else 3]
        fields = [axis for axis in axes if stream.fills(axis)] or ["vx"]
        plan.add(stream, fields=fields, reference=Reasoned("medium", "the current is learned"))
        return
    if robot.model != "planar":
        is_speed = stream.fills("vx") and not stream.fills("vy", "vz")
        plan.add(stream, name, **({"fields": ["vx"]} if is_speed else {}))
        return
    gyro = robot.gyro
    has_turns = stream.fills("yaw_rate") or not stream.fills("vx", "vy")
    if gyro and evidence.shares_noise(gyro, stream, "yaw_rate"):
        why = f"its yaw rate is that of {gyro.topic}"
    elif not has_turns and stream.varies("yaw") and not robot.imu:
        why = "its twist lacks the turns of its pose"
        plan.add(stream, name, fields=["x", "y", "yaw"], differential=Reasoned(True, why))
        return
    elif not has_turns and (robot.imu or robot.is_located):
        why = "its yaw rate is never filled in"
    elif gyro and is_wheels:
        why = "wheels skid, but at rest they show the gyro's bias"
        plan.add(stream, name, only_at_rest=Reasoned(["yaw_rate"], why))
        return
    else:
        plan.add(stream, name)
        return
    plan.add(stream, name, fields=Reasoned(["vx", "vy"], why))


def _steering(drive: Stream, robot: Robot, plan: Plan) -> None:
    tracks = iter(robot.positions + robot.trackers)
    if drive is not robot.velocities[0]:
        plan.left_out[drive.topic] = "the odometry has the motion already"
    elif length := evidence.wheelbase(drive, robot.gyro, next(tracks, None)):
        plan.add(drive, "drive", wheelbase=Reasoned(round(length, 2), "fitted to the turns"))
        plan.checks.append("Measure the wheelbase. The base is the middle of the fixed axle.")
    else:
        plan.left_out[drive.topic] = "the wheelbase is not known"
        text = f"What is the wheelbase of the car on {drive.topic}?"
        plan.ask(text, drive.topic, drive.kind, "drive", "wheelbase: METRES")


def _joints(stream: Stream, robot: Robot, plan: Plan) -> str:
    """Return why they are not used yet."""
    if robot.velocities or robot.increments:
        return "the odometry has the motion already"
    steered = list(filter(names.STEERING.search, stream.latest.name))
    wheels = [name for name in stream.latest.name if name not in steered]
    wheels = [name for name in wheels if "wheel" in name.lower()] or wheels * (len(wheels) <= 4)
    left, right = (list(filter(side.search, wheels)) for side in (names.LEFT, names.RIGHT))
    if not left or len(left) != len(right):
        return "it has no left and right wheels"
    size = "wheelbase" if steered else "wheel_separation"
    text = f"What are wheel_radius and {size} of the wheels on {stream.topic}?"
    text += " With them, choose model planar." * (robot.model != "planar")
    blanks = f"fields: {json.dumps(left + right + steered)}, wheel_radius: METRES, {size}: METRES"
    plan.ask(text, stream.topic, stream.kind, "wheels", blanks)
    return "the size of the wheels is not known"
