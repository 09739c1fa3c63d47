"""The count of what became of every message, and of what happened to the filter."""

from collections import Counter, defaultdict
from collections.abc import Callable


class Ledger:
    """Counts, keeps the latest explanation of each kind, and tells whoever listens."""

    def __init__(self) -> None:
        self.counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self.events: Counter[str] = Counter()
        self.drop_details: dict[tuple[str, str], str] = {}
        self.event_details: dict[str, str] = {}
        self.unclaimed: Counter[str] = Counter()
        """By topic, the messages whose frame_id no sensor asks for."""
        self.unclaimed_frames: dict[str, str] = {}
        self.on_drop: Callable[[str, str, str], None] | None = None
        self.on_event: Callable[[str, str], None] | None = None

    def drop(self, source: str, reason: str, detail: str) -> None:
        self.counts[source][reason] += 1
        self.drop_details[source, reason] = detail
        if self.on_drop:
            self.on_drop(source, reason, detail)

    def event(self, name: str, detail: str) -> None:
        self.events[name] += 1
        self.event_details[name] = detail
        if self.on_event:
            self.on_event(name, detail)
