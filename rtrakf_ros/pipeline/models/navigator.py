"""One run of a model, from a state that is not known yet."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rtrakf_ros.core import Engine, Estimate, ExtendedTransition, Matrix, Vector
from rtrakf_ros.core.gate import Ruling, Surprise
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.motion import Motion
from rtrakf_ros.pipeline.models.seeding import Seeder, replaced
from rtrakf_ros.pipeline.sensors import Sensor
from rtrakf_ros.pipeline.settings import Settings


class Parts(NamedTuple):
    """What a navigator works with."""

    settings: Settings
    state_names: Sequence[str]
    """The published states, with which the engine's begin."""
    sensors: Sequence[Sensor]
    motion: Motion
    engine: Engine
    prior: tuple[Vector, Matrix]


class Navigator:
    """Finds the initial state, and turns the engine's state into the published one.

    For each measurement the flow calls `prepare`, `transition` and `may_learn`, steps the engine,
    and then calls `arrive`, `publish` and `conclude`.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts, self.engine = parts, parts.engine
        self.engine.reset_state(*parts.prior)
        self.reads = len(parts.state_names)
        """How many of the engine's states `publish` and `express` are given."""
        given, model = parts.settings.x0 is not None, parts.motion.model
        self.seeder = Seeder(parts.state_names, parts.sensors, parts.prior[1], given=given)
        self._angles = [i for i, name in enumerate(model.state_names) if name in model.angles]
        self._angles += [state for sensor in parts.sensors for state in sensor.angle_biases]

    @property
    def awaits(self) -> str | None:
        """What of the pose is not known yet: "position", "heading" or nothing."""
        return "position" if self.seeder.awaits_position() else None

    @property
    def parked(self) -> bool:
        """Whether the body is known to stand still."""
        return False

    @property
    def hindsight(self) -> Any:
        """What this run has found out about its own start, for another through the same data."""
        return None

    def prepare(
        self, sensor: Sensor, stamp: int, reading: Reading, coast: Callable[[int], None]
    ) -> Reading | None:
        """Let a reading seed the state, and return what the engine is to see of it, if anything.

        `coast` brings the state to a stamp.
        """
        if self.seeder.unseeded and self.seeder.concerns(sensor):
            coast(stamp)
            if seeded := self.seeder.seed(sensor, stamp, reading[0], self.engine.x, self.engine.P):
                self.engine.reset_state(*seeded)
            elif sensor.settings.ranges:
                return None
        return reading

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        """Linearise a step from the present state. Forecasts ask too, so it changes nothing."""
        return self.parts.motion.transition(self.engine.x, dt, u)

    def weight(self, sensor: Sensor) -> float:
        """Return how much the reading in hand counts, relative to its sensor's usual one."""
        return 1.0

    def may_learn(self, sensor: Sensor) -> bool:
        """Whether this sensor's next innovation says anything about the noise."""
        return True

    def excuse(self, sensor: Sensor, surprise: Surprise) -> Ruling | None:
        """Return a ruling where the body may really have moved as a surprising reading says."""
        return None

    def complaint(self, sensor: str) -> str | None:
        """Say what the model finds wrong with a sensor's set-up, if anything."""
        return None

    def arrive(self, dt: float) -> None:
        """Take note that the engine has moved on in time."""

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        """Take note of a measurement's result, which has been published."""

    def publish(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Return the published states of this moment as users see them."""
        return self.express(x, P)

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Do the same for any moment, such as a smoothed one. It depends on nothing else."""
        for state in self._angles:
            if not -math.pi <= (angle := x.item(state)) < math.pi:
                x = x.copy()
                x[state] = wrap(angle)
        return x, P

    def place(self, states: Sequence[int], values: Vector, covariance: Matrix) -> None:
        """Set some published states by hand."""
        x, names = self.engine.x.copy(), self.parts.state_names
        x[states] = values
        self.seeder.unseeded.difference_update(states)
        if any(names[state] == "yaw" for state in states):
            # A compass whose offset was being learned now has another.
            self.seeder.unseeded.update(self.seeder.offsets)
        self.engine.reset_state(x, replaced(self.engine.P, states, covariance))
