"""A sensor's delay, scale, offset and mount as hidden states, each a change of the given value."""

import functools
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Matrix, NoiseBlock, Vector
from rtrakf_ros.core.kernels import kernel
from rtrakf_ros.core.linalg import apply, minus, padded, plus
from rtrakf_ros.pipeline import quantities as q
from rtrakf_ros.pipeline.errors import SettingsError, suggestion
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.outputs import Calibration
from rtrakf_ros.pipeline.settings.spelling import as_vector

CONSTANTS = ("delay", "scale", "mount", "offset")
SCALED = (*q.TWIST, *q.ACCELERATION, "range")
# How far each constant wanders in one second, in its own unit. A mount is bolted on.
DELAY_DRIFT = 1e-3
SCALE_DRIFT = 1e-4
OFFSET_DRIFT = 1e-4
SKID_DRIFT = 3e-3
DETERMINED = 0.5
"""A constant is determined once its standard deviation is down to this share of its prior's."""
STAMP_ERROR = 0.01
"""How far (s) the stamps of any two healthy sensors may be apart."""
GROUND_ERROR = 0.005
"""Slopes and slip add about this share to the way of wheels, which passes for their scale."""
ADDS = -1.0
"""In the place of a least value: the state is added to the row, and does not scale it."""
_MISSHAPEN = "a sensor model gave an array whose shape does not fit its fields or its states"


class HiddenStates:
    """Hands out the states after the published ones, and the noise axes after the model's.

    Attributes:
        sigma: The standard deviation of each state before any measurement.
        drift: How far each wanders in one second.
        blocks: The noise that is learned for them.

    """

    def __init__(self, first_state: int, first_axis: int) -> None:
        self._first_state, self.axes = first_state, first_axis
        self._states: dict[Hashable, int] = {}
        self.sigma: list[float] = []
        self.drift: list[float] = []
        self.blocks: list[NoiseBlock] = []

    def state(self, key: Hashable, sigma: float, drift: float = 0.0) -> int:
        """Return the state of this key, which is new unless another sensor shares it."""
        if key not in self._states:
            self._states[key] = self._first_state + len(self.sigma)
            self.sigma.append(sigma)
            self.drift.append(drift)
        return self._states[key]

    def noise(self, block: NoiseBlock, size: int) -> list[int]:
        """Add a process block, and return its columns in a transition's `noise_input`."""
        self.blocks.append(block)
        self.axes += size
        return list(range(self.axes - size, self.axes))


class Priors(NamedTuple):
    """The standard deviation of each constant that is to be learned, by field or by axis."""

    delay: float | None = None
    scale: Mapping[str, float] = {}
    mount: Mapping[str, float] = {}
    offset: Mapping[str, float] = {}
    shown: Mapping[str, float] = {}
    """A scale is held while the value is smaller than this."""
    skids: bool = False
    """Whether its offset is the skidding of wheels, which comes and goes."""

    def only(self, names: Iterable[str]) -> "Priors":
        return Priors(
            shown=self.shown, skids=self.skids, **{name: getattr(self, name) for name in names}
        )


def asked_constants(settings: Measurement) -> tuple[str, ...] | None:
    """Return what `calibrate` names, or None where it is unset."""
    names, key = tuple(name.lower() for name in settings.calibrate), settings.key("calibrate")
    for name in names:
        if name not in CONSTANTS and names != ("none",):
            hint = suggestion(name, CONSTANTS) or f"; use {', '.join(CONSTANTS)}, or none alone"
            raise SettingsError(f"{key}: cannot learn '{name}'{hint}")
    return () if names == ("none",) else names or None


def given_scale(settings: Measurement) -> Vector:
    """Return each field's reading over its true value. One number is for those that have one."""
    fields, key = settings.fields, settings.key("scale")
    if settings.scale is None:
        return np.ones(len(fields))
    scale = as_vector(key, settings.scale, len(fields))
    if not np.all(np.abs(scale) >= 1e-6):
        raise SettingsError(f"{key}: a scale cannot be zero")
    if settings.scale.ndim:
        return scale
    scaled = [
        bool(field.scale_sigma) or name in SCALED or name.endswith("_rate")
        for field, name in zip(settings.declared, settings.nominal, strict=True)
    ]
    if not any(scaled):
        raise SettingsError(f"{key}: one number is for speeds, rates and ranges; give a list")
    return np.where(scaled, scale, 1.0)


def given_offset(settings: Measurement) -> Vector:
    """Return what each field reads where the true value is zero."""
    size, spelled = len(settings.fields), settings.offset
    return np.zeros(size) if spelled is None else as_vector(settings.key("offset"), spelled, size)


