"""Diagnostics. ERROR: the estimate is not being corrected. WARN: it is, but something is amiss."""

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rtrakf_ros.core import Estimate, LearnedNoise, SlowError, Vector
from rtrakf_ros.core.noise import NEAR_FLOOR
from rtrakf_ros.pipeline.flow import Flow, Source
from rtrakf_ros.pipeline.ledger import Account, Fault, Ledger
from rtrakf_ros.pipeline.messages.checks import GroundImuReader
from rtrakf_ros.pipeline.outputs import ERROR, OK, WARN, Calibration, Status
from rtrakf_ros.pipeline.quantities import bias_name
from rtrakf_ros.pipeline.timing.clock import SECOND

RECENT = 10 * SECOND
"""Drops and events raise the level for this long."""
GRACE = 3 * SECOND
"""Discovery may take this long, so a topic is not called silent sooner."""
TOLERATED_DROPS = 0.05
OVERRULED = 0.02
"""A gyro's lasting error (rad/s) that is too large to be its own."""
_EVERYDAY = ("no_data", "out_of_range")
"""Such as other joints on the same topic: no concern while the sensor is also of use."""
_EVENT_LEVELS = {"divergence": ERROR, "clock_jump": WARN, "pairing_timeout": WARN}

Finding = tuple[int, str]


class Pulse:
    """When a source was heard, on the steady clock of the pipeline."""

    def __init__(self) -> None:
        self.arrivals: deque[int] = deque(maxlen=50)

    @property
    def interval(self) -> float:
        """The mean time between recent messages (s), or NaN."""
        span = self.arrivals[-1] - self.arrivals[0] if self.arrivals else 0
        return span / (len(self.arrivals) - 1) / SECOND if span > 0 else math.nan


