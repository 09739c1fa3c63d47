"""How far each sensor says that the body has travelled and turned, over what another says."""

import cmath
import math
from collections import deque

import numpy as np

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.pipeline.integrity import wording
from rtrakf_ros.pipeline.integrity.monitor import NEVER, Monitor
from rtrakf_ros.pipeline.timing.clock import SECOND

SPANS = (1, 2, 4)
"""The seconds over which a track may be followed until its chord is clear of its noise."""
NOISE, CLAIM, LEAST_SPEED = 10.0, 2.0, 0.15
"""A clear chord exceeds so many times the noise, and the claim, and this speed (m/s)."""
LEAST_TURN = 0.12  # rad
ROUNDS, SAME = 3, 0.25
"""So many ratios, and one more for each second of their span, that agree within this share."""
MOST_RATIOS = 24
SOUND = {"travel": (0.7, 1.4), "turn": (0.35, 2.8)}
"""The ratios of sound sensors. Skid-steered wheels turn up to 2.5 times as much as their robot."""
OTHER_UNIT = 3.0
CRAB = 0.5
"""By how much (rad) a course may differ from the heading."""


class Signal:
    """The mean over each second of a level, or of a rate's integral. A track's is complex."""

    def __init__(self, monitor: Monitor, *quantities: str) -> None:
        self.monitor, self.name, self.quantities = monitor, monitor.name, quantities
        self.rows = [monitor.measures.index(quantity) for quantity in quantities]
        self.is_rate, self.is_track = monitor.is_rate[self.rows[0]], len(quantities) > 1
        self.means: deque[complex] = deque([math.nan] * 9, maxlen=2 * SPANS[-1] + 1)
        self._samples: list[tuple[int, complex]] = []
        self._raw = 0.0

    def digest(self, end: int) -> None:
        """Take in the latest readings, and add the mean of the second up to `end`."""
        monitor, samples, row = self.monitor, self._samples, self.rows[0]
        for stamp, values in monitor.batch:
            raw = value = complex(values[row], values[self.rows[-1]] * self.is_track)
            if cmath.isnan(value):
                continue
            if samples and stamp - samples[-1][0] > monitor.patience:
                samples.clear()
                self.means[-1] = math.nan
            if samples and self.is_rate:
                value = samples[-1][1] + value * (stamp - samples[-1][0]) / SECOND
            elif samples and not self.is_track:
                value = samples[-1][1] + wrap(value.real - self._raw)
            samples.append((stamp, value))
            self._raw = raw.real
        times = np.array([stamp - end for stamp, _ in samples]) / SECOND
        if not samples or times[0] > -0.95 or times[-1] < 0.0:
            self.means.append(math.nan)
        else:
            grid = np.arange(-0.95, 0.0, 0.1)
            self.means.append(complex(np.interp(grid, times, [v for _, v in samples]).mean()))
        del samples[: max(int(np.searchsorted(times, 0.0)) - 1, 0)]

    def change(self, span: int, ago: int = 0) -> complex:
        return self.means[-1 - ago] - self.means[-1 - ago - span]

    def mean(self, span: int, ago: int = 0) -> float:
        return sum(self.means[-1 - ago - k].real for k in range(span + 1)) / (span + 1)

    def clear_chord(self, span: int) -> float:
        monitor, row = self.monitor, self.rows[0]
        return max(NOISE * monitor.noise(row), CLAIM * monitor.claim(row, 0.0), LEAST_SPEED * span)

    def span(self) -> int:
        """Return the shortest over which a track has a clear chord, or zero."""
        return next((s for s in SPANS if abs(self.change(s)) > self.clear_chord(s)), 0)


