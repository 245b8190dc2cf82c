"""Compiled closed-loop norms. Imports the core's problem, linalg and runtime."""
