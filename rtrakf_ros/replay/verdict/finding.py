"""One statement of a verdict."""

from typing import NamedTuple

NOTE, GOOD, CHECK, BAD = "note", "good", "check", "bad"


class Finding(NamedTuple):
    """What was seen and how serious it is; and, where something helps, what to do."""

    level: str
    title: str
    text: str
    advice: str = ""
    flags: str = ""
    """What to add to the command in order to follow the advice."""
    is_headline: bool = False
    """Whether it is news enough for the headline, although the filter copes with it."""
