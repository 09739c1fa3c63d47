"""Stopping cleanly."""

import signal
import sys
import threading


def stop_on_sigterm() -> None:
    """Unwind as for Ctrl-C, so that unfinished results are removed."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
