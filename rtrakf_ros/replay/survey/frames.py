"""The robot's frames, and which node is to publish each transform of REP 105."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rtrakf_ros.pipeline.frames.tree import TransformTree
from rtrakf_ros.pipeline.messages.readers import FIX_TYPE, IMU_TYPE, ODOMETRY_TYPE
from rtrakf_ros.replay.survey import names
from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.survey.scene import Stream

BASE, ODOM, MAP = "base_link", "odom", "map"
FILTER, LOCAL_FILTER = "rtrakf", "rtrakf_odom"


def base_frame(streams: Sequence[Stream], tree: TransformTree) -> str:
    """Return base_link where the robot has one, or else what its odometry or its tree moves."""
    children = [stream.child_frame for stream in streams if stream.child_frame]
    mounted = [s.frame for s in streams if s.type in (IMU_TYPE, FIX_TYPE) and s.frame]
    for frame in children + mounted:
        link = "/".join([*frame.split("/")[:-1], BASE])
        if tree.fixed_pose(frame, link) is not None:
            return link
    roots = [tree.lineage(frame)[-1] for frame in children + mounted]
    named = [frame for frame in children + roots if names.BASE_FRAME.search(frame.split("/")[-1])]
    rooted = [root for root in roots if tree.has_fixed(root)]
    return next(iter(named + rooted + children), BASE)


def fixed_frame(positions: Sequence[Stream], otherwise: str = MAP) -> str:
    """Return the frame of the poses, if they name one."""
    frames = [stream.frame for stream in positions if stream.type != FIX_TYPE and stream.frame]
    frames.sort(key=lambda frame: not names.FIXED_FRAME.search(frame))
    return frames[0] if frames else otherwise


def top_of(base: str, tree: TransformTree, links: Mapping[str, str] | None) -> str:
    """Return the robot's highest frame. A legged one, or ROS 1, has its footprint on /tf."""
    top = tree.lineage(base)[-1]
    parent = (links or {}).get(top, "")
    return tree.lineage(parent)[-1] if names.BASE_FRAME.search(parent.split("/")[-1]) else top


def odom_frame(
    streams: Sequence[Stream], tree: TransformTree, base: str, links: Mapping[str, str] | None
) -> str:
    """Return the frame in which the base moves: on /tf, or else by the odometry."""
    on_tf = (links or {}).get(top_of(base, tree, links), "")
    by_odometry = [stream.frame for stream in streams if stream.type == ODOMETRY_TYPE]
    drifting = (f for f in (on_tf, *by_odometry) if f and not names.FIXED_FRAME.search(f))
    return next(drifting, "/".join([*base.split("/")[:-1], ODOM]))


def tags_among(links: Mapping[str, str]) -> list[str]:
    """List the frames that a camera sends as landmarks, as apriltag_ros does."""
    seen = (child for child, parent in links.items() if names.CAMERA.search(parent))
    return sorted(filter(names.LANDMARK.search, seen))


class Ownership:
    """We take a transform over from the filter that we replace, or if nobody sends it."""

    def __init__(
        self,
        plan: Plan,
        links: Mapping[str, str] | None,
        rivals: Sequence[Stream],
        sensors: Sequence[Stream],
    ) -> None:
        """`links` has the parent of each frame on /tf, or is None where that was not recorded."""
        self._plan, self._links, self._rivals, self._sensors = plan, links, rivals, sensors

    def is_heard(self, child: str) -> bool:
        """Tell whether somebody gives a frame a parent."""
        return child in (self._links or {})

    def take(self, parent: str, child: str, node: str) -> bool:
        """Decide whether `node` publishes a transform, and say so in the plan."""
        arrow, say = f"{parent} → {child}", self._plan.transforms.append
        rival = next((s.topic for s in self._rivals if s.frame == parent), None)
        sensor = next((s for s in self._sensors if s.frame == parent), None)
        is_localiser = sensor is not None and sensor.kind == "PoseWithCovarianceStamped"
        if self._links is None:
            say(
                f"{arrow}: /tf was not recorded. If no other node publishes it, set publish_tf."
                if node == FILTER
                else f"{arrow}: the odometry's driver, presumably."
            )
        elif not self.is_heard(child):
            say(f"{arrow}: {node}, since nobody else publishes it.")
            return True
        elif rival and not is_localiser:
            say(f"{arrow}: {node}, in place of the filter behind {rival}. Stop that one.")
            return True
        else:
            owner = f"the node behind {sensor.topic}" if sensor else "another node"
            how = f" To let {node} do so, turn it off there and set publish_tf." * (node == FILTER)
            say(f"{arrow}: {owner}, as now.{how}")
        return False
