"""What is kept of one robot's run through the pipeline."""

from typing import NamedTuple

import numpy as np

from rtrakf_ros.pipeline import Pipeline

EPOCH = 1e6  # s
SETTLING = 0.25
"""The share of each run that is not scored."""


def stamp_of(t):
    return round((EPOCH + t) * 1e9)


def in_order(streams):
    """Return the time, the sensor and the number of each reading."""
    return sorted((t, name, k) for name, s in streams.items() for k, t in enumerate(s.t.tolist()))


def rows_of(pipeline, outputs, axes):
    """Return the time, the protection level, the position and its variances of each fused one."""
    return [
        (
            o.stamp_ns / 1e9 - EPOCH,
            pipeline.protection_level(o),
            *o.x[:axes],
            *o.P.diagonal()[:axes],
        )
        for o in outputs
        if o.sensor
    ]


def rms(errors):
    """Return that of the rows' lengths."""
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def geometric_mean(trials):
    return float(np.exp(np.mean(np.log([trial.ratio for trial in trials]))))


class Run(NamedTuple):
    pipeline: Pipeline
    streams: dict[str, str]
    """The robot's own name for each sensor, which an imported file names otherwise."""
    t: np.ndarray
    protection: np.ndarray
    errors: np.ndarray
    variances: np.ndarray

    @classmethod
    def of(cls, pipeline, streams, rows, true_place):
        rows = np.array(rows)
        place, variances = np.split(rows[:, 2:], 2, axis=1)
        return cls(pipeline, streams, *rows.T[:2], place - true_place(rows[:, 0]), variances)

    def outside(self, since):
        """Return the share of the time with any axis beyond three sigma."""
        return float((self.errors**2 > 9 * self.variances)[self.t > since].any(axis=1).mean())

    def findings(self):
        """Return the faults but for silences, which outages and lost messages really make."""
        return [fault for fault in self.pipeline.faults() if fault.kind != "silence"]
