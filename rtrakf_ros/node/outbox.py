"""Everything that the node publishes. A message is built only if somebody subscribes to it."""

from collections.abc import Callable, Iterable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from sensor_msgs.msg import NavSatFix, PointCloud2
from std_msgs.msg import Float64MultiArray

from rtrakf_ros.core import Matrix
from rtrakf_ros.node import messages
from rtrakf_ros.node.distributions import no_publisher_events
from rtrakf_ros.pipeline import Output, Pipeline, Settings, Status

PLAIN_TOPICS = {
    "x": "~/state",
    "P": "~/covariance",
    "Q": "~/process_noise",
    "R": "~/measurement_noise",
}
FIX_TOPIC = "gps/filtered"
TF_DEPTH = 100  # as tf2_ros's broadcaster
DIAGNOSTICS_DEPTH = 10
MAX_UNSENT_BYTES = 128 << 20  # per topic, kept for a subscriber that has stalled


class Outbox:
    """The publishers: all reliable, which best-effort subscribers can hear too."""

    def __init__(self, node: Node, settings: Settings, pipeline: Pipeline) -> None:
        self._node = node
        self._pipeline = pipeline
        self._publishers: list[Any] = []
        self._tf = self._odometry = self._fix = None
        self.holds_tf_back: Callable[[], bool] = lambda: False
        if settings.publish_tf:  # First, since its type may be missing.
            self._tf = self._add(messages.message_class("tf2_msgs/msg/TFMessage"), "/tf", TF_DEPTH)
            self._tf_message = self._tf.msg_type(transforms=[TransformStamped()])
        self._cloud, self._odometry_message = PointCloud2(), Odometry()
        n, p = len(pipeline.state_names), max(map(len, pipeline.sensor_fields.values()), default=0)
        largest = 8 * (3 * n**2 + p**2)  # bytes of an estimate, roughly
        depth = min(settings.queue_size, MAX_UNSENT_BYTES // largest)
        if pipeline.has_pose:
            self._odometry = self._add(Odometry, settings.odometry_topic, depth)
        # A filter of another filter's fixes must not hear itself.
        alike = [topic for topic, _ in pipeline.inputs if topic.endswith(FIX_TOPIC)]
        heard = map(node.resolve_topic_name, alike)
        if pipeline.earth and node.resolve_topic_name(FIX_TOPIC) not in heard:
            self._fix = self._add(NavSatFix, FIX_TOPIC, depth)
        self._estimate = self._add(PointCloud2, "~/estimate", depth)
        self._plain = {
            name: self._add(Float64MultiArray, topic, depth) for name, topic in PLAIN_TOPICS.items()
        }
        self._diagnostics = self._add(DiagnosticArray, "/diagnostics", DIAGNOSTICS_DEPTH)

    def publish(self, outputs: Iterable[Output]) -> None:
        for output in outputs:
            if output.sensor is not None:
                self._publish_arrays(output)
            if output.navigation:
                self._publish_navigation(output)
            if output.navigation or output.sensor is None:
                self._publish_transform(output)

    def publish_diagnostics(self, statuses: Iterable[Status]) -> None:
        name = self._node.get_fully_qualified_name()
        report = DiagnosticArray(status=[messages.diagnostic(name, entry) for entry in statuses])
        report.header.stamp = self._node.get_clock().now().to_msg()
        self._diagnostics.publish(report)

    def destroy(self) -> None:
        while self._publishers:
            self._node.destroy_publisher(self._publishers.pop())

    def _add(self, message_type: type, topic: str, depth: int) -> Any:
        publisher = self._node.create_publisher(
            message_type, topic, depth, event_callbacks=no_publisher_events()
        )
        self._publishers.append(publisher)
        return publisher

    def _publish_arrays(self, output: Output) -> None:
        if self._estimate.get_subscription_count():
            cloud = messages.stamped_array(output.stamp_ns, _arrays(output), self._cloud)
            self._estimate.publish(cloud)
        for name, publisher in self._plain.items():
            if publisher.get_subscription_count():
                publisher.publish(messages.plain_array(_arrays(output)[name]))

    def _publish_navigation(self, output: Output) -> None:
        if self._odometry and self._odometry.get_subscription_count():
            odometry = self._pipeline.odometry(output)
            message = messages.odometry(output.stamp_ns, odometry, self._odometry_message)
            self._odometry.publish(message)
        if self._fix and self._fix.get_subscription_count() and (fix := self._pipeline.fix(output)):
            self._fix.publish(messages.fix(output.stamp_ns, fix))

    def _publish_transform(self, output: Output) -> None:
        if self._tf and not self.holds_tf_back():
            transform = self._pipeline.transform(output)
            if transform is not None:
                messages.transform(output.stamp_ns, transform, self._tf_message.transforms[0])
                self._tf.publish(self._tf_message)


def _arrays(output: Output) -> dict[str, Matrix]:
    return {"x": output.x, "P": output.P, "Q": output.estimate.Q, "R": output.estimate.R}
