"""Comparisons with other solvers and with known values. Run ``python -m compare --help``."""
