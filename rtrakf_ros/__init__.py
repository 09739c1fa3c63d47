"""A Kalman filter that learns its own noise. Importing it needs no ROS."""

from rtrakf_ros import aliases
from rtrakf_ros.core import (
    AdaptiveFilter,
    ConstantAcceleration,
    ConstantVelocity,
    ContinuousModel,
    DivergenceError,
    Estimate,
    RandomWalk,
    Smoother,
)

aliases.install()

__all__ = [
    "AdaptiveFilter",
    "ConstantAcceleration",
    "ConstantVelocity",
    "ContinuousModel",
    "DivergenceError",
    "Estimate",
    "RandomWalk",
    "Smoother",
]
