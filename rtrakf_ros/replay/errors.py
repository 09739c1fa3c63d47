"""The one error that replay shows to its user."""

from collections.abc import Iterator
from contextlib import contextmanager

from rtrakf_ros.pipeline import SettingsError


class ReplayError(Exception):
    """Input that cannot be used. The message is one line with the cause and the remedy."""


class _NamedError(ReplayError):
    """The message starts with the file or flag that is at fault."""


@contextmanager
def naming(subject: object) -> Iterator[None]:
    """Turn each known failure into a ReplayError that starts with what it is about.

    Where these are nested, the innermost names the culprit.
    """
    try:
        yield
    except _NamedError:
        raise
    except (ReplayError, SettingsError) as error:
        raise _NamedError(f"{subject}: {error}") from None
    except OSError as error:
        where = f" ({error.filename})" if str(error.filename or subject) not in str(subject) else ""
        raise _NamedError(f"{subject}: {error.strerror or error}{where}") from None


def one_line(text: object) -> str:
    """Return ``text`` without line breaks or terminal control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))
