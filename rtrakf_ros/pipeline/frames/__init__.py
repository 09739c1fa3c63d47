"""REP 105 and TF: mounts from the robot's tree, and the state as odometry, transforms and fixes.

It imports `settings`, `messages` and `timing`, and finds the states by their names.
"""
