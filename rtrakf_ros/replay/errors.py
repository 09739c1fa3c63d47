"""The one error that replay shows to its user."""


class ReplayError(Exception):
    """Input that cannot be used. The message is one line with the cause and the remedy."""


def one_line(text: object) -> str:
    """Return ``text`` without line breaks or terminal control characters."""
    return "".join(c if c.isprintable() else "?" for c in " ".join(str(text).split()))
