"""Run one node as a process that starts and stops cleanly."""

import gc
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from threading import Event

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from rtrakf_ros.node.command_line import with_readable_files
from rtrakf_ros.node.distributions import Executor
from rtrakf_ros.node.signals import finishing_on_signals

SIGNAL_CHECK_PERIOD = 0.1  # s


def steady_clock() -> Clock:
    """A clock for timers that must fire even while simulated time stands still."""
    return Clock(clock_type=ClockType.STEADY_TIME)


def loopback_environment() -> dict[str, str]:
    """Variables that keep a demo or test on this machine, and apart from a robot running on it."""
    return {
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DISCOVERY_SERVER": "",
        "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
        "ROS_STATIC_PEERS": "",
        **({"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}),
    }


def run(make_node: Callable[[Event], Node], name: str = "rtrakf") -> int:
    """Spin a node until SIGINT, SIGTERM, or until it sets the event that it was given.

    `name` is the node's own, before any remapping. Returns the exit status.
    """
    with finishing_on_signals() as finished:
        return spin(make_node, name, finished)


def spin(make_node: Callable[[Event], Node], name: str, finished: Event) -> int:
    """Spin a node until the event is set, and return the exit status."""
    try:
        with tempfile.TemporaryDirectory() as folder:
            arguments = with_readable_files(sys.argv, Path(folder), name)
            # rclpy's own handlers would shut the context down in the middle of a callback.
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        node = make_node(finished)
    except Exception as error:  # rclpy has a dozen unrelated types for a bad command line
        print(_explain(error), file=sys.stderr)
        return 2

    gc.freeze()  # A full collection would otherwise pause to look through every imported module.
    executor = Executor()
    executor.add_node(node)
    try:
        # Never wait without a timeout: the wheels' events executor then hangs, using a whole core.
        while not finished.is_set():
            executor.spin_once(timeout_sec=SIGNAL_CHECK_PERIOD)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _explain(error: Exception) -> str:
    reason = " ".join(str(error).split())
    if "Sequence" in reason:
        reason += """. With -p, ROS takes only flat lists of one type; write F:="'[1, 0.5]'"."""
    return f"Cannot start: {reason}"
