"""A design in rounds, each of which mends what the last one got wrong about the plant."""
