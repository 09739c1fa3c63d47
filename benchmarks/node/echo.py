"""The latency benchmark's peer, which only republishes. Its argument is `spin` or `events`."""

import sys

import rclpy
from lifecycle_msgs.srv import GetState
from sensor_msgs.msg import PointCloud2

from rtrakf_ros.node.distributions import Executor


def main() -> None:
    rclpy.init()
    node = rclpy.create_node("rtrakf")
    publisher = node.create_publisher(PointCloud2, "~/estimate", 10)
    node.create_subscription(PointCloud2, "measurement", publisher.publish, 10)
    # For the rig's handshake.
    node.create_service(GetState, "~/get_state", lambda _request, response: response)
    if sys.argv[1] == "spin":
        rclpy.spin(node)
    else:
        executor = Executor()
        executor.add_node(node)
        while rclpy.ok():
            executor.spin_once(timeout_sec=0.1)


if __name__ == "__main__":
    main()
