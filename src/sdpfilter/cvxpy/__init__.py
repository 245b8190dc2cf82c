"""Importing this registers ``problem.solve(method="sdpfilter")`` with CVXPY.

The solve starts from the variables' current values, takes sdpfilter's options as keywords, and
writes back values, duals and status. ``problem.solver_stats.extra_stats`` is the `Result`.
With ``globally=True`` the solve is `sdpfilter.solve_globally`, and takes its keywords.
"""

from __future__ import annotations

try:
    import cvxpy as cp
except ImportError as error:
    raise ImportError("sdpfilter.cvxpy needs CVXPY: install sdpfilter[cvxpy]") from error

from sdpfilter.cvxpy import method

__all__: list[str] = []

cp.Problem.register_solve("sdpfilter", method.solve)
