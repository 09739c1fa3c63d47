"""The lifecycle node and the demo plant: the only part of the package that needs ROS.

It imports the pipeline and the core.
"""
