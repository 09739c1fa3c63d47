"""Stamps and order: whose clock is right, what waits, and when output is due.

Of the pipeline it imports only what all rooms share.
"""
