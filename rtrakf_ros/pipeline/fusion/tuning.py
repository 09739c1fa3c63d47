"""What a run has learned, as the parameters to start the next one from."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rtrakf_ros.core import Estimate, Matrix
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import given_offset, given_scale
from rtrakf_ros.pipeline.calibration.sensor import Sensor
from rtrakf_ros.pipeline.flow import noise_parameter, spelled_covariance
from rtrakf_ros.pipeline.measurements.kind import BuiltIn
from rtrakf_ros.pipeline.outputs import Calibration
from rtrakf_ros.pipeline.settings.parameter_file import Tuned

MOST_KEPT = 64
UNTYPICAL = 4.0
"""A last variance that is this many times under the run's is that of a rest."""


class TypicalNoise:
    """Keeps estimates from all over the run, in bounded memory."""

    def __init__(self) -> None:
        self._kept: list[Estimate] = []
        self._offers, self._stride = 0, 1

    def offer(self, estimate: Estimate) -> None:
        self._offers += 1
        if self._offers % self._stride == 0:
            self._kept.append(estimate)
            if len(self._kept) == MOST_KEPT:
                self._kept, self._stride = self._kept[1::2], 2 * self._stride

    def of_the_run(self, last: Estimate) -> dict[str, Matrix]:
        """Return each block as last learned, which is best, unless the run ended unusually quiet.

        The run's own level is the upper quartile of what was determined, after the first quarter.
        """
        past, blocks = [estimate.noise for estimate in self._kept[len(self._kept) // 4 :]], {}
        for name, block in last.noise.items():
            variances = [
                np.where(n[name].undetermined, 0.0, n[name].value).diagonal() for n in past
            ]
            usual = np.percentile(variances, 75, axis=0) if past else 0.0
            ratio = usual / block.value.diagonal()
            raised = np.sqrt(np.where(ratio > UNTYPICAL, ratio, 1.0))
            blocks[name] = block.value * np.outer(raised, raised)
        return blocks


def tuned(
    sensors: Mapping[str, Sensor],
    noise: Mapping[str, Matrix],
    shown: Iterable[str],
    calibration: Sequence[Calibration],
) -> Tuned:
    """Return the noise, and each constant that the run has determined, with its error bar."""
    parameters = Tuned({noise_parameter(name): spelled_covariance(noise[name]) for name in shown})
    for sensor in sensors.values():
        if sensor.slow:
            parameters[sensor.measurement.key("slow_error")] = sensor.slow.multiples(noise)
        found = {c.name: c for c in calibration if c.sensor == sensor.name and c.determined}
        _add_constants(parameters, sensor, found)
    return parameters


def _add_constants(parameters: Tuned, sensor: Sensor, found: Mapping[str, Calibration]) -> None:
    settings = sensor.measurement
    if isinstance(kind := settings.kinds[0], BuiltIn):
        own = kind.tuned({name: found[name].value for name in kind.reported if name in found})
        parameters.update({settings.key(parameter): value for parameter, value in own.items()})
    # An angle's `bias` counts from where the robot happened to start.
    offsets = [
        f"bias_{field.name}" * (not (field.is_angle and field.name in settings.bias))
        for field in settings.declared
    ]
    for parameter, names, given in (
        ("delay", ["delay"], [settings.delay]),
        ("scale", [f"scale_{field}" for field in sensor.fields], given_scale(settings).tolist()),
        ("offset", offsets, given_offset(settings).tolist()),
        ("mount", [f"mount_{name}" for name in q.POSE], settings.lever + settings.mount_angles),
    ):
        learned = [found[name] for name in names if name in found]
        if learned:
            values = [
                found[n].value if n in found else v for n, v in zip(names, given, strict=True)
            ]
            parameters[settings.key(parameter)] = values[0] if parameter == "delay" else values
            bars = (f"{c.name} ± {c.sigma:.2g} {c.unit}".rstrip() for c in learned)
            parameters.remarks[settings.key(parameter)] = f"one sigma: {', '.join(bars)}"
