"""Evaluates a callback problem into the core's fixed sparsity patterns."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds

from sdpfilter._core.problem.callbacks import CallbackModel
from sdpfilter._core.problem.structure import Floats, HessianShape, Pattern, Structure
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.callbacks.check import mismatches
from sdpfilter.callbacks.differences import DOUBLE, Domain, central_error
from sdpfilter.callbacks.functions import MatrixFunction, Objective, as_args
from sdpfilter.callbacks.guard import guard
from sdpfilter.callbacks.pieces import BLOCK, EQUALITY, INEQUALITY, Piece, args_of
from sdpfilter.callbacks.statement import CallbackProblem

DENSE_JACOBIAN = 100_000  # entries, up to which a constraint's Jacobian is stored whole
DENSE_HESSIAN = 500  # variables
SMALLEST_TYPICAL = 1e-3


class PatternGrew(Exception):
    """A sparse derivative has an entry that the patterns lack; `Evaluator.model` adds it."""


class Evaluator:
    """One solver's view of a `CallbackProblem`."""

    def __init__(self, problem: CallbackProblem, x: Floats, args: Any, hessian_mode: str) -> None:
        self.problem, self.n = problem, len(x)
        self.domain = domain = Domain(*problem.box(self.n))
        x = domain.clip(x)
        self._kept = guard(problem.constraints, domain, x)
        self.objective = Objective(
            "",
            problem.fun,
            problem.jac,
            problem.hess,
            as_args(problem.args if args is None else args),
            domain,
            x,
        )
        self.pieces = [
            self._kept.get(k) or Piece(constraint, f"constraints[{k}]", domain, x)
            for k, constraint in enumerate(problem.constraints)
        ]
        self.pieces.append(Piece(Bounds(domain.lower, domain.upper), "bounds", domain, x))
        self._number_rows()
        self._curved = [p for p in self.pieces if len(p.rows) and not p.function.is_affine]
        self._whole = [p for p in self._curved if len(p.rows) * self.n <= DENSE_JACOBIAN]
        self._thin = [p for p in self._curved if p not in self._whole]
        self._functions = [self.objective, *(piece.function for piece in self._curved)]
        self.derivative_error = max(
            central_error(f.precision)
            if f.uses_differences
            else f.precision * (f.precision > DOUBLE)
            for f in self._functions
        )
        self.objective_precision = self.objective.precision
        self.row_precision = max((f.precision for f in self._functions[1:]), default=DOUBLE)
        self._costly: list[Any] = []
        self._probe_patterns(x, hessian_mode)
        # Where even the gradient comes from values, the Hessian is cheaper from them directly.
        if self._dense_hessian:
            self._costly = [f for f in self._functions if f.uses_differences and not f.has_hessian]
        self.has_costly_hessian = bool(self._costly)
        self.knows_objective_hessian = self._knows_hessian(self.objective)
        self.rows_without_hessian = np.zeros(self.rows)
        for piece in self._curved:
            self.rows_without_hessian[piece.rows] = not self._knows_hessian(piece.function)

    def _knows_hessian(self, function: Any) -> bool:
        return function.has_hessian or function in self._costly

    def coarsest(self) -> tuple[str, float] | None:
        """The function with less than double precision, if any, and the tolerance it can meet."""
        function = max(self._functions, key=lambda function: function.precision)
        if function.precision == DOUBLE:
            return None
        reachable = max(self.derivative_error, 100 * function.precision)
        return f"{function.prefix}fun", float(f"{min(reachable, 0.01):.0e}")

    def _number_rows(self) -> None:
        self.rows, self._counts = 0, []
        for cone in (EQUALITY, INEQUALITY, BLOCK):
            first = self.rows
            for piece in self.pieces:
                count = int(np.count_nonzero(piece.cones == cone))
                piece.rows[piece.cones == cone] = self.rows + np.arange(count)
                self.rows += count
            self._counts.append(self.rows - first)

    def _probe_patterns(self, x: Floats, hessian_mode: str) -> None:
        """Find the sparse patterns at x and beside it, where fewer entries vanish by chance."""
        n, nearby = self.n, self.domain.near(x, 1e-3)
        self._constant = [
            p.entries(p.function.jacobian(x)) for p in self.pieces if p.function.is_affine
        ]
        self._jacobian_entries = [entries[:2] for entries in self._constant]
        self._jacobian_entries += [
            (np.repeat(p.rows, n), np.tile(np.arange(n), len(p.rows))) for p in self._whole
        ]
        self._jacobian_entries += [
            p.entries(p.function.jacobian(point))[:2] for p in self._thin for point in (x, nearby)
        ]
        knows_all = all(function.has_hessian for function in self._functions)
        self._dense_hessian = hessian_mode == "bfgs" or (
            (hessian_mode == "exact" and not knows_all)
            or (n <= DENSE_HESSIAN and hessian_mode != "limited")
        )
        self._hessian_entries = [(np.zeros(0, int), np.zeros(0, int))]
        if not self._dense_hessian and knows_all and hessian_mode != "limited":
            z = np.random.default_rng(0).uniform(1, 2, self.rows)
            self._hessian_entries += [
                sparse.coo_array(part).coords for part in self._hessians(nearby, 1.0, z)
            ]

    def model(self) -> CallbackModel:
        """A model for the patterns known so far."""
        require_memory(sum(len(rows) for rows, _ in self._jacobian_entries), "the Jacobian", 150)
        rows, columns = (np.concatenate(part) for part in zip(*self._jacobian_entries))
        self._pattern = pattern = Pattern.of(self.rows, self.n, rows, columns)
        self._jacobian_entries = [(pattern.rows, pattern.columns)]
        self._fixed = np.zeros(pattern.size)
        for rows, columns, values in self._constant:
            self._fixed[pattern.positions(rows, columns)] = values
        self._targets = [pattern.positions(p.rows[:, None], np.arange(self.n)) for p in self._whole]
        hessian = (
            HessianShape.dense(self.n)
            if self._dense_hessian
            else HessianShape.of(
                self.n, *(np.concatenate(part) for part in zip(*self._hessian_entries))
            )
        )
        self._hessian_pattern = hessian.pattern
        affine = np.ones(self.rows, bool)
        for piece in self._curved:
            affine[piece.rows] = False
        orders = [p.function.order for p in self.pieces if isinstance(p.function, MatrixFunction)]
        return CallbackModel(
            self,
            Structure(
                self.n,
                self._counts[EQUALITY],
                self._counts[INEQUALITY],
                orders,
                pattern,
                hessian,
                affine,
                self.domain.lower,
                self.domain.upper,
                kept_rows=[row for piece in self._kept.values() for row in piece.rows.tolist()],
            ),
        )

    def begin(self, x: Floats, args: Any, check: bool) -> None:
        """Read the extra arguments for a solve from x."""
        self.objective.args = as_args(self.problem.args if args is None else args)
        self.objective.forget()
        for piece in self._curved:
            piece.function.args = args_of(piece.constraint)
        for function in self._functions:
            function.shares, function.last_hessian = 1.0, None
            if function.traced:
                function.traced.refresh()
        self.domain.typical = float(np.clip(abs(x).max() or 1, SMALLEST_TYPICAL, 1))
        if self.domain.guard:
            self.domain.guard.begin(self.domain.clip(x))
        if check and (wrong := mismatches(self._functions, self.domain.clip(x))):
            raise ValueError("wrong derivatives:\n" + "\n".join(wrong))

    def values(self, x: Floats) -> tuple[float, Floats]:
        c = np.empty(self.rows)
        for piece in self.pieces:
            if len(piece.rows):
                c[piece.rows] = piece.signs * (
                    piece.function.values(x)[piece.sources] - piece.offsets
                )
        return self.objective.values(x)[0], c

    def derivatives(self, x: Floats) -> tuple[Floats, Floats]:
        stored = self._fixed.copy()
        if not self.domain.admits(x):
            return np.full(self.n, np.nan), stored
        for piece, targets in zip(self._whole, self._targets):
            stored[targets] = (
                _dense(piece.function.jacobian(x))[piece.sources] * piece.signs[:, None]
            )
        for piece in self._thin:
            _scatter(
                stored,
                self._pattern,
                self._jacobian_entries,
                *piece.entries(piece.function.jacobian(x)),
            )
        return _dense(self.objective.jacobian(x)), stored

    def _hessians(self, x: Floats, weight: float, z: Floats) -> Any:
        weights = np.array([weight]), *(piece.weights(z) for piece in self._curved)
        return [
            (f.hessian if f.has_hessian else f.hessian_by_differences)(x, own)
            for f, own in zip(self._functions, weights)
            if self._knows_hessian(f)
        ]

    def hessian(self, x: Floats, weight: float, z: Floats) -> Floats:
        pattern = self._hessian_pattern
        stored = np.zeros(pattern.size)
        for part in self._hessians(x, weight, z):
            if self._dense_hessian:
                full = _dense(part)
                stored += (full + full.T)[pattern.rows, pattern.columns] / 2
            else:
                upper = sparse.triu(sparse.coo_array(part + part.T))
                _scatter(
                    stored, pattern, self._hessian_entries, upper.row, upper.col, upper.data / 2
                )
        return stored

    def culprit(self, x: Floats) -> str:
        """The first function or derivative that is not finite at x."""
        x = self.domain.clip(x)
        for function in self._functions:
            if not np.isfinite(function.values(x)).all():
                return f"{function.prefix}fun"
            if not np.isfinite(sparse.coo_array(function.jacobian(x)).data).all():
                return f"the derivative of {function.prefix}fun"
        return "the problem"

    def variable_name(self, index: int) -> str:
        return f"x[{index}]"

    def constraint_name(self, row: int) -> str:
        return next(piece.function.prefix[:-1] for piece in self.pieces if row in piece.rows)

    def multipliers(self, z: Floats) -> dict[str, Any]:
        *constraints, bounds = (piece.multiplier(z) for piece in self.pieces)
        return {"multipliers": constraints, "bound_multipliers": bounds}


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _scatter(
    stored: Floats, pattern: Pattern, known: list[Any], rows: Any, columns: Any, values: Floats
) -> None:
    positions = pattern.positions(rows, columns)
    if values[positions < 0].any():
        known.append((rows, columns))
        raise PatternGrew
    stored[positions[positions >= 0]] += values[positions >= 0]
