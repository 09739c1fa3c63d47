"""The checks that read the sensors as they are, and need no hypothesis."""
