"""The compiled method, one part per module. Nothing here is public."""
