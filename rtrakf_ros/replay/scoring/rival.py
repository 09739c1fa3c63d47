"""Another filter's estimate beside ours. Neither is taken for the truth.

Both are scored at the same stamps, those of the sparser one. How closely either follows a sensor
is no score: a filter that copies its noisy receiver would win it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import chdtri

from rtrakf_ros.core import Matrix, Vector
from rtrakf_ros.replay.errors import ReplayError
from rtrakf_ros.replay.inputs.truth import Truth, span_of
from rtrakf_ros.replay.scoring.mismatch import Alignment, best_alignment
from rtrakf_ros.replay.scoring.trace import SETTLING_SHARE, Mask, Track
from rtrakf_ros.replay.spool import Stamps

AXES = ("x", "y")
JUMP = 0.25
"""A step that the motion does not explain counts as a jump from this length (m)."""
UNPLACED = 1e5
"""The variance of a position that is not known yet (m²)."""
_LEAST_SAMPLES = 10
_NEIGHBOURS = 5  # Steps whose median is the motion, so that one jump does not hide in it.
_OTHER_FRAME = 3  # A turn and a shift that cut the distance by this factor are a change of frame.
_PAUSE = 2.0  # s. Stretches that are nearer are one.
_MOST_PARTINGS = 5


class Path(NamedTuple):
    """One filter's x and y at the common stamps, (2, n), and their variances."""

    position: Matrix
    variance: Matrix

    @property
    def sigma(self) -> Vector:
        """The expected length of the error."""
        sigma: Vector = np.sqrt(self.variance.sum(axis=0))
        return sigma

    def moved(self, alignment: Alignment) -> Path:
        cos2, sin2 = math.cos(alignment.angle) ** 2, math.sin(alignment.angle) ** 2
        position = alignment.apply(dict(zip(AXES, self.position, strict=True)))
        return Path(np.array([*position.values()]), [[cos2, sin2], [sin2, cos2]] @ self.variance)

    def laid_on(self, target: Matrix) -> tuple[Path, Alignment]:
        known = np.isfinite(target).all(axis=0)
        series = (dict(zip(AXES, own[:, known], strict=True)) for own in (target, self.position))
        alignment = best_alignment(*series)
        return self.moved(alignment), alignment


