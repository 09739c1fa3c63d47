"""The inertial model on recordings with truth, in simulation, and against the clock."""
