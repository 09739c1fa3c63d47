"""``estimates.csv`` and ``smoothed.csv``: a row per measurement, at full precision."""

from __future__ import annotations

import csv
import math
import tempfile
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import TextIO

import numpy as np

from rtrakf_ros.pipeline import Output
from rtrakf_ros.pipeline.smoothing import SmoothedOutput
from rtrakf_ros.replay.wording import as_text_cell


def seconds(stamp_ns: int) -> str:
    """Spell a time to the nanosecond, which a float cannot hold."""
    whole, fraction = divmod(abs(stamp_ns), 10**9)
    return f"{'-' * (stamp_ns < 0)}{whole}.{fraction:09d}"


class EstimatesWriter:
    """Q and R are upper triangles, row by row. Each sensor's R holds until it is next heard.

    A sensor that drives the model has no R, and is not among ``sensors``.
    """

    def __init__(
        self, file: TextIO, states: Sequence[str], sensors: Mapping[str, Sequence[str]]
    ) -> None:
        self._file = file
        self._upper_Q = np.triu_indices(len(states))
        self._upper_R = {name: np.triu_indices(len(fields)) for name, fields in sensors.items()}
        self._R = {name: "," * (len(upper[0]) - 1) for name, upper in self._upper_R.items()}
        headings = ["t", *states, *(f"var_{name}" for name in states), *_entries("Q", states)]
        for name, fields in sensors.items():
            headings += _entries("R" if len(sensors) == 1 else f"R_{name}", fields)
        headings += ["sensor", "nis", "outlier"]
        csv.writer(file, lineterminator="\n").writerow(map(as_text_cell, headings))

    def add(self, output: Output, sensor: str) -> None:
        """Write a row."""
        self._file.write(_state_cells(output) + self._step_cells(output, sensor))

    def _step_cells(self, output: Output, sensor: str) -> str:
        """Sensor names have only letters, digits and underscores."""
        estimate, nis = output.estimate, math.nan
        if sensor in self._R:
            self._R[sensor] = ",".join(map(repr, estimate.R[self._upper_R[sensor]].tolist()))
            nis = float(estimate.nis)
        cells = [*map(repr, estimate.Q[self._upper_Q].tolist()), *self._R.values(), sensor]
        cells += ["" if math.isnan(nis) else repr(nis), "1" if estimate.outlier else "0"]
        return ",".join(cells) + "\n"


class SmoothedWriter(EstimatesWriter):
    """The noise and the NIS are those of the second pass. They wait for the smoothed states."""

    def __init__(
        self, file: TextIO, states: Sequence[str], sensors: Mapping[str, Sequence[str]]
    ) -> None:
        super().__init__(file, states, sensors)
        self._waiting = tempfile.TemporaryFile("w+", encoding="utf-8", newline="")  # noqa: SIM115
        self._is_rewound = False

    def add(self, output: Output, sensor: str) -> None:
        """Take a step of the second pass."""
        self._waiting.write(self._step_cells(output, sensor))

    def complete(self, output: SmoothedOutput) -> None:
        """Write the next of those steps, with its smoothed state."""
        if not self._is_rewound:
            self._waiting.seek(0)
            self._is_rewound = True
        self._file.write(_state_cells(output) + self._waiting.readline())

    def close(self) -> None:
        """Delete what was waiting."""
        self._waiting.close()


def _state_cells(output: Output | SmoothedOutput) -> str:
    values = output.x.tolist() + output.P.diagonal().tolist()
    return f"{seconds(output.stamp_ns)},{','.join(map(repr, values))},"


def _entries(matrix: str, names: Sequence[str]) -> list[str]:
    return [f"{matrix}_{a}_{b}" for a, b in combinations_with_replacement(names, 2)]
