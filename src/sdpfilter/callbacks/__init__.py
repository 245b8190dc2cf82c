"""Problems stated with Python functions."""
