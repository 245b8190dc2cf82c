"""A region of attraction of x' = -y, y' = x + (x^2 - 1) y, proved by sums of squares.

V = [x y] P [x y]' falls wherever V <= 1 if -V' + s (V - 1) is a sum of squares, for some sum of
squares s. Both P and s are unknown, so matching the coefficients is bilinear.
"""

import itertools

import numpy as np
from scipy.linalg import solve_continuous_lyapunov

import sdpfilter as sf

A = np.array([[0, -1], [1, -1]])
LINEAR, QUADRATIC = [(1, 0), (0, 1)], [(2, 0), (1, 1), (0, 2)]
TERMS = [(i, degree - i) for degree in (2, 3, 4) for i in range(degree + 1)]


def coefficients(array, *bases):
    """Of the polynomial with one entry of the array for each product of one monomial per basis."""
    powers = [tuple(np.sum(product, axis=0)) for product in itertools.product(*bases)]
    return np.array([[power == term for power in powers] for term in TERMS]) @ array.reshape(-1)


P, S, gram = (sf.Variable((n, n), symmetric=True) for n in (2, 2, 5))
fall = -coefficients(A.T @ P + P @ A, LINEAR, LINEAR) - 2 * coefficients(P[1], LINEAR, [(2, 1)])
inside = coefficients(np.kron(S, P), *[LINEAR] * 4) - coefficients(S, LINEAR, LINEAR)
identity = fall + inside == coefficients(gram, LINEAR + QUADRATIC, LINEAR + QUADRATIC)
problem = sf.Problem(sf.trace(P), [identity, S >> 0, gram >> 0, P >> 1e-3 * np.eye(2)])
result = sf.solve(problem, {P: solve_continuous_lyapunov(A.T, -np.eye(2))})

shape = result.value(P)
print(f"An ellipse of area {np.pi / np.sqrt(np.linalg.det(shape)):.3f} is attracted to the origin.")
angles = np.linspace(0, 2 * np.pi, 1000)
x, y = edge = np.linalg.solve(np.linalg.cholesky(shape).T, [np.cos(angles), np.sin(angles)])
rates = 2 * (shape @ edge * [-y, x + (x**2 - 1) * y]).sum(axis=0)
assert result.success and -1e-2 < rates.max() < 1e-5  # V falls on the edge, but only just
