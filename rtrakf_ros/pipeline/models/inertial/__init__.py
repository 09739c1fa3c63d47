"""A body in 3-D, driven by an IMU and corrected by any other sensors.

`strapdown` has the equations, `aids` what the other sensors read, and `navigator` one run.
It imports the rest of `models`, but no other model.
"""
