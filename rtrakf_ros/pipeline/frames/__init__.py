"""REP 105 and TF: the state as odometry and transforms.

It imports `settings`, `messages` and `timing`, and finds the states by their names.
"""
