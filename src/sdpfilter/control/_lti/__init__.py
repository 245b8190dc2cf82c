"""Linear time-invariant systems: transfer matrices, their realisation, and their modes."""
