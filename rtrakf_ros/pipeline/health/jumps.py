"""A position or a heading that leaps, while other sensors tell how the body really moves.

The sensor is held back, and its readings are compared with the prediction. If other sensors of the
pose deny the leap, that lasts until it returns. If there are none, the robot may have been moved
or its map corrected: the pose follows after a moment, and the covariance owns up to the leap.
Heading, biases and calibration have no part in it either way.
"""

import math
from collections.abc import Callable

import numpy as np

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise, Verdict, widened
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.health import wording
from rtrakf_ros.pipeline.health.doubt import Doubts
from rtrakf_ros.pipeline.health.witness import Bench, Witness
from rtrakf_ros.pipeline.ledger import Faults
from rtrakf_ros.pipeline.timing.clock import SECOND

LEAP, FITS = 5.0, 3.5
"""In standard deviations of the innovation: what is a leap, and what is none any more."""
ERRATIC = 4.0
"""A leap also has to be this many times the sensor's usual surprises."""
LEAST_LEAP = {"m": 0.2, "rad": 0.06}
SETTLED = 15
"""After so many readings, a sensor's innovations mean something."""
REAL = 3
"""So many readings make a leap more than a spike."""
NAMED_AFTER = SECOND
HOLD = 5 * SECOND // 2
"""How long a position is held against a leap that only dead reckoning denies."""
HOLD_HEADING = 60 * SECOND
"""The same for a compass. Nothing turns a robot without its gyro noticing."""
DOUBT_OF_A_MAP, DOUBT_OF_A_FIX = 20 * SECOND, 60 * SECOND
"""The time constants in which a leap comes to be believed. Multipath can last a minute."""
ROOM = 3.0
"""A state is reopened by this many times the leap, so that no other state shares in it."""

Forecast = Callable[[int], tuple[Vector, Matrix]]


class _Leap:
    def __init__(self, stamp: int, residual: Vector, H: Matrix, sigma: Vector) -> None:
        self.start, self.count, self.first = stamp, 1, residual
        self.residual, self.H, self.sigma = residual, H, sigma
        self.worst, self.named = residual, False


class _Followed:
    """The sum of the leaps that the pose has made with a sensor."""

    def __init__(self, residual: Vector, stamp: int) -> None:
        self.residual, self.stamp = residual, stamp


class _Watch:
    """One sensor of the pose."""

    def __init__(self, witness: Witness, rows: list[int]) -> None:
        self.witness, self.rows = witness, rows
        self.fields = [witness.fields[row] for row in rows]
        self.least = np.array([LEAST_LEAP.get(q.unit(field), 0.0) for field in self.fields])
        self.is_compass = not witness.place_rows
        self.lasts = DOUBT_OF_A_FIX if witness.is_fix else DOUBT_OF_A_MAP
        self.leap: _Leap | None = None
        self.followed: _Followed | None = None
        self.erratic = np.zeros(len(rows))


