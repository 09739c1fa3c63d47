"""How the state moves. A model also says where the body is and was, and publishes the state.

It imports `calibration` and `startup`, and what those import.
"""
