"""Which files in a result folder are ours to replace: those that are still as we wrote them."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from rtrakf_ros.replay.outputs.signatures import bears_our_signature

MANIFEST = ".rtrakf-manifest.json"

_BLOCK_BYTES = 1 << 20


class Manifest:
    """For each result's name, the checksums of its files. A name that it lacks goes by content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        try:
            stored = json.loads((folder / MANIFEST).read_bytes())
            self._checksums = {name: dict(files) for name, files in stored.items()}
        except (OSError, ValueError, TypeError, AttributeError):
            self._checksums = {}

    def own_files(self, names: Sequence[str]) -> list[Path]:
        """Return our files among these results, in their order."""
        return list(filter(self.vouches_for, files_under(self._folder, names)))

    def vouches_for(self, file: Path) -> bool:
        """Tell whether we wrote this file, and nobody has changed it since."""
        if file.is_symlink() or not file.is_file():
            return False
        relative = file.relative_to(self._folder)
        listed = self._checksums.get(relative.parts[0])
        if listed is None:
            return bears_our_signature(self._folder, relative.as_posix())
        return relative.as_posix() in listed and listed[relative.as_posix()] == _checksum(file)

    def write_successor(self, draft: Path, names: Sequence[str]) -> None:
        """Write into ``draft`` the manifest for when its files have replaced ``names``."""
        checksums = self._checksums | {
            name: {
                f.relative_to(draft).as_posix(): _checksum(f) for f in files_under(draft, [name])
            }
            for name in names
        }
        text = json.dumps(checksums, indent=2, sort_keys=True)
        (draft / MANIFEST).write_text(text + "\n", encoding="ascii")


def files_under(folder: Path, names: Sequence[str]) -> Iterator[Path]:
    """Yield each of ``names`` that is a file, and the files in each that is a folder."""
    for name in names:
        path = folder / name
        is_folder = path.is_dir() and not path.is_symlink()
        yield from filter(Path.is_file, sorted(path.iterdir()) if is_folder else [path])


def _checksum(file: Path) -> str:
    digest = hashlib.sha256()
    with file.open("rb") as stream:
        for block in iter(partial(stream.read, _BLOCK_BYTES), b""):
            digest.update(block)
    return digest.hexdigest()
