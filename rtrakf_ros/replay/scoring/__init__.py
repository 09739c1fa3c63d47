"""Samples into figures: the trace of a run, its errors and its consistency.

It imports `inputs`.
"""
