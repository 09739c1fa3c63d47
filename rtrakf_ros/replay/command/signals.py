"""Stopping cleanly."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager


def stop_on_sigterm() -> None:
    """Unwind as for Ctrl-C, so that unfinished results are removed."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


@contextmanager
def unwrapped_interrupts() -> Iterator[None]:
    """Raise a signal's own exception where Numba, struck within a call, has wrapped it."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, KeyboardInterrupt | SystemExit):
            raise cause from None
        raise
