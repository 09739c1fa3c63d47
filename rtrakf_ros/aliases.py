"""Module paths that have been released, and where each module lives now."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "core.chart": "core.solver.chart",
    "core.cost": "core.solver.cost",
    "core.differences": "core.learning.fit",
    "core.drift": "core.slow_error.drift",
    "core.innovations": "core.learning.innovations",
    "core.learner": "core.learning.learner",
    "core.learning.differences.chart": "core.solver.chart",
    "core.learning.differences.fit": "core.learning.fit",
    "core.learning.differences.prior": "core.learning.prior",
    "core.manifold": "core.solver.manifold",
    "core.memory": "core.learning.memory",
    "core.printed": "core.learning.differences.printed",
    "core.prior": "core.learning.prior",
    "core.revival": "core.learning.revival",
    "core.trust": "core.learning.identifiability",
    "core.trust_region": "core.solver.trust_region",
    "core.weights": "core.learning.differences.weights",
    "core.whitened": "core.learning.differences.whitened",
    "core.widening": "core.slow_error.widening",
    "core.window": "core.learning.differences.window",
    "pipeline.arrays": "pipeline.messages.arrays",
    "pipeline.assembly": "pipeline.fusion.assembly",
    "pipeline.cadence": "pipeline.timing.cadence",
    "pipeline.choices": "pipeline.fusion.defaults",
    "pipeline.clock": "pipeline.timing.clock",
    "pipeline.declaration": "pipeline.settings.declaration",
    "pipeline.geodesy": "pipeline.messages.geodesy",
    "pipeline.gravity": "pipeline.messages.gravity",
    "pipeline.heading": "pipeline.models.planar.heading",
    "pipeline.matrices": "pipeline.settings.spelling",
    "pipeline.matrix_flow": "pipeline.system.system_flow",
    "pipeline.models.measurements": "pipeline.sensors.measurements",
    "pipeline.motion": "pipeline.models.motion",
    "pipeline.navigation": "pipeline.frames.navigation",
    "pipeline.order": "pipeline.timing.order",
    "pipeline.pairing": "pipeline.system.pairing",
    "pipeline.parameter_file": "pipeline.settings.parameter_file",
    "pipeline.readers": "pipeline.messages.readers",
    "pipeline.sensor_flow": "pipeline.fusion.sensor_flow",
    "pipeline.standby": "pipeline.health.standby",
    "pipeline.startup": "pipeline.models.seeding",
    "pipeline.timeline": "pipeline.timing.timeline",
    "pipeline.twist_watch": "pipeline.messages.twist_watch",
    "replay.arguments": "replay.command.arguments",
    "replay.bags": "replay.inputs.bags",
    "replay.bags.bag": "replay.inputs.bags.bag",
    "replay.bags.channel": "replay.inputs.bags.channel",
    "replay.bags.salvage": "replay.inputs.bags.salvage",
    "replay.bags.storage": "replay.inputs.bags.storage",
    "replay.bags.writer": "replay.inputs.bags.writer",
    "replay.batch": "replay.command.batch",
    "replay.choice": "replay.inputs.proposal",
    "replay.cli": "replay.command.cli",
    "replay.feeds": "replay.inputs.feeds",
    "replay.info": "replay.command.info",
    "replay.metrics": "replay.scoring.metrics",
    "replay.mismatch": "replay.scoring.mismatch",
    "replay.outcome": "replay.scoring.outcome",
    "replay.recording": "replay.inputs.recording",
    "replay.routes": "replay.inputs.routes",
    "replay.scores": "replay.scoring.scores",
    "replay.signals": "replay.command.signals",
    "replay.simulate": "replay.command.simulate",
    "replay.tables": "replay.inputs.tables",
    "replay.tables.columns": "replay.inputs.tables.columns",
    "replay.tables.layout": "replay.inputs.tables.layout",
    "replay.tables.numbers": "replay.inputs.tables.numbers",
    "replay.tables.table": "replay.inputs.tables.table",
    "replay.tables.text": "replay.inputs.tables.text",
    "replay.tables.times": "replay.inputs.tables.times",
    "replay.terminal": "replay.command.terminal",
    "replay.topics": "replay.inputs.topics",
    "replay.trace": "replay.scoring.trace",
    "replay.truth": "replay.inputs.truth",
}

_PACKAGE = "rtrakf_ros."
_TARGETS = {_PACKAGE + old: _PACKAGE + new for old, new in MOVED.items()}


class _Forwarder(MetaPathFinder, Loader):
    """Answers an old path with the very module of the new one, so that no class exists twice."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _TARGETS else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(_TARGETS[module.__name__])


def install() -> None:
    """Go first, or a module under a moved package would be loaded again under its old name."""
    sys.meta_path.insert(0, _Forwarder())
