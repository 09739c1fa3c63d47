"""Opening a recording of any kind."""

from __future__ import annotations

from pathlib import Path

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import Bag, is_bag
from rtrakf_ros.replay.inputs.tables import Table, TableOptions
from rtrakf_ros.replay.inputs.tables.text import read_head
from rtrakf_ros.replay.inputs.tracks import Gpx, Nmea, is_nmea, is_xml

Recording = Bag | Table


def open_recording(path: Path, options: TableOptions) -> Recording:
    """Tell its format by its content. The caller closes the result."""
    if not path.exists():
        raise ReplayError("no such file or folder; check the path")
    if not (path.is_file() or path.is_dir()):
        raise ReplayError("a pipe or device cannot be read twice; save it to a file first")
    if is_bag(path):
        return Bag(path)
    head = read_head(path)
    if is_xml(head):
        return Table(path, source=Gpx(path))
    return Table(path, source=Nmea(path)) if is_nmea(head) else Table(path, options)
