"""REP 105 and TF: mounts and poses by the robot's tree; the state as odometry, TF and fixes.

It imports `settings`, `messages` and `timing`, and finds the states by their names.
"""
