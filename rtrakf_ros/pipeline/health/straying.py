"""A position that has crept away from dead reckoning, too slowly for any one comparison to show.

The filter puts such a difference down to the sensor's slow error. Beyond what the sensor claims,
that is only one of two explanations.
"""

import math

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.inflation import Inflation
from rtrakf_ros.pipeline.health.monitor import Monitor, SensorSuite
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

INFLATED, NAMED = 2.0, 5.0
"""In standard deviations of the position, or of the claim if that is larger."""
LEAST = 0.5  # m
LASTS = 10 * SECOND
SUBJECT = "slow error"


class Straying:
    """Watches the sensors whose slow error is among the states."""

    def __init__(self, suite: SensorSuite, faults: Faults, inflation: Inflation) -> None:
        self._suite, self._faults, self._inflation = suite, faults, inflation
        self._worst: dict[Monitor, float] = {}

    def review(self, stamp: int, x: Vector, P: Matrix, *, explained: bool) -> None:
        """Once a round. `explained` says that a fault which is already named accounts for it."""
        place = self._suite.place
        for monitor in self._suite.monitors:
            if not (monitor.tested and (slow := monitor.sensor.slow)):
                continue
            row = slow.rows[0]
            errors = [sum(x.item(s) for s in states) for states in zip(*slow.states, strict=True)]
            size = math.hypot(*errors[:2]) if monitor.tells(row, stamp) else 0.0
            if size < LEAST and monitor not in self._worst:
                continue
            variance = max(monitor.claim(row) ** 2, *(P.item(state, state) for state in place[:2]))
            far = size / math.sqrt(variance) * (len(self._suite.tell(("place",), stamp)) == 1)
            if far > INFLATED:
                sizes = dict.fromkeys(place[:2], size / 2)
                self._inflation.inflate((monitor, SUBJECT), sizes, stamp, LASTS)
            if not explained and far > (INFLATED if monitor in self._worst else NAMED):
                self._worst[monitor] = worst = max(size, self._worst.get(monitor, 0.0))
                account = wording.strayed(monitor.name, wording.amount(worst, "x"))
                self._faults.report(monitor.name, "conflict", stamp, account, SUBJECT)
            elif self._worst.pop(monitor, None):
                self._faults.end(monitor.name, "conflict", stamp, SUBJECT)
