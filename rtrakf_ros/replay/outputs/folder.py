"""The result folder: never half-written, and never filled at the cost of a user's file."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.outputs.manifest import MANIFEST, Manifest, files_under

ESTIMATES = "estimates.csv"
TRAJECTORY = "trajectory.tum"
TRUE_TRAJECTORY = "trajectory_truth.tum"
SMOOTHED = "smoothed.csv"
SMOOTHED_TRAJECTORY = "smoothed.tum"
GEOJSON = "track.geojson"
BAG = "estimates_bag"
TUNED = "tuned.yaml"
REPORT = "report.html"
METRICS = "metrics.json"
RESULTS = (
    ESTIMATES,
    TRAJECTORY,
    TRUE_TRAJECTORY,
    SMOOTHED,
    SMOOTHED_TRAJECTORY,
    GEOJSON,
    BAG,
    TUNED,
    REPORT,
    METRICS,
)
SUMMARY = "summary.csv"

BAG_FILES = (f"{BAG}/{BAG}.mcap", f"{BAG}/metadata.yaml")
ALWAYS_WRITTEN = (ESTIMATES, TUNED, REPORT, METRICS)


def refuse_to_overwrite(
    folder: Path, names: Sequence[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Raise if the folder holds earlier results that are to be kept, or that are being read."""
    if folder.exists() and not folder.is_dir():
        raise ReplayError(f"{folder} is a file; give --out a folder")
    earlier = Manifest(folder).own_files(names)
    for path in inputs:
        if any(_holds(path, result) for result in earlier):
            raise ReplayError(f"the results would replace {path}; copy it or choose another --out")
    if earlier and not overwrite:
        raise ReplayError(f"{earlier[0]} exists already; pass --overwrite or another --out")


def refuse_to_displace(folder: Path, files: Iterable[str]) -> None:
    """Raise if something of the user's stands where one of ``files`` is to go."""
    manifest = Manifest(folder)
    for file in files:
        target = folder / file
        if target.parent != folder and (target.parent.is_symlink() or target.parent.is_file()):
            target = target.parent
        if os.path.lexists(target) and not manifest.vouches_for(target):
            raise ReplayError(
                f"{target} exists already, and is not as rtrakf wrote it, so --overwrite would "
                "not replace it; move it or choose another --out"
            )


@contextmanager
def staged(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield a hidden folder to write in, and on success put its files in place.

    A new folder appears at once. In an existing one, only ``names`` are touched: what we wrote
    there goes, and then the new files come in order, so that the last vouches for the rest.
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
        Manifest(folder).write_successor(draft, names)
        for file in draft.rglob("*"):
            _sync(file)
        if folder.exists():
            _exchange(draft, folder, names)
        else:
            draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _exchange(draft: Path, folder: Path, names: Sequence[str]) -> None:
    """Wherever this is cut short, the manifest in place covers every file of ours."""
    new = [file.relative_to(draft).as_posix() for file in files_under(draft, names)]
    refuse_to_displace(folder, new)
    for old in reversed(Manifest(folder).own_files(names)):
        old.unlink()
        if old.parent != folder:
            with suppress(OSError):  # It stays if the user keeps something in it.
                old.parent.rmdir()
    for file in MANIFEST, *new:
        (folder / file).parent.mkdir(exist_ok=True)
        (draft / file).replace(folder / file)


def _holds(given: Path, result: Path) -> bool:
    """Tell whether an input is that result, under any name, or the bag that it is part of."""
    given = given.expanduser()
    is_in_bag = result.parent.name == BAG
    return given.exists() and any(map(given.samefile, [result, *[result.parent] * is_in_bag]))


def _sync(path: Path) -> None:
    if path.is_file():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
