"""The paper's section 2: differences of measurements, from which the state has cancelled.

It imports the rest of `learning`, and what that imports.
"""
