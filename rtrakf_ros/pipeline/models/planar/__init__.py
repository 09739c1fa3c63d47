"""A robot on the ground, and how it finds its heading.

It imports the rest of `models`, and what that imports.
"""

from rtrakf_ros.pipeline.models.planar.model import VX, VY, YAW, YAW_RATE, Planar, X, Y

__all__ = ["VX", "VY", "YAW", "YAW_RATE", "Planar", "X", "Y"]
