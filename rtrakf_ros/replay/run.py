"""Driving the node's pipeline through a recording, with a fixed-noise twin beside it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any

from rtrakf_ros.pipeline import Output, Pipeline, Settings
from rtrakf_ros.pipeline.messages.readers import ODOMETRY_TYPE
from rtrakf_ros.pipeline.smoothing import SmoothedOutput, Smoothing
from rtrakf_ros.pipeline.withholding import Outage, Withholding
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.feeds import Delivery, Feed
from rtrakf_ros.replay.scoring.comparison import Comparison
from rtrakf_ros.replay.scoring.live import LivePipeline
from rtrakf_ros.replay.scoring.outages import Outages
from rtrakf_ros.replay.scoring.outcome import Source
from rtrakf_ros.replay.scoring.trace import NoiseHistory, Trace, Track

Sink = Callable[[Output, str], None]
"""Takes the result of a measurement and the name of its sensor."""
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]
"""Passes on the items of a stage, given its name and their number."""

_BATCH = 64
"""Each stage takes so many messages in a row, which keeps its code in the processor's cache."""
_ONLY_FOR_LEARNING = ("correlated_error", "gate", "residual_covariance", "initial_theta_covariance")


class Run:
    """Both filters and what they put out."""

    def __init__(self, parameters: Mapping[str, object]) -> None:
        self.pipeline = pipeline = Pipeline(Settings.from_parameters(parameters))
        self._twin = Pipeline(Settings.from_parameters(_without_learning(parameters)))
        self.adaptive = Trace(
            pipeline.state_names, pipeline.sensor_fields, pipeline.sensor_quantities
        )
        self.fixed = Trace(pipeline.state_names, pipeline.sensor_fields, pipeline.sensor_quantities)
        self.history = NoiseHistory()
        is_own_plant = pipeline.model_name == "matrices"
        self.comparison = Comparison(pipeline, self._twin) if is_own_plant else None
        self._dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._examples: defaultdict[str, dict[str, str]] = defaultdict(dict)
        self.outages: Outages | None = None
        self.smoothed: Track | None = None
        self.live: Track | None = None
        self._asked: Sequence[Outage] = ()
        self._playing = pipeline
        pipeline.on_drop = self._note_drop

    def protection_level(self, output: Output) -> float:
        """Return that of an output which a sink has just been given, in either pass."""
        return self._playing.protection_level(output)

    def withhold(self, outages: Sequence[Outage]) -> None:
        """Keep some measurements from every filter, or raise SettingsError."""
        self._asked, self.outages = outages, Outages(self.pipeline, outages)
        Withholding(self._twin, outages)

    def play(
        self, deliveries: Iterable[Delivery], sinks: Sequence[Sink], *, at_once: bool = False
    ) -> None:
        """Deliver everything to both filters. The sinks get the adaptive one's results.

        ``at_once`` is for sinks that ask the pipeline, and so must not let it run ahead.
        """
        for batch in _batches(deliveries, 1 if at_once else _BATCH):
            for output, sensor in _results(self.pipeline, batch):
                self.history.add(len(self.adaptive), output.estimate)
                self.adaptive.add(output, sensor)
                for sink in sinks:
                    sink(output, sensor)
            for output, sensor in _results(self._twin, batch):
                self.fixed.add(output, sensor)
        if self.outages:
            self.adaptive.origin_ns = self.fixed.origin_ns = self.outages.withholding.origin_ns

    def smooth(self, feed: Feed, sink: Sink, progress: Progress) -> Iterator[SmoothedOutput]:
        """Deliver everything again, with its results for the sink, and then yield the smoothed."""

        def play(pipeline: Pipeline) -> None:
            Withholding(pipeline, self._asked)
            for deliver in feed:
                deliver(pipeline)

        self.smoothed = Track(self.pipeline.state_names)
        self.smoothed.origin_ns = self.adaptive.origin_ns
        with closing(Smoothing(self.pipeline, play)) as smoothing:
            Withholding(smoothing.pipeline, self._asked)
            self._playing = smoothing.pipeline
            for batch in _batches(progress(feed, "second pass", len(feed)), 1):
                for output, sensor in _results(smoothing.pipeline, batch):
                    sink(output, sensor)
            rows = len(smoothing)
            outputs = smoothing.outputs(lambda back: progress(back, "smoothing", rows))
            for smoothed in progress(outputs, "writing", rows):
                self.smoothed.append(smoothed)
                yield smoothed

    def play_live(self, deliveries: Iterable[Delivery]) -> None:
        """Deliver everything again, to a pipeline that runs as in the node."""
        pipeline = LivePipeline(self.pipeline.settings)
        self.live = pipeline.track
        Withholding(pipeline, self._asked)
        for deliver in deliveries:
            deliver(pipeline)

    def sources(self, origin: Callable[[str], str]) -> dict[str, Source]:
        """Account for each sensor, by its noise block's name, and for other inputs with drops."""
        described = self.pipeline.settings.sensors
        inputs = {s.name: s.topic or s.name for s in described}
        odometry = [s.name for s in self.pipeline.flow.sources if s.type_name == ODOMETRY_TYPE]
        sensors = inputs or {topics.MEASUREMENT: topics.MEASUREMENT}
        sources, complaints = {}, self.pipeline.complaints()
        for name in dict.fromkeys([*sensors, *self._dropped]):
            block = "R" if name in sensors and not inputs else name
            where = origin(sensors[name]) if name in sensors else name
            unstamped = self.pipeline.unstamped.get(name, 0)
            drifts = name in odometry and "x" in self.pipeline.sensor_quantities.get(name, ())
            sources[block] = Source(
                where,
                self._dropped[name],
                self._examples[name],
                unstamped,
                drifts,
                complaints.get(name),
                self.outages.withholding.totals[block] if self.outages else 0,
                self.pipeline.counts.get(name, Counter())["used"],
            )
        return sources

    def close(self) -> None:
        """Delete the traces."""
        tracks = self.adaptive, self.fixed, self.smoothed, self.live
        for rows in *tracks, self.outages, self.comparison:
            if rows is not None:
                rows.close()

    def _note_drop(self, source: str, reason: str, detail: str) -> None:
        self._dropped[source][reason] += 1
        self._examples[source].setdefault(reason, detail)


def _batches(deliveries: Iterable[Delivery], size: int) -> Iterator[list[Delivery]]:
    everything = chain(deliveries, [Pipeline.flush])
    while batch := list(islice(everything, size)):
        yield batch


def _results(pipeline: Pipeline, batch: Iterable[Delivery]) -> list[tuple[Output, str]]:
    outputs = (output for deliver in batch for output in deliver(pipeline))
    return [(output, output.sensor) for output in outputs if output.sensor is not None]


def _without_learning(parameters: Mapping[str, object]) -> dict[str, object]:
    kept = {k: v for k, v in parameters.items() if k.rpartition(".")[2] not in _ONLY_FOR_LEARNING}
    return kept | {"estimator": "none", "correlated_error": False}
