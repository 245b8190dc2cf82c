"""Stabilise an unstable plant by output feedback, stated as a bilinear matrix inequality."""

import numpy as np

import sdpfilter as sf

# An inverted pendulum driven through a first-order motor. Angle and rate are measured.
A = np.array([[0, 1, 0], [9.81, 0, 1], [0, 0, -20]])
B = np.array([[0], [0], [20]])
C = np.eye(2, 3)

F, P = sf.Variable((1, 2)), sf.Variable((3, 3), symmetric=True)
closed, effort = A + B @ F @ C, 0.1 * F @ C
lyapunov = closed.T @ P + P @ closed + np.eye(3) + effort.T @ effort
result = sf.solve(sf.Problem(sf.trace(P), [lyapunov << 0, P >> 0]), x0={F: [[-15, -3]]})

poles = np.linalg.eigvals(result.value(closed))
print(result)
print("F =", result.value(F), "\npoles:", poles.round(3))
assert result.success and poles.real.max() < 0
