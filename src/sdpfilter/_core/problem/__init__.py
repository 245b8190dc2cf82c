"""A problem as the core sees it, and its units. Imports linalg and runtime."""
