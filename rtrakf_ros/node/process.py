"""Run one node as a process that starts and stops cleanly."""

import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.task import Future

from rtrakf_ros.node.distributions import Executor

SIGNAL_CHECK_PERIOD = 0.1  # s


def steady_clock() -> Clock:
    """A clock for timers that must fire even while simulated time stands still."""
    return Clock(clock_type=ClockType.STEADY_TIME)


def run(make_node: Callable[[Future], Node]) -> int:
    """Spin a node until SIGINT, SIGTERM, or until it resolves the future that it was given.

    Returns the exit status.
    """
    finished = Future()
    signals: list[int] = []
    # rclpy's own handlers would shut the context down in the middle of a callback.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: signals.append(received))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = make_node(finished)
    except Exception as error:  # rclpy has a dozen unrelated types for a bad command line
        print(_explain(error), file=sys.stderr)
        return 2

    def stop_on_signal() -> None:
        if signals and not finished.done():
            finished.set_result(None)

    node.create_timer(SIGNAL_CHECK_PERIOD, stop_on_signal, clock=steady_clock())
    executor = Executor()
    executor.add_node(node)
    try:
        executor.spin_until_future_complete(finished)
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _explain(error: Exception) -> str:
    reason = " ".join(str(error).split())
    if "Sequence" in reason:
        reason += '. ROS takes only flat lists of one type: quote a matrix, as "[[1, 0.5], [0, 1]]"'
    return f"Cannot start: {reason}"