class Rivalry:
    """The two paths after start-up.

    Attributes:
        theirs: In our frame, which takes `alignment` if they were in another.
        time: Seconds on the report's axis.

    """

    def __init__(self, other: Truth, track: Track) -> None:
        """Raise ReplayError if the two have no position, or no time, in common."""
        if not {*AXES} <= {*other.names} & {*track.states}:
            raise ReplayError(f"it compares x and y, which {other.source} or the model lacks")
        self.source = other.source
        stamps, own = _common_stamps(other, track), track.stamps
        order = np.argsort(own, kind="stable")

        def ours(values: Vector) -> Vector:
            between: Vector = np.interp(stamps - own[0], own[order] - own[0], values[order])
            return between

        columns = np.array(
            [
                *(ours(column(axis)) for column in (track.state, track.variance) for axis in AXES),
                *(
                    column(axis, stamps)
                    for column in (other.at, other.variance_at)
                    for axis in AXES
                ),
            ]
        )
        rows = np.flatnonzero(np.isfinite(columns[4:6]).all(axis=0) & (columns[2] < UNPLACED))
        rows = rows[int(SETTLING_SHARE * len(rows)) :]
        if len(rows) < _LEAST_SAMPLES:
            raise ReplayError(
                f"{other.source} has next to no value at the times of the estimates "
                f"({other.span()} against {span_of(own)}); put both on one clock"
            )
        self.stamps, self.time = stamps[rows], ours(track.elapsed)[rows]
        self.ours, self.as_published = (
            Path(*np.split(h, 2)) for h in np.split(columns[:, rows], 2)
        )
        aligned, alignment = self.as_published.laid_on(self.ours.position)
        before, after = (
            _rms(p.position - self.ours.position) for p in (self.as_published, aligned)
        )
        # A frame that is off by less than our own error is none that we could tell.
        is_other = before > max(_OTHER_FRAME * after, 3 * np.median(self.ours.sigma))
        self.alignment = alignment if is_other else None
        self.theirs = aligned if is_other else self.as_published

    @property
    def distance(self) -> Vector:
        distance: Vector = np.linalg.norm(self.theirs.position - self.ours.position, axis=0)
        return distance

    def jumps(self, path: Path) -> Vector:
        """Return the length of each step that the steps around it do not explain."""
        intervals = np.maximum(np.diff(self.time), 1e-9)
        velocity = np.diff(path.position) / intervals
        usual = median_filter(velocity, (1, _NEIGHBOURS), mode="nearest")
        jumps: Vector = np.linalg.norm(velocity - usual, axis=0) * intervals
        return np.where(intervals > 5 * np.median(intervals), 0.0, jumps)  # not across gaps

    def figures(self, truth: Matrix | None) -> dict[str, Any]:
        """Return what `metrics.json` has. `truth` has x and y at `stamps`."""
        if truth is not None and np.isfinite(truth).all(axis=0).sum() < _LEAST_SAMPLES:
            truth = None
        distance, allowed = self.distance, 3 * (self.ours.sigma + self.theirs.sigma)
        return {
            "source": self.source,
            "samples": len(self.time),
            "jump": JUMP,
            "alignment": self.alignment and self.alignment._asdict(),
            "distance": {
                "median": np.median(distance),
                "largest": distance.max(),
                "largest_at": self.time[distance.argmax()],
                "within_both": _share(distance, allowed),
            },
            "partings": list(self._partings(truth)),
            "ours": self._of_one(self.ours, self.ours, truth),
            "theirs": self._of_one(self.theirs, self.as_published, truth),
        }

    def _of_one(self, path: Path, as_published: Path, truth: Matrix | None) -> dict[str, Any]:
        """A correction moves an estimate by less than its sigma before, if that was honest."""
        jumps = self.jumps(path)
        large = jumps > JUMP
        figures = {
            "sigma": np.median(path.sigma),
            "jumps": large.sum(),
            "largest_jump": jumps.max(),
            "largest_jump_at": self.time[1:][jumps.argmax()],
            "jumps_beyond_3_sigma": np.sum(large & (jumps > 3 * path.sigma[:-1])),
            **dict.fromkeys(("rmse", "rmse_aligned", "overconfidence")),
        }
        if truth is not None:
            aligned = path.laid_on(truth)[0]
            figures["rmse"] = _rms(as_published.position - truth)
            figures["rmse_aligned"] = _rms(aligned.position - truth)
            judged = aligned if self.alignment else path
            squares = np.sum((judged.position - truth) ** 2 / judged.variance, axis=0)
            if np.isfinite(squares).any():
                figures["overconfidence"] = np.nanmedian(squares) / chdtri(len(AXES), 0.5)
        return figures

    def _partings(self, truth: Matrix | None) -> Iterator[dict[str, Any]]:
        """Yield where the two are furthest apart: beyond our 3 sigma, and twice the usual."""
        distance = self.distance
        spans = _stretches(
            self.time, distance > np.maximum(3 * self.ours.sigma, 2 * np.median(distance))
        )
        peaks = sorted((s.start + distance[s].argmax() for s in spans), key=lambda i: -distance[i])
        for span in spans:
            peak = span.start + distance[span].argmax()
            if peak in peaks[:_MOST_PARTINGS]:
                nearer = None
                if truth is not None and np.isfinite(truth[:, peak]).all():
                    ours, theirs = (
                        math.dist(p.position[:, peak], truth[:, peak])
                        for p in (self.ours, self.theirs)
                    )
                    nearer = "ours" if ours < theirs else "theirs"
                start, end = self.time[[span.start, span.stop - 1]]
                yield {"start": start, "end": end, "distance": distance[peak], "nearer": nearer}


def _common_stamps(other: Truth, track: Track) -> Stamps:
    """Interpolating the sparser one would smooth it with hindsight."""
    both = np.unique(track.stamps), np.unique(other.stamps)
    first, last = max(own[0] for own in both if own.size), min(own[-1] for own in both if own.size)
    ours, theirs = (own[(first <= own) & (own <= last)] for own in both)
    sparser: Stamps = theirs if len(theirs) <= len(ours) else ours
    return sparser


def _stretches(time: Vector, flags: Mask) -> Sequence[slice]:
    rows = np.flatnonzero(flags)
    runs = np.split(rows, np.flatnonzero(np.diff(time[rows]) > _PAUSE) + 1)
    return [slice(run[0], run[-1] + 1) for run in runs if run.size]


def _rms(error: Matrix) -> float:
    return math.sqrt(np.nanmean(np.sum(error**2, axis=0)))


def _share(values: Vector, limits: Vector) -> float | None:
    known = np.isfinite(limits)
    return float(np.mean(values[known] <= limits[known])) if known.any() else None
