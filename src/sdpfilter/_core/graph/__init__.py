"""Evaluates a compiled graph of expressions. Imports problem and what that imports."""
