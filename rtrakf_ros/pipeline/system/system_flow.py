"""The filter of a user's own F, G and H, which are parameters or come on the `system` topic."""

import math
from typing import Any

import numpy as np

from rtrakf_ros.core import DivergenceError, Matrix, NoiseBlock, Observation, Transition, Vector
from rtrakf_ros.core.checks import MAX_MAGNITUDE, MAX_OUTPUTS, MAX_STATES
from rtrakf_ros.core.options import plant_estimator
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.flow import Flow, Source, make_engine
from rtrakf_ros.pipeline.ledger import Ledger
from rtrakf_ros.pipeline.messages.arrays import PLAIN_TYPE, STAMPED_TYPE, ArraysReader
from rtrakf_ros.pipeline.outputs import Output
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_matrix, as_vector
from rtrakf_ros.pipeline.system.pairing import CONTROL, MEASUREMENT, SYSTEM, Pairing, Step
from rtrakf_ros.pipeline.timing.clock import SECOND, Sample

MAX_QUEUE_BYTES = 128 << 20
_FOR_SENSORS = ("dimensions", "datum", "control_topic", "holonomic")


class MatrixFlow(Flow):
    """Gives the numbers of `AdaptiveFilter` with the same keywords."""

    model_name = "matrices"

    def __init__(self, settings: Settings, ledger: Ledger) -> None:
        settings.refuse(_FOR_SENSORS, "has no meaning with your own matrices")
        if settings.sensors:
            raise SettingsError("sensors: the model 'matrices' reads the topic 'measurement'")
        self._ledger = ledger
        n, p, m = _sizes(settings)
        self.state_names = settings.state_names or tuple(f"x{i}" for i in range(n))
        if len(self.state_names) != n:
            raise SettingsError(f"state_names: expected {n} names, got {len(self.state_names)}")
        shapes = {"F": (n, n), "G": (n, m), "H": (p, n)}
        constants = {
            name: as_matrix(name, spelled, *shape)
            for name, shape in shapes.items()
            if (spelled := getattr(settings, name)) is not None
        }
        self._build_engine(settings, n, p)
        self.sources = _sources(settings, shapes, constants)
        self._pairing = Pairing(
            constants,
            [source.name for source in self.sources[1:]],
            round(settings.pairing_timeout * SECOND),
            min(settings.queue_size, MAX_QUEUE_BYTES // (8 * n * (n + m + p))),
            ledger,
        )
        self._started = False

    def _build_engine(self, settings: Settings, n: int, p: int) -> None:
        gamma = settings.noise_input
        k = n if gamma is None else _other_side(gamma, n, axis=1)
        if k > MAX_STATES:
            raise SettingsError(f"noise_input: the limit is {MAX_STATES} columns, got {k}")
        self._noise_input = np.eye(n) if gamma is None else as_matrix("noise_input", gamma, n, k)
        x0 = np.zeros(n) if settings.x0 is None else as_vector("x0", settings.x0, n)
        self._prior = x0, as_covariance("P0", settings.P0, np.ones(n))
        Q0 = as_covariance("Q0", settings.Q0, np.ones(k))
        R0 = as_covariance("R0", settings.R0, np.ones(p))
        labels = settings.state_names if gamma is None else ()
        self.engine = make_engine(
            settings,
            plant_estimator(settings.weighting),
            self._prior,
            [NoiseBlock("Q", Q0, settings.q_structure or "full", settings.q_floor, labels)],
            [NoiseBlock("R", R0, settings.r_structure or "full", settings.r_floor)],
            ["R"] if settings.correlated_error else [],
            self._noise_input,
        )
        self.estimate = self.engine.step(None, None)
        self.noise_units = {"Q": ("",) * k, "R": ("",) * p}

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

    def _step(self, step: Step) -> Output | None:
        stamp, y, held = step
        needed = ("H", "F", "G" if "u" in held else "F") if self._started else ("H",)
        for name in needed:
            if name not in held:
                detail = f"{name} is unknown: publish it on '{SYSTEM}', or set the parameter"
                self._ledger.drop(MEASUREMENT, "no_system", detail)
                return None
        transition = None
        if self._started:
            drive = held["G"].dot(held["u"]) if "u" in held else None
            transition = Transition(held["F"], self._noise_input, drive)
        self.engine.adapting = self.adapting
        observation = Observation("R", y, held["H"])
        if is_withheld := self.withholds and self.withholds("R", stamp):
            y = np.full(len(y), math.nan)  # The system still takes its step.
        try:
            estimate = self.engine.step(
                transition, observation._replace(y=y) if is_withheld else observation
            )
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


def _sources(
    settings: Settings, shapes: dict[str, tuple[int, int]], constants: dict[str, Matrix]
) -> list[Source]:
    type_name = PLAIN_TYPE if settings.input_format == "plain" else STAMPED_TYPE
    p, m = shapes["H"][0], shapes["G"][1]

    def source(topic: str, arrays: dict[str, Any]) -> Source:
        return Source(topic, topic, type_name, ArraysReader(type_name, arrays))

    fields = tuple(f"y{i}" for i in range(p))
    sources = [source(MEASUREMENT, {"y": (p,)})._replace(block="R", fields=fields)]
    wanted = {name: shape for name, shape in shapes.items() if name not in constants and shape[1]}
    if wanted:
        # Only a stamped array names its matrices, and so can replace a constant one too.
        sources.append(source(SYSTEM, wanted if type_name == PLAIN_TYPE else shapes))
    if m:
        sources.append(source(CONTROL, {"u": (m,)}))
    return sources


def _sizes(settings: Settings) -> tuple[int, int, int]:
    """Return n, p and the length of u: as given, or else as the matrices imply."""
    n = settings.state_size or _state_size(settings)
    p = settings.measurement_size
    if p is None and settings.H is not None:
        p = _other_side(settings.H, n, axis=0)
    elif p is None and settings.R0 is not None and settings.R0.ndim == 2:
        p = len(settings.R0)
    if p is None:
        raise SettingsError("measurement_size is missing: set it, or give H")
    m = settings.control_size
    if m is None:
        m = 0 if settings.G is None else _other_side(settings.G, n, axis=1)
    if max(n, m) > MAX_STATES or p > MAX_OUTPUTS:
        raise SettingsError(
            f"{n} states, {m} controls and {p} outputs exceed the limits of {MAX_STATES}, "
            f"{MAX_STATES} and {MAX_OUTPUTS}"
        )
    return n, p, m


def _state_size(settings: Settings) -> int:
    if settings.state_names:
        return len(settings.state_names)
    if settings.x0 is not None and settings.x0.ndim:
        return int(settings.x0.size)
    for spelled, axis in ((settings.F, 0), (settings.H, 1), (settings.P0, 0), (settings.G, 0)):
        if spelled is not None and spelled.ndim == 2:
            return int(spelled.shape[axis])
    if settings.F is None:
        raise SettingsError("state_size is missing: set it, give F, or list your sensors")
    side = math.isqrt(settings.F.size)
    return side if side * side == settings.F.size else int(settings.F.size)


def _other_side(spelled: Vector | Matrix, n: int, axis: int) -> int:
    """Return the length along `axis` of a matrix whose other side is n."""
    if spelled.ndim == 2:
        return int(spelled.shape[axis])
    return n if spelled.ndim == 0 else max(int(spelled.size) // n, 1)
