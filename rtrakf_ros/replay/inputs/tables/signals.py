"""The columns of a user's own plant: outputs ``y0``…, controls ``u0``… and ``true_NAME``."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from rtrakf_ros.core.checks import MAX_OUTPUTS
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.tables import columns as named
from rtrakf_ros.replay.inputs.tables.columns import Column
from rtrakf_ros.replay.inputs.tables.numbers import is_missing, is_number
from rtrakf_ros.replay.wording import counted, listed

Found = dict[str, list[Column]]

OUTPUT, CONTROL = "y", "u"
TRUE = "true "
"""Before a state's name, its role. The space keeps it apart from a position's ``true_x``."""

_NOUNS = {OUTPUT: "output", CONTROL: "control"}
_NUMBERED_ROLE = re.compile(r"[yu](0|[1-9]\d{0,2})")
_NUMBERED = re.compile(r"([yu])_?(\d{1,3})?", re.IGNORECASE)
# Not "ref", as for positions: beside a controller, that is the setpoint.
_MARK = "(?:ground_?truth|truth|true|gt)"
_MARKED = re.compile(rf"(?i:{_MARK}_(.+)|(.+?)_{_MARK})|[Tt]rue([A-Z].*)")
_BRACKETED = re.compile(r"(.+?)\s*(\[(?!\d+\])[^\[\]]*\]|\((?!\d+\))[^()]*\))")
_SHORT_UNIT = re.compile(r"[^\s/]{1,4}(/[^\s/]{1,4})*")
_ELECTRICAL_AND_FORCE = ("V", "mV", "A", "mA", "W", "N", "Nm", "K", "Pa", "Hz", "rpm")
_TIME_ROLES = ("t", "nanoseconds", "date", "hour", "minute", *named.DATE_PARTS)


class PlantShape(NamedTuple):
    """What to look for in a table. One with no outputs is a file of truth alone."""

    outputs: int
    controls: int
    states: Sequence[str]

    def roles(self, letter: str) -> list[str]:
        """Return ``y0``, ``y1``, … or ``u0``, ``u1``, …."""
        return [f"{letter}{i}" for i in range(self.outputs if letter == OUTPUT else self.controls)]

    @property
    def usual_columns(self) -> list[str]:
        """The headings that need no ``--columns``."""
        truth = [f"true_{name}" for name in self.states if not self.outputs]
        return ["t", *self.roles(OUTPUT), *self.roles(CONTROL), *truth]


def is_signal(role: str) -> bool:
    """Tell whether a role is an output, a control or a true state."""
    return role.startswith(TRUE) or _NUMBERED_ROLE.fullmatch(role) is not None


def is_user_role(role: str) -> bool:
    """Tell whether ``--columns`` can take a role for a plant."""
    return _NUMBERED_ROLE.fullmatch(role) is not None or bool(re.fullmatch("true_.+", role))


def check_choices(chosen: Collection[str], plant: PlantShape) -> None:
    """Refuse a role of ``--columns`` that the plant does not have."""
    known = [*plant.roles(OUTPUT), *plant.roles(CONTROL)]
    for role in chosen:
        if role not in (*named.USER_ROLES, *known) and _state_of(role, plant.states) is None:
            known += [f"true_{name}" for name in plant.states]
            raise ReplayError(f"--columns: the model has no {role}; it has {listed(known, 12)}")


def find_roles(
    headings: Sequence[str], chosen: Mapping[str, str], plant: PlantShape | None
) -> Found:
    """Return the columns for each role; none if they lack the time, the readings or a choice.

    Without a ``plant``, a table that has no position shows by its headings what it holds.
    """
    found = named.find_columns(headings, chosen)
    if plant is None and (chosen.keys() - {*named.USER_ROLES} or not _has_position(found)):
        plant = _implied(headings, chosen)
    signals = _signals(headings, chosen, plant, _has_position(found)) if plant else {}
    if plant and not _position_wins(found, signals, chosen, plant):
        if not any(role[0] == OUTPUT or not plant.outputs for role in signals):
            return {}
        found = {role: columns for role, columns in found.items() if role in _TIME_ROLES}
    elif not _has_position(found):
        return {}
    elif plant:
        signals = {role: columns for role, columns in signals.items() if role[0] != OUTPUT}
        signals |= _true_positions(found, plant)
    if len(times := found.get("t", ())) > 1 and plant:  # T may be a temperature.
        found["t"] = [column for column in times if column.heading not in plant.states] or [*times]
    found = {r: c for r, c in found.items() if r in named.USER_ROLES or not is_user_role(r)}
    states = plant.states if plant else ()
    unmet = (r for r in chosen if r not in found and _own_role(r, states) not in signals)
    return {} if "t" not in found or any(unmet) else found | signals


def review(
    columns: Mapping[str, Column], headings: Sequence[str], plant: PlantShape
) -> Iterator[str]:
    """Yield notes on how the columns were taken, or refuse ones that are for another plant."""
    used = {column.position for column in columns.values()}
    spare = {letter: _numbered(headings, letter, used) for letter in _NOUNS}
    for letter, noun in _NOUNS.items():
        wanted = plant.roles(letter)
        has = [columns[role].heading for role in wanted if role in columns]
        more = [own[0].heading for index, own in spare[letter].items() if index is not None]
        is_by_heading = any(_index(heading, letter) is not None for heading in has)
        if (more and is_by_heading) or (letter == OUTPUT and 0 < len(has) < len(wanted)):
            raise ReplayError(
                f"the matrices have {counted(len(wanted), noun)} ({listed(wanted)}), but the table "
                f"has {listed(has + more)}; change one of them, or choose by number, as in "
                f"--columns {wanted[-1]}=2"
            )
        if has and wanted[0] in columns and _index(has[0], letter) == 1:
            yield f"{has[0]!r} was read as {wanted[0]}, since the {noun}s count from 0."
        if more and wanted and not has and letter == OUTPUT:
            yield f"The position was read, and not {more[0]!r}; --columns y0=NAME changes that."
        if more and plant.outputs and not wanted:
            yield f"{listed(more)} had no effect, since the model has no control; set G or B."
    spares = (heading for position, heading in enumerate(headings) if position not in used)
    if stray := [h for h in spares if any(_marked(name) for name, _ in _readings(h))]:
        yield (
            f"No state goes with {listed(stray)}, since the states are {listed(plant.states)}; "
            "set state_names, or map them with --columns true_STATE=NAME."
        )


def unit_in(cell: str) -> str | None:
    """Return what a row of units says of a signal."""
    unit = cell.strip("()[] ")
    is_short = _SHORT_UNIT.fullmatch(unit) and not (is_missing(unit) or is_number(unit))
    return unit if is_short else named.unit_named(unit)


def _has_position(found: Found) -> bool:
    return "x" in found or "range" in found or {"latitude", "longitude"} <= found.keys()


def _position_wins(
    found: Found, signals: Found, chosen: Mapping[str, str], plant: PlantShape
) -> bool:
    """Tell whether y is the position, for a table that may have ``y0`` too.

    Where both would do, the position keeps the meaning that it has always had.
    """
    positions = {role for kind in named.MEASUREMENTS for role in kind}
    outputs = plant.roles(OUTPUT)
    if not _has_position(found) or not chosen.keys().isdisjoint(outputs):
        return False
    if not chosen.keys().isdisjoint(positions) or not signals.keys() >= {*outputs} or not outputs:
        return True
    level = len(found.keys() & positions - {"z", "altitude"})
    return not plant.controls and plant.outputs in (level, len(found.keys() & positions))


def _true_positions(found: Found, plant: PlantShape) -> Found:
    """States named x, y and z also answer to all that a true position may be called."""
    prefix = "true_" if plant.outputs or "true_x" in found else ""
    axes = (axis for axis in named.CARTESIAN if axis in plant.states and prefix + axis in found)
    return {TRUE + axis: found[prefix + axis] for axis in axes}


def _signals(
    headings: Sequence[str], chosen: Mapping[str, str], plant: PlantShape, has_position: bool
) -> Found:
    found = {
        _own_role(role, plant.states): [_column(c.position, c.heading) for c in columns]
        for role, name in chosen.items()
        if is_signal(_own_role(role, plant.states))
        and (columns := named.chosen_columns(headings, name))
    }
    taken = {c.position for name in chosen.values() for c in named.chosen_columns(headings, name)}
    by_heading: Found = {}
    for letter in _NOUNS:
        roles, numbered = plant.roles(letter), _numbered(headings, letter, taken)
        # Beside an x, a bare y is the other coordinate.
        bare = numbered.pop(None, None) if letter == CONTROL or not has_position else None
        if bare and len(roles) == 1 and not numbered:
            numbered = {0: bare}
        first = int(numbered.keys() - {None} == {*range(1, len(roles) + 1)})  # As in MATLAB.
        first *= chosen.keys().isdisjoint(roles)
        by_heading |= {r: numbered[i] for i, r in enumerate(roles, first) if i in numbered}
    bare_states: Found = {}
    for position, heading in enumerate(headings):
        for name, unit in _readings(heading) if position not in taken else ():
            marked = _marked(name)
            if (marked or not plant.outputs) and (state := _state(marked or name, plant.states)):
                # A single letter differs by its case: T is not the time t.
                if marked or len(name) > 1 or name == state:
                    own = by_heading if marked else bare_states
                    own.setdefault(TRUE + state, []).append(Column(position, heading, unit))
                break
    has_marks = any(role.startswith(TRUE) for role in by_heading)
    by_heading |= {} if has_marks else bare_states
    asked = {_own_role(role, plant.states) for role in chosen}
    return {role: columns for role, columns in by_heading.items() if role not in asked} | found


def _implied(headings: Sequence[str], chosen: Mapping[str, str]) -> PlantShape:
    sizes = []
    for letter in _NOUNS:
        asked = {int(role[1:]) for role in chosen if role[0] == letter and is_signal(role)}
        indices = asked or {index or 0 for index in _numbered(headings, letter, ())}
        sizes.append(min(max(indices, default=-1) + (bool(asked) or 0 in indices), MAX_OUTPUTS))
    marked = (_marked(name) for heading in headings for name, _ in _readings(heading)[-1:])
    states = [role.removeprefix("true_") for role in chosen if role.startswith("true_")]
    states += filter(None, marked)
    return PlantShape(max(sizes[0], 1), sizes[1], list(dict.fromkeys(states)))


def _numbered(
    headings: Sequence[str], letter: str, taken: Collection[int]
) -> dict[int | None, list[Column]]:
    """Return the columns such as ``y0``, ``Y_0`` or ``y[0]`` by number, and a bare one by None."""
    found: dict[int | None, list[Column]] = {}
    for position, heading in enumerate(headings):
        for name, unit in _readings(heading) if position not in taken else ():
            if (match := _NUMBERED.fullmatch(name)) and match[1].lower() == letter:
                index = int(match[2]) if match[2] else None
                found.setdefault(index, []).append(Column(position, heading, unit))
                break
    return found


def _index(heading: str, letter: str) -> int | None:
    return next(iter(_numbered([heading], letter, ())), None)


def _column(position: int, heading: str) -> Column:
    return Column(position, heading, next((unit for _, unit in _readings(heading)[-1:]), None))


@lru_cache(maxsize=1 << 14)
def _readings(heading: str) -> Sequence[tuple[str, str | None]]:
    """Return the name and unit that a heading may mean: ``a_rad_s`` is that, or ``a`` in rad/s."""
    if len(heading) > named.LONGEST_HEADING:
        return []
    if bracketed := _BRACKETED.fullmatch(heading):
        return [(_plain(bracketed[1]), unit_in(bracketed[2]))]
    words = _plain(heading).split("_")
    readings: list[tuple[str, str | None]] = [("_".join(words), None)]
    for end in range(len(words) - 1, 0, -1):
        if not (words[end] in _ELECTRICAL_AND_FORCE or named.unit_named(words[end])):
            break
        if not re.fullmatch(_MARK, "_".join(words[:end]), re.IGNORECASE):
            readings.append(("_".join(words[:end]), "/".join(words[end:])))
    return readings


def _plain(name: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", name))


def _marked(name: str) -> str | None:
    """Return NAME from ``true_NAME`` and the like."""
    match = _MARKED.fullmatch(name)
    return match and (match[1] or match[2] or match[3])


def _state(name: str, states: Sequence[str]) -> str | None:
    """Return the state of this name; failing that, the only one that is spelled much like it."""

    def loosely(text: str) -> str:
        return _plain(text).replace("_", "").casefold()

    alike = [state for state in states if loosely(state) == loosely(name)]
    alike = [state for state in alike if state == name] or alike
    return alike[0] if len(alike) == 1 else None


def _state_of(role: str, states: Sequence[str]) -> str | None:
    return _state(role.removeprefix("true_"), states) if role.startswith("true_") else None


def _own_role(role: str, states: Sequence[str]) -> str:
    """Return the role under which a choice of ``--columns`` is found."""
    state = _state_of(role, states)
    return role if state is None else TRUE + state
