"""SIGINT and SIGTERM as a request to finish. It is in place before ROS is imported."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Event

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


@contextmanager
def finishing_on_signals() -> Iterator[Event]:
    """Give an event that a signal sets. Afterwards the process is ending, and ignores them.

    Ctrl-C under `ros2 launch` comes twice, from the terminal and from launch. Python takes its
    handlers away as it exits, so that the second would kill the process.
    """
    finished, heard = Event(), []

    def finish(number: int, _frame: object) -> None:
        heard.append(number)
        if len(heard) == 1:  # A second call inside the first would wait for its lock for ever.
            finished.set()

    for number in _SIGNALS:
        signal.signal(number, finish)
    try:
        yield finished
    finally:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
