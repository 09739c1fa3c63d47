"""The one error that replay shows to its user."""

from collections.abc import Iterator
from contextlib import contextmanager

from rtrakf_ros.pipeline import SettingsError


class ReplayError(Exception):
    """Input that cannot be used. The message is one line with the cause and the remedy."""


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Turn each known failure into a ReplayError that starts with what it is about."""
    try:
        yield
    except (ReplayError, SettingsError) as error:
        raise ReplayError(f"{subject}: {error}") from None
    except OSError as error:
        where = f" ({error.filename})" if str(error.filename or subject) not in str(subject) else ""
        raise ReplayError(f"{subject}: {error.strerror or error}{where}") from None


def one_line(text: object) -> str:
    """Return ``text`` without line breaks or terminal control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))
