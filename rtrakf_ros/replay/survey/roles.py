"""What each sensor can give, and the model that suits them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.frames.tree import TransformTree
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, RANGE_TYPE
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.survey.scene import Stream

_SLOWEST_IMU = 8.0  # Hz. Below that the attitude changes too much between two readings.
_SLOWEST_WHEELS = 2.0  # Hz. Below that a car's speed changes much between two readings.
_DENSEST_AIR = 1.09e5  # Pa, above the record at sea level
_NARROW_BEAM = math.pi / 2  # rad. A rangefinder has a beam, and a radio hears all round.


@dataclass
class Robot:
    """Its topics, by what they can give."""

    tree: TransformTree
    base: str
    model: str = ""
    world: str = ""
    imu: Stream | None = None
    velocities: list[Stream] = field(default_factory=list)
    """In the body's axes."""
    increments: list[Stream] = field(default_factory=list)
    """The poses of wheels that have no twist to go by."""
    trackers: list[Stream] = field(default_factory=list)
    """The poses of a camera or a lidar, in a frame of their own."""
    positions: list[Stream] = field(default_factory=list)
    """Fixes, poses and points in a frame that stands still."""
    ranges: list[Stream] = field(default_factory=list)
    sightings: list[Stream] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    """Frames on /tf that look like landmarks."""
    others: list[Stream] = field(default_factory=list)

    @property
    def odometry(self) -> list[Stream]:
        """What dead reckoning can run on."""
        return self.velocities + self.increments + self.trackers

    @property
    def is_located(self) -> bool:
        return bool(self.positions or self.ranges or self.sightings or self.tags)

    @property
    def fix(self) -> Stream | None:
        return next((stream for stream in self.positions if stream.type == FIX_TYPE), None)

    @property
    def gyro(self) -> Stream | None:
        return self.imu if self.imu and self.imu.fills(*q.ANGULAR_VELOCITY) else None

    @property
    def is_under_water(self) -> bool:
        """Only water has such a pressure, or a depth gauge beside it."""
        gauges = [stream for stream in self.others if stream.has("pressure")]
        named = (names.UNDER_WATER.search(s.topic) for s in gauges + self.velocities)
        is_deep = any(np.nanmedian(gauge.column("pressure")) > _DENSEST_AIR for gauge in gauges)
        return bool(gauges) and (is_deep or any(named))

    def carries(self, frame: str) -> bool:
        """Tell whether /tf_static ties a frame to the base."""
        return self.tree.fixed_pose(frame or self.base, self.base) is not None


def sort_by_role(streams: Sequence[Stream], robot: Robot, plan: Plan) -> None:
    """Give each topic its place on the robot, or leave it out."""
    _choose_imu([stream for stream in streams if stream.type == IMU_TYPE], robot, plan)
    robot.others += filter(evidence.is_partial, streams)
    streams = [stream for stream in streams if stream not in robot.others]
    for stream in streams:
        if stream.type == ODOMETRY_TYPE:
            _place_odometry(stream, robot, plan)
        elif evidence.is_of_landmarks(stream):
            robot.sightings.append(stream)
        elif stream.has("x"):
            _place_position(stream, robot, plan)
    for stream in streams:
        if stream.type == RANGE_TYPE:
            _place_range(stream, robot, plan)
        elif stream.type != IMU_TYPE and not stream.has("x"):
            (robot.velocities if _is_body_twist(stream, robot) else robot.others).append(stream)
    _find_trackers(robot)


def _find_trackers(robot: Robot) -> None:
    """A camera's or a lidar's pose drifts less than any integral of its twist.

    Such a pose is in 3-D, or comes beside the wheels'. Where nothing else shows the way, its frame
    is the world. Beside GNSS, so is no frame but a map.
    """
    wheels = [s for s in robot.velocities + robot.increments if not evidence.is_in_3d(s)][:1]
    for own in robot.increments, robot.velocities:
        for stream in [s for s in own if s not in wheels and not names.UNDER_WATER.search(s.topic)]:
            if stream.varies("x", "y") and stream.varies("yaw"):
                own.remove(stream)
                robot.trackers.append(stream)
    for stream in [s for s in robot.positions if robot.fix and s.type != FIX_TYPE]:
        if stream.frame and not names.FIXED_FRAME.search(stream.frame):
            robot.positions.remove(stream)
            robot.trackers.append(stream)
    if robot.trackers and not (robot.is_located or robot.velocities or robot.increments):
        robot.positions.append(robot.trackers.pop(0))


