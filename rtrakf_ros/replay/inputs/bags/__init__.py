"""Reading and writing ROS bags.

Of replay it imports only what all rooms share.
"""

from rtrakf_ros.replay.inputs.bags.bag import Bag, Topic, is_bag

__all__ = ["Bag", "Topic", "is_bag"]
