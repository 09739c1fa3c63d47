"""The step itself, and the Python API.

It needs NumPy and SciPy, and knows nothing of stamps, messages or files.
"""

from rtrakf_ros.core.checks import (
    MAX_OUTPUTS,
    MAX_STATES,
    MAX_UNKNOWNS,
    MAX_WINDOW,
    DivergenceError,
)
from rtrakf_ros.core.consistency import Consistency
from rtrakf_ros.core.continuous.model import ContinuousModel
from rtrakf_ros.core.engine import Engine
from rtrakf_ros.core.estimate import Estimate
from rtrakf_ros.core.filter import AdaptiveFilter
from rtrakf_ros.core.kinematics import (
    ConstantAcceleration,
    ConstantVelocity,
    KinematicModel,
    RandomWalk,
)
from rtrakf_ros.core.learning.identifiability import LearnedNoise
from rtrakf_ros.core.linalg import Matrix, Vector
from rtrakf_ros.core.noise import STRUCTURES, NoiseBlock
from rtrakf_ros.core.options import ESTIMATORS, WEIGHTINGS, Options
from rtrakf_ros.core.slow_error.drift import SlowError
from rtrakf_ros.core.smoother import Smoother
from rtrakf_ros.core.steps import ExtendedTransition, Observation, Transition

__all__ = [
    "ESTIMATORS",
    "MAX_OUTPUTS",
    "MAX_STATES",
    "MAX_UNKNOWNS",
    "MAX_WINDOW",
    "STRUCTURES",
    "WEIGHTINGS",
    "AdaptiveFilter",
    "Consistency",
    "ConstantAcceleration",
    "ConstantVelocity",
    "ContinuousModel",
    "DivergenceError",
    "Engine",
    "Estimate",
    "ExtendedTransition",
    "KinematicModel",
    "LearnedNoise",
    "Matrix",
    "NoiseBlock",
    "Observation",
    "Options",
    "RandomWalk",
    "SlowError",
    "Smoother",
    "Transition",
    "Vector",
]
