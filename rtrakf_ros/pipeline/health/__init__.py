"""What is wrong with which sensor, and what to do about it.

It imports `calibration` and `models`, and what those import.
"""

from rtrakf_ros.pipeline.health.diagnostics import Finding, Health, Pulse

__all__ = ["Finding", "Health", "Pulse"]