class Jumps:
    """Watches every sensor of the position and the heading."""

    def __init__(self, bench: Bench, faults: Faults, doubts: Doubts, forecast: Forecast) -> None:
        self._bench, self._faults, self._doubts, self._forecast = bench, faults, doubts, forecast
        self._watches = {}
        for witness in bench.witnesses:
            rows = [
                r for r in witness.rows if r in witness.place_rows or witness.fields[r] == "yaw"
            ]
            if rows:
                self._watches[witness.name] = _Watch(witness, rows)
        self._moving = [i for i, name in enumerate(bench.states) if name in q.POSE + q.TWIST]
        self.held: set[str] = set()
        self.on_leap: Callable[[Witness], None] = lambda _: None

    def judge(self, witness: Witness, stamp: int, surprise: Surprise) -> bool:
        """Tell whether a surprise is a leap, and if so begin to hold the sensor back."""
        watch, before = self._watches.get(witness.name), witness.estimate
        if watch is None or before is None or len(witness.recent) < SETTLED:
            return False
        present = witness.rows if surprise.present is None else np.flatnonzero(surprise.present)
        places = [i for i, row in enumerate(present) if row in watch.rows]
        if len(places) < len(watch.rows) or not self._unmoved(watch, stamp):
            return False
        e, H = surprise.innovation.e[places], surprise.H[places]
        sigma = _sigma(H, surprise.P, surprise.R.diagonal()[places])
        previous = witness.recent[-2][0]
        step = np.minimum(np.abs(e - np.nan_to_num(before.innovation[watch.rows])), np.abs(e))
        bar = np.maximum(np.maximum(LEAP * sigma, watch.least), ERRATIC * watch.erratic)
        continuous = stamp - previous <= witness.patience
        bent = watch.is_compass and abs(e[0]) > max(FITS * sigma[0], ERRATIC * watch.erratic[0])
        if not (continuous and (bent or (step > bar).any())) or self._is_usual(watch, e):
            return False
        watch.leap = _Leap(stamp, e, H, sigma)
        self.held.add(witness.name)
        self._own_up(watch, e, stamp)
        return True

    def reacquire(self, witness: Witness, stamp: int, surprise: Surprise) -> Ruling | None:
        """The pose has drifted from a sensor. Move it there, and no bias or calibration with it."""
        watch = self._watches.get(witness.name)
        if watch is None or not witness.constants or surprise.present is not None:
            return None
        e, H, P = surprise.innovation.e, surprise.H, surprise.P
        jump = np.zeros(len(P))
        blamed = np.sqrt(np.maximum((widened(P, H, surprise.R, e) - P).diagonal(), 0.0))
        free = self._moving + witness.slow_states
        jump[free] = blamed[free]
        if self._is_usual(watch, e[watch.rows]):
            return Ruling(Verdict.ACCEPT, np.diag(jump), learn=False)
        for state, size in self._sizes(watch, e[watch.rows]).items():
            jump[state] = max(jump[state], abs(size))
        if self._unmoved(watch, stamp) and not self._peers(watch):
            self._doubts.doubt(
                (watch, "drift"), self._sizes(watch, e[watch.rows] / 2), stamp, DOUBT_OF_A_MAP
            )
        return Ruling(Verdict.ACCEPT, np.diag(jump), learn=False)

    def screen(self, witness: Witness, stamp: int, y: Vector, stepped: int) -> list[int]:
        """Return the rows to withhold of a sensor that is held. The filter is at `stepped`."""
        watch, sensor = self._watches[witness.name], witness.sensor
        leap, rows = watch.leap, watch.rows
        if leap is None:  # The pose is about to follow.
            return rows if self._doubts.reopened else self._release(watch)
        x, P = self._forecast(stamp)
        sensor.model.aim(y)
        expected, H = sensor.expect(x)
        assert witness.estimate
        residual = sensor.residual(y, expected)[rows]
        if np.isnan(residual).any():
            return rows
        sigma = _sigma(H[rows], P, witness.estimate.R.diagonal()[rows])
        back = np.abs(residual) < np.maximum(FITS * sigma, np.abs(leap.residual) / ROOM)
        if (np.abs(residual) < FITS * sigma).all() or (back.all() and not leap.named):
            return self._drop(watch, stamp)
        leap.count += 1
        change, leap.residual, leap.H, leap.sigma = residual - leap.first, residual, H[rows], sigma
        leap.worst = max(leap.worst, residual, key=_length)
        denied_by = self._deniers(watch, stamp)
        steady = _length(change / sigma) < FITS + _length(leap.first / sigma) / 2
        if not (steady or denied_by or watch.is_compass or leap.named):
            return self._drop(watch, stamp)  # It is the prediction that runs away.
        self._own_up(
            watch, residual if len(denied_by) < self._enough(watch, stamp) else None, stamp
        )
        if leap.count >= REAL:
            self._decide(watch, leap, stamp, denied_by)
        elif leap.count == 2:
            self.on_leap(witness)
        return self._release(watch) if watch.leap is None and stamp > stepped else rows

    def review(self, stamp: int) -> None:
        """Once a round: a leap that has long stayed was real."""
        for name, watch in self._watches.items():
            if watch.followed and not watch.leap and stamp - watch.followed.stamp > 2 * watch.lasts:
                self._faults.end(name, "jump", watch.followed.stamp)
                watch.followed = None
            watch.erratic *= 0.98

    def dismiss(self, since: int) -> None:
        """Another sensor has proved wrong, and with it the predictions since some stamp."""
        for name, watch in self._watches.items():
            self._faults.withdraw(name, "jump", since)
            if watch.leap and watch.leap.start >= since:
                self._release(watch)
            if watch.followed and watch.followed.stamp >= since:
                watch.followed = None
                self._doubts.settle(watch.witness)

    def _decide(self, watch: _Watch, leap: _Leap, stamp: int, denied_by: list[str]) -> None:
        name, waited, before = watch.witness.name, stamp - leap.start, watch.followed
        if before and _length(before.residual + leap.residual) < _length(before.residual) / ROOM:
            self._follow(watch, leap)
            self._doubts.settle(watch.witness)
            self._faults.end(name, "jump", leap.start)
            watch.followed = None
            return
        if waited < NAMED_AFTER or not (np.abs(leap.residual) > watch.least).any():
            return
        leap.named, size = True, self._size(watch, leap)
        unmoved = denied_by or self._unmoved(watch, stamp)
        with_it = [w for w in self._peers(watch) if w.leap and w.leap.count > 1]
        if denied_by or (unmoved and waited < (HOLD_HEADING if watch.is_compass else HOLD)):
            done = "The pose held, and the sensor was left out."
            account = wording.jumped(size, unmoved, done, _advice(watch))
            self._faults.report(name, "jump", leap.start, account)
        elif with_it:
            self._follow_all([watch, *with_it], stamp)
        else:
            done = "The pose held at first, then followed, and its covariance owned up to the leap."
            account = wording.jumped(size, unmoved, done, _advice(watch))
            self._faults.report(name, "jump", leap.start, account)
            total = leap.residual + (before.residual if before else 0.0)
            watch.followed = _Followed(total, stamp)
            self._doubts.doubt(watch.witness, self._sizes(watch, total), stamp, watch.lasts)
            self._follow(watch, leap)

    def _follow_all(self, watches: list[_Watch], stamp: int) -> None:
        """Sensors that leap together are right."""
        for watch in watches:
            assert watch.leap
            name, advice = (
                watch.witness.name,
                "If the robot was not moved, check the sensors' frame.",
            )
            done = "The robot was moved, or its map was corrected, and the pose followed."
            account = wording.jumped(self._size(watch, watch.leap), [], done, advice)
            self._faults.report(name, "jump", watch.leap.start, account)
            self._faults.end(name, "jump", stamp)
            self._follow(watch, watch.leap)

    def _follow(self, watch: _Watch, leap: _Leap) -> None:
        sensor, sizes = watch.witness.sensor, self._sizes(watch, leap.residual)
        if watch.is_compass and watch.rows[0] in sensor.bias_rows:
            sizes = {sensor.bias_states[sensor.bias_rows.index(watch.rows[0])]: leap.residual[0]}
        for state, size in sizes.items():
            self._doubts.reopen([state], ROOM * size)
        watch.leap = None
        self._doubts.settle(watch)

    def _drop(self, watch: _Watch, stamp: int) -> list[int]:
        """End a leap that the pose did not follow."""
        assert watch.leap
        if watch.leap.count > 1:
            self.on_leap(watch.witness)
        if not watch.leap.named or watch.is_compass:
            watch.erratic += (
                (np.abs(watch.leap.first) - watch.erratic) * (watch.leap.count > 1) / 10
            )
        if watch.leap.named and not watch.followed:
            self._faults.end(watch.witness.name, "jump", stamp)
        return self._release(watch)

    def _release(self, watch: _Watch) -> list[int]:
        watch.leap = None
        self.held.discard(watch.witness.name)
        self._doubts.settle(watch)
        return []

    def _own_up(self, watch: _Watch, residual: Vector | None, stamp: int) -> None:
        if residual is None or (watch.leap and watch.leap.count == 1):
            self._doubts.settle(watch)
        else:
            self._doubts.doubt(watch, self._sizes(watch, residual), stamp, watch.lasts)

    def _sizes(self, watch: _Watch, residual: Vector) -> dict[int, float]:
        """Return how far each state would have to move to explain a residual."""
        sizes = {}
        for field, size in zip(watch.fields, residual.tolist(), strict=True):
            own = [self._bench.states.index(field)] if field in self._bench.states else None
            sizes.update(dict.fromkeys(own or self._bench.moved_by(field), size))
        return sizes

    def _size(self, watch: _Watch, leap: _Leap) -> str:
        first, worst = (
            wording.displacement(watch.fields, r.tolist()) for r in (leap.first, leap.worst)
        )
        grew = _length(leap.worst) > 1.5 * _length(leap.first)
        return f"{first} and went on to {worst}" if grew else first

    def _is_usual(self, watch: _Watch, residual: Vector) -> bool:
        """Whether a receiver is known to err by so much, and nothing but dead reckoning says no."""
        witness, slow = watch.witness, watch.witness.sensor.slow
        if not (slow and witness.estimate and witness.is_fix) or self._peers(watch):
            return False
        noise = {name: block.value for name, block in witness.estimate.noise.items()}
        sigma = slow.summary(slow.multiples(noise)).sigma[watch.rows]
        return bool((np.abs(residual) < ROOM * sigma).all())

    def _unmoved(self, watch: _Watch, stamp: int) -> list[str]:
        """Name the sensors that tell how the body moves, whatever this one says."""
        bench, witness = self._bench, watch.witness
        if not watch.is_compass:
            return bench.tell((*q.VELOCITY, "accel_x", "place"), stamp, but=witness)
        # Wheels that stand do not see a turn.
        turning = [
            w.name
            for w, row in bench.readers("yaw_rate")
            if w.tells(row, stamp) and w.believed[row]
        ]
        return turning + bench.tell(("yaw",), stamp, but=witness)

    def _enough(self, watch: _Watch, stamp: int) -> int:
        """Return how many sensors of the pose have to deny a leap to leave no doubt."""
        rates = ("yaw_rate",) if watch.is_compass else (*q.VELOCITY, "accel_x")
        return 1 if self._bench.tell(rates, stamp) else 2

    def _peers(self, watch: _Watch) -> list[_Watch]:
        if watch.is_compass:
            return [w for w in self._watches.values() if w is not watch and "yaw" in w.fields]
        return [w for w in self._watches.values() if w is not watch and not w.is_compass]

    def _deniers(self, watch: _Watch, stamp: int) -> list[str]:
        """Name the other sensors of the pose, if they would have leapt too had the body moved."""
        assert watch.leap
        tracks = self._bench.tell(("place",), stamp)
        if watch.is_compass and tracks and self._bench.tell(("vx",), stamp):
            return tracks
        peers = self._peers(watch)
        leaps = [w.leap for w in (watch, *peers) if w.leap]
        calm = [w for w in peers if not w.leap and w.witness.tells(w.rows[0], stamp)]
        if len(calm) < len(leaps):
            return []
        x, P = self._forecast(stamp)
        pose = [*self._sizes(watch, watch.leap.residual)]
        rows = [np.column_stack([k.H[:, pose], k.residual]) / k.sigma[:, None] for k in leaps]
        for other in calm:
            assert other.witness.estimate
            H = other.witness.sensor.expect(x)[1][other.rows]
            sigma = _sigma(H, P, other.witness.estimate.R.diagonal()[other.rows])
            rows.append(np.column_stack([H[:, pose], 0 * sigma]) / sigma[:, None])
        system = np.vstack(rows)
        move = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
        misfit = _length(system[:, :-1].dot(move) - system[:, -1])
        return [other.witness.name for other in calm] if misfit > FITS else []


def _advice(watch: _Watch) -> str:
    name = watch.witness.name
    if watch.is_compass:
        return f"Look for iron, motors or cables near {name} at that time."
    return f"Unless the robot was moved or its map corrected, look for reflections at {name} there."


def _sigma(H: Matrix, P: Matrix, variances: Vector) -> Vector:
    sigma: Vector = np.sqrt((H.dot(P) * H).sum(axis=1) + variances)
    return sigma


def _length(vector: Vector) -> float:
    return math.hypot(*vector.tolist())
