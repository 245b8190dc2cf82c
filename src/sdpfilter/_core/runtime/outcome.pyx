"""How a run of the method ends. outcome.pxd has the values."""
