"""Memory, the clock, settings and outcomes. Imports nothing else of the package."""
