"""From a robot's topics to its parameters: what is a sensor, which model, and who owns which frame.

It sees messages only, from a bag or from DDS alike, and needs none of replay's libraries.
"""

from rtrakf_ros.replay.survey.plan import Plan
from rtrakf_ros.replay.survey.proposal import MODELS, propose
from rtrakf_ros.replay.survey.scene import Scene

__all__ = ["MODELS", "Plan", "Scene", "propose"]
