"""What a step and a solve cost beside their peers."""
