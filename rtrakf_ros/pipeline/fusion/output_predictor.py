"""Carry the fused state to the present, through the readings that still wait for their turn.

The filter takes measurements in the order of their stamps, and so runs behind by the lag of its
slowest sensor. As in PX4, what is published does not wait. Each reading of the motion is linearised
once, when it comes, into an affine map of the state. The present is the newest fused state, taken
through all the maps after it.

Nothing is learned here, and nothing goes back into the filter.
"""

import heapq
import math
from collections import Counter, deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, Vector
from rtrakf_ros.core.gate import threshold
from rtrakf_ros.core.kalman import is_bounded
from rtrakf_ros.core.linalg import identity, positive_definite
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.calibration.zero_velocity import STILL
from rtrakf_ros.pipeline.errors import MessageError
from rtrakf_ros.pipeline.fusion.affine import AffineMap, Chain, joined, kalman_map, mapped
from rtrakf_ros.pipeline.fusion.sensor_flow import SensorFlow
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.outputs import Output
from rtrakf_ros.pipeline.system.pairing import CONTROL
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

GATE = 0.9999
"""The share of sound readings that need no manoeuvre to explain them."""
ACCELERATION, ANGULAR_ACCELERATION = 5.0, 12.0
"""The standard deviations of a manoeuvre (m/s² and rad/s²). Four of them cover a bump."""
REFUSALS = 3
"""A sensor of which the filter has dropped so many messages in a row is not followed."""
LINEAR_TURN = 0.05
"""A larger correction of the attitude (rad) calls for new linearisations."""


class Drive(NamedTuple):
    """The model's input: a command, or the reading of the sensor that drives it."""

    u: Vector | None = None
    ends: float = math.inf


class Point(NamedTuple):
    """Where the next reading is linearised."""

    stamp: int
    x: Vector
    spread: Matrix
    """The covariance that gives the gain. It leaves out what the fused pose and the constants are
    unsure of, so that only the filter itself corrects those."""
    drive: Drive
    stands: bool


class Link(NamedTuple):
    """One reading, between the points before and after it."""

    before: Point
    sample: Sample
    after: Point


