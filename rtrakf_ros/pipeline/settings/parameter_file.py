"""Reading and writing ROS 2 parameter files, without ROS."""

import codecs
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import yaml

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.settings.parameters import FORMAT_VERSION, Settings

MAX_FILE_BYTES = 4 << 20
# Above the largest system's needs: a 64×64 matrix is 4,096 values, or 100 kB as one text.
_MAX_VALUES = 50_000
_MAX_VALUE_CHARACTERS = 250_000
# Only these may be larger, with a row and a column for each unknown.
_LARGE_MATRICES = re.compile("initial_theta_covariance|residual_covariance")
_LARGE_FACTOR = 20
_MAX_DEPTH = 50
_SECTION = "ros__parameters"
_DEFAULT_NODE = "rtrakf"
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Tuned(dict[str, object]):
    """Parameters by their dotted names, and remarks on some of them for a file to show."""

    def __init__(self, parameters: Mapping[str, object]) -> None:
        super().__init__(parameters)
        self.remarks: dict[str, str] = {}


def load_parameter_file(path: str | Path, node_name: str | None = None) -> dict[str, object]:
    """Return a file's parameters under dotted names.

    `node_name`, such as "/robot/rtrakf", selects the sections that apply, as ROS would. Without
    it, the file may be for any one node. A file with no `ros__parameters` is read as it stands.
    """
    try:
        entries = _entries(read_yaml(Path(path)))
        return _parameters_for(entries, node_name)
    except OSError as error:
        raise SettingsError(f"{path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f" line {error.problem_mark.line + 1}:" if error.problem_mark else ""
        raise SettingsError(f"{path}:{line} not valid YAML: {error.problem}") from None
    except (ValueError, yaml.YAMLError) as error:
        raise SettingsError(f"{path}: {' '.join(str(error).split())}") from None
    except RecursionError:
        raise SettingsError(f"{path}: nested too deeply") from None


def format_parameter_file(parameters: Mapping[str, object]) -> str:
    """Check the parameters and spell them so that ROS and PyYAML read the same values."""
    given = {"format_version": FORMAT_VERSION, **Settings.from_parameters(parameters).given}
    lines = ["/**:", f"  {_SECTION}:"]
    remarks = parameters.remarks if isinstance(parameters, Tuned) else {}
    opened: set[tuple[str, ...]] = set()
    for name in sorted(given, key=lambda name: name.rpartition(".")[0]):
        *parents, last = name.split(".")
        for depth, parent in enumerate(parents):
            if (section := tuple(parents[: depth + 1])) not in opened:
                opened.add(section)
                lines.append(f"{'  ' * (depth + 2)}{parent}:")
        lines.append(f"{'  ' * (len(parents) + 2)}{last}: {_spell(given[name])}")
        if name in remarks:
            lines[-1] += f"  # {remarks[name]}"
    return "\n".join(lines) + "\n"


def write_parameter_file(path: str | Path, parameters: Mapping[str, object]) -> None:
    """Check the parameters, and write them atomically."""
    write_atomically(path, format_parameter_file(parameters))


def write_atomically(path: str | Path, text: str) -> None:
    """Whenever the process dies, the path holds the old file or the new."""
    target = Path(path).expanduser().resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _spell(value: object) -> str:
    if isinstance(value, np.ndarray):
        return _spell_matrix(value)
    if isinstance(value, float):
        # Without a decimal point, PyYAML takes 1e-05 for text.
        return re.sub(r"^(-?\d+)e", r"\1.0e", repr(value))
    if isinstance(value, (list, tuple)):
        return "[" + ", ".join(map(_spell, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def _spell_matrix(matrix: Any) -> str:
    """ROS has no nested lists, so rows that must keep their shape go in quotes."""
    spelled = _spell(matrix.tolist())
    return f'"{spelled}"' if matrix.ndim == 2 else spelled


if TYPE_CHECKING or not yaml.__with_libyaml__:
    from yaml import SafeLoader
else:
    from yaml import CSafeLoader as SafeLoader  # The parser that ROS uses, and much the faster.


class _Loader(SafeLoader):
    """Keeps keys as text, refuses a repeated one, and has no octal or base-60 numbers."""

    allows_repeats = False

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            line = key.start_mark.line + 1
            if not isinstance(key, yaml.ScalarNode):
                raise ValueError(f"line {line}: a key must be a name")
            if key.value in seen and not self.allows_repeats:
                raise ValueError(f"line {line}: '{key.value}' is given twice")
            seen.add(key.value)
        self.flatten_mapping(node)
        return {key.value.strip(): self.construct_object(value, deep) for key, value in node.value}

    def construct_number(self, node: yaml.ScalarNode) -> object:
        for convert in (int, float):
            try:
                return convert(node.value)
            except ValueError:
                continue
        return node.value


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", _Loader.construct_number)


class _LenientLoader(_Loader):
    allows_repeats = True


def read_yaml(path: Path, *, repeats: bool = False) -> object:
    """Return a file's one document, however it was saved. With `repeats` the last value wins."""
    with path.expanduser().open("rb") as file:
        data = file.read(MAX_FILE_BYTES + 1)
    if len(data) > MAX_FILE_BYTES:
        raise ValueError(f"larger than {MAX_FILE_BYTES >> 20} MiB; is it a parameter file?")
    text = _decode(data).replace("\u00a0", " ").rstrip("\x1a")
    text = _without_tabs(text) if "\t" in text else text
    try:
        _check_size(text)
        loader = _LenientLoader if repeats else _Loader
        documents = [d for d in yaml.load_all(text, loader) if d is not None]
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # libyaml looks ahead, and may notice first.
            raise ValueError("nested too deeply") from None
        if error.problem_mark and error.problem_mark.index >= len(text.rstrip()):
            error.problem_mark = error.context_mark  # Where the unclosed thing begins.
        raise
    if len(documents) != 1:
        raise ValueError(f"expected one YAML document with parameters, found {len(documents)}")
    return documents[0]


def _check_size(text: str) -> None:
    """Refuse data that is no parameter file before it is built. An alias counts as its content."""
    count, factor = 0, _LARGE_FACTOR if _LARGE_MATRICES.search(text) else 1
    most_values, most_characters = _MAX_VALUES * factor, _MAX_VALUE_CHARACTERS * factor
    sizes: dict[str | None, int] = {}
    opened: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _Loader):
        count += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            sizes[anchor] = count - start
        elif isinstance(event, yaml.ScalarEvent) and len(event.value) > most_characters:
            raise ValueError(
                f"a value is over {most_characters:,} characters; is it a parameter file?"
            )
        if len(opened) > _MAX_DEPTH:
            raise ValueError("nested too deeply")
        if count > most_values:
            raise ValueError(f"more than {most_values:,} entries; is it a parameter file?")


def _without_tabs(text: str) -> str:
    """YAML forbids tabs. Alone they are clear enough, but beside spaces their width is a guess."""
    lines = [line.partition("#")[0].rstrip() for line in text.splitlines()]
    indents = [line.removesuffix(line.lstrip()) for line in lines]
    if any(" " in indent for indent in indents):
        for number, indent in enumerate(indents, start=1):
            if "\t" in indent:
                raise ValueError(f"line {number} is indented with a tab; use spaces throughout")
    return text.expandtabs(2)


def _decode(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return data.decode(encoding)
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("utf-8", errors="replace")
    # A legacy code page does no harm in comments, but in a value we could only guess.
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in line.partition("#")[0]:
            raise ValueError(f"line {number} is not UTF-8; save the file as UTF-8")
    return text


def _entries(document: object) -> list[tuple[tuple[str, ...], object]]:
    if not isinstance(document, dict):
        raise ValueError("expected 'name: value' lines under '/**:' and 'ros__parameters:'")
    return list(_walk(document, ()))


def _walk(value: object, keys: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], object]]:
    if isinstance(value, dict) and value:
        for key, child in value.items():
            yield from _walk(child, (*keys, key))
    else:
        yield keys, None if isinstance(value, dict) else value


def _parameters_for(
    entries: list[tuple[tuple[str, ...], object]], node_name: str | None
) -> dict[str, object]:
    if not any(_SECTION in keys for keys, _ in entries):
        entries = [(("/**", _SECTION, *keys), value) for keys, value in entries]
    sections: dict[str, dict[str, object]] = {}
    for keys, value in entries:
        if _SECTION not in keys:
            raise ValueError(f"'{keys[-1]}' is outside '{_SECTION}'; check its indentation")
        split = keys.index(_SECTION)
        section = sections.setdefault("/" + "/".join(key.strip("/") for key in keys[:split]), {})
        if name := ".".join(keys[split + 1 :]):
            if name in section:
                raise ValueError(f"'{name}' is given twice")
            section[name] = value
    node = "/" + (node_name or _intended_node(list(sections))).strip("/")
    chosen = [section for key, section in sections.items() if _matches(key, node)]
    if not chosen:
        raise ValueError(
            f"its parameters are for {', '.join(sections)}, not for {node}; key them '/**'"
        )
    return {name: value for section in chosen for name, value in section.items()}


def _intended_node(keys: list[str]) -> str:
    named = [key for key in keys if not key.endswith("*")]
    ours = [key for key in named if key.endswith("/" + _DEFAULT_NODE)] or named
    if len(ours) > 1:
        raise ValueError(f"it configures several nodes ({', '.join(ours)}); keep one")
    return (ours or keys)[0].replace("**", "any").replace("*", "any")


def _matches(key: str, node: str) -> bool:
    wildcards = {"**": r"(/[^/]+)*", "*": r"/[^/]+"}
    parts = [wildcards.get(part, "/" + re.escape(part)) for part in key.strip("/").split("/")]
    return re.fullmatch("".join(parts), node) is not None
