"""The files that a replay writes, apart from the report."""
