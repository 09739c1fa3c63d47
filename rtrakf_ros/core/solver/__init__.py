"""The paper's section 3: the cones, a cost on them, and the trust region that minimises it.

It imports only the core's linear algebra.
"""
