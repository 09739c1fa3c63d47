"""What the two ways of running the filter have in common: own matrices, and named sensors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import (
    Engine,
    Estimate,
    ExtendedTransition,
    Matrix,
    NoiseBlock,
    Observation,
    Options,
    SlowError,
    Vector,
)
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.messages.readers import Reader
from rtrakf_ros.pipeline.outputs import Calibration, Output
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.parameter_file import Tuned
from rtrakf_ros.pipeline.timing.clock import Sample


class Source(NamedTuple):
    """A named stream of messages on a topic. Several may share the topic."""

    name: str
    topic: str
    type_name: str
    reader: Reader
    block: str | None = None
    """The noise block of a measurement; None for matrices and commands."""
    fields: tuple[str, ...] = ()
    frame_id: str | None = None
    timeout: float | None = None
    only_at_rest: tuple[str, ...] = ()
    delay: float = 0.0
    """Seconds to take off its stamps before they are put in order."""


class Flow(ABC):
    """Takes samples, measurements in the order of their stamps, and steps the engine."""

    model_name: str
    state_names: tuple[str, ...]
    sources: list[Source]
    noise_units: dict[str, tuple[str, ...]]
    engine: Engine
    estimate: Estimate
    adapting = True
    on_output: Callable[[Output], None] | None = None
    """Hears of each measurement's output while the engine is still at that step."""
    withholds: Callable[[str, int], bool] | None = None
    """Says, by noise block and stamp, whether to go on as if a measurement had never come."""
    on_withheld: Callable[[int, Observation, Vector, Matrix], None] | None = None
    """Hears what such a measurement read, and the engine's state and covariance at its stamp."""

    def read(self, source: Source, message: Any) -> Any:
        """Turn a message into a sample's content, or raise MessageError."""
        return self.check(source.name, *source.reader.read(message))

    def check_sample(self, source: str, values: Vector, covariance: Matrix | None) -> Any:
        """Do the same for numbers that came without a message."""
        return self.check(source, values, covariance)

    @abstractmethod
    def check(self, source: str, values: Any, covariance: Matrix | None) -> Any:
        """Turn what a reader returned into a sample's content, or raise MessageError."""

    @abstractmethod
    def take(self, sample: Sample, now: int) -> list[Output]:
        """Use a sample, or queue it."""

    @abstractmethod
    def reset(self) -> None:
        """Forget the state, and keep the learned noise."""

    @abstractmethod
    def restart(self) -> None:
        """Reset because the stamps begin again."""

    def due(self, now: float) -> list[Output]:
        """Finish with queued samples whose wait is over."""
        return []

    def complaints(self, source: str) -> Iterator[str]:
        """Say what the other sources show to be wrong with one."""
        return iter(())

    def calibration(self) -> list[Calibration]:
        """Return the constants of the sensors that are being estimated."""
        return []

    def slow_errors(self) -> Mapping[str, SlowError]:
        """Return the error that is not white, for each sensor that may have some."""
        return self.estimate.slow_errors

    def tuned_parameters(self) -> Tuned:
        """Return what has been learned, as the parameters to start another run from."""
        return Tuned(
            {
                noise_parameter(name): spelled_covariance(self.estimate.noise[name].value)
                for name in self.noise_units
            }
        )

    def inherit(self, earlier: "Flow") -> None:
        """Begin with what a flow of the same settings has learned from the same recording."""
        self.engine.inherit(earlier.engine)

    def express(self, x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
        """Return any state of the engine, such as a smoothed one, as users see it."""
        return x, P

    @property
    def waiting(self) -> int:
        """The number of queued measurements."""
        return 0


def noise_parameter(block: str) -> str:
    """Name the parameter that holds a block's first guess."""
    return f"{block}0" if block in ("Q", "R") else f"sensors.{block}.R0"


def spelled_covariance(value: Matrix) -> object:
    """Return a covariance as a parameter, which for a diagonal one is its diagonal."""
    is_diagonal = np.count_nonzero(value) == np.count_nonzero(value.diagonal())
    return (value.diagonal() if is_diagonal else value).tolist()


def make_engine(
    settings: Settings,
    default_estimator: str,
    prior: tuple[Vector, Matrix],
    process: Sequence[NoiseBlock],
    sensors: Sequence[NoiseBlock],
    correlated: Sequence[str],
    noise_input: Matrix | ExtendedTransition,
    hidden: int = 0,
) -> Engine:
    """The core refuses by the same names as the parameters have."""
    try:
        return Engine(
            *prior,
            process=process,
            sensors=sensors,
            options=Options(**settings.engine_options(default_estimator)),
            correlated=correlated,
            noise_input=noise_input,
            hidden=hidden,
            plant=not settings.sensors,
        )
    except ValueError as error:
        raise SettingsError(str(error)) from None
