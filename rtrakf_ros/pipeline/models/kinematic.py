"""The core's chains of integrators, with axes named after what the sensors measure."""

import functools
from collections.abc import Sequence

from rtrakf_ros.core import (
    MAX_STATES,
    ConstantAcceleration,
    ConstantVelocity,
    KinematicModel,
    RandomWalk,
    Transition,
    Vector,
)
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.reading import MESSAGE_TYPES
from rtrakf_ros.pipeline.models.base import MotionModel
from rtrakf_ros.pipeline.models.setup import ModelSetup
from rtrakf_ros.pipeline.settings import Settings

KINEMATIC_MODELS: dict[str, type[KinematicModel]] = {
    "random_walk": RandomWalk,
    "constant_velocity": ConstantVelocity,
    "constant_acceleration": ConstantAcceleration,
}


class Kinematic(MotionModel):
    """Independent axes in the world frame: positions, and any other signal, such as a joint."""

    def __init__(self, name: str, sensors: Sequence[Measurement], dimensions: int | None):
        chain = KINEMATIC_MODELS[name]
        axes = _axes(sensors, dimensions, has_rates=chain.order > 1)
        if len(axes) * chain.order > MAX_STATES:
            raise SettingsError(f"model: {len(axes)} axes need more than {MAX_STATES} states")
        # A sensor's stamps are mostly a few intervals over and over.
        self._transition = functools.lru_cache(maxsize=32)(chain(len(axes)).transition)
        self.state_names = [q.derivative_name(a, i) for i in range(chain.order) for a in axes]
        self.noise_names = self.state_names[-len(axes) :]

    def predict(self, x: Vector, dt: float, u: Vector | None) -> Vector:
        moved: Vector = self._transition(dt).F.dot(x)
        return moved

    def transition(self, x: Vector, dt: float, u: Vector | None) -> Transition:
        return self._transition(dt)


def _axes(sensors: Sequence[Measurement], dimensions: int | None, has_rates: bool) -> list[str]:
    measured: dict[str, None] = {}
    for sensor in sensors:
        if sensor.beacon is not None or (sensor.ranges and not sensor.has_sensor_model):
            measured.update(dict.fromkeys(q.POSITION[:2]))
        elif not sensor.has_sensor_model:
            names = filter(None, sensor.nominal)
            measured.update({q.axis_of(name) if has_rates else name: None for name in names})
    positions = q.POSITION[:dimensions] if dimensions else [a for a in q.POSITION if a in measured]
    axes = [*positions, *(axis for axis in measured if axis not in q.POSITION)]
    if not axes:
        raise SettingsError("dimensions is missing: no sensor tells which axes there are")
    return axes


class KinematicSetup(ModelSetup):
    """There is no heading to turn a velocity by, so all is in the world's frame."""

    body_velocity = False

    def __init__(self, settings: Settings, sensors: Sequence[Measurement], name: str) -> None:
        settings.refuse(["control_topic"], "needs the planar model or your own")
        super().__init__(settings, sensors, Kinematic(name, sensors, settings.dimensions))

    @classmethod
    def usual_fields(cls, type_name: str, settings: Settings) -> Sequence[str]:
        for vector in q.POSITION, q.VELOCITY:
            if vector[0] in MESSAGE_TYPES[type_name]:
                return vector[: settings.dimensions or 2]
        return super().usual_fields(type_name, settings)
