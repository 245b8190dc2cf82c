"""A region of attraction of x' = -y, y' = x + (x^2 - 1) y, proved by sums of squares.

V falls wherever V <= 1 if s (V - 1) - V' is a sum of squares, for some sum of squares s. Both V and
s are unknown, so that is bilinear. The region is to hold the largest disc.
"""

import numpy as np
from scipy.integrate import solve_ivp

import sdpfilter as sf
from sdpfilter import sos

x, beta = sos.indeterminates(2), sf.Variable()
field = sos.Polynomial([-x[1], x[0] + (x[0] ** 2 - 1) * x[1]])
V = sos.polynomial(x, degree=(2, 4), parity="even")
slope, strictly = V.gradient(x) @ field, 1e-6 * x @ x
problem = sf.Problem(
    -beta,
    [
        sos.is_sos(V - strictly, margin=1e-6),
        sos.nonnegative(-slope - strictly, where=[1 - V], degree=8, margin=1e-6),
        sos.nonnegative(1 - V, where=[beta - x @ x], margin=1e-6),
    ],
)
result = sf.solve(problem)

radius = result.value(beta) ** 0.5
print(f"The disc of radius {radius:.4f} lies in the region V <= 1, for\nV = {result.value(V)}")
print(*sos.certificates(problem, result), sep="\n")
assert result.success and all(item.is_proof for item in sos.certificates(problem, result))
for angle in np.linspace(0, np.pi, 6):
    path = solve_ivp(
        lambda t, y: field(y), (0, 30), radius * np.array([np.cos(angle), np.sin(angle)])
    )
    assert radius > 1.46 and abs(path.y[:, -1]).max() < 1e-3
