"""From what was heard to a plan."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np

from rtrakf_ros.pipeline.messages.readers import FIX_TYPE
from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.replay.survey import frames
from rtrakf_ros.replay.survey.aids import add_aids
from rtrakf_ros.replay.survey.plan import Plan, Question
from rtrakf_ros.replay.survey.reckoning import add_dead_reckoning
from rtrakf_ros.replay.survey.roles import Robot, choose_model, sort_by_role
from rtrakf_ros.replay.survey.scene import Scene, Stream
from rtrakf_ros.replay.survey.screening import screen
from rtrakf_ros.replay.wording import listed

MODELS = ("planar", "spatial", "inertial")
"""Those that a survey can be told to use."""
FREQUENCY = 30.0  # Hz, at which Nav2's controllers run or more
_ODOMETRY = "odometry/filtered"


@np.errstate(all="ignore")  # Topics may hold anything.
def propose(
    scene: Scene,
    truth: str | None = None,
    asked: Collection[str] = (),
    model: str | None = None,
    rival: str | None = None,
) -> Plan:
    """Choose the sensors, the model and the frames. The plan has no sensors if none will do.

    `truth` is a topic to keep out, and `rival` another filter's. `asked` names the only topics to
    use, and `model` the model.
    """
    plan = Plan()
    streams = screen(scene, plan, truth, asked, rival)
    topics = [stream.topic for stream in streams]
    tree = scene.static_tree(topics)
    robot = Robot(tree, frames.base_frame(streams, tree))
    links = scene.moving_links(topics)
    robot.tags = frames.tags_among(links or {})
    sort_by_role(streams, robot, plan)
    model, why = (model, "") if model else choose_model(robot)
    odom = frames.odom_frame(robot.velocities + robot.increments, tree, robot.base, links)
    world = frames.fixed_frame(robot.positions) if robot.is_located else odom

    plan.set("autostart", True)
    plan.set("model", model, why)
    plan.set("frequency", FREQUENCY)
    plan.set("world_frame", world)
    plan.set("odom_frame", odom)
    plan.set("base_frame", robot.base)
    robot.model, robot.world = model, world
    add_dead_reckoning(robot, plan)
    reckoning = _copy(plan.parameters)
    add_aids(robot, plan, scene.datum.frame)
    used = [stream for stream in streams if stream.topic in plan.topics]
    rivals = [scene.streams[topic] for topic in plan.other_filters]
    rivals = [stream for stream in rivals if stream.has("x")]
    rivals.sort(key=lambda stream: (stream.frame != world, stream.type == FIX_TYPE))
    plan.other_filters = [stream.topic for stream in rivals]
    ownership = frames.Ownership(plan, links, rivals, used)
    _share_out_transforms(plan, robot, frames.top_of(robot.base, tree, links), ownership, reckoning)
    if any(topic.strip("/") == _ODOMETRY for topic in plan.topics):
        plan.set("odometry_topic", "odometry/global", f"{_ODOMETRY} is an input")
    _add_checks(plan, scene, robot, used)
    return plan


def _copy(parameters: Tuned) -> Tuned:
    copy = Tuned(parameters)
    copy.remarks = dict(parameters.remarks)
    return copy


def _share_out_transforms(
    plan: Plan, robot: Robot, top: str, ownership: frames.Ownership, reckoning: Tuned
) -> None:
    """`reckoning` has the parameters of a filter without the absolute sensors."""
    world, odom = (str(plan.parameters[key]) for key in ("world_frame", "odom_frame"))
    if world == odom:
        plan.set("publish_tf", ownership.take(odom, top, frames.FILTER))
    elif robot.odometry or ownership.is_heard(odom):
        plan.set("publish_tf", ownership.take(world, odom, frames.FILTER))
        can_reckon = any(reckoning[key] != "Imu" for key in reckoning if key.endswith(".type"))
        if can_reckon and ownership.take(odom, top, frames.LOCAL_FILTER):
            plan.local = reckoning
            reckoning.update(world_frame=odom, publish_tf=True, odometry_topic="odometry/local")
    else:
        plan.set("odom_frame", world, "no odometry, so the base hangs on the world")
        plan.set("publish_tf", ownership.take(world, top, frames.FILTER))


def _add_checks(plan: Plan, scene: Scene, robot: Robot, used: Sequence[Stream]) -> None:
    topics, checks = plan.topics, plan.checks
    placed = [s for s in used if s is robot.imu or s.type == FIX_TYPE or s in robot.velocities]
    mounts = {s.child_frame if s.has("x", "vx") else s.frame for s in placed}
    if loose := sorted(frame for frame in mounts if not robot.carries(frame)):
        checks.append(
            f"/tf_static does not tie {listed(loose)} to {robot.base}. A sensor with no transform "
            "and no mount is taken to be at the origin, aligned."
        )
    if not all(stream.fills("vx", "vy") for stream in robot.velocities):
        checks.append(
            "The robot stood still, so fields that are never filled in cannot be told from rest. "
            "Drive a few metres and a turn for a surer choice."
        )
    if robot.imu and topics == [robot.imu.topic]:
        checks.append("An IMU alone gives no position. Add odometry or a position sensor.")
    if own := scene.own_tf_topics(topics):
        remaps = " ".join(f"/{name.rpartition('/')[2]}:={name}" for name in own)
        checks.append(f"This robot has its own tree of frames. Remap {remaps} for the node.")
    if "/clock" in scene.types and scene.sees_all:
        for parameters in filter(None, [plan.parameters, plan.local]):
            parameters["use_sim_time"] = True
    elif "/clock" in scene.types:
        checks.append("The recording has /clock. In a simulator, launch with use_sim_time:=true.")
    metric = [topic for topic in plan.truths if scene.types[topic] != FIX_TYPE]
    if metric and "datum" not in plan.parameters and any(s.type == FIX_TYPE for s in used):
        text = f"Where on the Earth is the origin of {metric[0]}? Set datum to score against it."
        plan.questions.append(Question(text))
