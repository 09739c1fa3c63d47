"""The two ways in which the pipeline refuses input."""

from collections.abc import Iterable
from difflib import get_close_matches


class SettingsError(ValueError):
    """A parameter or parameter file cannot be used. The text names the cause and the remedy."""


class MessageError(ValueError):
    """A message cannot be used. `reason` is the short word under which the drop is counted."""

    def __init__(self, detail: str, reason: str = "malformed") -> None:
        super().__init__(detail)
        self.reason = reason


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return "; did you mean ...?" where one of the known words is close, and "" otherwise."""
    by_lower_case = {name.lower(): name for name in known}
    close = get_close_matches(word.lower(), by_lower_case, n=1)
    return f"; did you mean '{by_lower_case[close[0]]}'?" if close else ""
