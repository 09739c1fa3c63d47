"""What each message says about frames, before it is read: above all, where its sensor sits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source
from rtrakf_ros.pipeline.frames.georeference import with_covariance_turned, with_heading_turned
from rtrakf_ros.pipeline.frames.poses import PoseFrames
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC, TransformTree, bare
from rtrakf_ros.pipeline.geometry import angles_from_rotation
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.messages.geodesy import Datum
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE, QUATERNION_TYPE
from rtrakf_ros.pipeline.outputs import OK, WARN, Status
from rtrakf_ros.pipeline.settings import Settings

Mount = list[float]
"""x, y, z, roll, pitch and yaw in the base frame."""

_AT_THE_ORIGIN = [0.0] * 6
_DECIMALS = 12  # Rounding in a chain must not look like a lever arm.
_MOST_FRAMES = 32  # remembered per sensor


@dataclass
class _Sensor:
    frame_of: Callable[[Any], str]
    may_be_elsewhere: bool
    """Whether the frame may be that of a beacon or of the world."""
    written: str | None = None
    """The frame as the latest message spelled it."""
    frames: list[str] = field(default_factory=list)
    """Those heard so far, the latest last."""
    alternates: bool = False
    mount: Mount = field(default_factory=_AT_THE_ORIGIN.copy)
    problem: str = ""


class Mounts:
    """Keeps the mounts up to date, whether the tree or a sensor is heard first."""

    def __init__(self, base: str, tree: TransformTree, apply: Callable[[str, Mount], None]) -> None:
        """`apply` gives a sensor its mount, or raises SettingsError."""
        self._base, self._tree, self._apply = bare(base), tree, apply
        self.sensors: dict[str, _Sensor] = {}
        """Those whose mount is looked up."""

    def add(self, sensor: Measurement) -> None:
        """Look a sensor's mount up from now on, unless its parameters or its SensorModel say it."""
        if sensor.mount is None and (path := sensor.mount_frame):
            elsewhere = sensor.beacon is not None or sensor.reference == "world"
            self.sensors[sensor.name] = _Sensor(attrgetter(path), elsewhere)

    def follow(self, name: str, message: Any) -> None:
        """Call before a message of one of `sensors` is read."""
        sensor = self.sensors[name]
        try:
            written = sensor.frame_of(message)
        except AttributeError:  # A user's own type need not have a header.
            return
        if written == sensor.written or sensor.alternates:
            return
        sensor.written, frame = written, bare(written)
        if sensor.frames[-1:] != [frame]:
            sensor.alternates = frame in sensor.frames
            sensor.frames = [*(f for f in sensor.frames[-_MOST_FRAMES:] if f != frame), frame]
            self._update(name, sensor)

    def refresh(self) -> None:
        """Call when the tree has changed."""
        for name, sensor in self.sensors.items():
            if sensor.frames:
                self._update(name, sensor)

    def notes(self) -> list[str]:
        """Say which mounts were found, and which were not."""
        found = [
            f"The mount of {name} is {_spell(sensor.mount)}, from {STATIC_TOPIC}."
            for name, sensor in self.sensors.items()
            if any(sensor.mount)
        ]
        return found + [sensor.problem for sensor in self.sensors.values() if sensor.problem]

    def annotate(self, status: Status) -> Status:
        """Add to a sensor's status. A missing frame is no fault of a robot that has no tree."""
        sensor = self.sensors.get(status.name)
        if sensor is None or not sensor.frames:
            return status
        values = {**status.values, "frame": sensor.frames[-1][:60]}
        values["mount"] = sensor.problem or _spell(sensor.mount)
        if not (sensor.problem and self._tree.has_fixed(self._base)):
            return status._replace(values=values)
        message = sensor.problem if status.level == OK else f"{status.message} {sensor.problem}"
        return Status(status.name, max(status.level, WARN), message, values)

    def _update(self, name: str, sensor: _Sensor) -> None:
        mount, sensor.problem = self._look_up(name, sensor)
        if mount != sensor.mount:
            try:
                self._apply(name, mount)
            except SettingsError as error:
                sensor.problem = f"The mount of '{sensor.frames[-1]:.60}' is not used. {error}."
            else:
                sensor.mount = mount

    def _look_up(self, name: str, sensor: _Sensor) -> tuple[Mount, str]:
        frames = sensor.frames if sensor.alternates else sensor.frames[-1:]
        mounts = [self._mount_of(frame) for frame in frames]
        if any(mount != mounts[0] for mount in mounts):
            listed = ", ".join(f"'{frame:.60}'" for frame in frames)
            advice = "Make a sensor for each, with its frame_id."
            return _AT_THE_ORIGIN, f"The messages of {name} come from {listed} in turn. {advice}"
        if mounts[0] is not None or sensor.may_be_elsewhere:
            return mounts[0] or _AT_THE_ORIGIN, ""
        return _AT_THE_ORIGIN, (
            f"{STATIC_TOPIC} does not tie '{frames[-1]:.60}' to '{self._base}', so {name} is taken "
            f"to be at the origin. Publish that transform, or set sensors.{name}.mount."
        )

    def _mount_of(self, frame: str) -> Mount | None:
        pose = self._tree.fixed_pose(frame or self._base, self._base)
        if pose is None:
            return None
        mount = np.round([*pose[:3, 3], *angles_from_rotation(pose[:3, :3])], _DECIMALS) + 0.0
        return list(mount.tolist())


def _spell(mount: Mount) -> str:
    return "[" + ", ".join(f"{round(entry, 4) + 0.0:g}" for entry in mount) + "]"


class Reception:
    """Looks up each message's frames, and turns what counts from east into the world's axes."""

    def __init__(
        self,
        settings: Settings,
        sensors: Sequence[Measurement],
        datum: Datum,
        mount: Callable[[str, Mount], None],
    ) -> None:
        self.tree = TransformTree()
        self.mounts = Mounts(settings.base_frame, self.tree, mount)
        self.on_odometry: Callable[[Any], None] | None = None
        self._datum = datum
        self._yaw_offsets = {sensor.name: sensor.yaw_offset for sensor in sensors}
        for sensor in sensors:
            self.mounts.add(sensor)
        self.poses = PoseFrames(settings, sensors, self.tree)

    def hear_static(self, message: Any) -> None:
        for entry in message.transforms:
            self.tree.add_fixed(entry)
        self.mounts.refresh()
        self.poses.refresh()

    def receive(self, source: Source, message: Any) -> Any:
        """Return the message to read, which is a copy if it had to change, or a ForeignPose."""
        if source.name in self.mounts.sensors:
            self.mounts.follow(source.name, message)
        world, type_name = self._datum.frame, source.type_name
        if type_name in (IMU_TYPE, QUATERNION_TYPE):
            angle = self._yaw_offsets[source.name] - (world.yaw if world else 0.0)
            return with_heading_turned(message, angle) if angle else message
        if type_name == ODOMETRY_TYPE and self.on_odometry:
            self.on_odometry(message)
        elif type_name == FIX_TYPE and world and world.yaw:
            return with_covariance_turned(message, world.turn)
        if source.name in self.poses.sensors:
            return self.poses.check(source.name, message)
        return message
