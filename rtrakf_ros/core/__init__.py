"""The mathematics. It needs NumPy and SciPy, and knows nothing of stamps, messages or files."""

from .checks import MAX_OUTPUTS, MAX_STATES, MAX_UNKNOWNS, MAX_WINDOW, DivergenceError
from .consistency import Consistency
from .drift import SlowError
from .engine import Engine
from .estimate import Estimate
from .filter import AdaptiveFilter
from .kinematics import ConstantAcceleration, ConstantVelocity, KinematicModel, RandomWalk
from .linalg import Matrix, Vector
from .noise import STRUCTURES, NoiseBlock
from .options import ESTIMATORS, WEIGHTINGS, Options
from .steps import Observation, Transition
from .trust import LearnedNoise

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
    "DivergenceError",
    "Engine",
    "Estimate",
    "KinematicModel",
    "LearnedNoise",
    "Matrix",
    "NoiseBlock",
    "Observation",
    "Options",
    "RandomWalk",
    "SlowError",
    "Transition",
    "Vector",
]
