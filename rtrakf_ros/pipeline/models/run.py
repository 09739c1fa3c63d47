"""One run of a model, from a state that is not known yet, with the sensors' states appended."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import (
    DivergenceError,
    Engine,
    Estimate,
    ExtendedTransition,
    Matrix,
    Observation,
    Transition,
    Vector,
)
from rtrakf_ros.core.gate import Ruling, Surprise
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    WritableMatrix,
    WritableVector,
    apply,
    magnitude,
    plus,
)
from rtrakf_ros.pipeline.calibration.delay_mount import LONGEST_DELAY, Past
from rtrakf_ros.pipeline.calibration.proof import Proof, Weighing
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.outputs import Revision, revised
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.startup.seeding import Seeder, replaced

CREEP = 1e-12
"""A density (m²/s, rad²/s) that no one can feel. It keeps Q definite where nothing slips."""


class Motion:
    """Noise that is not learned, such as a bias's drift, enters as the transition's known part."""

    def __init__(
        self,
        model: MotionModel,
        drift: Vector,
        axes: tuple[int, int] = (1, 1),
        scales: Mapping[int, int] | None = None,
    ) -> None:
        """Lay out the states.

        Args:
            model: Moves the first of them.
            drift: The known wander of each state in one second.
            axes: How many noise axes the model has, and how many there are in all.
            scales: For a speed or a rate, the state that is the scale of its first sensor.

        """
        self.model = model
        self._own, self._n = len(model.state_names), len(drift)
        self.density = drift**2
        self._identity = np.eye(self._n)
        self._own_axes, self.axes = axes
        self._speeds = np.array([*(scales or {})], dtype=np.intp)
        self._scales = np.array([*(scales or {}).values()], dtype=np.intp)
        self.restart()

    def restart(self) -> None:
        self._tied = np.zeros(len(self._scales))

    def transition(self, x: Vector, dt: float, u: Vector | None) -> ExtendedTransition:
        return self.extended(self.model.transition(x[: self._own], dt, u))

    def extended(self, transition: Transition) -> ExtendedTransition:
        """Append the sensors' states to a transition of the model's own."""
        own, (own_F, own_loading, own_drive, dt) = self._own, transition
        if own == self._n:
            return ExtendedTransition(own_F, own_loading, own_drive, dt)
        F, drive = self._identity.copy(), np.zeros(self._n)
        F[:own, :own] = own_F
        if own_drive is not None:
            drive[:own] = own_drive
        terms = own_loading.reshape(own, -1, self._own_axes)
        loading = np.zeros((self._n, terms.shape[1], self.axes))
        loading[:own, :, : self._own_axes] = terms
        return ExtendedTransition(F, loading.reshape(self._n, -1), drive, dt, self.density * dt)

    def take(self, transition: ExtendedTransition, x: Vector) -> Vector:
        """Do what `tie_scales` does, and return what `moved` does."""
        if not len(self._scales):
            return moved(x, transition)
        F, _, drive, _, _ = transition
        assert drive is not None
        return _finite(_tied(x, F, drive, self._speeds, self._scales, self._tied))

    def tie_scales(self, transition: ExtendedTransition, x: Vector) -> None:
        """Let each speed change in the units of its sensor, leaving the prediction as it is.

        A speed's error is its scale's error times that speed. An EKF would keep the old speed in
        this product, and so take every acceleration for evidence of the scale.
        """
        if len(self._scales):
            self.take(transition, x)

    def tie_anew(self, scales: Collection[int], x: Vector) -> None:
        """Take note of the speeds where a sensor with these scales reads with no step before."""
        for k, scale in enumerate(self._scales.tolist()):
            if scale in scales:
                self._tied[k] = x[self._speeds[k]] / (1.0 + x[scale])


def moved(x: Vector, transition: Transition | ExtendedTransition | None) -> Vector:
    """Return the predicted state, or raise DivergenceError."""
    if transition is None:
        return x
    drive = transition.drive
    return _finite(_moved(x, transition.F, NOTHING if drive is None else drive))


def _finite(x: Vector | None) -> Vector:
    if x is None:
        raise DivergenceError("the motion model gave no finite result")
    return x


@kernel
def _moved(x: Vector, F: Matrix, drive: Vector) -> Vector | None:
    predicted = plus(apply(F, x), drive) if len(drive) else apply(F, x)
    return predicted if math.isfinite(magnitude(predicted)) else None


@kernel
def _tied(
    x: Vector, F: WritableMatrix, drive: WritableVector, speeds: Indices, scales: Indices,
    tied: WritableVector,
) -> Vector | None:  # fmt: skip
    for k in range(len(speeds)):
        speed, scale = speeds[k], scales[k]
        change, kept = x[scale], F[speed, speed]
        now = (kept * x[speed] + drive[speed]) / (1.0 + change)
        F[speed, scale] = slope = kept * tied[k] - now
        drive[speed] -= slope * change
        tied[k] = now
    return _moved(x, F, drive)


class Parts(NamedTuple):
    """What a run works with."""

    settings: Settings
    state_names: Sequence[str]
    """The published states, with which the engine's begin."""
    sensors: Sequence[Sensor]
    motion: Motion
    engine: Engine
    prior: tuple[Vector, Matrix]
    proof: Proof


