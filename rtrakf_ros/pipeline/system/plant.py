"""A user's plant: its sizes and constant matrices, and what those in force make of a step."""

import math
from collections.abc import Mapping

import numpy as np

from rtrakf_ros.core import ContinuousModel, DivergenceError, Matrix, Transition, Vector
from rtrakf_ros.core.checks import MAX_INTERVAL, MAX_OUTPUTS, MAX_STATES
from rtrakf_ros.core.linalg import magnitude
from rtrakf_ros.pipeline.errors import SettingsError
from rtrakf_ros.pipeline.settings import Settings
from rtrakf_ros.pipeline.settings.spelling import as_matrix
from rtrakf_ros.pipeline.system.pairing import Step
from rtrakf_ros.pipeline.timing.clock import SECOND

DISCRETE, CONTINUOUS = ("F", "G"), ("A", "B")
"""The two forms of a plant, by the names of its dynamics and its control input."""
LARGEST_GROWTH = 1e8
"""Of an unstable mode over one gap. P grows by its square, and beyond that the next measurement
is lost in the rounding of the prediction."""


class Plant:
    """Checks every size before it makes a matrix.

    Attributes:
        form: DISCRETE or CONTINUOUS; None until the `system` topic has shown which.
        shapes: Of every matrix that a plant may have, by name.
        constants: Those that are parameters.
        awaited: Those of F, G and H, or of A, B and H, that are left to the `system` topic.

    """

    def __init__(self, settings: Settings) -> None:
        self.form = _form(settings)
        self.n, self.p, self.m = n, p, m = _sizes(settings)
        self.shapes = {
            "F": (n, n), "G": (n, m), "H": (p, n), "A": (n, n), "B": (n, m), "D": (p, m),
        }  # fmt: skip
        self.awaited = [
            name
            for name in (*(self.form or DISCRETE), "H")
            if getattr(settings, name) is None and self.shapes[name][1]
        ]
        is_plain = settings.input_format == "plain"
        if is_plain and (left := [name for name in CONTINUOUS if name in self.awaited]):
            raise SettingsError(f"{left[0]} is missing: a plain 'system' holds only F, G and H")
        self.k = _noise_width(settings, n, is_published=bool(self.awaited) and not is_plain)
        self.shapes["noise_input"] = n, self.k
        self.constants = {
            name: as_matrix(name, spelled, *shape)
            for name, shape in self.shapes.items()
            if (spelled := getattr(settings, name)) is not None
        }
        if self.k == n:
            self.constants.setdefault("noise_input", np.eye(n))
        self._model: ContinuousModel | None = None
        self._modelled: list[Matrix | None] = []

    def unknown(self, held: Mapping[str, Matrix], *, moves: bool) -> str | None:
        """Name a matrix that a step needs and does not have."""
        dynamics, control_input = self.form or DISCRETE
        needed = ["H"]
        if moves:
            needed += [dynamics, "noise_input", *[control_input] * ("u" in held)]
        return next((name for name in needed if name not in held), None)

    def transition(self, step: Step) -> Transition:
        """Return the way from the previous measurement to this one, or raise DivergenceError."""
        held = step.held
        if self.form is not CONTINUOUS:
            drive = held["G"].dot(held["u"]) if "u" in held else None
            return Transition(held["F"], held["noise_input"], drive)
        model, dt = self._model_of(held), _seconds(step.stamp_ns - step.start_ns)
        transition = model.transition(dt, held.get("u"))
        _check_growth(transition)
        if not step.replaced:
            return transition
        # Each control acts from its own stamp on. The noise does not depend on them.
        driven, start = np.zeros(self.n), step.start_ns
        for end, u in (*step.replaced, (step.stamp_ns, held.get("u"))):
            driven, start = model.moved(driven, _seconds(end - start), u), end
        return transition._replace(drive=driven)

    def _model_of(self, held: Mapping[str, Matrix]) -> ContinuousModel:
        A, B, gamma = matrices = [held["A"], held.get("B") if self.m else None, held["noise_input"]]
        if self._model is None:
            self._model = ContinuousModel(held["A"], B, gamma)
        elif any(new is not old for new, old in zip(matrices, self._modelled, strict=True)):
            self._model = self._model.replaced(A, B, gamma)
        self._modelled = matrices
        return self._model


