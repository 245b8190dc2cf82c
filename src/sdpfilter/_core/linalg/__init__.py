"""Dense and sparse linear algebra. Imports runtime."""
