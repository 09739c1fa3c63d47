"""The filter of a user's own plant, whose matrices are parameters or come on `system`."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, NoiseBlock, Observation, Transition, Vector
from rtrakf_ros.core.checks import MAX_MAGNITUDE
from rtrakf_ros.core.options import plant_estimator
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.flow import Flow, Source, make_engine
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE, STAMPED_TYPE, ArraysReader
from rtrakf_ros.pipeline.outputs import Output
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector
from rtrakf_ros.pipeline.system.fields import SystemReader
from rtrakf_ros.pipeline.system.pairing import CONTROL, MEASUREMENT, SYSTEM, Pairing, Step
from rtrakf_ros.pipeline.system.plant import Plant
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

MAX_QUEUE_BYTES = 128 << 20
_FOR_SENSORS = ("dimensions", "datum", "control_topic", "holonomic")


class MatrixFlow(Flow):
    """Gives the numbers of `AdaptiveFilter` with the same keywords."""

    model_name = "matrices"
    latest_step: tuple[Transition | None, Observation, Vector, Matrix]
    """What the engine was last given, and its x and P before that."""

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        settings.refuse(_FOR_SENSORS, "has no meaning with your own matrices")
        if settings.sensors:
            raise SettingsError("sensors: the model 'matrices' reads the topic 'measurement'")
        self._ledger = ledger
        self._plant = plant = Plant(settings)
        n, p, m = plant.n, plant.p, plant.m
        self.state_names = settings.state_names or tuple(f"x{i}" for i in range(n))
        if len(self.state_names) != n:
            raise SettingsError(f"state_names: expected {n} names, got {len(self.state_names)}")
        self._build_engine(settings)
        self._fields = SystemReader(plant)
        self.sources = self._sources(settings)
        largest_system = 8 * ((n + p) * (n + m) + n * plant.k)
        self._pairing = Pairing(
            plant.constants,
            [source.name for source in self.sources[1:]],
            round(settings.pairing_timeout * SECOND),
            min(settings.queue_size, MAX_QUEUE_BYTES // largest_system),
            ledger,
        )
        self._started = self._has_moved = self._has_had_control = False

    def _build_engine(self, settings: Settings) -> None:
        n, p, k = self._plant.n, self._plant.p, self._plant.k
        x0 = np.zeros(n) if settings.x0 is None else as_vector("x0", settings.x0, n)
        self._prior = x0, as_covariance("P0", settings.P0, np.ones(n))
        Q0 = as_covariance("Q0", settings.Q0, np.ones(k), singular=True)
        R0 = as_covariance("R0", settings.R0, np.ones(p))
        labels = settings.state_names if settings.noise_input is None and k == n else ()
        self.engine = make_engine(
            settings,
            plant_estimator(settings.weighting),
            self._prior,
            [NoiseBlock("Q", Q0, settings.q_structure or "full", settings.q_floor, labels)],
            [NoiseBlock("R", R0, settings.r_structure or "full", settings.r_floor)],
            ["R"] if settings.correlated_error else [],
            self._plant.constants.get("noise_input", np.zeros((n, k))),
        )
        self.estimate = self.engine.step(None, None)
        self.noise_units = {"Q": ("",) * k, "R": ("",) * p}

    def _sources(self, settings: Settings) -> list[Source]:
        plant = self._plant
        type_name = PLAIN_TYPE if settings.input_format == "plain" else STAMPED_TYPE

        def source(topic: str, arrays: dict[str, Any]) -> Source:
            return Source(topic, topic, type_name, ArraysReader(type_name, arrays))

        fields = tuple(f"y{i}" for i in range(plant.p))
        sources = [source(MEASUREMENT, {"y": (plant.p,)})._replace(block="R", fields=fields)]
        if plant.awaited and type_name == PLAIN_TYPE:
            sources.append(source(SYSTEM, {name: plant.shapes[name] for name in plant.awaited}))
        elif plant.awaited:
            # Only a stamped array names its matrices, and so can replace a constant one too.
            sources.append(Source(SYSTEM, SYSTEM, type_name, self._fields))
        if plant.m:
            sources.append(source(CONTROL, {"u": (plant.m,)}))
        return sources

    def check(self, source: str, values: Any, covariance: Matrix | None) -> Any:
        arrays = values if isinstance(values, dict) else {"y": values}
        for name, array in arrays.items():
            # One inner product clears the usual case; NaN and overflow both fail it.
            if not np.vdot(array, array) <= MAX_MAGNITUDE**2:
                missing = np.isnan(array) & (source == MEASUREMENT)
                bad = array[~(np.abs(array) <= MAX_MAGNITUDE) & ~missing]
                if bad.size:
                    raise MessageError(f"{name} holds {bad[0]:g}", "not_finite")
        return arrays["y"] if source == MEASUREMENT else arrays

    def take(self, sample: Sample, now: int) -> list[Output]:
        self._pairing.add(sample, now)
        return self.due(now)

    def due(self, now: float) -> list[Output]:
        return [output for step in self._pairing.due(now) if (output := self._step(step))]

    @property
    def waiting(self) -> int:
        return len(self._pairing)

    def reset(self) -> None:
        self.engine.reset_state(*self._prior)
        self._started = False

    def restart(self) -> None:
        self.reset()
        self._pairing.restart()

    def complaints(self, source: str) -> Iterator[str]:
        if source == SYSTEM:
            yield from self._fields.complaints()
        elif source == CONTROL and self._has_moved and not self._has_had_control:
            counts = self._ledger.counts[CONTROL]
            cause = "check the name and the type of that topic"
            if counts["received"]:
                cause = "those that came were dropped, or are stamped after all measurements"
            yield f"No control has been used from '{CONTROL}', so u is taken to be 0: {cause}."

    def tuned_parameters(self) -> Tuned:
        tuned = super().tuned_parameters()
        if "noise_input" not in self._plant.constants:  # Only rows tell how wide it is.
            tuned["Q0"] = self.estimate.noise["Q"].value.tolist()
        return tuned

    def _step(self, step: Step) -> Output | None:
        stamp, y, held = step[:3]
        if name := self._plant.unknown(held, moves=self._started):
            detail = f"{name} is unknown: publish it on '{SYSTEM}', or set the parameter"
            self._ledger.drop(MEASUREMENT, "no_system", detail)
            return None
        self._has_moved |= self._started
        self._has_had_control |= "u" in held
        self.engine.adapting = self.adapting
        state_part = y - held["D"].dot(held["u"]) if "D" in held and "u" in held else y
        used = observation = Observation("R", state_part, held["H"])
        if is_withheld := self.withholds and self.withholds("R", stamp):
            y = np.full(len(y), math.nan)  # The system still takes its step.
            used = observation._replace(y=y)
        try:
            transition = self._plant.transition(step) if self._started else None
            self.latest_step = transition, used, self.engine.x, self.engine.P
            estimate = self.engine.step(transition, used, raw=y)
        except DivergenceError as error:
            return self._recover(step, error)
        self.estimate, self._started = estimate, True
        self._ledger.counts[MEASUREMENT]["outlier" if estimate.outlier else "used"] += 1
        output = Output(stamp, estimate.x, estimate.P, estimate, "R", y, True)
        if is_withheld and self.on_withheld:
            self.on_withheld(stamp, observation, estimate.x, estimate.P)
        if self.on_output:
            self.on_output(output)
        return output

    def _recover(self, step: Step, error: DivergenceError) -> Output | None:
        if not self._started:
            self._ledger.drop(MEASUREMENT, "diverged", str(error))
            return None
        self._ledger.event("divergence", f"The filter diverged and was reset: {error}")
        self.reset()
        return self._step(step)
