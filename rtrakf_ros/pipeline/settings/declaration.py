"""How a setting is declared, and how a given value is checked against its declaration."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.settings.spelling import is_list, parse_matrix, parse_number

Kind = Literal["bool", "int", "float", "text", "names", "matrix"]

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Declaration:
    """One parameter. A default of None means that the description says what happens instead."""

    name: str
    kind: Kind
    default: object
    description: str
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False
    """Whether it may change while the filter runs."""
    group: str = ""
    keyed: bool = False
    """Whether it is a table, with one parameter `NAME.ID` for each entry."""

    def parse(self, value: object) -> Any:
        """Convert a given value to this setting's type, or raise SettingsError."""
        try:
            parsed = _PARSERS[self.kind](value)
        except ValueError as error:
            raise SettingsError(f"{self.name}: {error}") from None
        if self.choices:
            parsed = parsed.lower()
        if not self._allows(parsed):
            raise SettingsError(f"{self.name}: expected {self.allowed}, got {value!r}")
        return parsed

    @property
    def allowed(self) -> str:
        """The choices or the range in words; "" where any value of the type will do."""
        if self.choices:
            return "one of " + ", ".join(self.choices)
        if self.minimum is None:
            return ""
        if self.maximum is None:
            return f"at least {self.minimum:g}"
        return f"{self.minimum:g} to {self.maximum:.10g}"

    def _allows(self, value: Any) -> bool:
        if self.choices:
            return value in self.choices
        too_low = self.minimum is not None and np.any(value < self.minimum)
        return not (too_low or (self.maximum is not None and np.any(value > self.maximum)))


def setting(kind: Kind, default: object, description: str, **details: Any) -> Any:
    """Declare a dataclass field as a parameter. `details` are further fields of Declaration."""
    declaration = Declaration("", kind, default, description, **details)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def later_setting(kind: Kind, default: object, description: str, **details: Any) -> Any:
    """Declare one that is given by keyword only, so that the released ones keep their places."""
    metadata = setting(kind, default, description, **details).metadata
    return dataclasses.field(default=default, metadata=metadata, kw_only=True)


def keyed_setting(kind: Kind, description: str, **details: Any) -> Any:
    """Declare a table of parameters, which is held by their IDs."""
    metadata = setting(kind, None, description, keyed=True, **details).metadata
    return dataclasses.field(default_factory=dict, metadata=metadata, kw_only=True)


def declared_in(holder: type, prefix: str = "") -> dict[str, Declaration]:
    """Collect a dataclass's declarations by field name. A group lasts until the next is named."""
    found, group = {}, ""
    for field in dataclasses.fields(holder):
        if declaration := field.metadata.get("declaration"):
            group = declaration.group or group
            name = prefix + field.name
            found[field.name] = dataclasses.replace(declaration, name=name, group=group)
    return found


def _parse_bool(value: object) -> bool:
    truth = _TRUTH.get(str(value).strip().lower())
    if truth is None:
        raise ValueError(f"expected true or false, got {value!r}")
    return truth


def _parse_int(value: object) -> int:
    number = parse_number(value)
    if not number.is_integer():
        raise ValueError(f"expected a whole number, got {value!r}")
    return int(number)


def _parse_text(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"expected text, got {value!r}; put it in quotes")
    return value.strip()


def _parse_names(value: object) -> tuple[str, ...]:
    if value is True:  # ROS's parser reads a bare y as true.
        return ("y",)
    if isinstance(value, Sequence) and is_list(value):
        names = tuple("y" if entry is True else _parse_text(entry) for entry in value)
    else:
        # A list on a command line may still have the quotes around each name.
        names = tuple(word.strip("'\"") for word in re.findall(r"[^\s,\[\]]+", _parse_text(value)))
    if len(set(names)) < len(names) or "" in names:
        raise ValueError(f"expected different, non-empty names, got {value!r}")
    return names


_PARSERS: dict[str, Callable[[object], Any]] = {
    "bool": _parse_bool,
    "int": _parse_int,
    "float": parse_number,
    "text": _parse_text,
    "names": _parse_names,
    "matrix": parse_matrix,
}
