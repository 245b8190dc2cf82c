"""Other ways to solve a nonlinear SDP. Each takes a `View`, a start and seconds, and returns x.

The Python peers get their values and derivatives from our compiled evaluator, which is faster
than what their users would write.
"""

from __future__ import annotations

import itertools
import math
import time
import warnings

import casadi
import cvxpy as cp
import numpy as np
from scipy import optimize

import sdpfilter as sf
from sdpfilter._core.graph.products import Polynomials
from sdpfilter._core.problem.structure import packed_entries

TOLERANCE, MOST_STEPS = 1e-6, 300


class View:
    """A problem as g = 0 and blocks <= 0. The scalar inequalities are `linear` <= 0."""

    def __init__(self, problem: sf.Problem) -> None:
        self.problem, self.model = problem, problem._statement.model(False)
        self.structure = self.model.layout.structure
        self.spreads = []  # for each block, its rows and their weights as full matrices
        for order, start in zip(self.structure.orders, self.structure.block_starts):
            i, j, weights = packed_entries(order)
            rows, scale = np.zeros((order, order), int), np.zeros((order, order))
            rows[i, j] = rows[j, i] = start + np.arange(len(i))
            scale[i, j] = scale[j, i] = 1 / weights
            self.spreads.append((rows, scale))
        self.equalities = slice(self.structure.equalities)
        self.linear = slice(self.structure.equalities, self.structure.scalars)

    def at(self, x):
        f, c, gradient, entries = self.model.inspect(np.array(x, float))
        jacobian = np.zeros((len(c), len(x)))
        jacobian[self.structure.jacobian.rows, self.structure.jacobian.columns] = entries
        return f, c, gradient, jacobian

    def violation(self, c) -> float:
        if not np.isfinite(c).all():
            return np.inf
        tops = [np.linalg.eigvalsh(c[rows] * scale)[-1] for rows, scale in self.spreads]
        return max(0, *tops, *c[self.linear]) + np.linalg.norm(c[self.equalities])


def _cvxpy_step(view, c, jacobian, objective, radius=None):
    """The QSD; or with a radius, the recovery problem. Returns d and the multipliers."""
    d, z = cp.Variable(jacobian.shape[1]), np.zeros(len(c))
    t, u = (cp.Variable(nonneg=True), cp.Variable(nonneg=True)) if radius else (0, 0)
    blocks = [
        cp.reshape(
            cp.multiply(scale.ravel(), c[rows.ravel()] + jacobian[rows.ravel()] @ d),
            rows.shape,
            "C",
        )
        << t * np.eye(len(rows))
        for rows, scale in view.spreads
    ]
    scalars = {}
    if len(c[view.equalities]):
        g = c[view.equalities] + jacobian[view.equalities] @ d
        scalars["equalities"] = cp.norm(g) <= u if radius else g == 0
    if len(c[view.linear]):
        scalars["linear"] = c[view.linear] + jacobian[view.linear] @ d <= t
    ball = [cp.norm(d) <= 2 * radius] if radius else []
    problem = cp.Problem(
        cp.Minimize(t + u if radius else objective(d)), [*blocks, *scalars.values(), *ball]
    )
    try:
        problem.solve(solver=cp.SCS, eps=TOLERANCE, max_iters=5000)
    except cp.SolverError:
        return None, z
    if d.value is not None and not radius:
        for name, constraint in scalars.items():
            z[getattr(view, name)] = constraint.dual_value
        for (rows, scale), constraint in zip(view.spreads, blocks):
            z[rows] = constraint.dual_value / scale
    return d.value, z


def _recover(view, x, goal, deadline):
    radius = 1.0
    while radius > 1e-8 and time.perf_counter() < deadline:
        _, c, _, jacobian = view.at(x)
        h = view.violation(c)
        if h <= goal:
            return x
        d, _ = _cvxpy_step(view, c, jacobian, None, radius)
        if d is not None and h - view.violation(view.at(x + d)[1]) > max(
            0.1 * (h - view.violation(c + jacobian @ d)), 0
        ):
            x, radius = x + d, 2 * radius
        else:
            radius /= 2
    return None


def _damped_bfgs(hessian, s, y):
    image = hessian @ s
    if not s @ image > 0:
        return hessian
    if s @ y < 0.2 * s @ image:
        y = image + (y - image) * 0.8 * (s @ image) / (s @ image - s @ y)
    return hessian + np.outer(y, y) / (s @ y) - np.outer(image, image) / (s @ image)


def cvxpy_loop(view: View, x: np.ndarray, seconds: float) -> np.ndarray:
    """The paper's method written plainly: NumPy, damped BFGS, and CVXPY over SCS."""
    deadline, hessian = time.perf_counter() + seconds, np.eye(len(x))
    f, c, gradient, jacobian = view.at(x)
    entries = [(max(1, 1.25 * view.violation(c)), -np.inf)]
    for _ in range(MOST_STEPS):
        h, t = view.violation(c), 1.0
        d, z = _cvxpy_step(
            view,
            c,
            jacobian,
            lambda d, g=gradient, m=hessian: g @ d + cp.quad_form(d, cp.psd_wrap(m)) / 2,
        )
        if time.perf_counter() > deadline or (
            d is not None
            and h <= TOLERANCE
            and abs(gradient + z @ jacobian).max() <= 10 * TOLERANCE * max(1, abs(gradient).max())
        ):
            break
        while d is not None and t > 1e-8:
            trial = view.at(x + t * d)
            new_h, predicted = view.violation(trial[1]), -t * d @ (gradient + t * hessian @ d / 2)
            if all(
                new_h < 0.9 * a or trial[0] < b - 0.1 * new_h for a, b in [*entries, (h, f)]
            ) and (predicted <= 0.2 * h * h or f - trial[0] >= 0.1 * predicted):
                entries += [(h, f)] * bool(predicted <= 0.2 * h * h and h > 0)
                change = trial[2] - gradient + z @ (trial[3] - jacobian)
                x, hessian = x + t * d, _damped_bfgs(hessian, t * d, change)
                break
            t /= 2
        else:
            entries.append((h, f))
            recovered = (
                _recover(view, x, min(a for a, _ in entries) / 2, deadline)
                if (h > TOLERANCE)
                else None
            )
            if recovered is None:
                break
            x = recovered
        f, c, gradient, jacobian = view.at(x)
    return x


