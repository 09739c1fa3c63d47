"""The result folder, filled so that an interrupted run leaves no half-written file in it."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rtrakf_ros.replay.errors import ReplayError

ESTIMATES = "estimates.csv"
TRAJECTORY = "trajectory.tum"
TRUE_TRAJECTORY = "trajectory_truth.tum"
BAG = "estimates_bag"
TUNED = "tuned.yaml"
REPORT = "report.html"
METRICS = "metrics.json"
RESULTS = (ESTIMATES, TRAJECTORY, TRUE_TRAJECTORY, BAG, TUNED, REPORT, METRICS)
SUMMARY = "summary.csv"


def refuse_to_overwrite(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Raise if the folder holds earlier results that are to be kept, or that are being read."""
    if folder.exists() and not folder.is_dir():
        raise ReplayError(f"{folder} is a file; give --out a folder")
    earlier = [folder / name for name in names if os.path.lexists(folder / name)]
    for path in inputs:
        if any(path.resolve().is_relative_to(result.resolve()) for result in earlier):
            raise ReplayError(f"the results would replace {path}; choose another --out")
    if earlier and not overwrite:
        raise ReplayError(f"{earlier[0]} exists already; pass --overwrite or another --out")


@contextmanager
def staged(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a hidden folder to write in, and on success put its files in place.

    A new folder appears at once. In an existing one, only ``names`` are touched: the old ones go,
    and then the new ones come in order, so that the last of them vouches for the rest.
    """
    is_new = not folder.exists()
    draft = (folder.parent if is_new else folder) / f".rtrakf-unfinished-{uuid.uuid4().hex[:8]}"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise ReplayError(
            f"cannot write {folder}: {error.strerror}; choose another --out"
        ) from None
    try:
        yield draft
        for file in draft.rglob("*"):
            _sync(file)
        if folder.exists():
            _exchange(draft, folder, names)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _exchange(draft: Path, folder: Path, names: Sequence[str]) -> None:
    for name in reversed(names):
        if os.path.lexists(folder / name):
            (folder / name).rename(draft / f"{name}.old")
    for name in names:
        if (draft / name).exists():
            (draft / name).rename(folder / name)


def _sync(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
