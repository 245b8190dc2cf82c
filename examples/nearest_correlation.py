"""Repair a correlation matrix, and keep its condition number at 20 or less."""

import numpy as np

import sdpfilter as sf

estimate = np.array(
    [[1, 0.9, 0.7, -0.4], [0.9, 1, 0.2, 0.5], [0.7, 0.2, 1, 0.6], [-0.4, 0.5, 0.6, 1]]
)
X, least = sf.Variable((4, 4), symmetric=True), sf.Variable()
floor = least * np.eye(4)
result = sf.solve(
    sf.Problem(sf.sum_squares(X - estimate), [sf.diag(X) == 1, X >> floor, X << 20 * floor])
)

repaired = result.value(X)
print("least eigenvalue of the estimate:", np.linalg.eigvalsh(estimate)[0].round(3))
print(repaired.round(4), "\ncondition number:", np.linalg.cond(repaired).round(4))
assert result.success and np.linalg.cond(repaired) < 20.001
