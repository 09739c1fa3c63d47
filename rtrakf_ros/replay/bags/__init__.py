"""Reading and writing ROS bags."""

from rtrakf_ros.replay.bags.bag import Bag, Topic, is_bag

__all__ = ["Bag", "Topic", "is_bag"]
