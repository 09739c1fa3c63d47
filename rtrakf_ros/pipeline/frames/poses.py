"""Poses and points in another frame than `world_frame`: transformed by /tf_static, or named."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation

from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, Pose, TransformTree, bare
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, rotate, unwrap
from rtrakf_ros.pipeline.settings import Settings

_NOT_BY_GRAVITY = (*q.POSITION, "yaw")
"""The fields in which two level frames differ."""
_USUAL_WORLDS = ("map", "world")
"""By REP 105, and as simulators and motion capture have it."""
_DECIMALS = 12  # Rounding in a chain must not mix one axis into another.
_MOST_FRAMES = 32  # remembered per sensor


class StaticTransform:
    """Takes poses from a frame to the world."""

    def __init__(self, pose: Pose) -> None:
        pose = np.round(pose, _DECIMALS)
        self.is_identity = np.array_equal(pose, np.eye(4))
        self._rotation, self._shift = pose[:3, :3], pose[:3, 3]
        self._both = block_diag(self._rotation, self._rotation)
        x, y, z, w = Rotation.from_matrix(self._rotation).as_quat().tolist()
        self._times_quaternion = np.array(
            [[w, -z, y, x], [z, w, -x, y], [-y, x, w, z], [-x, -y, -z, w]]
        )

    def applied(self, message: Any) -> Any:
        """Return what reads as the message would in the world. A twist stays in its child frame."""
        if hasattr(message, "point"):
            return SimpleNamespace(header=message.header, point=self._point(message.point))
        pose, covariance = unwrap(message, "pose")
        turn = pose.orientation
        with np.errstate(over="ignore", invalid="ignore"):
            x, y, z, w = self._times_quaternion.dot((turn.x, turn.y, turn.z, turn.w)).tolist()
        if covariance is not None:  # Its angles are about the frame's fixed axes, as in tf2.
            covariance = rotate(self._both, np.zeros(6), np.reshape(covariance, (6, 6)))[1].ravel()
        orientation = SimpleNamespace(x=x, y=y, z=z, w=w)
        pose = SimpleNamespace(position=self._point(pose.position), orientation=orientation)
        return SimpleNamespace(
            header=message.header,
            pose=SimpleNamespace(pose=pose, covariance=covariance),
            twist=getattr(message, "twist", None),
        )

    def _point(self, point: Any) -> Any:
        turned, _ = rotate(self._rotation, np.array((point.x, point.y, point.z)), np.zeros((3, 3)))
        x, y, z = (turned + self._shift).tolist()
        return SimpleNamespace(x=x, y=y, z=z)


class ForeignPose(NamedTuple):
    """A message whose pose is not in `world_frame`, and what is known of its frame."""

    message: Any
    transform: StaticTransform | None
    is_measured: bool
    """Whether the pose itself is fused. Otherwise its frame only turns a velocity, at most."""
    complaint: str
    """Of any frame that this sensor has used."""
    restarts: bool
    """Whether the transform is new, and earlier poses were fused without it."""


@dataclass
class _Sensor:
    settings: Measurement
    fields: list[str]
    """Those of its pose that are fused."""
    is_converted: bool
    """Whether its `scale`, its `offset` or a user's kind may do what a transform would."""
    transforms: dict[str, StaticTransform | None] = field(default_factory=dict)
    """By each foreign frame that it has used."""
    fused_untied: set[str] = field(default_factory=set)
    """The frames of poses that have been fused as they came."""
    complaint: str = ""


