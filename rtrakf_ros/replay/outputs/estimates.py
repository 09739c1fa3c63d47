"""``estimates.csv`` and ``smoothed.csv``: a row per measurement, at full precision."""

from __future__ import annotations

import csv
import math
import tempfile
from collections.abc import Callable, Mapping, Sequence
from typing import TextIO

import numpy as np

from rtrakf_ros.core.linalg import Indices
from rtrakf_ros.pipeline import Output
from rtrakf_ros.pipeline.smoothing import SmoothedOutput
from rtrakf_ros.replay.wording import as_text_cell


def seconds(stamp_ns: int) -> str:
    """Spell a time to the nanosecond, which a float cannot hold."""
    whole, fraction = divmod(abs(stamp_ns), 10**9)
    return f"{'-' * (stamp_ns < 0)}{whole}.{fraction:09d}"


class EstimatesWriter:
    """Q and R are upper triangles, row by row. Each sensor's R holds until it is next heard.

    A sensor that drives the model has no R. At its rate Q's triangle would be most of the file,
    so only the diagonal is written.
    """

    def __init__(
        self,
        file: TextIO,
        states: Sequence[str],
        sensors: Mapping[str, Sequence[str]],
        driver: str | None = None,
        protection_level: Callable[[Output], float] | None = None,
    ) -> None:
        self._file, self._protection_level = file, protection_level
        self._of_Q, of_Q = _entries("Q", states, only_diagonal=driver is not None)
        headings = ["t", *states, *(f"var_{name}" for name in states), *of_Q]
        self._of_R: dict[str, Indices] = {}
        for name, fields in sensors.items():
            if name != driver:
                self._of_R[name], of_R = _entries("R" if len(sensors) == 1 else f"R_{name}", fields)
                headings += of_R
        self._R = {name: "," * (len(entries) - 1) for name, entries in self._of_R.items()}
        headings += ["sensor", "nis", "outlier", *["protection_level"] * bool(protection_level)]
        csv.writer(file, lineterminator="\n").writerow(map(as_text_cell, headings))

    def add(self, output: Output, sensor: str) -> None:
        """Write a row."""
        self._file.write(_state_cells(output) + self._step_cells(output, sensor))

    def _step_cells(self, output: Output, sensor: str) -> str:
        """Sensor names have only letters, digits and underscores."""
        estimate, nis = output.estimate, math.nan
        if sensor in self._R:
            self._R[sensor] = ",".join(map(repr, estimate.R.take(self._of_R[sensor]).tolist()))
            nis = float(estimate.nis)
        cells = [*map(repr, estimate.Q.take(self._of_Q).tolist()), *self._R.values(), sensor]
        cells += ["" if math.isnan(nis) else repr(nis), "1" if estimate.outlier else "0"]
        if self._protection_level:
            cells.append(repr(self._protection_level(output)))
        return ",".join(cells) + "\n"


class SmoothedWriter(EstimatesWriter):
    """Its other columns are those of the second pass. They wait for the smoothed states."""

    def __init__(
        self,
        file: TextIO,
        states: Sequence[str],
        sensors: Mapping[str, Sequence[str]],
        driver: str | None = None,
        protection_level: Callable[[Output], float] | None = None,
    ) -> None:
        super().__init__(file, states, sensors, driver, protection_level)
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


def _entries(
    matrix: str, names: Sequence[str], *, only_diagonal: bool = False
) -> tuple[Indices, list[str]]:
    """Return where the entries are in the flattened matrix, and their headings."""
    rows, columns = (np.diag_indices if only_diagonal else np.triu_indices)(len(names))
    headings = [f"{matrix}_{names[i]}_{names[j]}" for i, j in zip(rows, columns, strict=True)]
    return rows * len(names) + columns, headings
