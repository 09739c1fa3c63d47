"""Populations of random robots, each beside an independent filter."""