class PoseFrames:
    """Looks up each pose's frame, whether the tree or the sensor is heard first."""

    def __init__(
        self, settings: Settings, sensors: Sequence[Measurement], tree: TransformTree
    ) -> None:
        self._world, self._base = bare(settings.world_frame), bare(settings.base_frame)
        self._tree = tree
        self.sensors: dict[str, _Sensor] = {}
        """Those whose frame is looked up. Only a user's SensorModel knows what its frame means."""
        for sensor in sensors:
            if sensor.names_the_world:
                fields = (
                    [*q.POSITION] if sensor.own_kind else [n for n in sensor.fields if n in q.POSE]
                )
                self.sensors[sensor.name] = _Sensor(
                    sensor, fields, bool(sensor.own_kind) or _converts(sensor)
                )
        self._is_lone = len(settings.sensors) == 1
        self._frames: set[str] = set()
        """Those of all poses that have been fused."""
        self._is_world_fixed = (
            "world_frame" in settings.given
            or settings.publish_tf
            or settings.datum is not None
            or any(s.beacon is not None or s.beacons or s.landmarks for s in settings.sensors)
            or any(sensor.type == FIX_TYPE for sensor in sensors)
        )

    def check(self, name: str, message: Any) -> Any:
        """Return a message of one of `sensors` as it is, or else as a ForeignPose."""
        sensor, header = self.sensors[name], getattr(message, "header", None)
        frame = (header and bare(header.frame_id)) or self._world
        if frame == self._world:
            if sensor.fields and frame not in self._frames:
                self._frames.add(frame)
                self.refresh()
            return message
        if frame not in sensor.transforms and len(sensor.transforms) < _MOST_FRAMES:
            sensor.transforms[frame] = None
            if sensor.fields:
                self._frames.add(frame)
            self.refresh()
        known = frame in sensor.transforms
        transform = sensor.transforms[frame] if known else self._transform(sensor, frame)
        restarts = False
        if transform is None:
            if known and sensor.fields:
                sensor.fused_untied.add(frame)
        elif transform.is_identity:
            transform = None
        elif restarts := frame in sensor.fused_untied:
            sensor.fused_untied.remove(frame)
        return ForeignPose(message, transform, bool(sensor.fields), sensor.complaint, restarts)

    def refresh(self) -> None:
        """Call when the tree has changed."""
        for sensor in self.sensors.values():
            sensor.transforms = {
                frame: self._transform(sensor, frame) for frame in sensor.transforms
            }
            untied = (frame for frame, transform in sensor.transforms.items() if transform is None)
            problems = (self._problem(sensor, frame) for frame in untied)
            sensor.complaint = next(filter(None, problems), "")

    def notes(self) -> list[str]:
        """Say which poses are transformed, and which are not though that needs no complaint."""
        notes = []
        for name, sensor in self.sensors.items():
            for frame, transform in sensor.transforms.items() if sensor.fields else ():
                readings = f"The readings of {name} in '{frame:.60}'"
                if transform:
                    notes.append(f"{readings} are transformed by {STATIC_TOPIC}.")
                elif not sensor.complaint:
                    notes.append(f"{readings} are taken to be in world_frame, '{self._world}'.")
        return notes

    def _is_on_the_robot(self, frame: str) -> bool:
        return self._tree.fixed_pose(frame, self._base) is not None

    def _transform(self, sensor: _Sensor, frame: str) -> StaticTransform | None:
        pose = self._tree.fixed_pose(frame, self._world)
        if pose is None or sensor.is_converted or self._is_on_the_robot(frame):
            return None
        return StaticTransform(pose)

    def _problem(self, sensor: _Sensor, frame: str) -> str:
        settings, world, named = sensor.settings, f"'{self._world}'", f"'{frame:.60}'"
        if not {*sensor.fields} & {*_NOT_BY_GRAVITY} - {*settings.bias}:
            return ""
        seen = f"Its readings are in the frame {named}, but are fused as if in {world}"
        if self._is_on_the_robot(frame):
            return (
                f"{seen}. That frame moves with the robot. Publish the robot's pose in {world}, or "
                f"list what is seen from the robot in {settings.key('landmarks')}."
            )
        # With no world chosen, that of the only positions serves, and just its name is off.
        is_the_world = self._frames == {frame} and (self._is_lone or frame in _USUAL_WORLDS)
        if is_the_world and not self._is_world_fixed:
            return ""
        if settings.own_kind:
            return f"{seen}. Have its kind convert them, or set world_frame to {named}."
        if sensor.is_converted:
            return (
                f"{seen}, since its scale or offset may be meant to convert them. Leave those out, "
                f"and publish {world} → {named} on {STATIC_TOPIC}."
            )
        return (
            f"{seen}, since {STATIC_TOPIC} does not tie the two. Publish that transform, or set "
            f"world_frame to {named}. If that frame drifts, set {settings.key('reference')} to own."
        )


def _converts(settings: Measurement) -> bool:
    """Whether the parameters change a pose. A learned bias is saved as an offset, and does not."""
    turned = {*q.POSE} & {*settings.fields} or {*q.VELOCITY}
    posed = np.array([name in turned and name not in settings.bias for name in settings.fields])
    offset, scale = settings.offset, settings.scale
    is_shifted = offset is not None and ((offset.ravel() != 0) & posed).any()
    # One number scales only the speeds and the rates.
    is_scaled = scale is not None and scale.ndim and ((scale.ravel() != 1) & posed).any()
    return bool(is_shifted or is_scaled)