def slsqp(view: View, x: np.ndarray, seconds: float) -> np.ndarray:
    """SciPy's SLSQP with every eigenvalue as an inequality, and exact gradients."""
    deadline, cache = time.perf_counter() + seconds, {}

    def parts(x):
        if cache.get("x") != x.tobytes():
            f, c, gradient, jacobian = (np.nan_to_num(part) for part in view.at(x))
            values, slopes = [c[view.linear]], [jacobian[view.linear]]
            for rows, scale in view.spreads:
                eigenvalues, vectors = np.linalg.eigh(c[rows] * scale)
                outer = vectors.T[:, :, None] * vectors.T[:, None, :] * scale
                values.append(eigenvalues)
                slopes.append(outer.reshape(len(rows), -1) @ jacobian[rows.ravel()])
            cache.update(
                x=x.tobytes(),
                f=(f, gradient),
                eq=(c[view.equalities], jacobian[view.equalities]),
                ineq=(-np.concatenate(values), -np.vstack(slopes)),
            )
        return cache

    def stop_in_time(_):
        if time.perf_counter() > deadline:
            raise StopIteration

    constraints = [
        {
            "type": kind,
            "fun": lambda x, k=kind: parts(x)[k][0],
            "jac": lambda x, k=kind: parts(x)[k][1],
        }
        for kind in ("eq", "ineq")
        if len(parts(x)[kind][0])
    ]
    try:
        return optimize.minimize(
            lambda x: parts(x)["f"],
            x,
            jac=True,
            method="SLSQP",
            tol=1e-8,
            constraints=constraints,
            callback=stop_in_time,
            options={"maxiter": 1000},
        ).x
    except np.linalg.LinAlgError:
        return x


def _symbols(program, x):
    """The steps of a polynomial problem, replayed in CasADi."""
    symbols = [casadi.SX(1), *x.nonzeros()]
    for kind, _, *data in program.recipes:
        if kind is Polynomials:
            starts, factors, scales = (part.tolist() for part in data)
            for first, last in itertools.pairwise(starts):
                terms = zip(factors[first:last], scales[first:last])
                products = (math.prod((symbols[k] for k in own), start=c) for own, c in terms)
                symbols.append(sum(products, casadi.SX(0)))
        else:
            operands, scales, rows, inner = data
            entries = casadi.vertcat(*(symbols[k] * c for k, c in zip(operands, scales.tolist())))
            left, right = entries[: rows * inner], entries[rows * inner :]
            product = right.reshape((-1, inner)) @ left.reshape((inner, rows))
            symbols += casadi.densify(product).nonzeros()
    return casadi.vertcat(*symbols)


class Ipopt:
    """IPOPT through CasADi, with A(x) + L L' = 0. Building the model is not timed."""

    def __init__(self, view: View, seconds: float) -> None:
        program, structure = view.problem._statement._program, view.structure
        x = casadi.SX.sym("x", structure.n)
        rows = _symbols(program, x)[-structure.rows - 1 :]
        unknowns, constraints = [x], [rows[: structure.scalars]]
        for order, start in zip(structure.orders, structure.block_starts):
            factor = casadi.SX.sym("L", casadi.Sparsity.lower(order))
            square = factor @ factor.T
            unknowns.append(casadi.vertcat(*factor.nonzeros()))
            constraints += [
                rows[int(start) + k] / weight + square[int(i), int(j)]
                for k, (i, j, weight) in enumerate(zip(*packed_entries(order)))
            ]
        self.lower = np.zeros(structure.rows)
        self.lower[view.linear] = -np.inf
        self.solver = casadi.nlpsol(
            "peer",
            "ipopt",
            {
                "x": casadi.vertcat(*unknowns),
                "f": casadi.densify(rows[-1]),
                "g": casadi.densify(casadi.vertcat(*constraints)),
            },
            {
                "print_time": False,
                "ipopt": {
                    "print_level": 0,
                    "sb": "yes",
                    "tol": TOLERANCE,
                    "constr_viol_tol": TOLERANCE,
                    "max_wall_time": seconds,
                },
            },
        )

    def __call__(self, view: View, x: np.ndarray, seconds: float) -> np.ndarray:
        c, start = view.at(x)[1], [x]
        for rows, scale in view.spreads:
            values, vectors = np.linalg.eigh(-c[rows] * scale)
            slack = (vectors * np.maximum(values, 1e-2 * max(values[-1], 1))) @ vectors.T
            start.append(np.linalg.cholesky(slack)[packed_entries(len(rows))[:2]])
        answer = self.solver(x0=np.concatenate(start), lbg=self.lower, ubg=0)
        return np.array(answer["x"]).ravel()[: len(x)]


warnings.filterwarnings("ignore", module="cvxpy|peer_solvers")
