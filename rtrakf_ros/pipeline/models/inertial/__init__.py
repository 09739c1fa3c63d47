"""A body in 3-D, driven by an IMU and corrected by any other sensors.

`strapdown` has the equations, `imu` integrates the samples, and `run` one run.
It imports the rest of `models`, but no other model.
"""
