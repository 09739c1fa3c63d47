"""Driving the node's pipeline through a recording, with a fixed-noise twin beside it."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import chain

from rtrakf_ros.pipeline import Output, Pipeline, Settings
from rtrakf_ros.replay.inputs import topics
from rtrakf_ros.replay.inputs.feeds import Delivery
from rtrakf_ros.replay.scoring.outcome import Source
from rtrakf_ros.replay.scoring.trace import NoiseHistory, Trace

Sink = Callable[[Output, str], None]
"""Takes the result of a measurement and the name of its sensor."""

_ONLY_FOR_LEARNING = ("correlated_error", "gate", "residual_covariance", "initial_theta_covariance")


class Run:
    """Both filters and what they put out."""

    def __init__(self, parameters: Mapping[str, object]) -> None:
        self.pipeline = pipeline = Pipeline(Settings.from_parameters(parameters))
        self._twin = Pipeline(Settings.from_parameters(_without_learning(parameters)))
        self.adaptive = Trace(pipeline.state_names, pipeline.sensor_fields)
        self.fixed = Trace(pipeline.state_names, pipeline.sensor_fields)
        self.history = NoiseHistory()
        self._dropped: defaultdict[str, Counter[str]] = defaultdict(Counter)
        self._examples: defaultdict[str, dict[str, str]] = defaultdict(dict)
        pipeline.on_drop = self._note_drop

    def play(self, deliveries: Iterable[Delivery], sinks: Sequence[Sink]) -> None:
        """Deliver everything to both filters. The sinks get the adaptive one's results."""
        for deliver in chain(deliveries, [Pipeline.flush]):
            for output in deliver(self.pipeline):
                if output.sensor is not None:
                    self.history.add(len(self.adaptive), output.estimate)
                    self.adaptive.add(output, output.sensor)
                    for sink in sinks:
                        sink(output, output.sensor)
            for output in deliver(self._twin):
                if output.sensor is not None:
                    self.fixed.add(output, output.sensor)

    def sources(self, origin: Callable[[str], str]) -> dict[str, Source]:
        """Account for each sensor, by its noise block's name, and for other inputs with drops."""
        described = self.pipeline.settings.sensors
        inputs = {s.name: s.topic or s.name for s in described}
        odometry = [s.name for s in described if (s.type or "").lower().endswith("odometry")]
        sensors = inputs or {topics.MEASUREMENT: topics.MEASUREMENT}
        sources, complaints = {}, self.pipeline.complaints()
        for name in dict.fromkeys([*sensors, *self._dropped]):
            block = "R" if name in sensors and not inputs else name
            where = origin(sensors[name]) if name in sensors else name
            unstamped = self.pipeline.unstamped.get(name, 0)
            drifts = name in odometry and "x" in self.pipeline.sensor_fields[name]
            sources[block] = Source(
                where,
                self._dropped[name],
                self._examples[name],
                unstamped,
                drifts,
                complaints.get(name),
            )
        return sources

    def close(self) -> None:
        """Delete the traces."""
        self.adaptive.close()
        self.fixed.close()

    def _note_drop(self, source: str, reason: str, detail: str) -> None:
        self._dropped[source][reason] += 1
        self._examples[source].setdefault(reason, detail)


def _without_learning(parameters: Mapping[str, object]) -> dict[str, object]:
    kept = {k: v for k, v in parameters.items() if k.rpartition(".")[2] not in _ONLY_FOR_LEARNING}
    return kept | {"estimator": "none", "correlated_error": False}
