"""What the pipeline hands back: plain values, which the node turns into messages."""

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

from rtrakf_ros.core import Estimate, Matrix, Vector

OK, WARN, ERROR = 0, 1, 2
"""The levels of `diagnostic_msgs/DiagnosticStatus`."""


class Input(NamedTuple):
    """A topic that the pipeline wants, and its type, such as "sensor_msgs/msg/Imu"."""

    topic: str
    type_name: str


class Output(NamedTuple):
    """The state at one stamp. Use this `x` and `P`: the estimate's own angles are not wrapped."""

    stamp_ns: int
    x: Vector
    P: Matrix
    estimate: Estimate
    """The latest step of the filter, with the noise and how far to trust it."""
    sensor: str | None
    """The noise block of this step's measurement; None for a prediction."""
    y: Vector | None
    """The measurement in the order of the sensor's fields, with NaN where one is missing."""
    navigation: bool
    """Whether odometry and TF are due."""


Revision = Callable[[Vector, Matrix], tuple[Vector, Matrix]]
"""One stage from the engine's state to the published one. Later steps must not change it."""


def revised(x: Vector, P: Matrix, revisions: Iterable[Revision]) -> tuple[Vector, Matrix]:
    """Return a state and its covariance after each revision in turn."""
    for revision in revisions:
        x, P = revision(x, P)
    return x, P


class DeferredOutput(Output):
    """An Output whose `x` and `P` are worked out when first read, as a node may never do.

    The tuple itself holds the engine's state, to which the `revisions` apply.
    """

    revisions: Iterable[Revision] = ()

    @cached_property
    def _plain(self) -> Output:
        own = self._unrevised()
        x, P = revised(own.x, own.P, self.revisions)
        return Output(own.stamp_ns, x, P, own.estimate, own.sensor, own.y, own.navigation)

    def _unrevised(self) -> Output:
        return Output._make(tuple.__iter__(self))

    x = property(attrgetter("_plain.x"))
    P = property(attrgetter("_plain.P"))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._plain)

    def __getitem__(self, index: Any) -> Any:
        return self._plain[index]

    def __add__(self, other: Any) -> Any:
        return self._plain + other

    def __radd__(self, other: Any) -> Any:
        return other + self._plain

    def __repr__(self) -> str:
        return repr(self._plain)

    def __reduce__(self) -> tuple[Any, ...]:
        return Output, tuple(self._plain)

    def _replace(self, **changes: Any) -> Output:  # type: ignore[override]
        if "x" in changes or "P" in changes or "_plain" in vars(self):
            return self._plain._replace(**changes)
        other = DeferredOutput(*self._unrevised()._replace(**changes))
        other.revisions = self.revisions
        return other


class Odometry(NamedTuple):
    """A `nav_msgs/Odometry`: the pose is in `frame` and the twist in `child_frame`."""

    frame: str
    child_frame: str
    position: Vector
    orientation: tuple[float, float, float, float]
    """x, y, z, w."""
    linear: Vector
    angular: Vector
    pose_covariance: Matrix
    twist_covariance: Matrix


class Transform(NamedTuple):
    """The pose of `child_frame` in `frame`."""

    frame: str
    child_frame: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    """x, y, z, w."""


class Status(NamedTuple):
    """The health of the filter or of one input."""

    name: str
    level: int
    message: str
    values: dict[str, str]


class Calibration(NamedTuple):
    """One constant of a sensor that the filter estimates, with its standard deviation."""

    sensor: str
    name: str
    """`delay`, `scale_FIELD`, `bias_FIELD`, or `mount_x`, `mount_y` or `mount_z`."""
    value: float
    sigma: float
    unit: str
    determined: bool
    """Whether the motion has shown it. Otherwise it is still mostly its prior."""
