"""Work on index tables while a problem is set up, where NumPy's calls would cost the most."""
