"""A position that has crept away from dead reckoning, too slowly for any one comparison to show.

The filter puts such a difference down to the sensor's slow error. Beyond what the sensor claims,
that is only one of two explanations.
"""

import math

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.doubt import Doubts
from rtrakf_ros.pipeline.health.witness import Bench, Witness
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

DOUBTED, NAMED = 2.0, 5.0
"""In standard deviations of the position, or of the claim if that is larger."""
LEAST = 0.5  # m
LASTS = 10 * SECOND
SUBJECT = "slow error"


class Straying:
    """Watches the sensors whose slow error is among the states."""

    def __init__(self, bench: Bench, faults: Faults, doubts: Doubts) -> None:
        self._bench, self._faults, self._doubts = bench, faults, doubts
        self._worst: dict[Witness, float] = {}

    def review(self, stamp: int, x: Vector, P: Matrix, *, explained: bool) -> None:
        """Once a round. `explained` says that a fault which is already named accounts for it."""
        place = self._bench.place
        for witness in self._bench.witnesses:
            if not (slow := witness.sensor.slow):
                continue
            row = slow.rows[0]
            errors = [sum(x.item(s) for s in states) for states in zip(*slow.states, strict=True)]
            size = math.hypot(*errors[:2]) if witness.tells(row, stamp) else 0.0
            if size < LEAST and witness not in self._worst:
                continue
            variance = max(witness.claim(row) ** 2, *(P.item(state, state) for state in place[:2]))
            far = size / math.sqrt(variance) * (len(self._bench.tell(("place",), stamp)) == 1)
            if far > DOUBTED:
                sizes = dict.fromkeys(place[:2], size / 2)
                self._doubts.doubt((witness, SUBJECT), sizes, stamp, LASTS)
            if not explained and far > (DOUBTED if witness in self._worst else NAMED):
                self._worst[witness] = worst = max(size, self._worst.get(witness, 0.0))
                account = wording.strayed(witness.name, wording.amount(worst, "x"))
                self._faults.report(witness.name, "conflict", stamp, account, SUBJECT)
            elif self._worst.pop(witness, None):
                self._faults.end(witness.name, "conflict", stamp, SUBJECT)
