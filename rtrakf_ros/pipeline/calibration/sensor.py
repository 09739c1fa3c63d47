"""A calibrated sensor: what it should read in a state, its noise and its biases."""

import functools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Observation, Vector
from rtrakf_ros.core.linalg import identity
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.calibration.constants import (
    DETERMINED,
    Constants,
    HiddenStates,
    Priors,
    given_offset,
    given_scale,
    linearised,
    term_table,
    with_terms,
)
from rtrakf_ros.pipeline.calibration.declared import (
    ABSENT_VARIANCE,
    NO_VARIANCE,
    Follower,
    usable_part,
)
from rtrakf_ros.pipeline.calibration.delay_mount import Placement
from rtrakf_ros.pipeline.calibration.slow_error import SlowTerms
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.measurements.plugins import Line
from rtrakf_ros.pipeline.messages.readers import Reading
from rtrakf_ros.pipeline.outputs import Calibration
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector

ROBOT_FLOOR = 1e-6
"""The least variance of a robot's sensor, in SI units. Wheels at rest read exactly zero."""
BIAS_DRIFT = 1e-4
"""How far a bias wanders in one second, in its field's unit."""
WIDE_OFFSET = 1.0
"""With a larger standard deviation (rad or m), the zero of a heading or a height is unknown."""
_TRUSTED_COVARIANCE = ("NavSatFix", "PoseWithCovariance", "PoseWithCovarianceStamped")


