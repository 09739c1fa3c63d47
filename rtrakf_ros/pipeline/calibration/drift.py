"""Carry a kind's own states from one of its readings to the next, and learn how far they drift."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, NoiseBlock, Vector
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import DETERMINED, HiddenStates
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.measurements import Measurement, reference_of
from rtrakf_ros.pipeline.measurements.kind import Bounds, BuiltIn
from rtrakf_ros.pipeline.outputs import Calibration


class Drift:
    """For a kind that reads the twist plus G times its states, as of a current or of steering.

    What is steady there is the reading, and not the twist: a boat that turns keeps its speed
    through the water. So when G changes, the twist changes with it. Otherwise every turn would seem
    to show that there is no current.
    """

    def __init__(self, sensor: Sensor, state_names: Sequence[str]) -> None:
        kind = sensor.measurement.kinds[0]
        assert isinstance(kind, BuiltIn)
        self.sensor, self._kind = sensor, kind
        self.states = [state_names.index(name) for name in sensor.measurement.states]
        self._columns: list[int] = []
        self._rows: list[int] = []
        self._twist: list[int] = []
        self.restart()

    def learn(
        self, hidden: HiddenStates, name: str, bounds: Sequence[Bounds], shown_by: Sequence[str]
    ) -> None:
        """Add a block of noise for the next states, which only some sensors are evidence of."""
        least, usual, most = np.square(bounds).T
        labels = [state.name for state in self._kind.states[len(self._columns) :]][: len(bounds)]
        block = NoiseBlock(
            f"{self.sensor.name}.{name}", np.diag(usual), "diagonal" if shown_by else "fixed",
            least, labels, most, shown_by=shown_by,
        )  # fmt: skip
        self._columns += hidden.noise(block, len(bounds))

    def tie(self, state_names: Sequence[str], sensors: Sequence[Measurement]) -> None:
        """Let those velocities follow that are taken from no other sensor."""
        for row, name in enumerate(self.sensor.fields):
            first = reference_of(name, sensors)
            if name in state_names and (first is None or first.name == self.sensor.name):
                self._rows.append(row)
                self._twist.append(state_names.index(name))

    def restart(self) -> None:
        self._stamp: float | None = None
        self._G: Matrix | None = None

    def advance(self, transition: ExtendedTransition, x: Vector, y: Vector, now: float) -> None:
        """Write into the transition from x what has changed since the sensor was last heard."""
        F, loading, drive, _, _ = transition
        assert drive is not None
        root = 0.0 if self._stamp is None else math.sqrt(max(now - self._stamp, 0.0))
        self._stamp = now
        if self._columns:
            loading[self.states, self._columns] = root
        if not self._twist:
            return
        self.sensor.placement.aim(y)
        # A scale is tied alike, unless the model does that, as it does for a standard quantity.
        scales, measures = self.sensor.constants.scale, self.sensor.measures
        own = [scales[row] for row in self._rows if row in scales and measures[row] not in q.TWIST]
        G = self.sensor.expect(F.dot(x) + drive)[1][np.ix_(self._rows, self.states + own)]
        kept = F[self._twist, self._twist][:, None]
        change, self._G = kept * (G - (G if self._G is None else self._G)), G
        F[np.ix_(self._twist, self.states + own)] -= change
        drive[self._twist] += change.dot([*(state.initial for state in self._kind.states), *x[own]])
        if self._columns:
            loading[np.ix_(self._twist, self._columns)] = -root * kept * G[:, : len(self.states)]

    def report(self, x: Vector, P: Matrix) -> Iterator[Calibration]:
        """Yield those of its states that its kind lists with the calibration."""
        for index, state in zip(self.states, self._kind.states, strict=True):
            if (unit := self._kind.reported.get(state.name)) is not None:
                value, sigma = x.item(index), math.sqrt(P[index, index])
                value = wrap(value) if unit == "rad" else value
                is_determined = sigma < DETERMINED * state.sigma
                yield Calibration(self.sensor.name, state.name, value, sigma, unit, is_determined)
