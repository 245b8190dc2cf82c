"""Global minima with a proof, by branch and bound on a problem's nonlinear variables."""

from sdpfilter.branch_and_bound._solve import solve_globally

__all__ = ["solve_globally"]