class ModelRun:
    """Finds the initial state, and turns the engine's state into the published one.

    For each measurement the flow calls `prepare`, `transition` and `may_learn`, steps the engine,
    and then calls `arrive`, `revisions` and `conclude`.
    """

    def __init__(self, parts: Parts) -> None:
        self.parts, self.engine = parts, parts.engine
        self.engine.reset_state(*parts.prior)
        self.proof = parts.proof
        self.reads = len(self.engine.x) if len(self.proof.states) else len(parts.state_names)
        """How many of the engine's states `revisions` and `express` are given."""
        given, model = parts.settings.x0 is not None, parts.motion.model
        self.seeder = Seeder(
            parts.state_names, parts.sensors, parts.prior[1].diagonal(), given=given
        )
        self._angles = [i for i, name in enumerate(model.state_names) if name in model.angles]
        self._weighed: tuple[Vector, Weighing] | None = None
        self._believe(None)
        self._angles += [state for sensor in parts.sensors for state in sensor.angle_biases]

    @property
    def awaits(self) -> str | None:
        """What of the pose is not known yet: "position", "heading" or nothing."""
        return "position" if self.seeder.awaits_position() else None

    @property
    def at_rest(self) -> bool:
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
        if self.seeder.unseeded and self.seeder.concerns(sensor, reading[0]):
            coast(stamp)
            seeded = self.seeder.seed(sensor, stamp, reading[0], (self.engine.x, self.engine.P))
            if seeded is None:
                return None
            self.engine.reset_state(*seeded)
        return reading

    def transition(self, dt: float, u: Vector | None) -> ExtendedTransition:
        """Linearise a step from the present state. Forecasts ask too, so it changes nothing."""
        return self.parts.motion.transition(self.engine.x, dt, u)

    def look_ahead(
        self, x: Vector, dt: float, u: Vector | None, earlier_u: Vector | None
    ) -> ExtendedTransition:
        """Linearise a step of a body in motion from any state, for the output predictor.

        u is the command, or the driver's reading at the end, and `earlier_u` that at the start.
        """
        return self.parts.motion.transition(x, dt, u)

    def weight(self, sensor: Sensor) -> float:
        """Return how much the reading in hand counts, relative to its sensor's usual one."""
        return 1.0

    def relinearise(self, sensor: Sensor, observation: Observation, x: Vector) -> Observation:
        """Return the observation, linearised at a better point than the prediction x, if any."""
        return observation

    def look_back_by(self, past: Past) -> None:
        """Let each delayed sensor look up the model's earlier states."""
        for sensor in self.parts.sensors:
            sensor.placement.past = past if sensor.placement.is_delayed else None

    def may_learn(self, sensor: Sensor) -> bool:
        """Whether this sensor's next innovation says anything about the noise."""
        return True

    def explain_outlier(self, sensor: Sensor, outlier: Surprise) -> Ruling | None:
        """Overrule the gate where the body may really have moved as an outlier says."""
        return None

    def trouble(self) -> str | None:
        """Say what is wrong with the state itself, if anything."""
        return None

    def complaint(self, sensor: str) -> str | None:
        """Say what the model finds wrong with a sensor's set-up, if anything."""
        return None

    def arrive(self, dt: float) -> None:
        """Take note that the engine has moved on in time."""

    def conclude(self, sensor: Sensor, estimate: Estimate) -> None:
        """Take note of a measurement's result, which has been published."""
        if sensor.constants.placing:
            x, P = self.engine.x, self.engine.P
            if not self._weighed or self._weighed[0] is not x:
                self._weighed = x, self.proof.weigh(x, P, self.lag)
            self._believe(self.proof.believed(x, P, self._weighed[1]))

    def _believe(self, x: Vector | None) -> None:
        self.believed = x
        for sensor in self.parts.sensors:
            sensor.placement.believed = x

    @property
    def lag(self) -> float:
        """How late (s) the dead reckoning may be, although its stamps are right."""
        return 0.0

    @property
    def longest_delay(self) -> float:
        """How much of the past (s) has to be kept."""
        return max(abs(sensor.measurement.delay) for sensor in self.parts.sensors) + LONGEST_DELAY

    def revisions(self, x: Vector, P: Matrix) -> list[Revision]:
        """Return what turns this moment's state into the published one."""
        return [*self._proving(x, P, self._present_weighing), self._wrapped]

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Publish the state of any moment, such as a smoothed one. It depends on nothing else."""
        proving = self._proving(x, P, lambda x, P: self.proof.weigh(x, P, self.lag))
        return self._wrapped(*revised(x, P, proving))

    def _proving(
        self, x: Vector, P: Matrix, weigh: Callable[[Vector, Matrix], Weighing]
    ) -> list[Revision]:
        if not len(self.proof.states):
            return []
        return [self.proof.revision(weigh(x, P), len(self.parts.state_names))]

    def _present_weighing(self, x: Vector, P: Matrix) -> Weighing:
        """Most readings leave the constants as they were, and so their weighing too."""
        if self._weighed and not self.proof.have_moved(self._weighed[0], x):
            return self._weighed[1]
        weighing = self.proof.weigh(x, P, self.lag)
        if x is self.engine.x:  # A forecast changes nothing.
            self._weighed = x, weighing
        return weighing

    def _wrapped(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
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
            self.seeder.reopen_offsets("yaw")
        self.engine.reset_state(x, replaced(self.engine.P, states, covariance))
