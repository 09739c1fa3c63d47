"""A Kalman filter that learns its own noise. Importing it needs no ROS."""

from .core import (
    AdaptiveFilter,
    ConstantAcceleration,
    ConstantVelocity,
    DivergenceError,
    Estimate,
    RandomWalk,
)

__all__ = [
    "AdaptiveFilter",
    "ConstantAcceleration",
    "ConstantVelocity",
    "DivergenceError",
    "Estimate",
    "RandomWalk",
]
