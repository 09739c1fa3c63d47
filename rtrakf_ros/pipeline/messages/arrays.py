"""Arrays in standard messages.

A stamped array is a `sensor_msgs/PointCloud2` of one point with a FLOAT64 field per array. A plain
array is a `std_msgs/Float64MultiArray`. Both are row-major. Messages are duck-typed.
"""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from rtrakf_ros.core import MAX_STATES, Matrix, Vector
from rtrakf_ros.pipeline.errors import MessageError

STAMPED_TYPE = "sensor_msgs/msg/PointCloud2"
PLAIN_TYPE = "std_msgs/msg/Float64MultiArray"
MAX_MESSAGE_BYTES = 1 << 20
MAX_FIELDS = 5 * MAX_STATES**2
"""The five matrices of the largest `system`, where each entry is a field of its own."""

_DATATYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
_DTYPES = {
    (code, big_endian): np.dtype((">" if big_endian else "<") + name)
    for code, name in _DATATYPES.items()
    for big_endian in (False, True)
}
_NUMBERED = re.compile(r"(.+)_(0|[1-9][0-9]{0,5})")


class PackedArrays(NamedTuple):
    """The content of a stamped array: one little-endian point of `len(data)` bytes."""

    fields: tuple[tuple[str, int, int], ...]
    """Name, offset in bytes and count of each FLOAT64 field."""
    data: bytes


def stamp_ns(stamp: Any) -> int:
    """Convert a `builtin_interfaces/Time` to nanoseconds."""
    return int(stamp.sec) * 1_000_000_000 + int(stamp.nanosec)


def encode_stamped(arrays: Mapping[str, Matrix]) -> PackedArrays:
    """Lay out named arrays as the fields of one point."""
    fields, chunks, offset = [], [], 0
    for name, array in arrays.items():
        chunk = np.asarray(array, dtype="<f8").tobytes()
        fields.append((name, offset, len(chunk) // 8))
        chunks.append(chunk)
        offset += len(chunk)
    return PackedArrays(tuple(fields), b"".join(chunks))


def decode_stamped(cloud: Any) -> dict[str, Vector]:
    """Return a cloud's fields as flat arrays, whatever their byte order, padding or number type.

    Fields `F_0`, `F_1`, …, as sensor_msgs_py names the entries of `F`, are joined again.
    """
    data, step = cloud.data, cloud.point_step
    if cloud.width * cloud.height != 1:
        raise MessageError(f"a stamped array has one point, not {cloud.width}×{cloud.height}")
    _check_size(len(data))
    if len(cloud.fields) > MAX_FIELDS:
        raise MessageError(f"more than {MAX_FIELDS} fields", "too_large")
    if len(data) < step:
        raise MessageError(f"the data has {len(data)} bytes, but point_step is {step}")
    point, big_endian = bytes(data), bool(cloud.is_bigendian)
    arrays, total = {}, 0
    for field in cloud.fields:
        name, count = field.name, field.count
        dtype = _DTYPES.get((field.datatype, big_endian))
        if dtype is None:
            raise MessageError(f"field '{name}' has the unknown datatype {field.datatype}")
        if count < 0 or not 0 <= field.offset <= step - count * dtype.itemsize:
            raise MessageError(f"field '{name}' ends beyond point_step ({step} bytes)")
        if name in arrays:
            raise MessageError(f"field '{name}' appears twice")
        total += count
        _check_size(8 * total)  # Overlapping fields could unpack to far more than was sent.
        arrays[name] = np.frombuffer(point, dtype, count, field.offset).astype(np.float64)
    return _join_numbered(arrays) if "_" in "".join(arrays) else arrays


def _join_numbered(arrays: dict[str, Vector]) -> dict[str, Vector]:
    groups: dict[str, list[str]] = {}
    for name, array in arrays.items():
        if array.size == 1 and (match := _NUMBERED.fullmatch(name)) and match[1] not in arrays:
            groups.setdefault(match[1], []).append(name)
    for base, names in groups.items():
        in_order = [f"{base}_{index}" for index in range(len(names))]
        if set(names) == set(in_order):
            arrays[base] = np.concatenate([arrays.pop(name) for name in in_order])
    return arrays


def decode_plain(message: Any) -> Vector:
    """Return a Float64MultiArray's numbers, less the padding that its layout declares."""
    _check_size(8 * len(message.data))
    return np.array(message.data[message.layout.data_offset :], dtype=np.float64)


def plain_layout(shape: tuple[int, ...]) -> list[tuple[str, int, int]]:
    """Return the label, size and stride of each `MultiArrayDimension` of a vector or matrix."""
    labels = ("rows", "columns")
    return [(labels[axis], size, math.prod(shape[axis:])) for axis, size in enumerate(shape)]


def shaped(flat: Mapping[str, Vector], shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Matrix]:
    """Give their shapes to those arrays that have one. There must be at least one such."""
    arrays = {}
    for name, shape in shapes.items():
        if name in flat and (size := math.prod(shape)):
            if flat[name].size != size:
                raise MessageError(f"{name} has {flat[name].size} entries, expected {size}")
            arrays[name] = flat[name].reshape(shape)
    if not arrays:
        raise MessageError(f"expected a field {' or '.join(shapes)}, got {list(flat)!s:.100}")
    return arrays


class ArraysReader:
    """Arrays of known shapes: any of them by name if stamped, or all of them in a row if plain."""

    def __init__(self, type_name: str, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self._plain = type_name == PLAIN_TYPE
        self._shapes = shapes
        self._sizes = {name: math.prod(shape) for name, shape in shapes.items()}

    def read(self, message: Any) -> tuple[dict[str, Matrix], None]:
        flat = self._split(decode_plain(message)) if self._plain else decode_stamped(message)
        return shaped(flat, self._shapes), None

    def _split(self, values: Vector) -> dict[str, Vector]:
        if values.size != sum(self._sizes.values()):
            expected = ", then ".join(f"{size} for {name}" for name, size in self._sizes.items())
            raise MessageError(f"got {values.size} numbers, expected {expected}")
        arrays, start = {}, 0
        for name, size in self._sizes.items():
            arrays[name], start = values[start : start + size], start + size
        return arrays


def _check_size(size: int) -> None:
    if size > MAX_MESSAGE_BYTES:
        raise MessageError(f"{size} bytes exceed the limit of {MAX_MESSAGE_BYTES}", "too_large")
