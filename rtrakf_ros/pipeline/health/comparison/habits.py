"""What only a long drive shows of a speed: that it is always negative, or off by a factor."""

from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.comparison.gauges import Gauge
from rtrakf_ros.pipeline.health.comparison.pairing import Pairing
from rtrakf_ros.pipeline.health.comparison.pairs import TRAVELLING, Pair
from rtrakf_ros.pipeline.ledger import Account, Faults

FAR_BACK = 20.0  # m
FORWARD = 0.05
"""A robot that has driven this share of that way forwards is merely backing up."""
SUBJECT = "habit"


class Habits:
    """Names such a speed, and leaves it in use: no single reading of it is implausible."""

    def __init__(self, pairing: Pairing, faults: Faults) -> None:
        self._faults, self._speeds = faults, pairing.speeds
        self._pairs = [p for q in pairing.questions if q.field == "vx" for p in q.pairs]
        self._ways = {gauge: [0.0, 0.0] for gauge in self._speeds}

    def review(self) -> None:
        """Once a round, which is a second."""
        for gauge, ways in self._ways.items():
            if gauge.points:
                ways[gauge.latest.real < 0] += abs(gauge.latest.real)
            account = None if gauge.is_out else self._misscaled(gauge)
            if not gauge.is_out and ways[1] > FAR_BACK and ways[0] < FORWARD * ways[1]:
                account = wording.backwards(gauge.name, gauge.witness.fields)
            if account:
                start = gauge.witness.first_heard
                self._faults.report(gauge.name, "convention", start, account, SUBJECT)
            else:
                self._faults.retract(gauge.name, "convention", SUBJECT)

    def _misscaled(self, gauge: Gauge) -> Account | None:
        least = 1.0 - TRAVELLING.share
        for pair in self._tracks(gauge):
            if (gain := pair.settled_gain) and not least < gain < 1 / least:
                name, fields, others = gauge.name, gauge.witness.fields, [pair.first.name]
                account = wording.convention(name, fields, ["vx"], 1 / gain, others)
                return account._replace(done=wording.USED)
        return None

    def _tracks(self, gauge: Gauge) -> list[Pair]:
        return [pair for pair in self._pairs if pair.second is gauge and not pair.first.is_rate]
