"""Error that is not white, and what it adds to the published covariance.

It imports `learning`, and what that imports.
"""

from rtrakf_ros.core.slow_error.second_filter import SlowFilter, SlowKnowledge

__all__ = ["SlowFilter", "SlowKnowledge"]
