"""Data into a cost: the estimators, their memory, and how far their result is determined.

It imports the solver, and the core's steps, noise, gate and Kalman update.
"""
