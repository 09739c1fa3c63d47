"""What a real sensor adds to an ideal one, once for all kinds and models.

That is a delay, a mount, a scale, an offset and a slow error, and what a standstill shows of them.
It imports `measurements`, and knows no motion model.
"""
