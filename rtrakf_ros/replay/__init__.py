"""The ``rtrakf`` command: run recordings through the node's pipeline, with no ROS installed.

It imports the pipeline and the core.
"""
