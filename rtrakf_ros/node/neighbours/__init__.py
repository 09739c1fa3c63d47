"""What a robot's other nodes offer or expect: /tf_static, Nav2's bond, and the GNSS services.

Each needs a message package that may be missing. It imports the pipeline and the node's helpers.
"""
