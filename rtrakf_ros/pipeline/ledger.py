"""The record of what became of every message, what happened to the filter, and each fault."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable
from typing import Any, NamedTuple

MOST_FAULTS = 200
"""Of each sensor and kind, so many that are over are remembered."""
TITLES = {
    "clock": "The clock of {} is off",
    "frozen": "A value of {} is frozen",
    "placeholder": "A value of {} is a placeholder",
    "jump": "The readings of {} jumped",
    "disturbance": "The other sensors contradict {}",
    "unseen_motion": "The robot moved unseen by {}",
    "convention": "The sign or unit of {} looks wrong",
    "setup": "The set-up of {} looks wrong",
    "silence": "Nothing came from {}",
    "conflict": "Another sensor disagrees with {}",
}
"""Each kind of fault."""


class Account(NamedTuple):
    """A fault in whole sentences."""

    seen: str
    done: str
    """What the filter did."""
    advice: str
    """What the user should do."""
    parameter: str = ""
    """NAME=VALUE, where that mends it."""


class Fault(NamedTuple):
    """One thing that was wrong with one sensor for a time. Stamps are on the filter's clock."""

    sensor: str
    kind: str
    start_ns: int
    end_ns: int
    """For one that goes on, the latest stamp."""
    ongoing: bool
    account: Account
    origin_ns: int
    """The filter's first stamp, from which the text counts seconds."""

    @property
    def title(self) -> str:
        return TITLES[self.kind].format(self.sensor)

    @property
    def seconds(self) -> tuple[float, float]:
        """Its start and its end, counted from the filter's first stamp."""
        start, end = (max(ns - self.origin_ns, 0) / 1e9 for ns in (self.start_ns, self.end_ns))
        return start, end

    @property
    def text(self) -> str:
        """When it was, what was seen, and what the filter did."""
        start, end = self.seconds
        when = f"From {start:.1f} s " + ("on" if self.ongoing else f"to {end:.1f} s")
        return f"{when}: {self.account.seen} {self.account.done}".rstrip()

    def __str__(self) -> str:
        return f"{self.title}. {self.text} {self.account.advice}".rstrip()

    def as_dict(self) -> dict[str, Any]:
        """Return plain values, as `metrics.json` has them."""
        start, end = self.seconds
        return {
            "sensor": self.sensor, "kind": self.kind, "start": start, "end": end,
            "ongoing": self.ongoing, "title": self.title, "text": self.text,
            "advice": self.account.advice, "parameter": self.account.parameter,
        }  # fmt: skip


class Faults:
    """The faults that go on, and the latest of those that are over.

    A `subject`, such as a field, tells apart two of the same sensor and kind.
    """

    def __init__(self) -> None:
        self.origin: int | None = None
        self.now = 0
        """The newest stamp."""
        self._open: dict[tuple[str, str, str], Fault] = {}
        self._over: dict[tuple[str, str], deque[Fault]] = {}

    def report(
        self, sensor: str, kind: str, start: int, account: Account, subject: str = ""
    ) -> None:
        """Begin a fault, or give a better account of one that goes on."""
        known = self._open.get((sensor, kind, subject))
        start = known.start_ns if known else start
        self._open[sensor, kind, subject] = Fault(sensor, kind, start, start, True, account, 0)

    def end(self, sensor: str, kind: str, stamp: int, subject: str = "") -> None:
        """End a fault, if it goes on."""
        if fault := self._open.pop((sensor, kind, subject), None):
            over = self._over.setdefault((sensor, kind), deque(maxlen=MOST_FAULTS))
            over.append(fault._replace(end_ns=max(stamp, fault.start_ns), ongoing=False))

    def withdraw(self, sensor: str, kind: str, since: int) -> None:
        """Forget the faults that began from a stamp on, since another explains them better."""
        for key, fault in list(self._open.items()):
            if key[:2] == (sensor, kind) and fault.start_ns >= since:
                del self._open[key]
        over = self._over.get((sensor, kind))
        while over and over[-1].start_ns >= since:
            over.pop()

    def retract(self, sensor: str, kind: str, subject: str) -> None:
        """Forget a fault that goes on, since it has proved to be none."""
        self._open.pop((sensor, kind, subject), None)

    def goes_on(self, sensor: str, kind: str) -> bool:
        return any(key[:2] == (sensor, kind) for key in self._open)

    def had(self, sensor: str, kind: str, start: int, end: int) -> bool:
        """Whether a sensor had a fault of some kind that began between two stamps."""
        faults = [*self._over.get((sensor, kind), ()), *self._open.values()]
        return any(f[:2] == (sensor, kind) and start <= f.start_ns <= end for f in faults)

    def end_all(self, but: str | None = None) -> None:
        """End all that go on, except those of one kind."""
        for sensor, kind, subject in list(self._open):
            if kind != but:
                self.end(sensor, kind, self.now, subject)

    def all(self) -> list[Fault]:
        """Return them in the order in which they began."""
        faults = [fault for over in self._over.values() for fault in over]
        faults += [f._replace(end_ns=max(self.now, f.start_ns)) for f in self._open.values()]
        faults.sort(key=lambda fault: fault.start_ns)
        joined: list[Fault] = []
        latest: dict[tuple[str, str], int] = {}
        for fault in faults:
            place = latest.get(fault[:2])
            if (
                place is None
                or fault.start_ns >= joined[place].end_ns
                or fault.kind == "convention"
            ):
                latest[fault[:2]] = len(joined)
                joined.append(fault)
            else:
                joined[place] = _joined(joined[place], fault)
        return [fault._replace(origin_ns=self.origin or 0) for fault in joined]


def _joined(first: Fault, second: Fault) -> Fault:
    """Two that overlap are one trouble, which the longer one tells."""
    longer = max(first, second, key=lambda fault: fault.end_ns - fault.start_ns)
    end, ongoing = max(first.end_ns, second.end_ns), first.ongoing or second.ongoing
    return longer._replace(start_ns=first.start_ns, end_ns=end, ongoing=ongoing)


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
        self.faults = Faults()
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
