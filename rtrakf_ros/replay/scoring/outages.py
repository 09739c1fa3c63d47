"""How far the filter drifted from the readings that were withheld, and whether it knew."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.special import chdtrc

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline import Pipeline
from rtrakf_ros.pipeline.quantities import unit
from rtrakf_ros.pipeline.withholding import Miss, Outage, Withholding
from rtrakf_ros.replay.spool import Spool

BEYOND_3_SIGMA = 0.0027
"""The probability of it, by which 3 sigma carries over to any number of fields."""
MOSTLY = 0.9
"""The least share of the readings that has to be within 3 sigma."""
ENDING = 1.0
"""The drift at the end is the median over so many seconds, so that no one spike decides it."""


class Drift:
    """One sensor's readings in one outage, against the filter that went without them.

    Distances are over the fields with the unit of the first: the position of a pose, not its yaw.
    """

    def __init__(self, outage: Outage, sensor: str, fields: Sequence[str]) -> None:
        self.outage, self.sensor = outage, sensor
        self.unit = unit(fields[0])
        self._measured = [i for i, name in enumerate(fields) if unit(name) == self.unit]
        self.fields = [fields[i] for i in self._measured]
        self.rows = Spool([(name, "f8") for name in ("elapsed", "distance", "sigma", "chance")])

    def add(self, miss: Miss) -> None:
        """Keep how far off a reading was, how far it was expected to be, and how likely that is."""
        known = [i for i in self._measured if math.isfinite(miss.residual[i])]
        if known:
            residual, covariance = miss.residual[known], miss.covariance[np.ix_(known, known)]
            sizes = math.hypot(*residual), math.sqrt(covariance.trace())
            self.rows.append((miss.elapsed, *sizes, _chance(residual, covariance)))

    def figures(self) -> dict[str, Any]:
        """Return None for each where nothing could be compared, as for a sensor that drives."""
        if not len(self.rows):
            return dict.fromkeys(("drift", "sigma", "largest_drift", "within_3_sigma", "covered"))
        elapsed, distance, sigma, chance = map(self.rows.column, self.rows.dtype.names or ())
        ending = elapsed > elapsed[-1] - ENDING
        inside = np.mean(chance >= BEYOND_3_SIGMA)
        return {
            "drift": np.median(distance[ending]),
            "sigma": np.median(sigma[ending]),
            "largest_drift": distance.max(),
            "within_3_sigma": inside,
            "covered": inside >= MOSTLY,
        }


class Outages:
    """Withholds from a pipeline, and keeps a Drift for each outage and sensor."""

    def __init__(self, pipeline: Pipeline, outages: Sequence[Outage]) -> None:
        self.withholding = Withholding(pipeline, outages, self._add)
        self._drifts = {
            (outage, sensor): Drift(outage, sensor, pipeline.sensor_fields[sensor])
            for outage, sensors in self.withholding.sensors.items()
            for sensor in sensors
        }

    def __iter__(self) -> Iterator[Drift]:
        return iter(self._drifts.values())

    def span(self, outage: Outage) -> tuple[float, float]:
        """Return its start and its end, cut short where the recording ends in it."""
        _, start, end = outage
        last = self.withholding.elapsed
        return start, min(end, last) if start < last else end if end < math.inf else start

    def close(self) -> None:
        """Delete the rows."""
        for drift in self:
            drift.rows.close()

    def _add(self, miss: Miss) -> None:
        self._drifts[miss.outage, miss.sensor].add(miss)


def _chance(residual: Vector, covariance: Matrix) -> float:
    """Return the probability of a residual at least so large."""
    squared = residual.dot(np.linalg.lstsq(covariance, residual, rcond=None)[0])
    return float(chdtrc(len(residual), squared))
