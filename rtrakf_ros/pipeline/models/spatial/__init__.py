"""A body in space that no IMU drives: under water, or with only an attitude and a velocity.

It imports the rest of `models`, and what that imports.
"""
