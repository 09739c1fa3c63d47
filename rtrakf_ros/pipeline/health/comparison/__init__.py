"""The sensors' readings against each other, without the filter, which a liar may have misled.

It imports the loose modules of `health` below the referee.
"""
