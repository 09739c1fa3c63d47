"""From robot_localization's files to one of ours, and an account of the difference."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from rtrakf_ros.pipeline import Pipeline, Settings
from rtrakf_ros.pipeline.settings.parameter_file import write_atomically
from rtrakf_ros.replay.errors import ReplayError, naming, one_line
from rtrakf_ros.replay.migration.filters import Parameters, translate_filter
from rtrakf_ros.replay.migration.section import Section, read_sections
from rtrakf_ros.replay.survey.account import launch_command, spell_filters, wrapped

NODE = "rtrakf"
USUAL_FIX_TOPIC = "gps/fix"
USUAL_ODOMETRY = "odometry/filtered"


def migrate(
    files: Sequence[Path],
    out: Path,
    *,
    overwrite: bool = False,
    node: str | None = None,
    fix_topic: str | None = None,
) -> list[str]:
    """Write our parameter file and return the lines to show, or raise ReplayError."""
    sections = read_sections(files)
    with naming(out):
        _check_target(out, files, overwrite=overwrite)
    with naming(" and ".join(map(str, files))):
        filters = _chosen(sections, node)
        navsat = next((section for section in sections if section.is_navsat), None)
        translated = [translate_filter(f, navsat, fix_topic or USUAL_FIX_TOPIC) for f in filters]
        nodes = _named(translated)
        for section, parameters in zip(filters, translated, strict=True):
            with naming(section.name):
                Pipeline(Settings.from_parameters(parameters))

    used = [section for section in sections if section in filters or section is navsat]
    account = [line for section in used for line in _account(section)]
    if others := [section.name for section in sections if section not in used]:
        account += wrapped(f"Left out, as other nodes: {', '.join(others)}.", "")
    comment = ["Imported from robot_localization.", *account]
    text = "".join(f"# {line}\n" for line in comment)
    text += spell_filters(nodes)
    with naming(out):
        write_atomically(out, text)

    names = {id(parameters): name for name, parameters in nodes.items()}
    summary = [_summary(f, names[id(own)], own) for f, own in zip(filters, translated, strict=True)]
    command = launch_command(out, nodes)
    return [*summary, *account, f"Wrote {out}. Start it with:", f"  {command}"]


def _check_target(out: Path, files: Sequence[Path], *, overwrite: bool) -> None:
    if out.is_dir():
        raise ReplayError("is a folder; name the file to write")
    if out.exists() and any(out.samefile(file.expanduser()) for file in files):
        raise ReplayError("is the file to import; choose another name")
    if out.exists() and not overwrite:
        raise ReplayError("exists; choose another name, or add --overwrite")
    out.parent.mkdir(parents=True, exist_ok=True)


def _chosen(sections: list[Section], node: str | None) -> list[Section]:
    filters = [section for section in sections if section.is_filter]
    if not filters:
        hint = "; name the filter's file too" if any(s.is_navsat for s in sections) else ""
        raise ReplayError(f"no node has an input such as odom0 or imu0{hint}")
    if node is None:
        return filters
    if chosen := [f for f in filters if f"/{f.name}".endswith(f"/{node.strip('/')}")]:
        return chosen
    raise ReplayError(f"--node: no filter {node}; there is {', '.join(f.name for f in filters)}")


def _named(filters: list[Parameters]) -> dict[str, Parameters]:
    """Name the nodes and their odometry. The one in the map is `rtrakf`, which replay runs."""
    main, *others = sorted(filters, key=lambda one: one["world_frame"] == one["odom_frame"])
    is_read = any(
        key.endswith(".topic") and str(topic).strip("/") == USUAL_ODOMETRY
        for key, topic in main.items()
    )
    if others or is_read:
        main["odometry_topic"] = "odometry/global"
    if len(others) == 1 and others[0]["world_frame"] != main["world_frame"]:
        others[0]["odometry_topic"] = USUAL_ODOMETRY if is_read else "odometry/local"
        return {NODE: main, f"{NODE}_odom": others[0]}
    nodes = {NODE: main}
    for number, other in enumerate(others, start=2):
        other["odometry_topic"] = f"{USUAL_ODOMETRY}_{number}"
        nodes[f"{NODE}_{number}"] = other
    return nodes


def _summary(section: Section, name: str, parameters: Parameters) -> str:
    sensors = [key.split(".")[1] for key in parameters if key.endswith(".type")]
    model, world = parameters["model"], parameters["world_frame"]
    return one_line(
        f"{section.name} becomes {name}: model {model} in {world}, "
        f"with {', '.join(sensors)}, on {parameters.get('odometry_topic', USUAL_ODOMETRY)}."
    )


def _account(section: Section) -> Iterator[str]:
    if dropped := section.dropped():
        yield one_line(f"Dropped from {section.name}:")
        for why, keys in dropped.items():
            yield from wrapped(f"{', '.join(keys)}: {why}.", "  ")
    if section.advice:
        yield one_line(f"To check in {section.name}:")
        for advice in dict.fromkeys(section.advice):
            yield from wrapped(advice, "  ")
