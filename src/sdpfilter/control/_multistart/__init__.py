"""The searches that one design needs, and the choice among their results."""