def _choose_imu(imus: list[Stream], robot: Robot, plan: Plan) -> None:
    def merit(imu: Stream) -> tuple[object, ...]:
        return (
            imu.fills(*q.ANGULAR_VELOCITY),
            evidence.gravity(imu) is not None,
            not names.CAMERA.search(imu.topic),
            robot.carries(imu.frame),
            round(math.log2(imu.rate or 1.0)),
            not names.FILTER.search(imu.topic),
            imu.varies("yaw"),
        )

    usable = [imu for imu in imus if imu.has("yaw_rate") or imu.varies("yaw")]
    robot.imu = best = max(usable, key=merit, default=None)
    for imu in (imu for imu in imus if imu is not best):
        if imu.varies("yaw") and names.COMPASS.search(imu.topic):
            robot.others.append(imu)
            continue
        why = "it has no gyro and no heading"
        if best and imu in usable:
            same = evidence.shares_noise(best, imu, "yaw_rate")
            why = f"it is the same IMU as {best.topic}" if same else f"{best.topic} is the IMU"
        plan.left_out[imu.topic] = why


def _place_odometry(stream: Stream, robot: Robot, plan: Plan) -> None:
    has_pose, is_wheels = stream.varies("x", "y"), names.WHEELS.search(stream.topic)
    if has_pose and names.FIXED_FRAME.search(stream.frame) and not is_wheels:
        robot.positions.append(stream)
    elif has_pose and not stream.fills("vx", "vy"):
        (robot.increments if stream.varies("yaw") else robot.trackers).append(stream)
    elif evidence.twist_contradicts_pose(stream):
        robot.increments.append(stream)
        plan.checks.append(
            f"The twist of {stream.topic} does not fit its own pose, so the pose's increments are "
            "used. A twist belongs in the axes of child_frame_id, in m/s."
        )
    else:
        robot.velocities.append(stream)


def _place_position(stream: Stream, robot: Robot, plan: Plan) -> None:
    frame = stream.frame
    drifts = names.DRIFTING_FRAME.search(frame or stream.topic)
    is_seen = frame and (robot.carries(frame) or names.CAMERA.search(frame))
    if stream.type == FIX_TYPE:
        robot.positions.append(stream)
    elif drifts and stream.kind.endswith("Stamped"):
        robot.trackers.append(stream)
    elif is_seen and not drifts:
        plan.left_out[stream.topic] = f"it is something seen from {frame}, and not the robot"
    else:
        robot.positions.append(stream)


def _place_range(stream: Stream, robot: Robot, plan: Plan) -> None:
    has_beam = 0 < stream.latest.field_of_view < _NARROW_BEAM
    is_named = names.BEACON.search(f"{stream.topic} {stream.frame}")
    if not is_named and (has_beam or all(f and robot.carries(f) for f in stream.frames)):
        plan.left_out[stream.topic] = "it is the distance to obstacles, and not to a beacon"
    else:
        robot.ranges.append(stream)


def _is_body_twist(stream: Stream, robot: Robot) -> bool:
    if not stream.has("vx"):
        return False
    if not stream.fills("vy") and stream.fills("vx"):  # a mere speed
        return True
    answers = (evidence.is_in_axes_of(stream, track) for track in robot.positions)
    in_world = next((answer for answer in answers if answer is not None), None)
    is_named_so = names.RECEIVER.search(f"{stream.topic} {stream.frame}")
    return not (in_world or is_named_so or names.FIXED_FRAME.search(stream.frame))


def choose_model(robot: Robot) -> tuple[str, str]:
    """Return the model and the reason. Wheels hold a robot to the ground better than an IMU can."""
    imu, aids = robot.imu, robot.positions + robot.odometry
    can_drive = imu is not None and _can_drive(imu)
    if robot.is_under_water:
        has_attitude = imu is not None and imu.varies("roll", "pitch")
        return "inertial" if can_drive and not has_attitude else "spatial", "it is under water"
    flies = can_drive and any(stream.has("pressure") for stream in robot.others)
    on_the_ground = [s for s in robot.velocities if not (flies and names.MEDIUM.search(s.topic))]
    rates = [stream.rate for stream in robot.velocities + robot.increments]
    if can_drive and robot.fix and rates and max(rates) < _SLOWEST_WHEELS:
        return "inertial", "the IMU has to bridge the slow odometry"
    if not all(map(evidence.is_in_3d, on_the_ground + robot.increments)):
        return "planar", "the odometry has no vertical motion"
    aids += [stream for stream in robot.others if stream.varies("z")]
    is_flat = bool(aids) and not any(s.type == FIX_TYPE or s.varies("z", "vz") for s in aids)
    if can_drive and not is_flat:
        return "inertial", "there is a full IMU, and no wheels"
    tilts = any(stream.varies("roll", "pitch") for stream in [*aids, *filter(None, [imu])])
    if tilts and any(s.type != FIX_TYPE and s.varies("z", "vz") for s in aids):
        return "spatial", "it moves in 3-D, with no IMU to drive the model"
    turns = any(s.varies("yaw") for s in robot.positions + robot.others)
    if imu or robot.odometry or robot.sightings or robot.tags or turns:
        return "planar", "nothing gives the attitude in 3-D"
    return "constant_velocity", "there are only positions"


def _can_drive(imu: Stream) -> bool:
    has_gyro = all(imu.varies(axis) for axis in q.ANGULAR_VELOCITY)
    return has_gyro and evidence.gravity(imu) is not None and imu.rate >= _SLOWEST_IMU
