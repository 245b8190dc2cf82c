"""Compiled closed-loop norms and their search. Imports the core's problem, linalg and runtime."""
