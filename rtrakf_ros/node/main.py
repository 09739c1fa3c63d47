"""The executable `rtrakf_node`."""

import sys


def main() -> int:
    """Run the filter until SIGINT or SIGTERM."""
    try:
        from rtrakf_ros.node.filter_node import FilterNode
        from rtrakf_ros.node.process import run
    except ModuleNotFoundError as error:
        advice = "Source your ROS installation, or install this package with its [ros] extra."
        print(f"Cannot start: {error}. {advice}", file=sys.stderr)
        return 2

    def start(_finished: object) -> FilterNode:
        node = FilterNode()
        node.autostart()
        return node

    return run(start)


if __name__ == "__main__":
    sys.exit(main())
