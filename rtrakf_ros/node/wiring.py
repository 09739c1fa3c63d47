"""A pipeline connected to its topics, timers and services: what exists once configured."""

import functools
import math
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.node import Node
from std_srvs.srv import Trigger

from rtrakf_ros.core import kernels
from rtrakf_ros.node.inbox import Inbox
from rtrakf_ros.node.messages import message_class
from rtrakf_ros.node.neighbours.bond import Bond
from rtrakf_ros.node.neighbours.localization_services import LocalizationServices
from rtrakf_ros.node.neighbours.static_frames import StaticFrames
from rtrakf_ros.node.outbox import Outbox
from rtrakf_ros.node.process import steady_clock
from rtrakf_ros.pipeline import Pipeline, Settings, SettingsError, write_parameter_file
from rtrakf_ros.pipeline.frames.tree import STATIC_TOPIC
from rtrakf_ros.pipeline.system.pairing import CONTROL, SYSTEM

DIAGNOSTICS_PERIOD = 1.0  # s
LOG_PERIOD = 5.0  # s between two warnings of the same kind
ROUTINE_EVENTS = ("datum", "reset", "set_pose", "unstamped")
SET_POSE = "set_pose"
WHY_UNREAD = {
    SYSTEM: "all matrices are parameters; leave H unset and publish it there too",
    CONTROL: "the plant has no control; give G or B, or set control_size",
}


