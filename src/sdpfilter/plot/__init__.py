"""Pictures of a solve, a design or a level set. Each function returns a matplotlib Figure.

Pass `figure` to draw into one of your own, such as ``pyplot.figure()`` for a window.
"""

from sdpfilter.plot._design import closed_loop
from sdpfilter.plot._level_set import level_set
from sdpfilter.plot._solve import convergence, filter_path, summary

__all__ = ["closed_loop", "convergence", "filter_path", "level_set", "summary"]