class OutputPredictor:
    """Hears of each sample twice: when it begins to wait, and when the filter has taken it."""

    def __init__(self, flow: SensorFlow) -> None:
        parts = flow.parts
        self._flow, self._sensors = flow, parts.sensors
        self._driver, self._timeout = parts.setup.driver, parts.parts.settings.control_timeout
        names, n = parts.setup.model.state_names, len(flow.engine.x)
        self._attitude = [state for state, name in enumerate(names) if name in q.ORIENTATION]
        self._agility = np.zeros(n)
        self._agility[: len(names)] = [_agility(name) for name in names]
        self._rates = np.sign(self._agility)
        self._rows = {
            name: rows for name, s in parts.sensors.items() if (rows := self._followed_rows(s))
        }
        self._unchanged = AffineMap(identity(n), np.zeros(n), np.zeros((n, n)))
        self.restart()

    def _followed_rows(self, sensor: Sensor) -> list[int]:
        """Return the fields that tell of the motion. With a driver, no other sensor is needed."""
        rows, one = range(len(sensor.fields)), sensor.measurement
        if self._driver:
            return [*rows] if sensor.name == self._driver else []
        depends = one.undeclared.depends_on
        only_motion = bool(depends) and depends.isdisjoint(q.POSE)
        return [
            row
            for row in rows
            if (one.is_rate(row) if one.measures[row] else only_motion)
            and row not in sensor.resting_rows
        ]

    def restart(self) -> None:
        """Begin anew, as the stamps do."""
        self._answered = self._forecast = -1
        """The stamps of the latest of the `answers` and of the latest `forecast`."""
        self._believed: dict[str, list[int]] = {}
        """The rows that the filter last took from each sensor as they came."""
        self._refused: Counter[str] = Counter()
        self._fitted: dict[str, int] = {}
        self._drive = Drive()
        self._arrivals: list[Sample] = []
        """A heap of the samples that have been neither linked nor fused."""
        self._links: deque[Link] = deque()
        self._chain = Chain()
        self._regime: object = None
        """The run and its stage of start-up, for which the links were made."""

    def note_arrival(self, sample: Sample) -> None:
        heapq.heappush(self._arrivals, sample)

    def note_fusion(self, sample: Sample, outputs: list[Output]) -> list[Output]:
        """Follow the filter's verdict on each sensor, so that a faulty one moves nothing.

        Returns the outputs, which are not for navigation if a prediction has overtaken them.
        """
        source, content = sample.source, sample.content
        if source == CONTROL:
            self._drive = self._driven(sample)
        elif source in self._rows and not callable(content):
            if outputs and (taken := outputs[-1].y) is not None:
                rows, read = self._rows[source], content[0]
                if taken is not read:
                    rows = [row for row in rows if taken[row] == read[row] or math.isnan(read[row])]
                self._believed[source], self._refused[source] = rows, 0
                if source == self._driver:
                    self._drive = self._driven(sample)
            else:
                self._refused[source] += 1
                if self._refused[source] == REFUSALS:
                    self._believed[source], self._regime = [], None
        while self._arrivals and self._arrivals[0].stamp_ns <= sample.stamp_ns:
            heapq.heappop(self._arrivals)
        if sample.stamp_ns > self._answered:
            return outputs
        return [output._replace(navigation=False) for output in outputs]

    def answers(self, max_delay: float) -> list[Output]:
        """Return the present after each message that has come, while a reading of motion waits.

        On a robot, what waits spans at most the delay (s) and a sensor's lag, which is less. Stamps
        that race further ahead, as in a bag played fast, are answered when the filter is nearer.
        """
        outputs = []
        for sample in self._catch_up(2 * max_delay * SECOND):
            stamp = max(sample.stamp_ns, self._answered)
            if sample.source != CONTROL and (output := self._present(stamp)):
                self._answered = output.stamp_ns
                outputs.append(output)
        return outputs

    def forecast(self, stamp: int) -> Output | None:
        """Predict the state at a stamp. None before the first measurement, and for a repeat."""
        list(self._catch_up(math.inf))
        output = self._present(stamp) if self._links else self._flow.forecast(stamp)
        if output is None or output.stamp_ns <= self._forecast:
            return None
        self._forecast = output.stamp_ns
        return output

    def _is_followed(self, sample: Sample) -> bool:
        if sample.source == CONTROL:
            return bool(self._believed)
        return bool(self._believed.get(sample.source)) and not callable(sample.content)

    def _driven(self, sample: Sample) -> Drive:
        if sample.source == CONTROL:
            return Drive(sample.content, sample.stamp_ns + self._timeout * SECOND)
        return Drive(sample.content[0])

    def _catch_up(self, span: float) -> Iterator[Sample]:
        """Let the chain lead from the fused state through each arrival in turn, and yield that."""
        horizon, arrivals = self._flow.stamp, self._arrivals
        try:
            self._start_at(horizon)
            if horizon is None or not (self._links or any(map(self._is_followed, arrivals))):
                return
            last = (self._links[0].after.stamp if self._links else arrivals[0].stamp_ns) + span
            while arrivals and arrivals[0].stamp_ns <= last:
                self._link(horizon, sample := heapq.heappop(arrivals))
                yield sample
        except DivergenceError:  # The filter will report it, when it gets there.
            self._unlink()

    def _start_at(self, horizon: int | None) -> None:
        """Drop the links that the filter has caught up with, and renew those that are outdated."""
        links, chain, run = self._links, self._chain, self._flow.run
        if horizon is None:
            self._unlink()
            return
        while links and links[0].after.stamp <= horizon:
            links.popleft()
            chain.popleft()
        regime, self._regime = self._regime, (run, run.awaits)
        if links and (regime != self._regime or self._is_outdated(links[0].before)):
            for sample in sorted(self._unlink()):
                self._link(horizon, sample)
        elif links and links[0].before.stamp < horizon:  # Another sensor came in between.
            start = self._fused(horizon)._replace(spread=links[0].before.spread)
            step, _ = self._step(start, links[0].sample)
            links[0] = links[0]._replace(before=start)
            chain.popleft()
            chain.appendleft(step)

    def _link(self, horizon: int, sample: Sample) -> None:
        if sample.stamp_ns >= horizon and self._is_followed(sample):
            before = self._links[-1].after if self._links else self._fused(horizon)
            step, after = self._step(before, sample)
            self._links.append(Link(before, sample, after))
            self._chain.append(step)

    def _unlink(self) -> list[Sample]:
        links, self._links, self._chain = self._links, deque(), Chain()
        return [link.sample for link in links]

    def _present(self, stamp: int) -> Output | None:
        """Return the state at a stamp, or at the chain's end if that is later."""
        engine, links, horizon = self._flow.engine, self._links, self._flow.stamp
        assert horizon is not None
        x, P = self._chain.applied(engine.x, engine.P)
        end = links[-1].after._replace(x=x) if links else self._fused(horizon)
        if links:  # So the corrections reach the point of the next linearisation.
            links[-1] = Link(*links[-1][:2], end)
        try:
            if stamp > end.stamp and not end.stands:
                x, P = mapped(*self._motion(end, stamp, end.drive), x, P)
        except DivergenceError:
            return None
        if not is_bounded(x, P):
            return None
        return self._flow.prediction(max(stamp, end.stamp), x, positive_definite(P))

    def _is_outdated(self, first: Point) -> bool:
        """Whether the fused state is too far from where the chain was linearised."""
        x = self._flow.engine.x
        has_turned = any(abs(x.item(i) - first.x.item(i)) > LINEAR_TURN for i in self._attitude)
        return has_turned or first.stands != self._flow.run.at_rest

    def _fused(self, horizon: int) -> Point:
        engine, rates = self._flow.engine, self._rates
        spread = engine.P * rates * rates[:, None]
        return Point(horizon, engine.x, spread, self._drive, self._flow.run.at_rest)

    def _motion(self, start: Point, stamp: int, drive: Drive) -> AffineMap:
        """Return the model's step to a stamp, at which its input is `drive`."""
        u, earlier = (d.u if stamp <= d.ends else None for d in (drive, start.drive))
        transition = self._flow.run.look_ahead(start.x, (stamp - start.stamp) / SECOND, u, earlier)
        shift = transition.drive
        return AffineMap(
            transition.F,
            self._unchanged.b if shift is None else shift,
            self._flow.engine.process_noise(transition),
        )

    def _step(self, before: Point, sample: Sample) -> tuple[AffineMap, Point]:
        """Linearise one reading. One that has been overtaken is used at the newest stamp."""
        source, stamp = sample.source, max(sample.stamp_ns, before.stamp)
        drive = self._driven(sample) if source in (CONTROL, self._driver) else before.drive
        step, x, spread = self._unchanged, before.x, before.spread
        if stamp > before.stamp:
            step = self._motion(before, stamp, drive if source == self._driver else before.drive)
            x, spread = mapped(*step, x, spread)
        after = Point(stamp, x, spread, drive, before.stands)
        if drive is before.drive and (update := self._update(after, sample)):
            return AffineMap(*joined(*step, *update[0])), update[1]
        if before.stands:
            return self._unchanged, before._replace(stamp=stamp, drive=drive)
        return step, after

    def _update(self, at: Point, sample: Sample) -> tuple[AffineMap, Point] | None:
        """Return a reading's Kalman update; None if it is a spike, or if the robot still stands."""
        sensor = self._sensors[sample.source]
        if (linear := self._linearised(sensor, sample.content, at.x)) is None:
            return None
        y, H, R = linear
        if sample.stamp_ns < at.stamp:  # The motion may have changed since.
            then = at._replace(stamp=sample.stamp_ns)
            R = R + H.dot(self._motion(then, at.stamp, at.drive).C).dot(H.T)
        limit, spread, by_rates = threshold(GATE, len(y)), at.spread, H * self._rates
        *update, x, narrowed, surprise = kalman_map(at.x, spread, y, H, by_rates, R)
        step = AffineMap(*update)
        if not surprise <= limit:
            since = sample.stamp_ns - self._fitted.get(sensor.name, sample.stamp_ns)
            reach = self._agility * H.any(axis=0) * min(abs(since) / SECOND, 1.0)
            manoeuvre = self._unchanged._replace(C=np.diag(reach**2))
            spread = spread + manoeuvre.C
            *update, x, narrowed, surprise = kalman_map(at.x, spread, y, H, by_rates, R)
            if not surprise <= limit:
                return None
            step = AffineMap(*joined(*manoeuvre, *update))
        self._fitted[sensor.name] = max(sample.stamp_ns, self._fitted.get(sensor.name, 0))
        if at.stands and spread is at.spread and not _rolls(sensor, sample.content):
            return None
        return step, Point(at.stamp, x, narrowed, at.drive, stands=False)

    def _linearised(
        self, sensor: Sensor, reading: Reading, x: Vector
    ) -> tuple[Vector, Matrix, Matrix] | None:
        """Return y, H and R of the fields that are followed, if the reading has any."""
        try:
            observation = sensor.observation(reading, x)
        except (DivergenceError, MessageError):
            return None
        y, H, R = observation.y, observation.H, self._flow.engine.sensor_noise(observation)
        rows = [row for row in self._believed[sensor.name] if not math.isnan(y.item(row))]
        if len(rows) == len(y):
            return y, H, R
        return (y.take(rows), H.take(rows, 0), R.take(rows, 0).take(rows, 1)) if rows else None


def _rolls(sensor: Sensor, reading: Reading) -> bool:
    """Wheels read exactly zero at rest, so any speed counts, however small beside their noise."""
    line = sensor.measurement.speedometer
    return line is not None and abs((reading[0].item(line.row) - line.zero) / line.gain) > STILL


def _agility(state: str) -> float:
    if state in q.POSE:
        return 0.0
    return ANGULAR_ACCELERATION if state in q.ANGULAR_VELOCITY else ACCELERATION
