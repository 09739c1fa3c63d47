"""Read a stamped `system`, and say which of its fields are not used."""

from collections.abc import Iterator
from typing import Any

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.pipeline.messages.arrays import decode_stamped, shaped
from rtrakf_ros.pipeline.system.plant import CONTINUOUS, DISCRETE, Plant

MOST_NAMED = 8
"""So many unused fields are remembered: the names are the sender's, and so have no bound."""
LONGEST_NAME = 40
"""Characters of a name that a warning repeats."""
_OPTIONAL = ("D", "noise_input")
"""A plant runs without these, so one of the wrong size does not cost the rest of its message."""
_USUAL_NAMES = {"C": "H", "Q": "the parameter Q0", "R": "the parameter R0", "u": "'control'"}


class SystemReader:
    """Gives a message's matrices by name. The first with F or A settles the form of the plant."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._unused: dict[str, str] = {}

    def read(self, message: Any) -> tuple[dict[str, Matrix], None]:
        plant, flat = self._plant, decode_stamped(message)
        form = plant.form or self._form_of(flat)
        usable = {name: plant.shapes[name] for name in (*(form or DISCRETE), "H", *_OPTIONAL)}
        for name, array in flat.items():
            if reason := self._objection(name, array, usable):
                usable.pop(name, None)
                if len(self._unused) < MOST_NAMED:
                    self._unused.setdefault(name[:LONGEST_NAME], reason)
        matrices = shaped(flat, usable)
        plant.form = form
        return matrices, None

    def complaints(self) -> Iterator[str]:
        for name, reason in self._unused.items():
            yield f"The field '{name}' on 'system' is not used: {reason}."

    def _form_of(self, flat: dict[str, Vector]) -> tuple[str, str] | None:
        for place in range(2 if self._plant.m else 1):
            for form in (DISCRETE, CONTINUOUS):
                if form[place] in flat:
                    return form
        return None

    def _objection(self, name: str, array: Vector, usable: dict[str, tuple[int, int]]) -> str:
        if name not in self._plant.shapes:
            meant = f"; use {_USUAL_NAMES[name]} for it" if name in _USUAL_NAMES else ""
            return f"the fields are F, G, H, A, B, D and noise_input{meant}"
        rows, columns = self._plant.shapes[name]
        if not columns:
            return "the plant has no control; set control_size" if array.size else ""
        if name not in usable:
            return "the plant has " + ("F and G" if name in CONTINUOUS else "A and B") + " instead"
        if name in _OPTIONAL and array.size != rows * columns:
            sizing = "; the parameter noise_input sets its shape" if name == "noise_input" else ""
            return f"it has {array.size} entries, not {rows}×{columns}{sizing}"
        return ""
