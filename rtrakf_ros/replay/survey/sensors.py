"""The settings of each sensor."""

from __future__ import annotations

import cmath
import json
import math
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.geometry import angles_from_rotation, rotation_from_angles
from rtrakf_ros.pipeline.messages.geodesy import LocalFrame
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, JOINT_TYPE
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan, Question
from rtrakf_ros.replay.survey.roles import Robot
from rtrakf_ros.replay.survey.scene import Stream
from rtrakf_ros.replay.wording import listed, number

_RIGID = 10.0  # A track so many times larger than its misfit gives the turn within a few degrees.
_STEADY_FIELD = 0.1  # The Earth's field keeps its strength within this share, however one turns.
_MOST_BEACONS = 24  # A filter takes 32 sensors.


class Reasoned(NamedTuple):
    """A setting's value, and the comment to put beside it."""

    value: object
    reason: str


class Describer:
    """Writes each sensor's settings into the plan."""

    def __init__(self, robot: Robot, plan: Plan, model: str, world: str) -> None:
        self._robot, self._plan, self._world = robot, plan, world
        self._is_planar, self._is_inertial = model == "planar", model == "inertial"
        imu = robot.imu
        self._has_gyro = imu is not None and imu.fills(*q.ANGULAR_VELOCITY)

    def dead_reckoning(self) -> None:
        """Add the sensors that need no fixed frame."""
        robot = self._robot
        if robot.imu:
            self._imu(robot.imu)
        for stream in robot.velocities:
            self._velocity(stream)
        for stream in robot.increments:
            fields = q.POSITION if self._is_inertial else ("x", "y", "yaw")
            why = "its pose drifts, and its twist is of no use"
            self._add(stream, "", fields=fields, differential=Reasoned(True, why))

    def aids(self, datum: LocalFrame | None) -> None:
        """Add all the others. `datum` is the frame in which the fixes were measured."""
        robot = self._robot
        local = [stream for stream in robot.positions if stream.type != FIX_TYPE]
        local = [stream for stream in local if self._position(stream)]
        fixes = [stream for stream in robot.positions if stream.type == FIX_TYPE]
        if fixes and datum and self._datum(fixes, local, datum):
            for fix in fixes:
                self._fix(fix)
        for stream in robot.ranges:
            self._ranges(stream)
        for stream in robot.others:
            self._other(stream)

    def _add(self, stream: Stream, name: str, **settings: object) -> str:
        """Add a sensor, named after its topic unless `name` is free, and return its name."""
        plan = self._plan
        if not name or name in plan.sensors:
            (name,) = names.sensor_names([stream.topic], plan.sensors)
        plan.set(f"sensors.{name}.type", stream.kind)
        rate = number(stream.rate, "Hz") if stream.rate else ""
        plan.set(f"sensors.{name}.topic", stream.topic, rate)
        for key, given in settings.items():
            setting = given if isinstance(given, Reasoned) else Reasoned(given, "")
            plan.set(f"sensors.{name}.{key}", *setting)
        return name

    def _imu(self, imu: Stream) -> None:
        plan, robot = self._plan, self._robot
        if self._is_inertial:
            name = self._add(imu, "imu")
        elif self._has_gyro or not imu.varies("yaw"):
            if not self._has_gyro and any(map(evidence.travels, robot.odometry + robot.positions)):
                plan.left_out[imu.topic] = "its gyro is never filled in"
                return
            name = self._add(imu, "imu", bias=["yaw_rate"])
        else:
            why = "its heading may count from anywhere"
            name = self._add(imu, "imu", fields=["yaw"], bias=Reasoned(["yaw"], why))
        up = evidence.gravity(imu)
        if up is None and imu.fills(*q.ACCELERATION):
            plan.checks.append(
                f"The accelerometer of {imu.topic} does not show gravity in m/s², so it is not "
                "used. A 3-D pose needs it raw, as in REP 145."
            )
        axis = "+z" if up is None else evidence.axis_along(up)
        if (mount := robot.tree.fixed_pose(imu.frame or robot.base, robot.base)) is not None:
            self._on_the_compass(imu, name, mount[:3, :3])
        elif axis == "+z":
            self._on_the_compass(imu, name, np.eye(3))
        elif axis == "-z":
            self._upside_down(imu, name)
        else:
            plan.checks.append(
                f"{imu.topic} lies on its side, with {axis} up, and /tf_static does not say so. "
                f"The turns are read about that axis. For more, give sensors.{name}.mount."
                if self._is_planar
                else f"{imu.topic} has {axis} up, and so has {robot.base} unless it gets a mount."
            )
            if axis[1] == "y":  # Then its x axis is presumably still the robot's.
                roll = math.copysign(math.pi / 2, float(f"{axis[0]}1"))
                self._on_the_compass(imu, name, rotation_from_angles(roll, 0.0, 0.0))

    def _upside_down(self, imu: Stream, name: str) -> None:
        """Some drivers give gravity the wrong sign, so the wheels' turns have the last word."""
        agreements = (
            evidence.correlation(wheels, "yaw_rate", imu, "yaw_rate")
            for wheels in self._robot.velocities
        )
        if max(agreements, default=0.0) < 0.5:
            mount = [0.0, 0.0, 0.0, round(math.pi, 5), 0.0, 0.0]
            self._plan.set(f"sensors.{name}.mount", mount, "gravity shows it upside down")
            self._plan.checks.append(
                f"{imu.topic} is upside down. Its mount takes x to point forward."
            )

    def _on_the_compass(self, imu: Stream, name: str, mount: Matrix) -> None:
        """An IMU's heading is magnetic or integrated, and either can be far off for minutes."""
        if not (self._has_gyro and imu.varies("yaw")):
            return
        angles = np.nan_to_num(imu.columns(*q.ORIENTATION))
        attitudes = (rotation_from_angles(*row) for row in angles)
        yaw = np.array([angles_from_rotation(attitude @ mount.T)[2] for attitude in attitudes])
        tracks = [stream for stream in self._robot.positions if stream.type == FIX_TYPE]
        offset = evidence.heading_offset(imu, yaw, tracks[0]) if tracks else None
        if offset is not None:
            self._plan.heading_offsets[imu.topic] = offset
        seen = "" if offset is None else f"is {math.degrees(offset):.0f}° off the course, and "
        how = f"give {name} the fields and the bias [yaw, yaw_rate]"
        if self._is_inertial:
            how = "add a second sensor on that topic, with the fields [roll, pitch, yaw]"
        self._plan.checks.append(
            f"The heading of {imu.topic} {seen}is not fused. If it is a compass that motors and "
            f"steel leave alone, {how}."
        )

    def _velocity(self, stream: Stream) -> None:
        robot = self._robot
        is_wheels = stream is robot.velocities[0] and not stream.fills("vz")
        name = "wheels" * is_wheels
        if self._is_inertial:
            self._add(stream, name, **({"fields": ["vx"]} if is_wheels else {}))
            return
        gyro = robot.imu if self._has_gyro else None
        has_turns = stream.fills("yaw_rate") or not stream.fills("vx", "vy")
        if gyro and evidence.shares_noise(gyro, stream, "yaw_rate"):
            why = f"its yaw rate is that of {gyro.topic}"
        elif not has_turns and stream.varies("yaw") and not robot.imu:
            why = "its twist lacks the turns of its pose"
            self._add(stream, name, fields=["x", "y", "yaw"], differential=Reasoned(True, why))
            return
        elif not has_turns and (robot.imu or robot.is_located):
            why = "its yaw rate is never filled in"
        elif gyro and is_wheels:
            why = "wheels skid, but at rest they show the gyro's bias"
            self._add(stream, name, only_at_rest=Reasoned(["yaw_rate"], why))
            return
        else:
            self._add(stream, name)
            return
        self._add(stream, name, fields=Reasoned(["vx", "vy"], why))

    def _position(self, stream: Stream) -> bool:
        """Add a pose or a point, if it is in the world."""
        frame, world = stream.frame or self._world, self._world
        if self._robot.tree.fixed_pose(frame, world) is None:
            self._plan.left_out[stream.topic] = f"/tf_static does not tie {frame} to {world}"
            return False
        fields = ["x", "y", *["z"] * (stream.varies("z") and not self._is_planar)]
        if self._is_inertial and stream.varies("roll", "pitch"):
            fields += q.ORIENTATION
        elif (self._is_planar or self._is_inertial) and stream.fills("yaw"):
            fields.append("yaw")
        self._add(stream, "", fields=fields)
        return True

    def _datum(self, fixes: list[Stream], local: list[Stream], origin: LocalFrame) -> bool:
        """Place the map on the Earth. Return whether that is possible."""
        plan, fix = self._plan, fixes[0]
        if not local:
            plan.checks.append(
                "The map starts at each run's first fix. For a map that stays, set "
                "datum: [{:.8f}, {:.8f}, {:.3f}].".format(*origin.origin)
            )
            return True
        fit = evidence.alignment(fix, local[0])
        if fit is None or fit.extent < _RIGID * fit.residual or not evidence.travels(local[0]):
            plan.left_out |= {s.topic: f"it is not known where {self._world} is" for s in fixes}
            text = f"Where on the Earth is {self._world}? {fix.topic} needs datum and datum_yaw."
            plan.questions.append(Question(text, [_line("gnss", fix)], fix.topic))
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

    def _fix(self, fix: Stream) -> None:
        lacks_height = self._is_inertial and not fix.has("z")
        name = self._add(fix, "gnss", **({"fields": ["x", "y"]} if lacks_height else {}))
        if not fix.declared("x").any():
            self._plan.questions.append(
                Question(
                    f"How accurate is {fix.topic}? It declares no covariance, and is taken to be "
                    f"good to 1 m. For RTK, set sensors.{name}.accuracy to 0.02."
                )
            )

    def _ranges(self, stream: Stream) -> None:
        """A beacon's frame on /tf_static says where it stands. Otherwise only the user knows."""
        axes, unplaced, lines = "XYZ" if self._is_inertial else "XY", [], []
        frames = sorted(stream.frames)[:_MOST_BEACONS]
        labels = [frame or stream.topic for frame in frames]
        own_names = names.sensor_names(labels, self._plan.sensors)
        if len(frames) == 1:  # The topics of several beacons may differ in any part.
            own_names = names.sensor_names([stream.topic.replace("/", "_").strip("_")])
        for frame, label, name in zip(frames, labels, own_names, strict=True):
            chosen = {"frame_id": frame} if len(frames) > 1 else {}
            pose = self._robot.tree.fixed_pose(frame, self._world) if frame != self._world else None
            if pose is None:
                unplaced.append(label)
                given = "".join(f"{key}: {json.dumps(value)}, " for key, value in chosen.items())
                given += f"beacon: [{', '.join(axes)}], bias: range"
                lines.append(_line(name, stream, given))
            else:
                place = Reasoned(np.round(pose[: len(axes), 3], 4).tolist(), "from /tf_static")
                self._add(stream, name, **chosen, beacon=place, bias=["range"])
        if len(unplaced) == len(frames):
            self._plan.left_out[stream.topic] = "it is not known where its beacons stand"
        if unplaced:
            text = f"Where in {self._world} does each beacon of {stream.topic} stand?"
            text += f" Give `beacon` for {listed(unplaced, _MOST_BEACONS)}."
            self._plan.questions.append(Question(text, lines, stream.topic))

    def _other(self, stream: Stream) -> None:
        why = ""
        if stream.type == JOINT_TYPE:
            why = self._joints(stream)
        elif stream.has("vx"):
            why = "it is a velocity in the world's axes"
        elif not self._is_inertial:
            why = "only the inertial model uses it"
        elif stream.has("altitude"):
            self._add(stream, "barometer")
        elif stream.has("mag_x"):
            why = self._magnetometer(stream)
        else:
            why = "no model has a use for it"
        if why:
            self._plan.left_out[stream.topic] = why

    def _magnetometer(self, stream: Stream) -> str:
        low, usual, high = np.nanpercentile(
            np.linalg.norm(stream.columns(*stream.fields), axis=1), [5, 50, 95]
        )
        if high - low > _STEADY_FIELD * usual:
            return f"its strength varies by {(high - low) / usual:.0%}: iron or motors disturb it"
        name = self._add(stream, "magnetometer")
        self._plan.questions.append(
            Question(f"What is the magnetic declination here? Set sensors.{name}.declination.")
        )
        return ""

    def _joints(self, stream: Stream) -> str:
        if self._robot.odometry:
            return "the odometry has the motion already"
        wheels = [name for name in stream.latest.name if "wheel" in name.lower()]
        left, right = (list(filter(side.search, wheels)) for side in (names.LEFT, names.RIGHT))
        if not left or len(left) != len(right):
            return "it has no left and right wheels"
        sizes = "wheel_radius: RADIUS, wheel_separation: SEPARATION"
        self._plan.questions.append(
            Question(
                f"What are wheel_radius and wheel_separation of the wheels on {stream.topic}? With "
                "them, choose model planar.",
                [_line("wheels", stream, f"fields: {json.dumps(left + right)}, {sizes}")],
                stream.topic,
            )
        )
        return "the size of the wheels is not known"


def _line(name: str, stream: Stream, more: str = "") -> str:
    """Spell a sensor in one line of YAML."""
    settings = f"type: {stream.kind}, topic: {json.dumps(stream.topic)}"
    return f"{name}: {{{', '.join(filter(None, [settings, more]))}}}"
