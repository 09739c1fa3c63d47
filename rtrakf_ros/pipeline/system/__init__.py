"""The filter of a user's own plant: F, G and H, or A, B and H.

It imports `settings`, `messages` and `timing`.
"""
