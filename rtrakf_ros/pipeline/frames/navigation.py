"""The state as odometry and as a transform, by REP 103 and REP 105."""

import bisect
import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.linalg import cholesky
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import (
    UNKNOWN_ANGLE_VARIANCE,
    quaternion_from_angles,
    rotation_from_angles,
    turn,
    wrap,
)
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.messages.readers import make_reader
from rtrakf_ros.pipeline.outputs import Odometry, Output, Transform
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.timing.clock import SECOND

TF_TOPIC, TF_TYPE = "/tf", "tf2_msgs/msg/TFMessage"
ASSUMED_ZERO = 1e-6
"""The variance of what the model holds at zero, such as a ground robot's height."""
NOT_ESTIMATED = 1e6
HISTORY = 2000
LONGEST_EXTRAPOLATION = SECOND // 2


class Navigation:
    """Finds the pose and the twist among the states by their names."""

    def __init__(self, settings: Settings, state_names: Sequence[str], *, body_frame: bool) -> None:
        """`body_frame` says that the velocities are in the robot's frame already."""
        frames = settings.world_frame, settings.odom_frame, settings.base_frame
        self._world, self._odom, self._base = (frame.lstrip("/") for frame in frames)
        if self._base in (self._world, self._odom):
            raise SettingsError("base_frame: must differ from world_frame and odom_frame")
        self._body_frame = body_frame
        names = q.POSE + q.TWIST
        self._pick = np.array([[float(name == state) for state in state_names] for name in names])
        self._has_yaw = "yaw" in state_names
        self._pose_states = {n: state_names.index(n) for n in q.POSE if n in state_names}
        missing = [0.0 if name in state_names else self._filler(name) for name in names]
        self._missing = np.diag(missing)
        self._pose_reader = make_reader("PoseWithCovarianceStamped", list(self._pose_states))
        self.corrects_odom = self._world != self._odom
        self._history: deque[tuple[int, float, float, float, float]] = deque(maxlen=HISTORY)
        self._heard_tf = False
        self.lacks_odom = False
        self._last_sent: Output | None = None

    def _filler(self, name: str) -> float:
        if name in q.ORIENTATION and not self._has_yaw:
            return UNKNOWN_ANGLE_VARIANCE
        axis = q.axis_of(name)
        unknown = name in q.TWIST and (
            axis in self._pose_states or (axis in q.ORIENTATION and not self._has_yaw)
        )
        return NOT_ESTIMATED if unknown else ASSUMED_ZERO

    def odometry(self, output: Output) -> Odometry:
        values = self._pick.dot(output.x)
        covariance = self._pick.dot(output.P).dot(self._pick.T) + self._missing
        roll, pitch, yaw = values[3:6].tolist()
        twist, twist_covariance = values[6:], covariance[6:, 6:]
        if not self._body_frame and (roll or pitch or yaw):
            to_body = np.kron(np.eye(2), rotation_from_angles(roll, pitch, yaw).T)
            twist, twist_covariance = to_body @ twist, to_body @ twist_covariance @ to_body.T
        orientation = quaternion_from_angles(roll, pitch, yaw)
        return Odometry(
            self._world, self._base, values[:3], orientation,
            twist[:3], twist[3:], covariance[:6, :6], twist_covariance,
        )  # fmt: skip

    def transform(self, output: Output) -> Transform | None:
        """Return world → base, or world → odom such that odom → base leads to the same pose."""
        last = self._last_sent
        if last and last is not output and last.stamp_ns == output.stamp_ns:
            return None  # tf2 discards a repeated stamp, with a warning each time.
        self._last_sent = output
        x, y, z, roll, pitch, yaw = self._pick[:6].dot(output.x).tolist()
        if not self.corrects_odom:
            rotation = quaternion_from_angles(roll, pitch, yaw)
            return Transform(self._world, self._base, (x, y, z), rotation)
        in_odom = self._pose_in_odom(output.stamp_ns)
        self.lacks_odom = in_odom is None
        if in_odom is None:
            return None
        # Both frames are level, so they differ by a shift and a turn about z.
        angle = wrap(yaw - in_odom[3]) if self._has_yaw else 0.0
        dx, dy = turn(in_odom[0], in_odom[1], angle)
        shift = (x - dx, y - dy, z - in_odom[2] if "z" in self._pose_states else 0.0)
        return Transform(self._world, self._odom, shift, quaternion_from_angles(0.0, 0.0, angle))

    def hear_transforms(self, message: Any) -> None:
        for entry in message.transforms:
            if self._is_odom_to_base(entry):
                if not self._heard_tf:
                    self._history.clear()
                self._heard_tf = True
                self._remember(entry.header, entry.transform.translation, entry.transform.rotation)

    def hear_odometry(self, message: Any) -> None:
        """A sensor's own pose stands in until the owner of odom → base has been heard."""
        if not self._heard_tf and self._is_odom_to_base(message):
            pose = message.pose.pose
            self._remember(message.header, pose.position, pose.orientation)

    def _is_odom_to_base(self, message: Any) -> bool:
        frames = message.header.frame_id.lstrip("/"), message.child_frame_id.lstrip("/")
        return frames == (self._odom, self._base)

    def _remember(self, header: Any, position: Any, rotation: Any) -> None:
        x, y, z, w = rotation.x, rotation.y, rotation.z, rotation.w
        yaw = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
        stamp, pose = stamp_ns(header.stamp), (position.x, position.y, position.z, yaw)
        if not all(abs(value) <= MAX_VALUE for value in pose):
            return
        if self._history and stamp < self._history[-1][0] - SECOND:
            self._history.clear()
        if not self._history or stamp > self._history[-1][0]:
            self._history.append((stamp, *pose))

    def _pose_in_odom(self, stamp: int) -> list[float] | None:
        history, slack = self._history, LONGEST_EXTRAPOLATION
        if not history or not history[0][0] - slack <= stamp <= history[-1][0] + slack:
            return None
        if len(history) == 1 or stamp <= history[0][0]:
            return list(history[0][1:])
        after = min(bisect.bisect_left(history, (stamp,)), len(history) - 1)
        (start, *first), (end, *second) = history[after - 1], history[after]
        second[3] = first[3] + wrap(second[3] - first[3])
        share = min((stamp - start) / (end - start), 10.0)
        return [a + share * (b - a) for a, b in zip(first, second, strict=True)]

    def read_pose(self, message: Any) -> tuple[list[int], Vector, Matrix]:
        """Return the states that a PoseWithCovarianceStamped sets, their values and covariance."""
        frame = message.header.frame_id.lstrip("/")
        if frame not in ("", self._world):
            raise MessageError(f"the pose is in '{frame}', but world_frame is '{self._world}'")
        values, covariance = self._pose_reader.read(message)
        if not (np.abs(values) <= MAX_VALUE).all():
            raise MessageError("the pose is not finite, or its quaternion is all zeros")
        assert covariance is not None
        if not ((np.abs(covariance) <= MAX_VALUE).all() and (covariance.diagonal() >= 0).all()):
            raise MessageError("the pose's covariance is negative or not finite")
        covariance = 0.5 * (covariance + covariance.T)
        if cholesky(covariance - 0.5 * ASSUMED_ZERO * np.eye(len(values))) is None:
            covariance = np.diag(np.maximum(covariance.diagonal(), ASSUMED_ZERO))
        return list(self._pose_states.values()), values, covariance