class Constants:
    """Where one sensor's constants are among the hidden states.

    The ranges of one tag share its delay, scale and mount.

    Attributes:
        delay: Its state, if it is learned.
        scale: The state of each field that has one, by row.
        offset: The same.
        factors: Each row that is scaled, by which state, and from what value on that is learned.
        shared: Each row with a state of another sensor that is added to it before that.
        mount: The state of each axis that has one, by 0 to 2, and then of each angle, by 3 to 5.

    """

    def __init__(self, settings: Measurement, priors: Priors, hidden: HiddenStates) -> None:
        self.priors, row = priors, settings.fields.index
        owner: object = settings.name
        if settings.beacon is not None:
            owner = tuple(settings.lever)
        self.delay = None
        if priors.delay:
            self.delay = hidden.state((owner, "delay"), priors.delay, DELAY_DRIFT)
        shares = {field.name: field.scale_of or field.name for field in settings.declared}
        self.scale = {
            row(field): hidden.state((owner, "scale", shares[field]), sigma, SCALE_DRIFT)
            for field, sigma in priors.scale.items()
        }
        self.factors = [
            (row(field), self.scale[row(field)], priors.shown.get(field, 0.0))
            for field in priors.scale
        ]
        self.shared: list[tuple[int, int]] = []
        drift = SKID_DRIFT if priors.skids else OFFSET_DRIFT
        self.offset = {
            row(field): hidden.state((settings.name, "offset", field), sigma, drift)
            for field, sigma in priors.offset.items()
        }
        self.mount = {
            q.POSE.index(axis): hidden.state((owner, "mount", axis), sigma)
            for axis, sigma in priors.mount.items()
        }

    @property
    def states(self) -> list[int]:
        return [*self.placing, *self.scale.values(), *self.offset.values()]

    @functools.cached_property
    def placing(self) -> list[int]:
        """The states of its delay and its mount."""
        return [*([] if self.delay is None else [self.delay]), *self.mount.values()]

    def report(
        self, settings: Measurement, x: Vector, P: Matrix, lag: float, unproven: Collection[int]
    ) -> Iterator[Calibration]:
        """Yield each constant as the parameters would give it.

        A delay counts from the dead reckoning, which may itself be up to `lag` seconds late.
        One whose state is `unproven` is not determined, however small its error bar.
        """
        timing = STAMP_ERROR**2 + (lag / 2) ** 2

        def entry(
            name: str, state: int, start: float, per: float, prior: float, unit: str
        ) -> Calibration:
            slack = timing if state == self.delay else (name == "scale_vx") * GROUND_ERROR**2
            sigma = (float(P[state, state]) + slack) ** 0.5
            value = float(start + per * x[state])
            determined = sigma < DETERMINED * prior and state not in unproven
            return Calibration(
                settings.name, name, value, float(abs(per)) * sigma, unit, determined
            )

        priors, scale, offset = self.priors, given_scale(settings), given_offset(settings)
        if self.delay is not None and priors.delay:
            yield entry("delay", self.delay, settings.delay, 1.0, priors.delay, "s")
        for row, state in self.scale.items():
            field = settings.fields[row]
            yield entry(f"scale_{field}", state, scale[row], scale[row], priors.scale[field], "")
        for row, state in () if priors.skids else self.offset.items():
            field = settings.fields[row]
            prior = priors.offset[field]
            yield entry(
                f"bias_{field}", state, offset[row], scale[row], prior, settings.declared[row].unit
            )
        for axis, state in self.mount.items():
            name, start = q.POSE[axis], (settings.lever + settings.mount_angles)[axis]
            yield entry(f"mount_{name}", state, start, 1.0, priors.mount[name], q.unit(name))


def term_table(
    shared: Iterable[tuple[int, int]],
    factors: Iterable[tuple[int, int, float]],
    added: Iterable[tuple[int, int]],
) -> Matrix:
    """Return each term's row, state and least value, in the order in which they apply."""
    terms = [*((*term, ADDS) for term in shared), *factors, *((*term, ADDS) for term in added)]
    return np.array(terms, dtype=np.float64).reshape(-1, 3)


@kernel
def with_terms(
    ideal: Vector, ideal_H: Matrix, affine: bool, x: Vector, terms: Matrix
) -> tuple[Vector, Matrix]:
    """Return what the sensor should read at x, and the Jacobian.

    `ideal_H` is by the first states. If `affine`, it is constant and `ideal` is the reading at 0.
    """
    H = padded(ideal_H, len(ideal_H), len(x))
    expected = plus(apply(H, x), ideal) if affine else ideal.copy()
    for k in range(len(terms)):
        row, state, least = int(terms[k, 0]), int(terms[k, 1]), terms[k, 2]
        if row >= min(len(expected), len(H)) or state >= len(x):
            raise ValueError(_MISSHAPEN)
        value = expected[row]
        if least == ADDS:
            expected[row], H[row, state] = value + x[state], 1.0
        else:
            factor = 1.0 + x[state]
            H[row] *= factor
            expected[row], H[row, state] = factor * value, value if abs(value) >= least else 0.0
    return expected, H


@kernel
def linearised(
    y: Vector, ideal: Vector, ideal_H: Matrix, affine: bool, x: Vector, terms: Matrix
) -> tuple[Vector, Matrix]:
    """Return the reading of a linear sensor with the same innovation at x, and its H."""
    expected, H = with_terms(ideal, ideal_H, affine, x, terms)
    # In this order, a linear sensor's y stays exact.
    return plus(y, minus(apply(H, x), expected)), H