class Sensor:
    """Its biases are the states from `first_bias` on. `equip` gives it the hidden ones."""

    placement: Placement

    def __init__(self, settings: Measurement, states: Sequence[str], first_bias: int) -> None:
        self.measurement, self.name, self.fields = settings, settings.name, settings.fields
        self.measures, declared, names = settings.measures, settings.declared, settings.nominal
        self._angles = [row for row, field in enumerate(declared) if field.is_angle]
        self._sideways = names.index("vy") if "vy" in names and "yaw" in states else None
        counted = [name in ("vx", "yaw_rate") for name in self.measures]
        self._standing = 0.0
        """A value that repeats without being a count."""
        if not any(counted):
            counted, self._standing = [name in q.POSITION for name in self.measures], math.nan
        self._counted = counted.index(True) if any(counted) else None
        self._countless = np.where(counted, 0.0, math.nan)
        self._last_count, self._has_repeated = math.nan, False
        self._last_declared: tuple[bytes, Matrix | None] = b"", None
        self._rough = np.array([field.sigma for field in declared])
        limits = np.transpose([field.limits for field in declared])
        self._limits = limits if np.isfinite(limits).any() else None
        trusted = (settings.type or "").endswith(_TRUSTED_COVARIANCE)
        # A gyro or an accelerometer declares its data sheet, which never changes.
        is_inertial = settings.is_gyro and not self._angles
        usual_mode = "accuracy" if trusted else "ignore" if is_inertial else "follow"
        self._mode = settings.covariance or (
            "follow" if settings.reference == "own" else usual_mode
        )
        self.wants_covariance = self._mode != "ignore"
        self.follower = None
        if self._mode in ("follow", "accuracy"):
            self.follower = Follower(self.name, len(self.fields))
        self._unit_scale = np.diag(self._rough) if self._mode == "scale" else None

        self._claim = None
        if settings.accuracy is not None:
            sigma = as_vector(settings.key("accuracy"), settings.accuracy, len(self.fields))
            self._claim = np.diag(sigma**2)

        size = len(self.fields)
        self.nothing = Observation(self.name, np.full(size, math.nan), np.zeros((size, 0)))
        """Stands for a reading that is not observed."""
        self.resting_rows = self._rows("only_at_rest")
        self.bias_rows = self._rows("bias")
        self.bias_states = list(range(first_bias, first_bias + len(self.bias_rows)))
        self._added = list(zip(self.bias_rows, self.bias_states, strict=True))
        """The states that add to a row."""
        self.constants = Constants(settings, Priors(), HiddenStates(0, 0))
        self.slow: SlowTerms | None = None
        self._scale, self._offset = given_scale(settings), given_offset(settings)
        self.bias_start = (self._offset / self._scale)[self.bias_rows]
        self._offset[self.bias_rows] = 0.0
        self._is_raw = not self._offset.any() and bool(np.all(self._scale == 1.0))
        biases = zip(self.bias_rows, self.bias_states, strict=True)
        self.angle_biases = [state for row, state in biases if row in self._angles]
        usual = [math.pi if r in self._angles else self._rough[r] for r in self.bias_rows]
        self.bias_sigma = self._per_bias("bias_sigma", usual)
        self.bias_drift = self._per_bias("bias_drift", [BIAS_DRIFT] * len(usual))
        self.unknown_zeros = {
            row: state
            for row, state, sigma in zip(
                self.bias_rows, self.bias_states, self.bias_sigma, strict=True
            )
            if declared[row].has_any_zero and sigma > WIDE_OFFSET
        }
        """The fields that count from anywhere, each with the state of its bias."""

    @property
    def compass(self) -> Line | None:
        """The field that gives the heading in the world, with no unknown offset."""
        line = self.measurement.line("yaw")
        if line is None or line.row in self.unknown_zeros:
            return None
        return line if self.measures[line.row] or line.row not in self.bias_rows else None

    def equip(self, constants: Constants, slow: SlowTerms | None, placement: Placement) -> None:
        self.constants, self.slow, self.placement = constants, slow, placement
        self._added += constants.offset.items()
        if slow and self.follower and self._mode == "accuracy":
            self.follower.lowers_guess = self.measurement.R0 is None
        for states in slow.states if slow else ():
            assert slow
            self._added += zip(slow.rows, states, strict=True)

    def adding_to(self, row: int) -> list[int]:
        """Return the states that add to a row: its bias, offset or slow error."""
        return [state for own, state in self._added if own == row]

    def _rows(self, parameter: str) -> list[int]:
        names, key = getattr(self.measurement, parameter), self.measurement.key(parameter)
        for name in names:
            if name not in self.fields:
                raise SettingsError(f"{key}: '{name}' is not one of {' '.join(self.fields)}")
        return [self.fields.index(name) for name in names]

    def _per_bias(self, parameter: str, usual: list[float]) -> Vector:
        spelled, key = getattr(self.measurement, parameter), self.measurement.key(parameter)
        if spelled is not None and not usual:
            raise SettingsError(f"{key}: name the fields that have a bias in `bias`")
        return np.array(usual) if spelled is None else as_vector(key, spelled, len(usual))

    @property
    def units(self) -> tuple[str, ...]:
        """Of the standard deviations in its noise block. A learned factor has none."""
        return tuple(
            "" if self._mode == "scale" else field.unit for field in self.measurement.declared
        )

    def noise_block(self, *, on_a_robot: bool) -> NoiseBlock:
        settings, scaled = self.measurement, self._mode == "scale"
        usual = np.ones(len(self.fields)) if scaled else self._rough**2
        guess = as_covariance(settings.key("R0"), settings.R0, usual)
        least, most = np.square([field.noise_limits for field in settings.declared]).T
        floor = np.full(len(usual), ROBOT_FLOOR) if on_a_robot else None
        if least.any() and not scaled:
            floor = least if floor is None else np.where(least > 0, least, floor)
        if settings.r_floor is not None:
            floor = as_vector(settings.key("r_floor"), settings.r_floor, len(usual))
        structure = settings.r_structure or ("scaled" if scaled else "diagonal")
        # While a position is out, the others' faint evidence would be all there is on its noise.
        # Two sensors of one rate do need each other's.
        shown_by = [self.name] if settings.locates else ()
        ceiling = most if np.isfinite(most).any() and structure != "scaled" else None
        return NoiseBlock(
            self.name, guess, structure, floor, self.fields, ceiling, shown_by=shown_by
        )

    def check(self, values: Vector, covariance: Matrix | None) -> Reading:
        """Mark what is unusable as missing, and keep of the covariance only what will be used."""
        if not self._is_raw:
            with np.errstate(over="ignore", invalid="ignore"):
                values = (values - self._offset) / self._scale
                if covariance is not None:
                    covariance = covariance / np.outer(self._scale, self._scale)
        if self._limits is not None:
            values = np.where(
                (self._limits[0] <= values) & (values <= self._limits[1]), values, math.nan
            )
        entries = values.tolist()
        spelled = b"" if covariance is None else covariance.tobytes()
        if sum(map(abs, entries)) <= MAX_VALUE:
            if covariance is None:
                return values, None
            if spelled == self._last_declared[0]:  # Most drivers declare the same every time.
                return values, self._last_declared[1]
        variances = [0.0] * len(entries) if covariance is None else covariance.diagonal().tolist()
        vy = self._sideways
        if vy is not None and entries[vy] == 0 and variances[vy] >= ABSENT_VARIANCE:
            variances[vy] = 0.0  # Wheels that cannot measure a sideways speed do not have one.
        usable = [
            abs(value) <= MAX_VALUE and not variance >= ABSENT_VARIANCE
            for value, variance in zip(entries, variances, strict=True)
        ]
        if not all(usable):
            if not any(usable):
                detail = f"no usable {' or '.join(self.fields)} in the message: {entries}"
                raise MessageError(detail, "unusable")
            values = np.where(usable, values, math.nan)
        if covariance is None or self._mode == "ignore":
            return values, None
        known = [ok and own > NO_VARIANCE for ok, own in zip(usable, variances, strict=True)]
        declared = None
        if any(known):
            declared = usable_part(covariance, np.array(known), self._rough, self._mode == "scale")
        if all(usable) and covariance.max() < ABSENT_VARIANCE:
            self._last_declared = spelled, declared
        return values, declared

    def expect(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return what the sensor should read, with its biases, and the Jacobian."""
        return with_terms(*self.placement.linearise(x), x, self._terms)

    @functools.cached_property
    def _terms(self) -> Matrix:
        return term_table(self.constants.shared, self.constants.factors, self._added)

    def calibration(
        self, x: Vector, P: Matrix, lag: float, unproven: Collection[int]
    ) -> Iterator[Calibration]:
        """Yield its hidden constants as `Constants.report` does, and then its biases."""
        yield from self.constants.report(self.measurement, x, P, lag, unproven)
        for row, state, prior in zip(
            self.bias_rows, self.bias_states, self.bias_sigma, strict=True
        ):
            field, scale, sigma = (
                self.fields[row],
                float(self._scale[row]),
                math.sqrt(P[state, state]),
            )
            value = wrap(float(x[state])) if state in self.angle_biases else float(x[state])
            yield Calibration(
                self.name, f"bias_{field}", scale * value, abs(scale) * sigma,
                self.measurement.declared[row].unit, bool(sigma < DETERMINED * prior),
            )  # fmt: skip

    def counts(self, y: Vector) -> Vector | None:
        """Return the fields that may be counts, as of an encoder or a rounded fix, and else NaN.

        Until a value has come twice in a row, zeros aside, any steps are finer than the noise.
        """
        if self._has_repeated:
            return y + self._countless
        if self._counted is not None and (value := y.item(self._counted)) != self._standing:
            self._has_repeated, self._last_count = value == self._last_count, value
        return None

    def claim(self, reading: Reading) -> Matrix | None:
        """Return what is claimed of the whole error, by the message or else by `accuracy`."""
        declared = reading[1]
        return declared if self._mode == "accuracy" and declared is not None else self._claim

    def residual(self, y: Vector, expected: Vector) -> Vector:
        residual = y - expected
        for row in self._angles:
            residual[row] = wrap(float(residual[row]))
        return residual

    def observation(self, reading: Reading, x: Vector, weight: float = 1.0) -> Observation:
        """Linearise about the predicted state, so that y − H x is the true innovation.

        The learned noise is divided by `weight`.
        """
        y, declared = reading
        if self.placement.is_aimed:
            self.placement.aim(y)
        linear, H = linearised(y, *self.placement.linearise(x), x, self._terms)
        for row in self._angles:
            if abs(miss := float(linear[row] - H[row].dot(x))) > math.pi:
                linear[row] += wrap(miss) - miss
        claimed = None if self.slow else self.claim(reading)
        added = declared if self._mode == "floor" else None
        if self._unit_scale is None:
            scale = None if weight == 1.0 else identity(len(y)) / math.sqrt(weight)
            if self.placement.is_aimed and (shape := self.measurement.noise_shape()) is not None:
                scale = shape / math.sqrt(weight)
            return Observation(self.name, linear, H, added, scale, claimed)
        scale = self._unit_scale if declared is None else declared
        return Observation(self.name, linear, H, added, scale, claimed)
