"""The sensors' readings against each other, without the filter, which a liar may have misled.

Of `health` it imports only `witness`, `doubt` and `wording`.
"""
