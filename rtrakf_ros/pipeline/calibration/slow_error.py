"""The slow error of a position or a heading as states, where other sensors can tell it from motion.

Each field has two Gauss-Markov terms. Their variances are learned, as multiples of the sensor's
accuracy. The data cannot reveal an error that outlasts the run, so what the sensor claims and its
scatter does not explain is a floor under the slower term. A term matters only when its sensor
reads, and so it moves on only then.
"""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rtrakf_ros.core import ExtendedTransition, Matrix, NoiseBlock, SlowError, Vector
from rtrakf_ros.pipeline.calibration.constants import HiddenStates
from rtrakf_ros.pipeline.measurements import Measurement
from rtrakf_ros.pipeline.outputs import Revision
from rtrakf_ros.pipeline.settings.spelling import as_vector

TIME_CONSTANTS = (60.0, 3.0)
"""In seconds: the sky and a map's errors, then multipath and a receiver's own smoothing."""
GUESS = 0.1
"""Each term's standard deviation, in units of the accuracy, from which learning starts."""
MULTIPATH = 0.2
"""That of a receiver's faster term. With less, its first wander passes for a mount or a heading."""
PLAIN_RECEIVER = {"x": 1.0, "y": 1.0, "z": 2.0}
"""The accuracy (m) of a receiver that claims none."""
PLAIN_COMPASS = 0.1
"""The same of a heading (rad). Its scatter says nothing of that, since most are smoothed."""
SETTLED = 30
"""After so many readings the learned scatter no longer depends on its guess."""
MOST_HEARD = 500
"""The scatter is known no better than from so many readings, since it changes."""
FLICKER = 2.0
"""A claimed variance that changes by more than this factor is of another error, as where a
satellite is lost. Less says nothing."""
MOST_OF_A_SIGHTING = 0.5
"""The most that is learned for landmarks. What all of them agree on is the robot's own error."""
UNSET = 1e-6
"""The standard deviation of a term before its sensor is first heard."""


