"""Opening a recording of either kind."""

from __future__ import annotations

from pathlib import Path

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.bags import Bag, is_bag
from rtrakf_ros.replay.inputs.tables import Table, TableOptions

Recording = Bag | Table


def open_recording(path: Path, options: TableOptions) -> Recording:
    """Tell a bag from a table by its content. The caller closes the result."""
    if not path.exists():
        raise ReplayError("no such file or folder; check the path")
    if not (path.is_file() or path.is_dir()):
        raise ReplayError("a pipe or device cannot be read twice; save it to a file first")
    return Bag(path) if is_bag(path) else Table(path, options)
