"""A named sensor: how it is read, what it should read, its noise and its biases."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Observation, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import (
    NOTHING,
    Indices,
    Mask,
    cholesky,
    identity,
    plus,
    plus_diagonal,
    symmetric,
)
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import MessageError, SettingsError
from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.messages.readers import (
    Reading,
)
from rtrakf_ros.pipeline.outputs import Calibration
from rtrakf_ros.pipeline.quantities import MAX_VALUE
from rtrakf_ros.pipeline.sensors import terms
from rtrakf_ros.pipeline.sensors.base import SensorModel
from rtrakf_ros.pipeline.sensors.calibration import (
    DETERMINED,
    Constants,
    Priors,
    given_offset,
    given_scale,
)
from rtrakf_ros.pipeline.sensors.hidden import HiddenStates
from rtrakf_ros.pipeline.sensors.history import History
from rtrakf_ros.pipeline.sensors.kinds import Description
from rtrakf_ros.pipeline.sensors.measurements import Direct
from rtrakf_ros.pipeline.sensors.slow_error import SlowTerms
from rtrakf_ros.pipeline.settings.spelling import as_covariance, as_vector

ABSENT_VARIANCE = 1e30
"""Drivers declare a variance this large for an axis that they do not measure."""
ROBOT_FLOOR = 1e-6
BIAS_DRIFT = 1e-4
NO_MOUNT = np.zeros((0, 3))
_TRUSTED_COVARIANCE = ("NavSatFix", "PoseWithCovariance", "PoseWithCovarianceStamped")


@kernel
def _declared(covariance: Matrix, known: Mask, rough: Vector, as_root: bool) -> Matrix:
    """Return the matrix to add, or its root. Zeros mean that nothing is known."""
    p = len(known)
    given, variances, filler = np.zeros((p, p)), np.zeros(p), np.zeros(p)
    for i in range(p):
        for j in range(p):
            if known[i] and known[j] and abs(covariance[i, j]) < ABSENT_VARIANCE:
                given[i, j] = covariance[i, j]
        variances[i], filler[i] = given[i, i], 0.0 if known[i] else rough[i] ** 2
    declared = symmetric(given)
    root = cholesky(plus_diagonal(declared, filler))
    if root is not None:
        return root if as_root else declared
    diagonal = np.sqrt(plus(variances, filler)) if as_root else variances
    return plus_diagonal(np.zeros((p, p)), diagonal)


class Sensor:
    """Its biases are the states from `first_bias` on, after the model's own."""

    def __init__(
        self, settings: Description, states: Sequence[str], first_bias: int, model: SensorModel
    ) -> None:
        self.settings, self.name, self.fields = settings, settings.name, settings.fields
        self.measures, self.model = settings.measures, model
        self._states = len(states)
        self._angles = [row for row, name in enumerate(self.fields) if name in self.model.angles]
        self._sideways = (
            self.fields.index("vy") if "vy" in self.fields and "yaw" in states else None
        )
        self._rough = np.array([q.rough_sigma(name) for name in self.fields])
        trusted = (settings.type or "").endswith(_TRUSTED_COVARIANCE)
        self._mode = settings.covariance or ("accuracy" if trusted else "ignore")
        self.wants_covariance = self._mode != "ignore"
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
        self.history: History | None = None
        self.geometry: Callable[[Vector], tuple[Vector, Matrix]] | None = None
        """What it reads at its delay and mount, with the Jacobian, where a model knows better."""
        self.calibrating = True
        """Whether its delay and mount are being learned. They need a known heading."""
        self._scale, self._offset = given_scale(settings), given_offset(settings)
        self.bias_start = (self._offset / self._scale)[self.bias_rows]
        self._offset[self.bias_rows] = 0.0
        self._is_raw = not self._offset.any() and bool(np.all(self._scale == 1.0))
        biases = zip(self.bias_rows, self.bias_states, strict=True)
        self.angle_biases = [state for row, state in biases if row in self._angles]
        usual = [math.pi if r in self._angles else self._rough[r] for r in self.bias_rows]
        self.bias_sigma = self._per_bias("bias_sigma", usual)
        self.bias_drift = self._per_bias("bias_drift", [BIAS_DRIFT] * len(usual))

    def equip(self, constants: Constants, slow: SlowTerms | None, history: History | None) -> None:
        """Give it its hidden states. With a history, its delay is looked up there."""
        self.constants, self.slow, self.history = constants, slow, history
        self._added += constants.offset.items()
        for states in slow.states if slow else ():
            assert slow
            self._added += zip(slow.rows, states, strict=True)

    def adding_to(self, row: int) -> list[int]:
        """Return the states that add to a row: its bias, offset or slow error."""
        return [state for own, state in self._added if own == row]

    def mount(self, settings: Description, model: SensorModel) -> None:
        """Take on parameters that differ only in the mount."""
        self.settings, self.model = settings, model

    def _rows(self, parameter: str) -> list[int]:
        names, key = getattr(self.settings, parameter), self.settings.key(parameter)
        for name in names:
            if name not in self.fields:
                raise SettingsError(f"{key}: '{name}' is not one of {' '.join(self.fields)}")
        return [self.fields.index(name) for name in names]

    def _per_bias(self, parameter: str, usual: list[float]) -> Vector:
        spelled, key = getattr(self.settings, parameter), self.settings.key(parameter)
        if spelled is not None and not usual:
            raise SettingsError(f"{key}: name the fields that have a bias in `bias`")
        return np.array(usual) if spelled is None else as_vector(key, spelled, len(usual))

    @property
    def units(self) -> tuple[str, ...]:
        """Of the standard deviations in its noise block. A learned factor has none."""
        return tuple("" if self._mode == "scale" else q.unit(name) for name in self.fields)

    def noise_block(self, *, on_a_robot: bool) -> NoiseBlock:
        settings, scaled = self.settings, self._mode == "scale"
        usual = np.ones(len(self.fields)) if scaled else self._rough**2
        guess = as_covariance(settings.key("R0"), settings.R0, usual)
        # Wheels at rest read exactly zero, which says nothing of their noise in motion.
        floor = np.full(len(usual), ROBOT_FLOOR) if on_a_robot else None
        if settings.r_floor is not None:
            floor = as_vector(settings.key("r_floor"), settings.r_floor, len(usual))
        structure = settings.r_structure or ("scaled" if scaled else "diagonal")
        # While a position is out, the others' faint evidence would be all there is on its noise.
        # Two sensors of one rate do need each other's.
        shown_by = [self.name] if settings.locates else ()
        return NoiseBlock(self.name, guess, structure, floor, self.fields, shown_by=shown_by)

    def check(self, values: Vector, covariance: Matrix | None) -> Reading:
        """Mark what is unusable as missing, and keep of the covariance only what will be used."""
        if not self._is_raw:
            with np.errstate(over="ignore", invalid="ignore"):
                values = (values - self._offset) / self._scale
                if covariance is not None:
                    covariance = covariance / np.outer(self._scale, self._scale)
        entries = values.tolist()
        if covariance is None and sum(map(abs, entries)) <= MAX_VALUE:
            return values, None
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
        known = [ok and variance > 0 for ok, variance in zip(usable, variances, strict=True)]
        if not any(known):
            return values, None
        return values, _declared(covariance, np.array(known), self._rough, self._mode == "scale")

    def expect(self, x: Vector) -> tuple[Vector, Matrix]:
        """Return what the sensor should read, with its biases, and the Jacobian."""
        return terms.applied(*self._ideal(x), x, self._terms)

    @functools.cached_property
    def _terms(self) -> Matrix:
        return terms.table(self.constants.shared, self.constants.factors, self._added)

    def _ideal(self, x: Vector) -> tuple[Vector, Matrix, bool]:
        """Return the first arguments of `terms.applied`."""
        if self.geometry:
            return *self.geometry(x), False
        model = self.model
        if type(model) is Direct and model.affine and not (self.history or self.constants.mount):
            return *model.affine, True
        return *self._geometry(x), False

    def _geometry(self, x: Vector) -> tuple[Vector, Matrix]:
        own, constants, moved = x[: self._states], self.constants, None
        if self.history:
            learned = 0.0 if constants.delay is None else float(x[constants.delay])
            if moved := self.history.since(self.settings.delay + learned):
                own = own - moved[0]
        expected, own_H = self.model.linearise(own)
        if not (self.calibrating and (constants.mount or moved)):
            return expected, own_H
        delay = -1 if constants.delay is None or not moved else constants.delay
        by_mount = self.model.mount_jacobian(own) if constants.mount else NO_MOUNT
        rates = moved[1] if moved else NOTHING
        return terms.displaced(expected, own_H, x, delay, rates, self._mount_states, by_mount)

    @functools.cached_property
    def _mount_states(self) -> Indices:
        return np.array([self.constants.mount.get(axis, -1) for axis in range(3)], dtype=np.intp)

    def calibration(self, x: Vector, P: Matrix) -> Iterator[Calibration]:
        """Yield its hidden constants, and then its biases."""
        yield from self.constants.report(self.settings, x, P)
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
                self.name, f"bias_{field}", scale * value, abs(scale) * sigma, q.unit(field),
                bool(sigma < DETERMINED * prior),
            )  # fmt: skip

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
        self.model.aim(y)
        ideal, ideal_H, affine = self._ideal(x)
        linear, H = terms.linearised(y, ideal, ideal_H, affine, x, self._terms)
        for row in self._angles:
            if abs(miss := float(linear[row] - H[row].dot(x))) > math.pi:
                linear[row] += wrap(miss) - miss
        claimed = None if self.slow else self.claim(reading)
        if self._unit_scale is None:
            added = None if self._mode == "accuracy" else declared
            scale = None if weight == 1.0 else identity(len(y)) / math.sqrt(weight)
            return Observation(self.name, linear, H, added, scale, claimed)
        scale = self._unit_scale if declared is None else declared
        return Observation(self.name, linear, H, None, scale, claimed)
