"""From an unknown state to a known one: the first readings, and the search for the heading.

It imports `calibration`, and knows no motion model.
"""