class Wiring:
    """Registers with `resources` how to take each part down, also if a later part fails."""

    def __init__(self, node: Node, settings: Settings, resources: ExitStack) -> None:
        self.pipeline = Pipeline(settings)
        self.pipeline.predict_the_present()
        self.pipeline.on_drop = self._log_drop
        self.pipeline.on_event = self._log_event
        self._node = node
        self._noise_file = Path(settings.noise_file).expanduser().absolute()
        self._warned_at: dict[object, float] = {}
        self._frame_notes: list[str] = []
        self._plant_warnings: list[str] = []
        self._runs_on = kernels.status()
        self.notes = [self._runs_on]
        """What it runs on, and what it cannot offer for lack of a package, in sentences."""

        self._outbox = Outbox(node, settings, self.pipeline)
        resources.callback(self._outbox.destroy)

        self._inbox = Inbox(node, settings.queue_size, self._drop)
        resources.callback(self._inbox.destroy)
        for topic, type_name in self.pipeline.inputs:
            self._inbox.listen(
                topic, message_class(type_name), functools.partial(self._push, topic)
            )
        if self.pipeline.has_pose:
            self._inbox.listen(SET_POSE, PoseWithCovarianceStamped, self._set_pose)
            self._offer_localization_services(resources)
        if self.pipeline.uses_static_frames:
            self._listen_to_static_frames(resources)
        self._bond = Bond(node) if settings.bond else None
        if self._bond:
            resources.callback(self._bond.destroy)

        # A timer on the system clock would stand still for as long as NTP has set that clock back.
        tick_clock = node.get_clock() if node.get_clock().ros_time_is_active else steady_clock()
        for period, task, clock in (
            (self.pipeline.tick_period, self._tick, tick_clock),
            (DIAGNOSTICS_PERIOD, self._report, steady_clock()),
        ):
            timer = node.create_timer(period, self._while_active(task), clock=clock)
            resources.callback(node.destroy_timer, timer)

        for name, action in (("~/reset", self._reset), ("~/save_noise", self._save_noise)):
            service = node.create_service(Trigger, name, functools.partial(_answer, action))
            resources.callback(node.destroy_service, service)

    def activate(self) -> None:
        self._inbox.is_open = True
        if self._bond:
            self._bond.form()

    def deactivate(self) -> None:
        if self._bond:
            self._bond.end()
        self._inbox.close()
        self._outbox.publish(self.pipeline.flush())

    def _offer_localization_services(self, resources: ExitStack) -> None:
        services = LocalizationServices(self._node, self.pipeline, self._outbox.publish)
        resources.callback(services.destroy)
        if services.unavailable:
            self.notes.append(
                f"Services that are off: {', '.join(services.unavailable)}. Their types come with "
                "robot_localization (apt install ros-$ROS_DISTRO-robot-localization)."
            )

    def _listen_to_static_frames(self, resources: ExitStack) -> None:
        try:
            frames = StaticFrames(self._node, self._hear_static_frames)
        except SettingsError:
            self.notes.append(f"Mounts from {STATIC_TOPIC} are off: tf2_msgs is missing.")
        else:
            resources.callback(frames.destroy)
            self._outbox.holds_tf_back = frames.is_incomplete

    def _hear_static_frames(self, message: Any) -> None:
        self._push(STATIC_TOPIC, message, self._inbox.delivered_until())

    def _push(self, topic: str, message: Any, received_ns: int) -> None:
        try:
            self._outbox.publish(self.pipeline.push(topic, message, received_ns))
        except Exception:  # A fault in a user's model must not end the node.
            self._drop(topic, "internal_error", traceback.format_exc())

    def _while_active(self, action: Callable[[], None]) -> Callable[[], None]:
        def callback() -> None:
            try:
                if self._inbox.is_open:
                    action()
            except Exception:
                self._warn(action, f"Carrying on after an error: {traceback.format_exc()}")

        return callback

    def _tick(self) -> None:
        self._outbox.publish(self.pipeline.tick(self._inbox.delivered_until()))

    def _report(self) -> None:
        statuses = self.pipeline.status(self._inbox.delivered_until())
        self._outbox.publish_diagnostics([*statuses, self._inbox.status()])
        for mismatch in self._inbox.mismatches():
            self._warn(mismatch, mismatch)
        if (runs_on := kernels.status()) != self._runs_on:
            self._runs_on = runs_on
            self._node.get_logger().info(runs_on)
        said, self._frame_notes = self._frame_notes, self.pipeline.frame_notes()
        for note in self._frame_notes:
            if note not in said:
                self._node.get_logger().info(note)
        said, self._plant_warnings = self._plant_warnings, list(self._warnings_of_plant())
        for warning in self._plant_warnings:
            if warning not in said:
                self._node.get_logger().warning(warning)

    def _warnings_of_plant(self) -> Iterator[str]:
        """Say what a user's own plant is sent and does not use, or needs and is not sent."""
        if self.pipeline.model_name != "matrices":
            return
        yield from self.pipeline.complaints().values()
        read = {topic for topic, _ in self.pipeline.inputs}
        for topic, reason in WHY_UNREAD.items():
            if topic not in read and self._node.count_publishers(
                self._node.resolve_topic_name(topic)
            ):
                yield f"'{topic}' is published but not read, since {reason}."

    def _set_pose(self, message: PoseWithCovarianceStamped, _received_ns: int) -> None:
        try:
            self.pipeline.set_pose(message)
        except Exception as error:
            self._log_drop(SET_POSE, "unusable", str(error))

    def _reset(self) -> str:
        self.pipeline.reset()
        return "The state was reset; the learned noise stays."

    def _save_noise(self) -> str:
        try:
            write_parameter_file(self._noise_file, self.pipeline.tuned_parameters())
        except OSError as error:
            raise ValueError(
                f"Cannot write noise_file {self._noise_file}: {error.strerror}"
            ) from None
        return f"Saved {self._noise_file}"

    def _drop(self, topic: str, reason: str, detail: str) -> None:
        if topic == SET_POSE:
            self._log_drop(topic, reason, detail)
        else:
            self.pipeline.drop(topic, reason, detail)

    def _log_drop(self, source: str, reason: str, detail: str) -> None:
        self._warn((source, reason), f"Dropped a message of {source} ({reason}): {detail}")

    def _log_event(self, name: str, detail: str) -> None:
        if name in ROUTINE_EVENTS:
            self._node.get_logger().info(detail)
        else:
            self._warn(name, detail)

    def _warn(self, kind: object, text: str) -> None:
        """rclpy throttles by line of code, so that one noisy sensor would hide the others."""
        now = time.monotonic()
        if now - self._warned_at.get(kind, -math.inf) >= LOG_PERIOD:
            self._warned_at[kind] = now
            self._node.get_logger().warning(text)


def _answer(action: Callable[[], str], _request: Any, response: Any) -> Any:
    try:
        response.success, response.message = True, action()
    except ValueError as error:
        response.success, response.message = False, str(error)
    return response
