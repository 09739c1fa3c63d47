"""The filter of a user's own F, G and H.

It imports `settings`, `messages` and `timing`.
"""
