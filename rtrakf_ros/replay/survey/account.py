"""A plan in words: as a commented parameter file, and for the terminal."""

from __future__ import annotations

import shlex
import textwrap
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path

from rtrakf_ros.pipeline import format_parameter_file, load_parameter_file
from rtrakf_ros.pipeline.settings.parameter_file import Tuned, read_yaml
from rtrakf_ros.replay.errors import one_line
from rtrakf_ros.replay.survey.frames import FILTER, LOCAL_FILTER
from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.wording import listed

Filters = Mapping[str, Mapping[str, object]]
"""The parameters of each node, by its name."""

WIDTH = 98
_MOST_TOPICS = 24


def filters_of(plan: Plan) -> Filters:
    return {FILTER: plan.parameters} | ({LOCAL_FILTER: plan.local} if plan.local else {})


def other_filters_in(file: Path) -> Filters:
    """Return the further filters of a file that init or import wrote, which replay does not run."""
    document = read_yaml(file)
    keys = map(str, document) if isinstance(document, dict) else ()
    names = [key.rpartition("/")[2] for key in keys if key.startswith(f"/**/{FILTER}")]
    others = [name for name in names if name != FILTER and FILTER in names]
    return {name: load_parameter_file(file, name) for name in others}


def spell_filters(filters: Filters) -> str:
    """Return a parameter file. That of a lone filter suits a node of any name."""
    return "".join(_section(name, own, alone=len(filters) == 1) for name, own in filters.items())


def _section(name: str, parameters: Mapping[str, object], *, alone: bool) -> str:
    plain = Tuned(parameters)
    remarks: Mapping[str, str] = getattr(parameters, "remarks", {})
    plain.remarks = {key: one_line(remark) for key, remark in remarks.items()}
    key, section, *lines = format_parameter_file(plain).splitlines(keepends=True)
    if parameters.get("use_sim_time"):
        lines.insert(0, "    use_sim_time: true\n")
    return "".join([key if alone else f"/**/{name}:\n", section, *lines])


def launch_command(file: Path | str, filters: Collection[str]) -> str:
    command = f"ros2 launch rtrakf_ros filter.launch.py params_file:={shlex.quote(str(file))}"
    return command + f" filters:={','.join(filters)}" * (len(filters) > 1)


def parameter_file(plan: Plan, source: str, out: Path) -> str:
    """Return the file, with the account at its top and the open questions among its sensors."""
    filters = filters_of(plan)
    head = [*wrapped(f"Written by rtrakf init from {source}. Start it with")]
    head += [f"  {one_line(launch_command(out.name, filters))}", *remarks(plan)]
    sections = [_section(name, own, alone=len(filters) == 1) for name, own in filters.items()]
    if lines := [line for question in plan.questions for line in question.sensor_lines]:
        lines.insert(0, "Fill in what is in capitals, and remove the # of that line.")
        sections[0] += "".join(f"      # {one_line(line)}\n" for line in lines)
    return "".join(f"# {line}".rstrip() + "\n" for line in head) + "".join(sections)


def left_out(plan: Plan) -> Iterator[str]:
    """Yield a sentence for each reason."""
    by_reason = defaultdict(list)
    for topic, why in sorted(plan.left_out.items()):
        by_reason[why].append(topic)
    for why, topics in by_reason.items():
        yield f"{listed(topics, _MOST_TOPICS)}: {why}{'.' * (not why.endswith('?'))}"


def remarks(plan: Plan) -> Iterator[str]:
    """Yield the lines that follow the sensors."""
    for title, entries in (
        ("Left out", list(left_out(plan))),
        ("Who publishes which transform", plan.transforms),
        ("To fill in", [question.text for question in plan.questions]),
        ("To check", plan.checks),
    ):
        if entries:
            yield from ("", title)
        for entry in entries:
            yield from wrapped(entry, "  ")


def wrapped(text: str, indent: str = "") -> list[str]:
    """Break a sentence into lines that fit a file, with a hanging indent."""
    return textwrap.wrap(
        one_line(text),
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "    ",
        break_on_hyphens=False,
        break_long_words=False,
    )
