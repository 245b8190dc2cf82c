"""Stating and compiling problems, at a usual size and at ten times that, and what atoms gain."""

import numpy as np

import sdpfilter as sf
from sdpfilter import sos

from . import families, typed
from .timing import ratio


class Loops:
    params = (2000, 20_000)
    param_names = ("terms",)

    def time_sum_built_in_a_loop(self, terms):
        x, total = sf.Variable(terms), 0
        for index in range(terms):
            total = total + (x[index] - 1) ** 2
        sf.Solver(sf.Problem(total))

    peakmem_sum_built_in_a_loop = time_sum_built_in_a_loop


class DenseBmi:
    params = (28, 60)  # its derivatives grow with the cube
    param_names = ("states",)

    def time_statement(self, states):
        sf.Solver(families.dense_bmi(states)[0])

    peakmem_statement = time_statement


class SumOfSquares:
    params = (4, 8)
    param_names = ("states",)

    def time_statement(self, states):
        x, beta = sos.indeterminates(states), sf.Variable()
        V, s = sos.polynomial(x, (2, 4)), sos.multiplier(x, (2, 2))
        slope = V.gradient(x) @ (x[::-1] / 2 - x)
        sf.Problem(-beta, [sos.is_sos(s * (x @ x - beta) - slope), sos.is_sos(V - x @ x)])


class Gains:
    timeout = 300

    def track_log_det_over_callbacks(self):
        n = 8
        H, upper = np.random.default_rng(0).normal(size=(n, n)), np.triu_indices(n)

        def matrix(x):
            half = np.zeros((n, n))
            half[upper] = x
            return half + np.triu(half, 1).T

        def by_callbacks():
            limits = [
                sf.MatrixConstraint(matrix, sense=">="),
                {"type": "ineq", "fun": lambda x: 1 - np.trace(matrix(x))},
            ]
            sf.minimize(
                lambda x: -np.linalg.slogdet(np.eye(n) + H @ matrix(x) @ H.T)[1],
                np.eye(n)[upper] / n,
                constraints=limits,
            )

        def by_atoms():
            Q = sf.Variable((n, n), symmetric=True)
            sf.solve(sf.Problem(-sf.log_det(np.eye(n) + H @ Q @ H.T), [Q >> 0, sf.trace(Q) <= 1]))

        return ratio(by_callbacks, by_atoms, 2)

    def track_defaults_over_no_exploration(self):
        problem = typed.lqr(np.random.default_rng(0), 10)[0]
        return ratio(lambda: sf.solve(problem), lambda: sf.solve(problem, explore=0), 3)
