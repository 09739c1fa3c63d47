"""The sensors' readings against each other, without the filter, which a fault may have misled.

Of `health` it imports only `monitor`, `inflation` and `wording`.
"""
