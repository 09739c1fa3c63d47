"""The ``rtrakf`` command. Exit status 0 on success, and 2 for input that cannot be used."""

from __future__ import annotations

import io
import os
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from importlib.util import find_spec

from rtrakf_ros.core import kernels
from rtrakf_ros.core.kernels import cache
from rtrakf_ros.pipeline import Pipeline, Settings, SettingsError, load_parameter_file
from rtrakf_ros.replay.command import arguments
from rtrakf_ros.replay.command.signals import stop_on_sigterm, unwrapped_interrupts
from rtrakf_ros.replay.errors import ReplayError, naming, one_line
from rtrakf_ros.replay.inputs.tables import TableOptions
from rtrakf_ros.replay.inputs.tables.columns import USER_ROLES
from rtrakf_ros.replay.inputs.tables.signals import is_user_role
from rtrakf_ros.replay.survey.account import Filters, other_filters_in

_LIBRARIES = ("jinja2", "lz4", "mcap", "rosbags", "tqdm", "zstandard")
_UNUSABLE, _INTERRUPTED, _PIPE_CLOSED = 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # ± and ² on a terminal that lacks them
    stop_on_sigterm()
    try:
        flags = arguments.parser().parse_args(argv)
        commands = {"replay": _replay, "info": _info, "simulate": _simulate}
        if flags.command in commands:
            _require_libraries()
        others = {"init": _init, "import": _import, "compile": _compile}
        with unwrapped_interrupts():
            status = (commands | others)[flags.command](flags)
        sys.stdout.flush()
    except (ReplayError, SettingsError) as error:
        return _complain(error)
    except KeyboardInterrupt:
        print("rtrakf: interrupted; no unfinished result was kept", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    return status


def _complain(error: object) -> int:
    print(f"rtrakf: {one_line(error)}", file=sys.stderr)
    return _UNUSABLE


def _require_libraries() -> None:
    """They are an extra, so each command imports its modules only after this check."""
    if missing := [name for name in _LIBRARIES if find_spec(name) is None]:
        raise ReplayError(
            f"this command needs {', '.join(missing)}; in the source folder, "
            'run pip install ".[replay]"'
        )


def _init(flags: Namespace) -> int:
    from rtrakf_ros.replay.command import init

    with naming(flags.out):
        init.check_target(flags.out, flags.recording, overwrite=flags.overwrite)
    choices = flags.topic, flags.truth, flags.model
    if flags.recording:
        _require_libraries()
        plan = init.from_recording(flags.recording, *choices, _table_options(flags))
    else:
        plan = init.from_robot(flags.seconds, *choices)
    print(*init.write(plan, flags.recording, flags.out), sep="\n")
    return 0


def _replay(flags: Namespace) -> int:
    from rtrakf_ros.replay import job
    from rtrakf_ros.replay.command import batch, terminal
    from rtrakf_ros.replay.request import Request

    request = Request(
        flags.recordings[0],
        flags.out,
        _parameters(flags),
        flags.topic,
        flags.truth,
        flags.align,
        _table_options(flags),
        flags.bag,
        flags.overwrite,
        parameters_from=_parameters_from(flags),
        other_inputs=[*flags.recordings, *filter(None, [flags.params])],
        smooth=flags.smooth,
        withhold=flags.withhold,
        live=flags.live,
        compare=flags.compare,
        truth_offset=flags.truth_offset,
        other_filters=_other_filters(flags),
    )
    if len(flags.recordings) == 1:
        print(*terminal.summary(job.replay(request), flags.out), sep="\n")
        return 0
    with naming(flags.out):
        rows = batch.replay_all(flags.recordings, request, flags.jobs)
    failures = [_complain(row["error"]) for row in rows if row["verdict"] == batch.FAILED]
    print(batch.table(rows))
    return max(failures, default=0)


def _info(flags: Namespace) -> int:
    from rtrakf_ros.replay.command.info import describe

    options, status = _table_options(flags), 0
    for path in flags.recordings:
        try:
            with naming(path):
                text = describe(path, options)
        except ReplayError as error:
            status = _complain(error)
        else:
            print(text)
    return status


def _simulate(flags: Namespace) -> int:
    from rtrakf_ros.replay.command import flight, rover, simulate

    example = {"inertial": flight, "planar": rover}.get(flags.model, simulate)
    duration = flags.duration or example.DURATION
    with naming("simulate"):
        simulate.simulate(flags.out, duration, flags.seed, flags.overwrite, write=example.write)
    recording = shlex.quote(str(flags.out))
    command = f"replay {recording}{' --set model=inertial' * (example is flight)} --out result"
    command = f"init {recording} --out robot.yaml" if example is rover else command
    print(example.DESCRIPTION, f"Try: rtrakf {command}", sep="\n")
    return 0


def _import(flags: Namespace) -> int:
    from rtrakf_ros.replay.migration import migrate

    choices = {"node": flags.node, "fix_topic": flags.fix_topic}
    print(*migrate(flags.files, flags.out, overwrite=flags.overwrite, **choices), sep="\n")
    return 0


def _compile(_flags: Namespace) -> int:
    if (folder := cache.working_folder()) != cache.cache_folder():
        raise ReplayError(f"cannot write {cache.cache_folder()}; set XDG_CACHE_HOME")
    if not kernels.warm_up():
        raise ReplayError(f"nothing was compiled. {kernels.status()}")
    cache.prune(folder)
    print(f"The kernels are compiled, in {folder}.")
    return 0


def _parameters(flags: Namespace) -> dict[str, object]:
    """Check what can be checked without a recording, so that a typo is named once and early."""
    from rtrakf_ros.replay.inputs.proposal import is_complete

    parameters = load_parameter_file(flags.params) if flags.params else {}
    parameters.update(flags.set)
    with naming(_parameters_from(flags)):
        if is_complete(parameters):
            Pipeline(Settings.from_parameters(parameters))
        else:
            Settings.from_parameters({k: v for k, v in parameters.items() if "." not in k})
    return parameters


def _other_filters(flags: Namespace) -> Filters:
    filters = other_filters_in(flags.params) if flags.params else {}
    with naming(flags.params):
        for parameters in filters.values():
            Settings.from_parameters(parameters)
    return filters


def _parameters_from(flags: Namespace) -> str:
    return " and ".join([str(flags.params)] * bool(flags.params) + ["--set"] * bool(flags.set))


def _table_options(flags: Namespace) -> TableOptions:
    columns = {}
    for written, name in flags.columns:
        role = written.lower()
        if role not in USER_ROLES and not is_user_role(role):
            known = ", ".join([*USER_ROLES, "y0", "y1", "u0", "u1", "true_STATE"])
            raise ReplayError(f"--columns: {role} is no role; use {known}")
        is_of_a_state = role not in USER_ROLES and role.startswith("true_")
        columns["true_" + written.partition("_")[2] if is_of_a_state else role] = name
    decimal = arguments.DECIMAL_MARKS.get(flags.decimal)
    return TableOptions(columns, flags.time_unit, decimal, flags.date_order, flags.angle_unit)
