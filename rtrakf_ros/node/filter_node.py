"""The lifecycle node."""

import gc
import traceback
from collections.abc import Callable
from contextlib import ExitStack

from rcl_interfaces.msg import SetParametersResult
from rclpy.exceptions import NameValidationException
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from rtrakf_ros.node import parameters
from rtrakf_ros.node.distributions import refuse_illegal_requests
from rtrakf_ros.node.wiring import Wiring
from rtrakf_ros.pipeline import Settings, SettingsError


class FilterNode(LifecycleNode):
    """Configuring builds a fresh filter, which listens and publishes only while active."""

    def __init__(self) -> None:
        # Sensor names come from the parameters' own keys, so not all can be declared in advance.
        super().__init__(
            "rtrakf",
            allow_undeclared_parameters=True,
            automatically_declare_parameters_from_overrides=True,
        )
        self._wiring: Wiring | None = None
        self._resources = ExitStack()
        self._said: set[str] = set()
        refuse_illegal_requests(self)
        parameters.declare(self)
        self.add_on_set_parameters_callback(self._on_set_parameters)
        for problem in parameters.ignored_files(self):
            self.get_logger().warning(problem)

    def autostart(self) -> None:
        """Configure and activate, if the parameter of that name asks for it."""
        wanted = Settings.from_parameters({"autostart": self.get_parameter("autostart").value})
        if not wanted.autostart:
            self.get_logger().info("autostart is off: waiting to be configured and activated")
        elif self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("configure", self._configure)

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("activate", self._activate)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("deactivate", self._deactivate)

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("clean up", self._release)

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("shut down", self._shut_down)

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._transition("recover", self._release)

    def destroy_node(self) -> None:
        """End the bond too, so that a manager need not wait for its timeout."""
        self._release()
        super().destroy_node()

    def _transition(self, name: str, action: Callable[[], None]) -> TransitionCallbackReturn:
        """Log why a transition fails, since rclpy discards the exception."""
        try:
            action()
        except (SettingsError, NameValidationException) as error:
            self._release()
            self.get_logger().error(f"Cannot {name}: {error}")
            return TransitionCallbackReturn.FAILURE
        except Exception:
            self.get_logger().error(f"Cannot {name}: {traceback.format_exc()}")
            return TransitionCallbackReturn.ERROR
        return TransitionCallbackReturn.SUCCESS

    def _configure(self) -> None:
        gc.collect()  # An earlier filter is full of cycles, and a full collection is rare.
        self._wiring = Wiring(self, parameters.read_settings(self), self._resources)
        for note in self._wiring.notes:
            if note not in self._said:
                self._said.add(note)
                self.get_logger().info(note)

    def _activate(self) -> None:
        assert self._wiring
        self._wiring.activate()
        pipeline = self._wiring.pipeline
        topics = ", ".join(self.resolve_topic_name(source.topic) for source in pipeline.inputs)
        self.get_logger().info(f"Active: model {pipeline.model_name}, listening to {topics}")

    def _deactivate(self) -> None:
        assert self._wiring
        self._wiring.deactivate()

    def _shut_down(self) -> None:
        if self._wiring:
            self._wiring.deactivate()
        self._release()

    def _release(self) -> None:
        self._wiring = None
        self._resources.close()
        # rclpy keeps a dead reference for every topic and timer that ever was.
        group = self.default_callback_group
        group.entities = {entity for entity in group.entities if entity()}

    def _on_set_parameters(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            changed = parameters.check_changes(self, changes, configured=self._wiring is not None)
        except SettingsError as error:
            return SetParametersResult(successful=False, reason=str(error))
        if self._wiring and "adapt" in changed:
            self._wiring.pipeline.adapting = bool(changed["adapt"])
        return SetParametersResult(successful=True)
