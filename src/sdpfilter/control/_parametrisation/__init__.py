"""The controllers that a design may choose from, as a vector of variables."""