class Health:
    """Goes by what happened lately, so that a level falls again once the trouble is over."""

    def __init__(self, flow: Flow, ledger: Ledger) -> None:
        self._flow, self._ledger = flow, ledger
        self.pulses = {source.name: Pulse() for source in flow.sources}
        self.estimates: dict[str, Estimate] = {}
        self._calibration: list[Calibration] = []
        self._slow_errors: Mapping[str, SlowError] = {}
        """Those of all sensors, which are found once for each report."""
        self._past: deque[tuple[int, Counter[tuple[str, str]]]] = deque(
            [(0, Counter())], maxlen=100
        )

    def report(self, now: int, findings: list[Finding], values: dict[str, str]) -> list[Status]:
        """Return the filter's status, with the caller's findings and values, then each source's."""
        recent = self._recent(now)
        faults = self._ledger.faults.all()
        self._calibration, self._slow_errors = self._flow.calibration(), self._flow.slow_errors()
        sources = [
            self._source(source, now, recent, [f for f in faults if f.sensor == source.name])
            for source in self._flow.sources
        ]
        measuring = [s for s, about in zip(sources, self._flow.sources, strict=True) if about.block]
        failing = [status for status in measuring if status.level == ERROR]
        if failing:
            topics = ", ".join(status.values["topic"] for status in failing)
            level = ERROR if len(failing) == len(measuring) else WARN
            findings.append((level, f"No usable measurements on {topics}."))
        if named := [fault.title for fault in faults if fault.ongoing]:
            findings.append((WARN, ". ".join(dict.fromkeys(named)) + "."))
        for name, level in _EVENT_LEVELS.items():
            if recent["", name]:
                findings.append((level, self._ledger.event_details[name]))
        estimate = self._flow.estimate
        values = {"model": self._flow.model_name, "adapting": str(self._flow.adapting), **values}
        # A healthy robot parks, has noise too small to see, and has sensors that smooth.
        if self._flow.model_name == "matrices":
            findings += [(WARN, warning) for warning in estimate.warnings]
        values.update({f"advice_{i}": text for i, text in enumerate(estimate.warnings, start=1)})
        if estimate.stop_reason:
            values["solver"] = estimate.stop_reason
        values.update(_entries("Q", estimate.noise["Q"], self._flow.engine.floor_of("Q")))
        values.update({name: str(count) for name, count in self._ledger.events.items()})
        return [_status("filter", findings, values), *sources]

    def faults(self) -> list[Fault]:
        """Return all that has been wrong with any sensor. A wrong set-up was so from the start."""
        record = self._ledger.faults
        first = record.origin or 0
        setups = [
            Fault(source.name, "setup", first, record.now, True, Account(text, "", ""), first)
            for source in self._flow.sources
            for text in self._setup(source)
        ]
        return setups + record.all()

    def _recent(self, now: int) -> Counter[tuple[str, str]]:
        """Count by source and kind what has happened lately. Events have the source ""."""
        totals = Counter({("", name): count for name, count in self._ledger.events.items()})
        for source, counts in self._ledger.counts.items():
            totals.update({(source, kind): count for kind, count in counts.items()})
        while len(self._past) > 1 and self._past[1][0] <= now - RECENT:
            self._past.popleft()
        recent = totals - self._past[0][1]
        if now - self._past[-1][0] >= SECOND // 2:
            self._past.append((now, totals))
        return recent

    def _source(
        self, source: Source, now: int, recent: Counter[tuple[str, str]], faults: list[Fault]
    ) -> Status:
        pulse, counts = self.pulses[source.name], self._ledger.counts[source.name]
        age = (now - pulse.arrivals[-1]) / SECOND if pulse.arrivals else math.inf
        values = {
            "topic": source.topic,
            "rate": f"{1 / pulse.interval:.4g}",
            "age": f"{age:.3f}",
            "received": str(counts["received"]),
            "used": str(counts["used"]),
        }
        dropped = {kind: n for kind, n in counts.items() if kind not in ("received", "used")}
        values["dropped"] = str(sum(dropped.values()))
        values.update({f"dropped_{reason}": str(count) for reason, count in dropped.items()})
        if unclaimed := self._ledger.unclaimed[source.topic]:
            values["other_frames"] = str(unclaimed)
        findings = [*self._silence(source, pulse, now, age), *self._drops(source, dropped, recent)]
        if source.block:
            findings += self._noise(source, source.block, values)
        if isinstance(source.reader, GroundImuReader):
            values["up_axis"] = source.reader.up or "unknown"
        findings += [(WARN, complaint) for complaint in self._setup(source)]
        for constant in self._calibration:
            if constant.sensor == source.name:
                note = "" if constant.determined else " (undetermined)"
                values[constant.name] = f"{constant.value:.4g} ± {constant.sigma:.2g}{note}"
        if faults:
            values["faults"], values["last_fault"] = str(len(faults)), str(faults[-1])
        since = self._ledger.faults.now - RECENT
        lately = {fault.kind: fault for fault in faults if fault.end_ns >= since}
        findings += [(WARN, str(f)) for f in faults if f.ongoing or f is lately.get(f.kind)]
        return _status(source.name, findings, values)

    def _silence(self, source: Source, pulse: Pulse, now: int, age: float) -> Iterator[Finding]:
        level = ERROR if source.block else WARN
        if not pulse.arrivals:
            if now < GRACE:
                yield WARN, f"Waiting for the first message on {source.topic}."
            elif (other := self._ledger.unclaimed_frames.get(source.topic)) is not None:
                wanted = f"frame_id '{source.frame_id}'"
                yield level, f"Nothing with {wanted} on {source.topic}, which has '{other:.60}'."
            else:
                yield level, f"Nothing heard on {source.topic}; check its name and type."
        elif source.block:  # Matrices hold, and commands stop whenever the robot does.
            usual = max(1.0, 5 * pulse.interval) if pulse.interval > 0 else GRACE / SECOND
            if age > (source.timeout or usual):
                yield level, f"{source.topic} has been silent for {age:.1f} s."

    def _drops(
        self, source: Source, reasons: Iterable[str], recent: Counter[tuple[str, str]]
    ) -> Iterator[Finding]:
        used = recent[source.name, "used"]
        lately = {r: recent[source.name, r] for r in reasons if not (used and r in _EVERYDAY)}
        lost = sum(lately.values())
        # The gate is meant to catch a spike now and then; any other drop is worth a word.
        if lost > lately.get("outlier", 0) or lost > max(1, TOLERATED_DROPS * (lost + used)):
            reason = max(lately, key=lately.__getitem__)
            detail = self._ledger.drop_details.get((source.name, reason), "far from the prediction")
            level = WARN if used or not source.block else ERROR
            yield level, f"Dropped {lost} of the last {lost + used} ({reason}: {detail})."

    def _sigmas(self, source: Source) -> dict[str, float]:
        latest = self.estimates.get(source.block) if source.block else None
        if latest is None:
            return {}
        return dict(zip(source.fields, np.sqrt(latest.R.diagonal()).tolist(), strict=True))

    def complaints(self, source: Source) -> Iterator[str]:
        """Say what seems wrong with the way that a source is set up."""
        yield from self._setup(source)
        for fault in self._ledger.faults.all():
            if (fault.sensor, fault.kind, fault.ongoing) == (source.name, "convention", True):
                yield f"{fault.account.seen} {fault.account.advice}"

    def _setup(self, source: Source) -> Iterator[str]:
        reader = source.reader
        if isinstance(reader, GroundImuReader) and (complaint := reader.complaint()):
            yield complaint
        if isinstance(reader, GroundImuReader) and reader.checked:
            yield from self._overruled(source)
        yield from self._flow.complaints(source.name)

    def _overruled(self, gyro: Source) -> Iterator[str]:
        """Where a gyro and wheels differ for long, the smoother wins, though only wheels slip."""
        check = self._flow.estimate.consistency.get(gyro.name)
        if check is None or check.white or check.autocorrelation < 0.5:
            return
        if self._sigmas(gyro).get("yaw_rate", 0.0) < OVERRULED:
            return
        for other in self._flow.sources:
            if other is not gyro and "yaw_rate" in {*other.fields} - {*other.only_at_rest}:
                remedy = f"If that slips or lags, set sensors.{other.name}.only_at_rest: yaw_rate."
                yield f"The gyro disagrees with {other.name}, and loses weight. {remedy}"

    def _noise(self, source: Source, block: str, values: dict[str, str]) -> list[Finding]:
        estimate = self._flow.estimate
        values.update(_entries("R", estimate.noise[block], self._flow.engine.floor_of(block)))
        values.update({f"sigma_{f}": f"{sigma:.4g}" for f, sigma in self._sigmas(source).items()})
        for field in source.fields:
            if (bias := bias_name(block, field)) in self._flow.state_names:
                i = self._flow.state_names.index(bias)
                values[f"bias_{field}"] = f"{estimate.x[i]:.4g} ± {estimate.P[i, i] ** 0.5:.2g}"
        if (slow := self._slow_errors.get(block)) and slow.probability > 0.5:
            values["slow_error_sigma"] = " ".join(f"{sigma:.4g}" for sigma in slow.sigma)
            values["slow_error_time_constant"] = f"{slow.time_constant:.4g}"
        check = estimate.consistency.get(block)
        if check is None:
            return []
        values["nis"] = f"{check.mean_nis:.3g}"
        values["autocorrelation"] = f"{check.autocorrelation:.2f}"
        if check.nis_ok or check.mean_nis < 1:
            return []
        return [(WARN, f"The filter is overconfident: mean NIS is {check.mean_nis:.2g}, not 1.")]


def _entries(name: str, block: LearnedNoise, floor: Vector) -> Iterator[tuple[str, str]]:
    """Each learned entry with its standard error; for a large block, only the diagonal."""
    size = len(block.labels)
    for i in range(size):
        for j in range(i, size if block.structure == "full" and size <= 6 else i + 1):
            text = f"{block.value[i, j]:.4g} ± {block.standard_error[i, j]:.2g}"
            note = " (undetermined)" if block.undetermined[i, j] else ""
            if i == j and block.structure != "fixed" and block.value[i, i] < NEAR_FLOOR * floor[i]:
                note += " (at its floor)"
            yield f"{name}[{block.labels[i]},{block.labels[j]}]", text + note


def _status(name: str, findings: list[Finding], values: dict[str, str]) -> Status:
    findings = sorted(findings, key=lambda finding: -finding[0])
    level = findings[0][0] if findings else OK
    return Status(name, level, " ".join(text for _, text in findings) or "OK", values)
