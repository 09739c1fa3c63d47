"""Named sensors on a motion model. Only `defaults` knows the models by name.

It imports every other room of the pipeline but `system`.
"""
