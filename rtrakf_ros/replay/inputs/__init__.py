"""A recording into samples: which topics or columns, read how, for which sensor.

Of replay it imports only what all rooms share.
"""