def _check_growth(transition: Transition) -> None:
    if magnitude(transition.F) > LARGEST_GROWTH:  # Large entries may be a mere matter of units.
        growth = np.abs(np.linalg.eigvals(transition.F)).max()
        if growth > LARGEST_GROWTH:
            raise DivergenceError(
                f"A is unstable, and grows by {growth:.0e} over a gap of {transition.dt:.3g} s"
            )


def _seconds(interval_ns: int) -> float:
    return min(interval_ns / SECOND, MAX_INTERVAL)


def _form(settings: Settings) -> tuple[str, str] | None:
    discrete, continuous = (
        [name for name in form if getattr(settings, name) is not None]
        for form in (DISCRETE, CONTINUOUS)
    )
    if discrete and continuous:
        raise SettingsError(
            f"{continuous[0]}: cannot go with {discrete[0]}; give A and B for a plant in "
            "continuous time, or F and G for one in steps"
        )
    return DISCRETE if discrete else CONTINUOUS if continuous else None


def _either(discrete: Matrix | None, continuous: Matrix | None) -> Matrix | None:
    return continuous if discrete is None else discrete


def _sizes(settings: Settings) -> tuple[int, int, int]:
    """Return n, p and the length of u: as given, or else as the matrices imply."""
    control_input = _either(settings.G, settings.B)
    n = settings.state_size or _state_size(settings, control_input)
    p = settings.measurement_size
    if p is None and settings.H is not None:
        p = _other_side(settings.H, n, axis=0)
    elif p is None and settings.R0 is not None and settings.R0.ndim == 2:
        p = len(settings.R0)
    if p is None:
        raise SettingsError("measurement_size is missing: set it, or give H")
    m = settings.control_size
    if m is None and control_input is not None:
        m = _other_side(control_input, n, axis=1)
    elif m is None:
        m = 0 if settings.D is None or not settings.D.any() else _other_side(settings.D, p, axis=1)
    if max(n, m) > MAX_STATES or p > MAX_OUTPUTS:
        raise SettingsError(
            f"{n} states, {m} controls and {p} outputs exceed the limits of {MAX_STATES}, "
            f"{MAX_STATES} and {MAX_OUTPUTS}"
        )
    return n, p, m


def _state_size(settings: Settings, control_input: Matrix | None) -> int:
    if settings.state_names:
        return len(settings.state_names)
    if settings.x0 is not None and settings.x0.ndim:
        return int(settings.x0.size)
    dynamics = _either(settings.F, settings.A)
    for spelled, axis in ((dynamics, 0), (settings.H, 1), (settings.P0, 0), (control_input, 0)):
        if spelled is not None and spelled.ndim == 2:
            return int(spelled.shape[axis])
    if dynamics is None:
        raise SettingsError("state_size is missing: set it, give F or A, or list your sensors")
    side = math.isqrt(dynamics.size)
    return side if side * side == dynamics.size else int(dynamics.size)


def _noise_width(settings: Settings, n: int, *, is_published: bool) -> int:
    """Return the columns of Γ. Where it may come on `system`, the rows of Q0 can tell them."""
    name, k = "noise_input", n
    if settings.noise_input is not None:
        k = _other_side(settings.noise_input, n, axis=1)
    elif is_published and settings.Q0 is not None and settings.Q0.ndim == 2:
        name, k = "Q0", len(settings.Q0)
    if k > MAX_STATES:
        raise SettingsError(f"{name}: the limit is {MAX_STATES} columns, got {k}")
    return k


def _other_side(spelled: Vector | Matrix, n: int, axis: int) -> int:
    """Return the length along `axis` of a matrix whose other side is n."""
    if spelled.ndim == 2:
        return int(spelled.shape[axis])
    return n if spelled.ndim == 0 else max(int(spelled.size) // n, 1)
