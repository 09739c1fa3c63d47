"""`rtrakf import`: our parameters from robot_localization's.

It imports the pipeline, and needs none of replay's libraries.
"""

from rtrakf_ros.replay.migration.job import migrate

__all__ = ["migrate"]
