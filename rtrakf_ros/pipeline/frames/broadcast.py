"""The one transform that ties the estimate into the robot's tree, by REP 105."""

import math
from typing import Any

import numpy as np

from rtrakf_ros.pipeline.frames.navigation import Navigation
from rtrakf_ros.pipeline.frames.tree import HISTORY, Pose, Track, TransformTree, bare
from rtrakf_ros.pipeline.geometry import (
    angles_from_rotation,
    quaternion_from_angles,
    rotation_from_angles,
)
from rtrakf_ros.pipeline.messages.arrays import stamp_ns
from rtrakf_ros.pipeline.outputs import Output, Transform
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.timing.clock import SECOND

STALE = SECOND // 20
"""Half of Nav2's tightest tolerance, which leaves the rest for a tick and for the way there."""
PATIENCE = 5 * SECOND
"""For so long odom → base is awaited. A second filter's may be far from the wheels' own pose."""


class Broadcast:
    """A frame can have only one parent, so the transform goes to the top of what is there.

    That is odom where the world is the map. Otherwise it is the base, or a frame above it such as
    base_footprint. While another node gives that frame a parent, nothing is sent.
    """

    def __init__(self, settings: Settings, tree: TransformTree, navigation: Navigation) -> None:
        frames = settings.world_frame, settings.odom_frame, settings.base_frame
        self._world, self._odom, self._base = map(bare, frames)
        self._tree, self._navigation, self._states = tree, navigation, navigation.estimated
        self.corrects_odom = self._world != self._odom
        self.obstacle = ""
        """Why the latest transform could not be sent."""
        self._stand_ins: dict[str, Track] = {}
        self._patience_ends: float | None = None
        self._sent: dict[tuple[int, float], None] = {}
        self._latest: Output | None = None

    def hear_transforms(self, message: Any) -> None:
        """Keep of /tf what is above the base, but for the echo of our own."""
        relevant = {*self._tree.lineage(self._base), self._odom}
        for entry in message.transforms:
            if bare(entry.child_frame_id) in relevant:
                identity = stamp_ns(entry.header.stamp), entry.transform.translation.x
                if identity not in self._sent or bare(entry.header.frame_id) != self._world:
                    self._tree.add_moving(entry)

    def hear_odometry(self, message: Any) -> None:
        """A sensor's own pose stands in where nobody is heard to own odom → base."""
        header, child = message.header, bare(message.child_frame_id)
        if bare(header.frame_id) != self._odom:
            return
        if child not in self._stand_ins:
            if self._tree.fixed_pose(self._base, child) is None:
                return
            self._stand_ins[child] = Track(self._odom)
        pose = message.pose.pose
        self._stand_ins[child].add(stamp_ns(header.stamp), pose.position, pose.orientation)

    def stop_waiting(self) -> None:
        """Let a stand-in serve at once, since no more will be heard."""
        self._patience_ends = -math.inf

    def height(self) -> float:
        """How far the base is above a footprint that this transform puts on the ground."""
        if self.corrects_odom or "z" in self._states:
            return 0.0
        below_world = [p for frame, p in self._tree.ancestors(self._base) if frame != self._world]
        return max(float(below_world[-1][2, 3]), 0.0)

    def is_stale(self, now_ns: int) -> bool:
        """Whether a listener would soon give up on the latest transform."""
        return self._latest is None or not -SECOND < now_ns - self._latest.stamp_ns <= STALE

    def transform(self, output: Output) -> Transform | None:
        """Return what leads to the output's pose, or None if nothing is to be sent."""
        latest, stamp = self._latest, output.stamp_ns
        if latest and latest is not output:
            # tf2 warns of each repeated stamp. An output may also lag behind a prediction.
            lags = not latest.sensor and 0 < latest.stamp_ns - stamp < SECOND
            if stamp == latest.stamp_ns or lags:
                return None
        self._latest, pose = output, self._navigation.pose(output)
        above = dict(self._tree.ancestors(self._base, stamp))
        if self.corrects_odom:
            child, in_child = self._odom, above.get(self._odom)
            if in_child is None:
                in_child = self._stand_in(stamp)
            parents = [frame for frame, _ in self._tree.ancestors(child, stamp)][1:]
        else:
            frames = list(above)
            end = frames.index(self._world) if self._world in above else len(frames)
            child, parents = frames[end - 1], frames[end:]
            in_child = above[child]
        if parents:
            self.obstacle = (
                f"No TF is sent, since another node publishes {parents[0]:.60} → {child:.60}. "
                "Turn that off, or publish_tf here."
            )
            return None
        if in_child is None:
            self.obstacle = f"No TF is sent, since nobody publishes {self._odom} → {self._base}."
            return None
        self.obstacle = ""
        x, y, z, *angles = pose if child == self._base else self._of_child(pose, in_child)
        self._sent[stamp, x] = None
        if len(self._sent) > HISTORY:
            del self._sent[next(iter(self._sent))]
        return Transform(self._world, child, (x, y, z), quaternion_from_angles(*angles))

    def _stand_in(self, stamp: int) -> Pose | None:
        if self._patience_ends is None or self._patience_ends > stamp + PATIENCE:
            self._patience_ends = stamp + PATIENCE
        if stamp < self._patience_ends or self._odom in self._tree.lineage(self._base):
            return None
        for child, track in self._stand_ins.items():
            in_odom, in_child = track.at(stamp), self._tree.fixed_pose(self._base, child)
            if in_odom is not None and in_child is not None:
                return in_odom @ in_child
        return None

    def _of_child(self, pose: list[float], in_child: Pose) -> list[float]:
        """Return the child's pose in the world. What is not estimated is left to the tree."""
        if {"roll", "pitch", "yaw"} <= self._states:
            rotation = rotation_from_angles(*pose[3:]) @ in_child[:3, :3].T
        else:  # Both frames are level, so they differ by a turn about z.
            turn = pose[5] - math.atan2(in_child[1, 0], in_child[0, 0])
            rotation = rotation_from_angles(0.0, 0.0, turn if "yaw" in self._states else 0.0)
        shift = np.array(pose[:3]) - rotation.dot(in_child[:3, 3])
        if "z" not in self._states:
            shift[2] = 0.0 if self.corrects_odom else max(shift[2], 0.0)
        return [*shift.tolist(), *angles_from_rotation(rotation)]