class Pair:
    """The ratios of a second signal to a first. Those of two directions are complex."""

    def __init__(self, what: str, first: Signal, second: Signal) -> None:
        self.what, self.first, self.second = what, first, second
        self._ratios: deque[complex] = deque(maxlen=MOST_RATIOS)
        self.ratio: complex | None = None
        """Once it is steady. Zero and infinity mean that one of them saw nothing."""
        self.since, self.agrees, self.backwards = NEVER, False, False
        self.gaps: list[float] = []
        self._unclear: deque[float] = deque(maxlen=4 * MOST_RATIOS)
        """For each second without a clear chord, the least ratio that this leaves possible."""

    def compare(self, wheels: Signal | None, sideways: list[Signal], stamp: int) -> None:
        """Add the ratio of the latest second, if that is clear. A course needs the `wheels`."""
        first, second = self.first, self.second
        span = first.span() if first.is_track else 1
        if not span:
            if self.what == "travel" and not cmath.isnan(first.change(SPANS[-1])):
                self._unclear.append(abs(second.change(SPANS[-1])) / first.clear_chord(SPANS[-1]))
            return
        if self.what == "travel":
            a, b = first.change(span), second.change(span)
            if first.is_track:
                side = (s.change(span) for s in sideways if s.monitor is second.monitor)
                a, b = abs(a), math.hypot(abs(b), *map(abs, side))
            if min(abs(a), abs(b)) > LEAST_SPEED / OTHER_UNIT and abs(a) > LEAST_SPEED:
                self._add(b / a, span, stamp)
            return
        a, b = first.change(1).real, second.change(1).real
        if first.is_track:
            assert wheels
            way, earlier = (wheels.change(span, ago).real for ago in (0, span))
            across = max((abs(s.change(2 * span)) for s in sideways), default=0.0)
            chord, before = first.change(span), first.change(span, span)
            if not (
                way * earlier > 0 and abs(before) > abs(chord) / 2 and across < SAME * abs(way)
            ):
                return
            if self.what == "heading":
                self.backwards, heading = way < 0, cmath.exp(1j * second.mean(span))
                self._add(heading * abs(chord) / chord * math.copysign(1, way), span, stamp)
                return
            a, b = cmath.phase(chord / before), second.mean(span) - second.mean(span, span)
        least = LEAST_TURN * (1 + first.is_track)
        if min(abs(a), abs(b)) > least:
            self._add(b / a, span, stamp)
        elif max(abs(a), abs(b)) > 2 * LEAST_TURN and min(abs(a), abs(b)) < LEAST_TURN / 4 * span:
            self._add(0.0 if abs(a) > abs(b) else math.inf, span, stamp)

    def _add(self, ratio: complex, span: int, stamp: int) -> None:
        if cmath.isnan(ratio):
            return
        ratios = self._ratios
        ratios.append(ratio)
        needed = ROUNDS + span - 1 + (self.what != "travel" and self.first.is_track)
        if sum(map(self._is_sound, [*ratios][-ROUNDS - 1 :])) >= ROUNDS:
            self.agrees, self.ratio = True, None
            return
        alike = [r for r in ratios if r == ratio or abs(r - ratio) < SAME * abs(ratio) < math.inf]
        if OTHER_UNIT**2 < abs(ratio) < math.inf:
            needed = ROUNDS
        elif (
            0 < abs(ratio) < math.inf
        ):  # A receiver that wanders can mimic any such ratio for a while.
            is_usual = self.what != "travel" or wording.usual_factor(ratio.real)
            needed = max(needed * (1 if is_usual else ROUNDS), math.ceil(0.6 * len(ratios)))
        # A wrong unit is wrong all the time, also while the track is too slow to give a ratio.
        needed = max(needed, sum(least > (1 + SAME) * abs(ratio) for least in self._unclear))
        if len(alike) >= needed and not self._is_sound(ratio):
            if self.ratio is None:
                self.since = stamp - (len(alike) + span + 1) * SECOND
            self.ratio = sorted(alike, key=abs)[len(alike) // 2]

    @property
    def is_open(self) -> bool:
        """Whether more ratios may yet tell something."""
        return not self.agrees and (self.ratio is not None or len(self._ratios) < MOST_RATIOS)

    def _is_sound(self, ratio: complex) -> bool:
        if self.what == "heading":
            return abs(cmath.phase(ratio)) < CRAB
        least, most = SOUND[self.what]
        skids = self.second.rows[0] in self.second.monitor.sensor.resting_rows
        return least < ratio.real < (most * OTHER_UNIT**1.5 if skids else most)
