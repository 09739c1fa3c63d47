"""What each sensor can give, and the model that suits them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.frames.tree import TransformTree
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, RANGE_TYPE
from rtrakf_ros.replay.survey import evidence, names
from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.survey.scene import Stream

_SLOWEST_IMU = 8.0  # Hz. Below that the attitude changes too much between two readings.
_NARROW_BEAM = math.pi / 2  # rad. A rangefinder has a beam, and a radio hears all round.


@dataclass
class Robot:
    """Its topics, by what they can give."""

    tree: TransformTree
    base: str
    imu: Stream | None = None
    velocities: list[Stream] = field(default_factory=list)
    """In the body's axes."""
    increments: list[Stream] = field(default_factory=list)
    """Poses that drift, and have no twist to go by."""
    positions: list[Stream] = field(default_factory=list)
    """Fixes, poses and points in a frame that stands still."""
    ranges: list[Stream] = field(default_factory=list)
    others: list[Stream] = field(default_factory=list)

    @property
    def odometry(self) -> list[Stream]:
        """What dead reckoning can run on."""
        return self.velocities + self.increments

    @property
    def is_located(self) -> bool:
        return bool(self.positions or self.ranges)

    def carries(self, frame: str) -> bool:
        """Tell whether /tf_static ties a frame to the base."""
        return self.tree.fixed_pose(frame or self.base, self.base) is not None


def sort_by_role(streams: Sequence[Stream], robot: Robot, plan: Plan) -> None:
    """Give each topic its place on the robot, or leave it out."""
    _choose_imu([stream for stream in streams if stream.type == IMU_TYPE], robot, plan)
    for stream in streams:
        if stream.type == ODOMETRY_TYPE:
            _place_odometry(stream, robot, plan)
        elif stream.has("x"):
            _place_position(stream, robot, plan)
    for stream in streams:
        if stream.type == RANGE_TYPE:
            _place_range(stream, robot, plan)
        elif stream.type != IMU_TYPE and not stream.has("x"):
            (robot.velocities if _is_body_twist(stream, robot) else robot.others).append(stream)
    if not robot.is_located:
        _follow_a_tracker(robot)


def _follow_a_tracker(robot: Robot) -> None:
    """With no absolute sensor, a camera's or a lidar's own pose drifts less than any integral.

    Such a pose is in 3-D, or comes beside the wheels'.
    """
    for own in robot.increments, robot.velocities:
        for stream in own:
            is_3d = stream.fills("vz") if own is robot.velocities else stream.varies("z")
            is_second = bool(robot.velocities) and stream is not robot.velocities[0]
            if stream.varies("x", "y") and stream.varies("yaw") and (is_3d or is_second):
                own.remove(stream)
                robot.positions.append(stream)
                return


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
        (robot.increments if stream.varies("yaw") else robot.positions).append(stream)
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
    elif drifts and stream.varies("yaw") and stream.kind.endswith("Stamped"):
        robot.increments.append(stream)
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
    answers = (evidence.is_in_axes_of(stream, track) for track in robot.positions)
    in_world = next((answer for answer in answers if answer is not None), None)
    is_named_so = names.RECEIVER.search(f"{stream.topic} {stream.frame}")
    return not (in_world or is_named_so or names.FIXED_FRAME.search(stream.frame))


def choose_model(robot: Robot) -> tuple[str, str]:
    """Return the model and the reason. Wheels hold a robot to the ground better than an IMU can."""
    rolls = any(not stream.fills("vz") for stream in robot.velocities)
    rolls |= any(not stream.varies("z") for stream in robot.increments)
    if rolls:
        return "planar", "the odometry has no vertical motion"
    aids = robot.positions + robot.odometry
    is_flat = aids and not any(s.type == FIX_TYPE or s.varies("z", "vz") for s in aids)
    if robot.imu and _can_drive(robot.imu) and not is_flat:
        return "inertial", "there is a full IMU, and no wheels"
    if robot.imu or robot.odometry or any(stream.varies("yaw") for stream in robot.positions):
        return "planar", "nothing gives the attitude in 3-D"
    return "constant_velocity", "there are only positions"


def _can_drive(imu: Stream) -> bool:
    has_gyro = all(imu.varies(axis) for axis in q.ANGULAR_VELOCITY)
    return has_gyro and evidence.gravity(imu) is not None and imu.rate >= _SLOWEST_IMU
