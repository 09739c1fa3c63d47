"""The tree of frames on /tf_static and /tf. tf2 is C++, and replay runs without ROS."""

import bisect
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtrakf_ros.core import Matrix
from rtrakf_ros.pipeline.geometry import rotation_from_quaternion
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.timing.clock import SECOND

TF_TOPIC, STATIC_TOPIC, TF_TYPE = "/tf", "/tf_static", "tf2_msgs/msg/TFMessage"
HISTORY = 2000  # poses of each moving frame
LONGEST_EXTRAPOLATION = SECOND // 2
MOST_EXTRAPOLATED_STEPS = 10.0
"""Two poses that are stamped close together say little about the velocity."""

Pose = Matrix
"""4×4: takes a point from a child frame to its parent."""
_Numbers = tuple[float, ...]
"""x, y, z, and the quaternion's x, y, z, w."""


def bare(frame: str) -> str:
    """tf2 ignores a leading slash, which drivers from ROS 1 still write."""
    return frame.lstrip("/")


def pose_from(position: Any, rotation: Matrix) -> Pose:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation, position
    return pose


def inverse(pose: Pose) -> Pose:
    back = pose[:3, :3].T
    return pose_from(-back.dot(pose[:3, 3]), back)


def _numbers(position: Any, q: Any) -> _Numbers | None:
    """Return None for what tf2 refuses too: NaN, or a quaternion that was never filled in."""
    x, y, z = position.x, position.y, position.z
    is_rotation = 0.25 < q.x * q.x + q.y * q.y + q.z * q.z + q.w * q.w < 4
    is_finite = abs(x) + abs(y) + abs(z) <= MAX_VALUE
    return (x, y, z, q.x, q.y, q.z, q.w) if is_rotation and is_finite else None


def _pose(numbers: _Numbers) -> Pose | None:
    rotation = rotation_from_quaternion(*numbers[3:])
    return None if rotation is None else pose_from(numbers[:3], rotation)


class Track:
    """The recent poses of a moving frame in its parent."""

    def __init__(self, parent: str) -> None:
        self.parent = parent
        self._history: deque[tuple[int, _Numbers]] = deque(maxlen=HISTORY)

    def add(self, stamp: int, position: Any, quaternion: Any) -> None:
        history, numbers = self._history, _numbers(position, quaternion)
        if numbers is None:
            return
        if history and stamp < history[-1][0] - SECOND:  # The clock has started again.
            history.clear()
        if not history or stamp > history[-1][0]:
            history.append((stamp, numbers))

    def at(self, stamp: int) -> Pose | None:
        """Interpolate, or extrapolate a little. None where nothing was heard near the stamp."""
        history, slack = self._history, LONGEST_EXTRAPOLATION
        if not history or not history[0][0] - slack <= stamp <= history[-1][0] + slack:
            return None
        if len(history) == 1 or stamp <= history[0][0]:
            return _pose(history[0][1])
        after = min(bisect.bisect_left(history, (stamp,)), len(history) - 1)
        (start, first), (end, second) = history[after - 1], history[after]
        if sum(a * b for a, b in zip(first[3:], second[3:], strict=True)) < 0:
            second = (*second[:3], *(-entry for entry in second[3:]))  # q and −q are one rotation.
        share = min((stamp - start) / (end - start), MOST_EXTRAPOLATED_STEPS)
        return _pose(tuple(a + share * (b - a) for a, b in zip(first, second, strict=True)))


class TransformTree:
    """Each frame has one parent, to which it is either fixed or on a track."""

    def __init__(self) -> None:
        self._fixed: dict[str, tuple[str, Pose]] = {}
        self._tracks: dict[str, Track] = {}

    def add_fixed(self, entry: Any) -> None:
        """Take a TransformStamped from /tf_static. It replaces an earlier one of its child."""
        parent, child = bare(entry.header.frame_id), bare(entry.child_frame_id)
        numbers = _numbers(entry.transform.translation, entry.transform.rotation)
        if numbers and parent and child and parent != child:
            pose = _pose(numbers)
            assert pose is not None
            self._fixed[child] = parent, pose

    def add_moving(self, entry: Any) -> None:
        """Take a TransformStamped from /tf."""
        parent, child = bare(entry.header.frame_id), bare(entry.child_frame_id)
        track = self._tracks.get(child)
        if track is None or track.parent != parent:
            track = self._tracks[child] = Track(parent)
        pose = entry.transform
        track.add(stamp_ns(entry.header.stamp), pose.translation, pose.rotation)

    def has_fixed(self, frame: str) -> bool:
        """Whether /tf_static mentions a frame."""
        return frame in self._fixed or any(frame == parent for parent, _ in self._fixed.values())

    def lineage(self, frame: str) -> list[str]:
        """Return a frame and all that were ever heard to be above it."""
        frames = [frame]
        for child in frames:
            above = [self._fixed[child][0]] if child in self._fixed else []
            above += [self._tracks[child].parent] if child in self._tracks else []
            frames += [parent for parent in above if parent not in frames]
        return frames

    def ancestors(self, frame: str, stamp: int | None = None) -> Iterator[tuple[str, Pose]]:
        """Yield a frame and each one above it, with the frame's pose in that one.

        Without a stamp only fixed links count.
        """
        pose, seen = np.eye(4), set()
        while frame not in seen:  # A faulty tree may have a loop.
            yield frame, pose
            seen.add(frame)
            if (link := self._link(frame, stamp)) is None:
                return
            frame, pose = link[0], link[1] @ pose

    def fixed_pose(self, frame: str, reference: str) -> Pose | None:
        """Return the pose of a frame in another, if a chain of fixed links joins them."""
        above_reference = dict(self.ancestors(reference))
        for common, pose in self.ancestors(frame):
            if common in above_reference:
                return inverse(above_reference[common]) @ pose
        return None

    def _link(self, child: str, stamp: int | None) -> tuple[str, Pose] | None:
        if child in self._fixed or stamp is None or child not in self._tracks:
            return self._fixed.get(child)
        track = self._tracks[child]
        pose = track.at(stamp)
        return None if pose is None else (track.parent, pose)
