"""A lone position that slides away from wheels and gyro, faster than its noise allows.

The sensor may be led astray, or the wheels may slip. The heading is innocent of both, but a filter
would bend it to explain the slide. So for a few seconds each reading moves only the position, and
the covariance owns up to the sum.
"""

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.doubt import Doubts
from rtrakf_ros.pipeline.health.watch import Drift, Watch, length
from rtrakf_ros.pipeline.health.witness import NEVER, Bench
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

WINDOW = SECOND
STEADY = 3.0
"""A drift is over when a window's worth of it is within so many standard deviations."""
PAUSE = 2 * SECOND
"""One that begins again so soon is the same."""
LONGEST = 6 * SECOND
"""One that lasts longer is rather a wrong heading, which then gets as long to be corrected."""
NAMED_FROM = 1.0  # m
LASTS = 30 * SECOND
ROOM = 3.0
SUBJECT = "drift"


class Drifts:
    """Follows the drift of any sensor."""

    def __init__(self, bench: Bench, faults: Faults, doubts: Doubts) -> None:
        self._bench, self._faults, self._doubts = bench, faults, doubts
        self._not_before = self._resumed = NEVER
        self._last: dict[Watch, Drift] = {}

    def begin(self, watch: Watch, stamp: int) -> None:
        """Take a surprise for a drift, if dead reckoning is whole."""
        tell = self._bench.tell
        if stamp > self._not_before and tell(("vx",), stamp) and tell(("yaw_rate",), stamp):
            last = self._last.get(watch)
            resumes = last and stamp - last.path[-1][0] < PAUSE and stamp - last.start < LONGEST
            watch.drift = last if resumes else Drift(stamp, len(watch.rows))
            watch.witness.drifting, self._resumed = True, stamp

    def goes_on(self, watch: Watch, stamp: int, residual: Vector, sigma: Vector) -> bool:
        """Make room for a reading, unless the drift is over."""
        assert watch.drift
        start, path = watch.drift.start, watch.drift.path
        residual = np.nan_to_num(residual)
        path.append((stamp, total := path[-1][1] + residual))
        earlier = [point for then, point in path[:-1] if then <= stamp - WINDOW]
        if (
            stamp - self._resumed >= WINDOW
            and earlier
            and (np.abs(total - earlier[-1]) < STEADY * sigma).all()
        ):
            return False
        if stamp - start > LONGEST:
            self._not_before = stamp + LONGEST
            return False
        for state, size in watch.sizes(residual).items():
            self._doubts.reopen([state], ROOM * size)
        self._doubts.doubt((watch, SUBJECT, start), watch.sizes(total), stamp, LASTS)
        if length(total) > NAMED_FROM and length(total / sigma) > STEADY:
            account = wording.slid(watch.name, wording.displacement(watch.fields, total.tolist()))
            self._faults.report(watch.name, "conflict", start, account, SUBJECT)
        return True

    def end(self, watch: Watch) -> None:
        if watch.drift:
            self._faults.end(watch.name, "conflict", watch.drift.path[-1][0], SUBJECT)
            self._last[watch] = watch.drift
            watch.drift, watch.witness.drifting = None, False
