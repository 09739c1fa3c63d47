"""The best trajectory that a recording allows: a second pass with hindsight, and then back."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import Engine, Matrix, Vector
from rtrakf_ros.core.linalg import inverse, positive_definite
from rtrakf_ros.core.smoother import MOST_REHEARSED, REHEARSAL, BackwardPass, Stack, Triangle
from rtrakf_ros.core.steps import Passage
from rtrakf_ros.pipeline.flow import Flow
from rtrakf_ros.pipeline.fusion.sensor_flow import SensorFlow
from rtrakf_ros.pipeline.integrity.exclusion import HOLD
from rtrakf_ros.pipeline.ledger import Fault
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.outputs import Output
from rtrakf_ros.pipeline.pipeline import Pipeline
from rtrakf_ros.pipeline.quantities import POSE
from rtrakf_ros.pipeline.startup.seeding import WIDE_RATE, replaced

Play = Callable[[Pipeline], object]
"""Pushes the whole recording into the pipeline that it is given. It is called more than once."""

FRESH_STARTS = ("reset", "set_pose", "clock_jump", "divergence", "lost")
"""The events after which the state says nothing of what it was before."""
COUNTED_TWICE = 0.25
"""The second pass starts with this share of what is known of the ranges' constants."""
UNKNOWN_VARIANCE = WIDE_RATE / 2
"""A state as wide as this has not been measured yet."""


class SmoothedOutput(NamedTuple):
    """The state at a measurement's stamp, given all measurements."""

    stamp_ns: int
    x: Vector
    P: Matrix
    sensor: str


class Smoothing:
    """Push the same messages into `pipeline` once more, flush it, and read `outputs`.

    What it has to remember waits in temporary files, so memory does not grow with the recording.

    Attributes:
        pipeline: Begins with what the first one has learned of the noise and of its own start.

    """

    def __init__(self, first: Pipeline, play: Play) -> None:
        """Prepare the second pass through a recording that `first` has finished.

        `play` is called for a rehearsal of the start, and stopped by an exception.
        """
        self.pipeline = pipeline = Pipeline(first.settings)
        self._flow = flow = pipeline.flow
        if not _keeps_the_filters_path(flow):
            _inherit(flow, first)
            flow.engine.inherit(_rehearsed(first, play).flow.engine)
        if excursions := _excursions(first):
            flow.withholds = lambda sensor, stamp: any(
                fault.sensor == sensor and fault.start_ns <= stamp < fault.end_ns
                for fault in excursions
            )
        self._backward = BackwardPass(flow.engine)
        self._sensors = list(pipeline.sensor_fields)
        self._triangle = Triangle(len(pipeline.state_names))
        self._fresh_starts = 0
        flow.engine.journal, flow.on_output = self._follow, self._mark

    def __len__(self) -> int:
        """Return the number of measurements so far."""
        return len(self._backward)

    def outputs(
        self, progress: Callable[[Iterator[Any]], Iterable[Any]] = iter
    ) -> Iterator[SmoothedOutput]:
        """Go back, which `progress` may wrap as tqdm does. Return one for each measurement."""
        results, triangle = Stack(), self._triangle
        for whole_x, whole_P, inflation, stamp, sensor in progress(reversed(self._backward)):
            x, P = self._flow.express(whole_x, whole_P)
            results.push(stamp, x, triangle.pack(P) + inflation, sensor)
        return self._in_order(results)

    def _in_order(self, results: Stack) -> Iterator[SmoothedOutput]:
        for stamp, x, entries, sensor in reversed(results):
            P = positive_definite(self._triangle.unpack(entries))
            yield SmoothedOutput(int(stamp), x, P, self._sensors[sensor])
        results.close()

    def close(self) -> None:
        """Delete the temporary file now, not when this object is collected."""
        self._backward.close()

    def _follow(self, passage: Passage) -> None:
        backward = self._backward
        backward.follow(_bridged(backward.x, backward.P, passage) if passage.F is None else passage)

    def _mark(self, output: Output) -> None:
        assert output.sensor
        backward, fresh_starts = self._backward, sum(self.pipeline.events[e] for e in FRESH_STARTS)
        if fresh_starts != self._fresh_starts:
            backward.cut()
            self._fresh_starts = fresh_starts
        # Slow error does not average out: it inflates the result as it does the filter's.
        inflation = output.P - self._flow.express(backward.x, backward.P)[1]
        notes = self._triangle.pack(inflation), output.stamp_ns, self._sensors.index(output.sensor)
        backward.mark(*notes)


