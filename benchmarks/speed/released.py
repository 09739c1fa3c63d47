"""Another version of the package beside this one, so that the two can take turns in one process."""

from __future__ import annotations

import importlib
import sys
from contextlib import ExitStack
from pathlib import Path
from types import ModuleType

# These are loaded anew, and so build their filters from the other version.
_BOUND = ("rtrakf_ros", "benchmarks.systems", "benchmarks.speed.steps")
_held = ExitStack()


def _take_out() -> dict[str, ModuleType]:
    return {name: sys.modules.pop(name) for name in list(sys.modules) if name.startswith(_BOUND)}


def load(tree: Path, *, compiled: bool) -> tuple[ModuleType, ModuleType, ModuleType]:
    """Return `systems`, `steps` and `pipeline` as they are with the package in this source tree."""
    ours, path, finders = _take_out(), sys.path[:], sys.meta_path[:]
    sys.path.insert(0, str(tree))
    sys.meta_path[:] = [f for f in finders if not type(f).__module__.startswith("rtrakf_ros")]
    try:
        systems, steps, pipeline = map(
            importlib.import_module, (*_BOUND[1:], "rtrakf_ros.pipeline")
        )
        # Later, it would import our compiler in the place of its own.
        if kernels := sys.modules.get("rtrakf_ros.core.kernels"):
            if compiled:
                kernels.warm_up()
            else:
                _held.enter_context(kernels.use_numpy())
        return systems, steps, pipeline
    finally:
        _take_out()
        sys.modules.update(ours)
        sys.path[:], sys.meta_path[:] = path, finders
