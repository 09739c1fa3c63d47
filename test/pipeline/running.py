"""Short ways to build a pipeline and to feed it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from rtrakf_ros.pipeline import Pipeline, Settings, encode_stamped

messages = pytest.importorskip("benchmarks.fusion.messages")

ROOT = Path(__file__).parents[2]
EPOCH = 1000.0
"""Added to the times of arrival, since zero means that there is no clock."""


def parameters(sensors=None, **top):
    """`sensors` has each sensor's settings by its name, or only its type."""
    for name, given in (sensors or {}).items():
        own = {"type": given} if isinstance(given, str) else given
        top.update({f"sensors.{name}.{key}": value for key, value in own.items()})
    return top


def build(sensors=None, **top):
    return Pipeline(Settings.from_parameters(parameters(sensors, **top)))


def arrival(t):
    return messages.ns(EPOCH + t)


def feed(pipeline, rows):
    """Push rows of arrival time, topic and message, and return all outputs."""
    outputs = [out for t, topic, body in rows for out in pipeline.push(topic, body, arrival(t))]
    return outputs + pipeline.flush()


def walk(count, sigma=0.1, start=1.0, seed=0, topic="p"):
    """Rows of positions at 10 Hz along the x axis, at 1 m/s from the origin."""
    noise = np.random.default_rng(seed).normal(size=(count, 2)) * np.reshape(sigma, (-1, 1))
    return [
        (start + k / 10, topic, messages.point(start + k / 10, k / 10 + dx, dy))
        for k, (dx, dy) in enumerate(noise)
    ]


def cloud(t=1.0, **arrays):
    """A stamped array."""
    layout, data = encode_stamped(arrays)
    fields = [SimpleNamespace(name=n, offset=at, count=size, datatype=8) for n, at, size in layout]
    return SimpleNamespace(
        header=messages.header(t), width=1, height=1, fields=fields,
        is_bigendian=False, point_step=len(data), data=data,
    )  # fmt: skip


def plain(*values):
    return SimpleNamespace(layout=SimpleNamespace(data_offset=0), data=list(values))


def statuses(pipeline, t):
    return {status.name: status for status in pipeline.status(arrival(t))}


def sigma_of(pipeline, block):
    return np.sqrt(pipeline.estimate.noise[block].value.diagonal())


def assert_sound(outputs):
    assert outputs
    for output in outputs:
        assert np.isfinite(output.x).all()
        assert np.isfinite(np.linalg.cholesky(output.P)).all()
        assert np.isfinite(output.estimate.Q).all()
        assert np.isfinite(output.estimate.R).all()


def assert_same(outputs, expected):
    assert expected
    assert [output.stamp_ns for output in outputs] == [output.stamp_ns for output in expected]
    for output, other in zip(outputs, expected, strict=True):
        assert np.array_equal(output.x, other.x)
        assert np.array_equal(output.P, other.P)
