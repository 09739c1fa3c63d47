"""The executables `rtrakf_node` and `rtrakf_plant`. Each returns its exit status."""

import sys
from importlib.util import find_spec

from rtrakf_ros.node.signals import finishing_on_signals


def main() -> int:
    """Run the filter until SIGINT or SIGTERM."""
    _require_ros()
    with finishing_on_signals() as finished:
        from rtrakf_ros.node.filter_node import FilterNode
        from rtrakf_ros.node.process import spin

        def start(_finished: object) -> FilterNode:
            node = FilterNode()
            node.autostart()
            return node

        return spin(start, "rtrakf", finished)


def plant() -> int:
    """Run the plant until SIGINT or SIGTERM, or for `steps` estimates."""
    _require_ros()
    with finishing_on_signals() as finished:
        from rtrakf_ros.node.plant import Plant
        from rtrakf_ros.node.process import spin

        return spin(Plant, "plant", finished)


def _require_ros() -> None:
    if find_spec("rclpy") is None:
        advice = "Source your ROS installation, or install this package with its [ros] extra."
        print(f"Cannot start: rclpy is not installed. {advice}", file=sys.stderr)
        sys.exit(2)


if __name__ == "__main__":
    sys.exit(main())
