"""Record a release: `python -m test.released.record NAME`, with this folder copied into its tree.

NAME is its key in `programs.BY_RELEASE`, and the folder that is written.
"""

import json
import shutil
import sys
import tempfile
from pathlib import Path

from rtrakf_ros.replay.cli import main

from test.released import interface, programs


def key_paths(entry, prefix=""):
    for key, value in entry.items():
        if isinstance(value, dict) and value:
            yield from key_paths(value, f"{prefix}{key}/")
        else:
            yield prefix + key


def replay_outputs(folder):
    """Keep the tuned file of a replay, and return its files, columns and keys."""
    with tempfile.TemporaryDirectory() as scratch:
        bag, out = Path(scratch, "bag"), Path(scratch, "out")
        assert main(["simulate", "--out", str(bag), "--duration", "20"]) == 0
        assert main(["replay", str(bag), "--out", str(out)]) == 0
        shutil.copy(out / "tuned.yaml", folder)
        return {
            "columns": (out / "estimates.csv").read_text().partition("\n")[0],
            "files": sorted(path.name for path in out.iterdir()),
            "metrics": list(key_paths(json.loads((out / "metrics.json").read_text()))),
        }


def accuracy(release, folder):
    """Run each program, and those that can once more from the file that they saved."""
    errors = {}
    for name, program in programs.BY_RELEASE[release].items():
        errors[name] = programs.error_of(program)
        if name in programs.RESUMABLE:
            saved = folder / f"{name}.yaml"
            program(len(programs.SEEDS), save=saved)
            errors[saved.name] = programs.error_of(program, resume=saved)
    return {name: float(f"{error:.4g}") for name, error in errors.items()}


def record(release):
    folder = Path(__file__).with_name(release)
    folder.mkdir(exist_ok=True)
    for name, content in {
        "interface": interface.describe(),
        "outputs": replay_outputs(folder),
        "accuracy": accuracy(release, folder),
    }.items():
        (folder / f"{name}.json").write_text(json.dumps(content, indent=0) + "\n")


if __name__ == "__main__":
    record(sys.argv[1])