def smooth(first: Pipeline, play: Play) -> Iterator[SmoothedOutput]:
    """Run a recording through `first`, and yield the smoothed state at each measurement."""
    play(first)
    first.flush()
    smoothing = Smoothing(first, play)
    play(smoothing.pipeline)
    smoothing.pipeline.flush()
    yield from smoothing.outputs()
    smoothing.close()


def _inherit(flow: Flow, first: Pipeline) -> None:
    """Begin with the first pass's noise and start, and near its calibration."""
    flow.inherit(first.flow)
    if isinstance(flow, SensorFlow) and (states := _calibration_states(flow)):
        _start_from(flow.engine, first.flow.engine, states)


def _start_from(engine: Engine, first: Engine, states: list[int]) -> None:
    x, P, block = engine.x.copy(), engine.P, np.ix_(states, states)
    x[states] = first.x[states]
    information = inverse(P[block]) + COUNTED_TWICE * inverse(first.P[block])
    engine.reset_state(x, replaced(P, states, positive_definite(inverse(information))))


def _calibration_states(flow: SensorFlow) -> list[int]:
    """Return the constants of the ranges, which tell a position only once it is about right.

    Those of other sensors enter all but linearly, and so the way back alone spreads them.
    """
    ranges = [s for s in flow.parts.sensors.values() if s.measurement.ranges]
    return sorted({state for s in ranges for state in (*s.constants.states, *s.bias_states)})


class _RehearsedError(Exception):
    """Stops a `Play`."""


def _rehearsed(first: Pipeline, play: Play) -> Pipeline:
    """Return a pipeline that has gone from the end of the recording straight on to its start.

    Where the noise is the same there, it knows it from the whole run. Where it is another, as when
    the robot ended up at_rest, it has learned that.
    """
    totals = {s.block: first.counts[s.name]["used"] for s in first.flow.sources if s.block}
    wanted = {name: min(REHEARSAL, MOST_REHEARSED * total) for name, total in totals.items()}
    heard = Counter[str | None]()

    def count(output: Output) -> None:
        heard[output.sensor] += 1
        is_enough = all(heard[name] >= readings for name, readings in wanted.items())
        if is_enough or heard.total() > MOST_REHEARSED * sum(totals.values()):
            raise _RehearsedError

    pipeline = Pipeline(first.settings)
    _inherit(pipeline.flow, first)
    pipeline.flow.on_output = count
    with suppress(_RehearsedError):
        play(pipeline)
    return pipeline


def _excursions(first: Pipeline) -> list[Fault]:
    """Return the jumps of a position that came back: the filter had to follow, hindsight need not.

    A jump that proved real ends when the filter follows it, and so is shorter.
    """
    if not isinstance(flow := first.flow, SensorFlow):
        return []
    return [
        fault
        for fault in first.faults()
        if fault.kind == "jump" and not fault.ongoing and fault.end_ns - fault.start_ns > 2 * HOLD
        if _reads_only_the_pose(flow.parts.sensors[fault.sensor].measurement)
    ]


def _reads_only_the_pose(sensor: Measurement) -> bool:
    return all(row in sensor.place_rows or name in POSE for row, name in enumerate(sensor.nominal))


def _keeps_the_filters_path(flow: Flow) -> bool:
    """Tell whether other noise would only send a planar run another way, as likely a worse one.

    With no fix, that is another drift. With neither a speed nor a heading, the filter has to
    stumble on its direction, which it does less surely once its noise is tight.
    """
    if not isinstance(flow, SensorFlow) or flow.model_name != "planar":
        return False
    sensors = [sensor.measurement for sensor in flow.parts.sensors.values()]
    if any(
        sensor.sensor_model or (sensor.model and sensor.undeclared.depends_on) for sensor in sensors
    ):
        return False
    directed = any({"vx", "yaw"} & {*sensor.measures} for sensor in sensors)
    return not (directed and any(sensor.locates for sensor in sensors))


def _bridged(x: Vector, P: Matrix, reset: Passage) -> Passage:
    """Turn the setting of a few states, as at start-up, into a step that the others live through.

    So does a state that was unknown: its first value says where it has been all along.
    """
    untouched = (reset.x == x) & (reset.P.diagonal() <= P.diagonal())
    kept = untouched | (P.diagonal() > UNKNOWN_VARIANCE)
    predicted_P = np.where(np.outer(kept, kept), P, np.where(np.outer(~kept, ~kept), reset.P, 0.0))
    return Passage(np.diag(1.0 * kept), np.where(kept, x, reset.x), predicted_P, reset.x, reset.P)
