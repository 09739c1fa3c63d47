"""``rtrakf init``: a parameter file for a recording, or for the robot that is running."""

from __future__ import annotations

import os
import pickle
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path

from rtrakf_ros.pipeline import Pipeline, Settings
from rtrakf_ros.pipeline.errors import suggestion
from rtrakf_ros.pipeline.settings.parameter_file import write_atomically
from rtrakf_ros.replay.errors import ReplayError, naming, one_line
from rtrakf_ros.replay.inputs.tables import TableOptions
from rtrakf_ros.replay.survey import Plan, Scene, account, propose
from rtrakf_ros.replay.wording import columns, listed

_SNAPSHOT = "rtrakf_ros.node.neighbours.snapshot"


def check_target(out: Path, recording: Path | None, *, overwrite: bool) -> None:
    """Refuse, before any time is spent, to write where something would be lost."""
    if out.is_dir():
        raise ReplayError("is a folder; name the file to write")
    if out.exists() and recording and recording.exists():
        is_metadata = out.name == "metadata.yaml" or out.suffix not in (".yaml", ".yml")
        if out.samefile(recording) or (is_metadata and out.parent.samefile(recording)):
            raise ReplayError("is part of the recording; choose another name")
    if os.path.lexists(out) and not overwrite:
        raise ReplayError("exists; choose another name, or add --overwrite")


def from_recording(
    path: Path, asked: Sequence[str], truth: str | None, model: str | None, options: TableOptions
) -> Plan:
    """Survey a bag or a table."""
    # These need replay's libraries, which a robot may lack.
    from rtrakf_ros.replay.inputs import proposal
    from rtrakf_ros.replay.inputs.recording import open_recording

    with naming(path), closing(open_recording(path, options)) as recording:
        return proposal.plan_for(recording, asked, truth, model)


def from_robot(seconds: float, asked: Sequence[str], truth: str | None, model: str | None) -> Plan:
    """Listen to the running system. ROS stays in a process of its own, as it does for replay."""
    if find_spec("rclpy") is None:
        raise ReplayError(
            "init without a recording listens to the robot, and needs ROS; source it, or name a bag"
        )
    with tempfile.TemporaryDirectory(prefix="rtrakf-") as folder:
        file = Path(folder) / "snapshot"
        command = [sys.executable, "-m", _SNAPSHOT, str(seconds), str(file)]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        if result.returncode:
            cause = (result.stderr.strip().splitlines() or [f"status {result.returncode}"])[-1]
            raise ReplayError(f"cannot listen to the robot: {cause}")
        types, messages, hears_tf = pickle.loads(file.read_bytes())
    for name in filter(None, [*asked, truth]):
        if _absolute(name) not in types:
            raise ReplayError(f"nobody publishes {name}{suggestion(name, types) or ''}")
    scene = Scene(types, messages, sees_all=hears_tf)
    plan = propose(scene, truth and _absolute(truth), list(map(_absolute, asked)), model)
    if not plan.sensors:
        heard = " ".join(account.left_out(plan)) or f"There is only {listed(list(types))}."
        raise ReplayError(
            f"no sensor was heard in {seconds:g} s. {heard} Start the drivers, and check "
            "ROS_DOMAIN_ID, or listen for longer with --seconds"
        )
    return plan


def _absolute(topic: str) -> str:
    return "/" + topic.lstrip("/")


def write(plan: Plan, recording: Path | None, out: Path) -> Iterator[str]:
    """Check that the node would accept the plan, write it, and yield the lines to show."""
    filters = account.filters_of(plan)
    pipeline, *_ = [Pipeline(Settings.from_parameters(own)) for own in filters.values()]
    source = recording.resolve().name if recording else "the running robot"
    with naming(out):
        out.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(out, account.parameter_file(plan, source, out))

    where = f" in {pipeline.settings.world_frame}" * pipeline.has_pose
    yield one_line(f"Model {pipeline.model_name}{where}")
    if rows := [
        (s.name, s.topic or s.name, s.type, " ".join(pipeline.sensor_fields[s.name]))
        for s in pipeline.settings.sensors
    ]:
        yield columns(rows)
    yield from account.remarks(plan)
    yield "\n" + one_line(f"Wrote {out}.")
    if recording:
        words = ["rtrakf", "replay", str(recording), "--params", str(out)]
        words += [word for topic in plan.other_filters[:1] for word in ("--compare", topic)]
        yield f"Try it:   {one_line(shlex.join([*words, '--out', 'result']))}"
    yield f"Start it: {one_line(account.launch_command(out, filters))}"
