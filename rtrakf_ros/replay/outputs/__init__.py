"""The files that a replay writes, apart from the report.

It imports `inputs` and `scoring`.
"""
