"""``estimates.csv``: a row per measurement, at full precision."""

from __future__ import annotations

import csv
import math
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement
from typing import TextIO

import numpy as np

from rtrakf_ros.pipeline import Output
from rtrakf_ros.replay.wording import as_text_cell


def seconds(stamp_ns: int) -> str:
    """Spell a time to the nanosecond, which a float cannot hold."""
    whole, fraction = divmod(abs(stamp_ns), 10**9)
    return f"{'-' * (stamp_ns < 0)}{whole}.{fraction:09d}"


class EstimatesWriter:
    """Q and R are upper triangles, row by row. Each sensor's R holds until it is next heard."""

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
        """Write a row. Sensor names have only letters, digits and underscores."""
        estimate = output.estimate
        values = output.x.tolist() + output.P.diagonal().tolist()
        values += estimate.Q[self._upper_Q].tolist()
        self._R[sensor] = ",".join(map(repr, estimate.R[self._upper_R[sensor]].tolist()))
        nis = float(estimate.nis)
        cells = [seconds(output.stamp_ns), *map(repr, values), *self._R.values(), sensor]
        cells += ["" if math.isnan(nis) else repr(nis), "1" if estimate.outlier else "0"]
        self._file.write(",".join(cells) + "\n")


def _entries(matrix: str, names: Sequence[str]) -> list[str]:
    return [f"{matrix}_{a}_{b}" for a, b in combinations_with_replacement(names, 2)]
