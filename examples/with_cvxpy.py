"""Output feedback in plain CVXPY, which on its own rejects the product of F and P."""

import cvxpy as cp
import numpy as np

import sdpfilter.cvxpy  # noqa: F401

A, B, C = np.array([[0, 1], [-1, 0]]), np.array([[0], [1]]), np.array([[0, 1]])
F, P = cp.Variable((1, 1)), cp.Variable((2, 2), PSD=True)
closed = A + B @ F @ C
problem = cp.Problem(cp.Minimize(cp.trace(P)), [closed.T @ P + P @ closed + np.eye(2) << 0])

F.value = [[-1]]
problem.solve(method="sdpfilter")
print(problem.status, problem.value, "at F =", F.value)
assert problem.status == cp.OPTIMAL and abs(F.value.item() + 2) < 1e-4
