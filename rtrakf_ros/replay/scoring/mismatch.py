"""How much of an error is only a different frame, or a different clock, from the truth's."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rtrakf_ros.core import Vector

Series = Mapping[str, Vector]


class Alignment(NamedTuple):
    """A turn about the vertical, then a shift, from the truth's frame to the estimate's."""

    angle: float
    shift: Mapping[str, float]

    def apply(self, truth: Series) -> dict[str, Vector]:
        """Return the truth in the estimate's frame."""
        return {
            name: v + self.shift.get(name, 0.0) for name, v in _turned(truth, self.angle).items()
        }


def best_alignment(estimate: Series, truth: Series) -> Alignment:
    """Return the least-squares one. Every value must be finite."""
    angle = 0.0
    if {"x", "y"} <= truth.keys():
        seen, true = (series["x"] + 1j * series["y"] for series in (estimate, truth))
        angle = cmath.phase(np.vdot(true - true.mean(), seen - seen.mean()))
    turned = _turned(truth, angle)
    return Alignment(angle, {name: float(np.mean(estimate[name] - turned[name])) for name in truth})


def if_aligned(estimate: Series, truth: Series) -> dict[str, float]:
    """Return the mean offset, the best turn, and the RMSE that alignment would leave."""
    alignment = best_alignment(estimate, truth)
    error = _difference(estimate, truth)
    return {
        "offset": math.hypot(*error.mean(axis=1)),
        "angle": alignment.angle,
        "rmse": _rmse(_difference(estimate, alignment.apply(truth))),
    }


def if_delayed(estimate: Series, truth: Series, time: Vector) -> dict[str, float]:
    """Return the delay that best explains the error, to first order, and the RMSE left."""
    error = _difference(estimate, truth)
    # Over several rows, so that neither the truth's own noise nor equal stamps matter.
    rows = np.arange(len(time))
    before, after = np.maximum(rows - 5, 0), np.minimum(rows + 5, len(time) - 1)
    span = np.maximum(time[after] - time[before], 1e-9)
    velocity = np.array([(values[after] - values[before]) / span for values in truth.values()])
    delay = -float(np.vdot(velocity, error) / (np.vdot(velocity, velocity) or 1.0))
    return {"delay": delay, "rmse": _rmse(error + delay * velocity)}


def _turned(series: Series, angle: float) -> dict[str, Vector]:
    if not angle:
        return dict(series)
    x, y, cos, sin = series["x"], series["y"], math.cos(angle), math.sin(angle)
    return {**series, "x": cos * x - sin * y, "y": sin * x + cos * y}


def _difference(estimate: Series, truth: Series) -> Vector:
    return np.array([estimate[name] - values for name, values in truth.items()])


def _rmse(error: Vector) -> float:
    return math.sqrt(np.vdot(error, error) / error.shape[1])