class SlowTerms:
    """One sensor's slow error.

    Attributes:
        rows: The fields that have one.
        states: For each term, slowest first, the state of each of those fields.
        lasting: For each of them, the variance that is claimed and that the scatter leaves
            unexplained. It falls at once, and rises as the better fixes are forgotten.
        time_constants: Of the terms (s). A model may change them before the first reading.

    """

    def __init__(self, settings: Measurement, hidden: HiddenStates) -> None:
        fields = settings.fields
        self.rows = settings.place_rows or [settings.measures.index("yaw")]
        self._size, size = len(fields), len(self.rows)
        given, key = settings.slow_error, settings.key("slow_error")
        usual = [GUESS, MULTIPATH if settings.is_fix else GUESS]
        guesses = usual if given is None else as_vector(key, given, 2).tolist()
        self._guesses, self.time_constants = guesses, TIME_CONSTANTS
        # A range's offset is a state already, and takes the place of the slower term.
        has_offsets = all(settings.declared[row].offset_sigma for row in self.rows)
        self._terms = [1] if has_offsets and settings.locates else [0, 1]
        self._blocks = [f"{settings.name}.slow_{TIME_CONSTANTS[term]:g}s" for term in self._terms]
        self.states = [
            [hidden.state((block, row), UNSET) for row in self.rows] for block in self._blocks
        ]
        # The faster block drives both terms, since no such error is smaller on the longer scale.
        self._columns: list[list[list[int]]] = [[] for _ in self._terms]
        for index, (term, name) in enumerate(zip(self._terms, self._blocks, strict=True)):
            axes = size * (index + 1)
            columns = hidden.noise(
                NoiseBlock(
                    name,
                    guesses[term] ** 2 * np.eye(axes),
                    "scaled",
                    ceiling=max(MOST_OF_A_SIGHTING, guesses[term]) ** 2
                    if settings.landmarks
                    else None,
                    retroactive=True,
                    shown_by=[settings.name],
                ),
                axes,
            )
            for driven in range(index + 1):
                self._columns[driven].append(columns[driven * size : (driven + 1) * size])
        self._unclaimed = None
        if settings.is_fix and not settings.own_kind:
            self._unclaimed = [PLAIN_RECEIVER[fields[row]] ** 2 for row in self.rows]
        self._heard = self._claims = self._repeated_at = 0
        self._latest = math.nan
        self._white_share = [0.0] * size
        self._unit = [0.0 if settings.locates else PLAIN_COMPASS**2] * size
        """The accuracy where none is claimed. Until the scatter is known it is zero."""
        self._claimed, self._mean_share = [0.0] * size, [0.0] * size
        self._accuracy, self._floor = [0.0] * size, [0.0] * size
        self.restart()

    def restart(self) -> None:
        """Forget the errors, and keep their sizes."""
        self._stamp, self.lasting = -math.inf, [math.inf] * len(self.rows)
        self.last_step: ExtendedTransition | None = None
        """The transition that `advance` has written into."""
        self._levels = [[0.0] * len(self.rows) for _ in self._terms]

    def note_scatter(self, R: Matrix, y: Vector) -> None:
        """Take note of the white noise that has been learned, and of the reading."""
        self._heard += 1
        before, self._latest = self._latest, y.item(self.rows[0])
        if before == self._latest:
            self._repeated_at = self._heard
        if self._heard < SETTLED:
            return
        scatter = [R.item(row, row) for row in self.rows]
        if self._heard == SETTLED and not any(self._unit):
            self._unit = scatter
        # Two standard errors, so that a claim which is all white noise leaves nothing over.
        margin = 1.0 + 2.0 * math.sqrt(2.0 / min(self._heard, MOST_HEARD))
        # The error of a value that is rounded or held lasts, though it is learned as noise.
        is_white = self._heard - self._repeated_at >= SETTLED
        # A burst of noise does not explain the claim away, so its mean so far is a bound.
        weight = 1.0 / min(self._heard - SETTLED + 1, MOST_HEARD)
        for i, (white, claimed) in enumerate(zip(scatter, self._claimed, strict=True)):
            share = min(white / claimed, margin) if claimed and is_white else 0.0
            mean = self._mean_share[i] = self._mean_share[i] + weight * (
                share - self._mean_share[i]
            )
            self._white_share[i] = min(margin * min(share, mean), 1.0)

    def advance(self, transition: ExtendedTransition, now: float, claim: Matrix | None) -> None:
        """Write into a transition how the error has changed since the sensor was last heard."""
        F, loading, _, _, known = transition
        assert known is not None
        self.last_step = transition
        elapsed, self._stamp = now - self._stamp, now
        self._take_claim(claim, elapsed)
        for term, states, columns, levels in zip(
            self._terms, self.states, self._columns, self._levels, strict=True
        ):
            decay = math.exp(-elapsed / self.time_constants[term])
            for i, state in enumerate(states):
                floor = self._floor[i] if term == 0 else 0.0
                level = floor + GUESS**2 * self._accuracy[i]
                kept, renewed = decay, 1.0 - decay * decay
                if level and not levels[i] / FLICKER < level < levels[i] * FLICKER:
                    # The smaller of the two errors is a part of the larger.
                    ratio = min(level, levels[i]) / max(level, levels[i])
                    kept *= ratio if level < levels[i] else 1.0
                    renewed, levels[i] = 1.0 - decay * decay * ratio, level
                levels[i] += (1.0 - decay) * (level - levels[i])
                F[state, state] = kept
                for block in columns:
                    loading[state, block[i]] = math.sqrt(renewed * self._accuracy[i])
                known[state] += renewed * (floor + UNSET**2)

    def _take_claim(self, claim: Matrix | None, elapsed: float) -> None:
        """Follow a claim slowly, since its flicker says little, but a real change at once."""
        self._claims += 1
        renewed = -math.expm1(-elapsed / TIME_CONSTANTS[0])
        weight = max(1.0 / self._claims, renewed)
        for i, row in enumerate(self.rows):
            declared = claimed = 0.0 if claim is None else claim.item(row, row)
            if not claimed and self._unclaimed:
                claimed = self._unclaimed[i]
            self._claimed[i], usual = claimed, self._accuracy[i]
            if usual / FLICKER < claimed < usual * FLICKER:
                claimed = usual + weight * (claimed - usual)
            self._accuracy[i] = claimed or self._unit[i]
            self._floor[i] = claimed * (1.0 - self._white_share[i])
            lasting = self._floor[i] if declared else 0.0
            earlier = min(self.lasting[i], lasting)
            self.lasting[i] = earlier + renewed * (lasting - earlier)

    def multiples(self, noise: Mapping[str, Matrix]) -> list[float]:
        """Return both terms' standard deviations in units of the accuracy, as `slow_error` is."""
        multiples = list(self._guesses)
        for term, block in zip(self._terms, self._blocks, strict=True):
            multiples[term] = math.sqrt(noise[block][0, 0])
        return multiples

    def summary(self, multiples: Sequence[float]) -> SlowError:
        """Return the terms as one error, which lasts as long as they do on average."""
        accuracy = np.array(self._accuracy)
        parts: list[Vector] = [
            sum(m * m for m in multiples[term:]) * accuracy + (term == 0) * np.array(self._floor)
            for term in self._terms
        ]
        weights = [part.sum() + UNSET**2 for part in parts]
        lasting = np.average([self.time_constants[term] for term in self._terms], weights=weights)
        sigma = np.zeros(self._size)
        sigma[self.rows] = np.sqrt(sum(parts))
        return SlowError(sigma, float(lasting), 1.0)


class LastingFloor:
    """Keeps a position's published variance above the lasting part of what its sensors claim.

    The filter takes that part to change within minutes, and averages it away. It may never change.
    """

    def __init__(
        self, sensors: Iterable[tuple[Measurement, SlowTerms | None]], state_names: Sequence[str]
    ) -> None:
        locating = [(sensor, slow) for sensor, slow in sensors if sensor.may_locate]
        self._axes: dict[int, list[tuple[SlowTerms, int]]] = {}
        if all(slow and not sensor.ranges for sensor, slow in locating):
            for sensor, slow in locating:
                assert slow
                for i, row in enumerate(slow.rows):
                    state = state_names.index(sensor.measures[row])
                    self._axes.setdefault(state, []).append((slow, i))
        self.revisions: list[Revision] = []

    def refresh(self) -> None:
        """Take up what the sensors claim now."""
        floors = []
        for state, terms in self._axes.items():
            if information := sum(1.0 / (slow.lasting[i] or UNSET**2) for slow, i in terms):
                floors.append((state, 1.0 / information))
        self.revisions = [functools.partial(_floored, floors)] if floors else []


def _floored(floors: list[tuple[int, float]], x: Vector, P: Matrix) -> tuple[Vector, Matrix]:
    raised = P
    for state, floor in floors:
        if P.item(state, state) < floor:
            raised = P.copy() if raised is P else raised
            raised[state, state] = floor
    return x, raised
