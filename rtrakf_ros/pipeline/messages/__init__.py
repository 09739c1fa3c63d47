"""A message into named numbers, in the robot's axes.

Of the pipeline it imports only what all rooms share.
"""
