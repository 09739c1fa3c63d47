"""What to mend on the robot: what its set-up left open, and what calibration had to make up for."""

from __future__ import annotations

import math
from collections.abc import Iterator

from rtrakf_ros.pipeline.geometry import wrap
from rtrakf_ros.replay.scoring.metrics import Metrics
from rtrakf_ros.replay.verdict.finding import CHECK, NOTE, Finding
from rtrakf_ros.replay.wording import number, percent

# Less than this is a driver's ordinary error, and not worth a visit to the robot.
_HEADING = math.radians(10)
_SCALE = 0.02
_DELAY = 0.05  # s


def findings(metrics: Metrics) -> Iterator[Finding]:
    """Yield those that the filter cannot get round first."""
    setup = metrics["setup"]
    for topic, question in setup["unanswered"].items():
        text = "The filter ran without it."
        yield Finding(CHECK, f"{topic} cannot be used yet", text, question)
    for topic, offset in setup["heading_offsets"].items():
        if abs(offset) > _HEADING:
            yield _on_a_compass(topic, offset, "It was not fused.", "")
    is_located = metrics["datum"] is not None
    for sensor, constants in metrics["calibration"].items():
        for name, own in constants.items():
            if not own["determined"] or own["sigma"] is None:
                continue
            value, margin = own["value"], 3 * own["sigma"]
            is_new = f"sensors.{sensor}.{name.partition('_')[0]}" not in setup["given"]
            if name == "bias_yaw" and is_located and abs(wrap(value)) > max(_HEADING, margin):
                more = f" Or add {-wrap(value):.3f} to sensors.{sensor}.yaw_offset, for an Imu."
                yield _on_a_compass(sensor, wrap(value), "The filter learned that.", more)
            elif name == "scale_vx" and is_new and abs(value - 1) > max(_SCALE, margin):
                yield _on_a_scale(sensor, value)
            elif name == "delay" and is_new and value > max(_DELAY, margin):
                yield Finding(
                    NOTE,
                    f"The stamps of {sensor} are {number(value, 's', 2)} late",
                    "The filter learned that, and tuned.yaml has it.",
                    f"Have the driver of {sensor} stamp each reading with the time of measurement.",
                )


def _on_a_compass(name: str, offset: float, done: str, more: str) -> Finding:
    return Finding(
        NOTE,
        f"The heading of {name} is {abs(math.degrees(offset)):.0f}° off",
        f"It reads {math.degrees(offset):+.0f}° against the course over ground. {done}",
        f"Correct the mount or the driver of {name}, so that east reads zero.{more}",
        is_headline=True,
    )


def _on_a_scale(sensor: str, scale: float) -> Finding:
    return Finding(
        NOTE,
        f"The speed of {sensor} reads {percent(abs(scale - 1))} {'high' if scale > 1 else 'low'}",
        "The filter learned that, and tuned.yaml has it.",
        f"Divide the wheel radius in the driver of {sensor} by {scale:.3f}, so that other nodes "
        "gain too. Then tune again.",
    )
