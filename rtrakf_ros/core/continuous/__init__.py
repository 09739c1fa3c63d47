"""A plant in continuous time, and its exact discretisation.

It imports `checks`, `linalg`, `kalman` and `steps`.
"""
