"""Rows kept on disk, so that only the columns in use take memory."""

from __future__ import annotations

import math
import os
import struct
import tempfile
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

Rows = NDArray[Any]
"""A structured array."""
Stamps = NDArray[np.int64]

BLOCK_ROWS = 4096
_STRUCT_CODES = {"bool": "?", "int16": "h", "int64": "q", "float64": "d"}


def blocks(rows: int) -> Iterator[slice]:
    """Divide so many rows, so that what is worked out from a column takes no second one."""
    return (slice(start, start + BLOCK_ROWS) for start in range(0, rows, BLOCK_ROWS))


class Spool:
    """An append-only table in a temporary file, read back a block at a time."""

    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 (lives until close)
        # A column is asked for many times, and cutting it out means reading all the rows.
        self._columns = tempfile.TemporaryFile()  # noqa: SIM115
        self._extracted: dict[tuple[str, int | None, int], int] = {}
        self._pending: list[tuple[object, ...]] = []
        self._written = 0
        self._at_end = True
        fields = (self.dtype[name] for name in self.dtype.names or ())
        codes = (f"{math.prod(kind.shape)}{_STRUCT_CODES[kind.base.name]}" for kind in fields)
        self._pack = struct.Struct("=" + "".join(codes)).pack

    def __len__(self) -> int:
        return self._written + len(self._pending)

    def append(self, row: tuple[object, ...]) -> None:
        """Add a row, given in the order of the dtype's fields."""
        self._pending.append(row)
        if len(self._pending) == BLOCK_ROWS:
            self._flush()

    def append_flat(self, *entries: float) -> None:
        """Do the same, several times faster, given each vector entry by entry."""
        if self._pending or not self._at_end:
            self._flush()
            self._seek_end()
        self._file.write(self._pack(*entries))
        self._written += 1

    def read(self, start: int, count: int = BLOCK_ROWS) -> Rows:
        """Return up to ``count`` rows from row ``start`` on."""
        self._flush()
        self._file.seek(start * self.dtype.itemsize)
        self._at_end = False
        return np.frombuffer(self._file.read(count * self.dtype.itemsize), self.dtype)

    def blocks(self) -> Iterator[Rows]:
        """Yield all rows, in order."""
        for start in range(0, len(self), BLOCK_ROWS):
            yield self.read(start)

    def column(self, field: str, entry: int | None = None) -> NDArray[Any]:
        """Return one field of all rows, or one entry of a field that is a vector."""
        kind = self.dtype[field]
        values = np.empty((len(self), *(kind.shape if entry is None else ())), kind.base)
        key = field, entry, len(self)
        if key in self._extracted:
            self._columns.seek(self._extracted[key])
            self._columns.readinto(values.reshape(-1).view(np.uint8).data)
            return values
        for rows, block in zip(blocks(len(self)), self.blocks(), strict=True):
            values[rows] = block[field] if entry is None else block[field][:, entry]
        self._extracted[key] = self._columns.seek(0, os.SEEK_END)
        self._columns.write(values.reshape(-1).view(np.uint8).data)
        return values

    def sorted_by(self, field: str) -> Spool:
        """Return a stably sorted copy and close this one. Only the keys are held in memory."""
        ordered = Spool(self.dtype)
        for index in np.argsort(self.column(field), kind="stable"):
            ordered.append(self.read(int(index), 1)[0].item())
        self.close()
        return ordered

    def close(self) -> None:
        """Delete the files."""
        self._file.close()
        self._columns.close()

    def _flush(self) -> None:
        if self._pending:
            self._seek_end()
            self._file.write(np.array(self._pending, self.dtype).tobytes())
            self._written += len(self._pending)
            self._pending.clear()

    def _seek_end(self) -> None:
        self._file.seek(self._written * self.dtype.itemsize)
        self._at_end = True
