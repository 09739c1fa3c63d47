"""What each sensor's message says about frames, heard before the message is read."""

from collections.abc import Callable, Sequence
from typing import Any

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.flow import Source
from rtrakf_ros.pipeline.frames.georeference import with_covariance_turned, with_heading_turned
from rtrakf_ros.pipeline.frames.mounts import Mount, Mounts
from rtrakf_ros.pipeline.frames.poses import PoseFrames
from rtrakf_ros.pipeline.frames.tree import TransformTree
from rtrakf_ros.pipeline.messages.geodesy import Datum
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE
from rtrakf_ros.pipeline.settings import Settings


class SensorFrames:
    """All that /tf_static says of the sensors: where each sits, and where its poses count from."""

    def __init__(self, mounts: Mounts, poses: PoseFrames) -> None:
        self._mounts, self._poses, self.annotate = mounts, poses, mounts.annotate
        self.sensors = {*mounts.sensors, *poses.sensors}
        """Those for which anything is looked up."""

    def notes(self) -> list[str]:
        return self._mounts.notes() + self._poses.notes()


class Reception:
    """Looks up each message's frames, and turns what counts from east into the world's axes."""

    def __init__(
        self,
        settings: Settings,
        sources: Sequence[Source],
        datum: Datum,
        mount: Callable[[str, Mount], None],
    ) -> None:
        self.tree = TransformTree()
        self._mounts = Mounts(settings.base_frame, self.tree, mount)
        self.on_odometry: Callable[[Any], None] | None = None
        self._datum = datum
        self._yaw_offsets = {sensor.name: sensor.yaw_offset for sensor in settings.sensors}
        types = {source.name: source.type_name for source in sources}
        for sensor in settings.sensors:
            self._mounts.add(sensor, types[sensor.name])
            if sensor.yaw_offset and types[sensor.name] != IMU_TYPE:
                raise SettingsError(f"{sensor.key('yaw_offset')}: is for an Imu")
        self._poses = PoseFrames(settings, sources, self.tree)
        self.mounts = SensorFrames(self._mounts, self._poses)

    def hear_static(self, message: Any) -> None:
        for entry in message.transforms:
            self.tree.add_fixed(entry)
        self._mounts.refresh()
        self._poses.refresh()

    def receive(self, source: Source, message: Any) -> Any:
        """Return the message to read, which is a copy if it had to change, or a ForeignPose."""
        if source.name in self._mounts.sensors:
            self._mounts.follow(source.name, message)
        world, type_name = self._datum.frame, source.type_name
        if type_name == IMU_TYPE:
            angle = self._yaw_offsets[source.name] - (world.yaw if world else 0.0)
            return with_heading_turned(message, angle) if angle else message
        if type_name == ODOMETRY_TYPE and self.on_odometry:
            self.on_odometry(message)
        elif type_name == FIX_TYPE and world and world.yaw:
            return with_covariance_turned(message, world.turn)
        if source.name in self._poses.sensors:
            return self._poses.check(source.name, message)
        return message
