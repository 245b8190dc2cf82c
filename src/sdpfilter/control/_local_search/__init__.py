"""The search from one start."""
