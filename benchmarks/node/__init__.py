"""Real nodes over DDS: the rig, and latency and throughput."""
