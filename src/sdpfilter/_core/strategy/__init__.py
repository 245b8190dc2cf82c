"""What runs when the filter method needs help. Imports any other folder of the core."""
