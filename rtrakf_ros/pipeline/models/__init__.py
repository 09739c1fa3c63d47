"""How the state moves. Each model owns its start-up and its frames.

It imports `sensors`, and what that imports.
"""
