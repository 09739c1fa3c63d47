"""What is wrong with which sensor, and what to do about it. `detector` is the way in.

It imports `calibration` and `models`, and what those import.
"""

from rtrakf_ros.pipeline.integrity.diagnostics import Finding, Health, Pulse

__all__ = ["Finding", "Health", "Pulse"]
