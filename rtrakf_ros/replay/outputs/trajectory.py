"""Poses in the TUM format, for evo: ``t x y z qx qy qz qw``."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from rtrakf_ros.core import Vector
from rtrakf_ros.pipeline.quantities import POSITION
from rtrakf_ros.replay.outputs.estimates import seconds
from rtrakf_ros.replay.spool import BLOCK_ROWS, Stamps


def write_trajectory(path: Path, stamps: Stamps, series: Mapping[str, Vector]) -> None:
    """Write the last known pose of each stamp. Of x, y, z and yaw, those not given are zero."""
    wanted = np.append(np.diff(stamps) != 0, True)
    for values in series.values():
        wanted &= np.isfinite(values)
    with path.open("w", encoding="ascii", newline="\n") as file:
        for start in range(0, len(stamps), BLOCK_ROWS):
            rows = start + np.flatnonzero(wanted[start : start + BLOCK_ROWS])
            zero = np.zeros(len(rows))
            *position, yaw = (series[n][rows] if n in series else zero for n in (*POSITION, "yaw"))
            poses = np.column_stack([*position, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)])
            for stamp, pose in zip(stamps[rows].tolist(), poses.tolist(), strict=True):
                file.write(f"{seconds(stamp)} {' '.join(map(repr, pose))}\n")
