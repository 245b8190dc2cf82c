"""States a large dense term R' P R of a matrix inequality by its Schur complement.

Each entry of that term holds all of P, so it has n^4 / 4 derivatives. Given P >= 0,

    U = S + R' P R <= 0   if and only if   N = [[S, R' P], [P R, -P]] <= 0,

which has n^3. N is G' diag(U, -P) G with G = [[I, 0], [-R, I]], so G Z G' holds the
multipliers of the user's two constraints.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions import operations
from sdpfilter.expressions.atoms import bmat
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.graph import in_order, leaves_in
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.symmetry import ROUNDING, probe

LEAST_ENTRIES = 1400  # of R, as at 38 states; below that, the larger block costs about as much
LEAST_ROW = 16  # entries of R per row, which is four times the ratio of the derivatives
MOST_SUMMANDS = 200


class Square(NamedTuple):
    """``weight * R' P R``. `constraints[floor]` is ``C - slope * P << 0``, with C >= 0."""

    weight: float
    P: Variable
    R: Expression
    floor: int
    slope: float


class Lifted(NamedTuple):
    """`constraints[place]` as the user typed it, and the terms that were taken out of it."""

    place: int
    typed: Expression
    squares: list[Square]

    def audit(
        self, value: Callable[[Expression], Any], Z: Floats, multipliers: list[Any]
    ) -> tuple[float, float, float]:
        """Complete the user's `multipliers` from the larger block's Z, and check what is left.

        Returns the typed matrix's violation, that relative to its terms, and the most by which the
        Lagrangians' slopes differ along a change of R by its own size.
        """
        U, first = value(self.typed), self.typed.shape[0]
        Z11, parts = Z[:first, :first], [(s, value(s.P), value(s.R)) for s in self.squares]
        terms = abs(U.diagonal()) + sum(abs(s.weight * (P @ R) * R).sum(0) for s, P, R in parts)
        sizes, slopes = np.sqrt(np.where(terms > 0, terms, 1)), 0.0
        for square, P, R in parts:
            own, first = slice(first, first + len(P)), first + len(P)
            Y = Z[own, : len(U)] - R @ Z11
            Z22 = Z[own, own] - Y @ R.T - R @ Z[: len(U), own]
            multipliers[square.floor] += square.weight / square.slope * (Z22 + Z22.T) / 2
            if any(leaf._is_unknown for leaf in leaves_in(in_order([square.R]))):
                rows = np.sqrt(square.weight / np.maximum(P.diagonal(), 1e-300))
                slopes = max(slopes, 2 * abs(rows[:, None] * (P @ Y) * sizes).max())
        if not np.isfinite(U).all():
            return np.inf, np.inf, slopes
        largest = (np.linalg.eigvalsh(matrix)[-1] for matrix in (U, U / sizes / sizes[:, None]))
        return max(next(largest), 0), max(next(largest), 0), slopes


def lifted(
    constraints: Sequence[Constraint], variables: Sequence[Variable]
) -> tuple[list[Constraint], list[Lifted]]:
    """The constraints for the core, and what was done to them."""
    stated, found = list(constraints), list[Lifted]()
    if not any(item.symmetric and item.shape[0] >= LEAST_ROW for item in variables):
        return stated, found
    sums = {
        index: _summands(item.expression)
        for index, item in enumerate(constraints)
        if item.relation == "<<" and not (item.is_stack or item.expression._is_complex)
    }
    floors = {id(floor[0]): (k, floor[1]) for k, terms in sums.items() if (floor := _floor(terms))}
    for index, terms in sums.items():
        squares = [_square(weight, term, floors) for weight, term in terms]
        if taken := [square for square in squares if square]:
            typed = constraints[index].expression
            rest = [weight * term for (weight, term), used in zip(terms, squares) if not used]
            stated[index] = Constraint(_bordered(sum(rest, np.zeros(typed.shape)), taken), "<<")
            found.append(Lifted(index, typed, taken))
    return stated, found


def _bordered(rest: Any, squares: list[Square]) -> Expression:
    sides = [square.weight * (square.P @ square.R) for square in squares]
    rows: list[list[Any]] = [[as_expression(rest), *(side.T for side in sides)]]
    for side, own in zip(sides, squares):
        zeros = [np.zeros((own.P.shape[0], other.P.shape[0])) for other in squares]
        rows.append(
            [side, *(-own.weight * own.P if s is own else z for s, z in zip(squares, zeros))]
        )
    return bmat(rows)


def _summands(root: Expression) -> list[tuple[float, Expression]]:
    """Each with its weight. A long sum is left whole."""
    pending, terms = [(1.0, root)], []
    while pending:
        weight, node = pending.pop()
        operation, args = node._operation, sorted(node._args, key=lambda arg: arg.size)
        if isinstance(operation, operations.Add):
            pending += [(weight, arg) for arg in args]
        elif isinstance(operation, operations.Negate):
            pending.append((-weight, args[0]))
        elif isinstance(operation, operations.Multiply) and _is_number(args[0]):
            pending.append((weight * float(probe(args[0])), args[1]))
        else:
            terms.append((weight, node))
        if len(pending) + len(terms) > MOST_SUMMANDS:
            return [(1.0, root)]
    return terms


def _is_number(node: Expression) -> bool:
    return not node.shape and isinstance(node._operation, operations.Constant)


def _floor(terms: list[tuple[float, Expression]]) -> tuple[Variable, float] | None:
    """P and its slope, if the terms say that P is above a semidefinite constant."""
    moving = [pair for pair in terms if leaves_in(in_order([pair[1]]))]
    if len(moving) != 1:
        return None
    weight, P = moving[0]
    if not (isinstance(P, Variable) and P.symmetric and weight < 0):
        return None
    constant = sum((w * probe(term) for w, term in terms if term is not P), np.zeros(P.shape))
    is_floor = constant.shape == P.shape and np.linalg.eigvalsh(constant)[0] >= 0
    return (P, -weight) if is_floor else None


def _square(weight: float, term: Expression, floors: dict[int, Any]) -> Square | None:
    pending, factors = [term], list[Any]()
    while pending and len(factors) < MOST_SUMMANDS:
        node = pending.pop()
        if isinstance(node._operation, operations.MatMul) and node._args[0].ndim == 2:
            pending += reversed(node._args)
        else:
            factors.append(node)
    for place, P in enumerate(factors[1:-1] if weight > 0 and not pending else (), 1):
        if id(P) not in floors or term.ndim != 2 or term.shape[0] != term.shape[1]:
            continue
        left, R = (
            functools.reduce(operator.matmul, side)
            for side in (factors[:place], factors[place + 1 :])
        )
        mirrored, right = np.split(probe(bmat([[left.T], [R]])), 2)
        is_dense = np.count_nonzero(right) >= max(LEAST_ENTRIES, LEAST_ROW * len(right))
        if is_dense and (abs(mirrored - right) <= ROUNDING * _entry_sizes(right)).all():
            return Square(weight, P, R, *floors[id(P)])
    return None


def _entry_sizes(matrix: Floats) -> Floats:
    """An entry may be small by cancellation, but not beside both its row and its column."""
    return np.minimum(abs(matrix).max(0), abs(matrix).max(1, keepdims=True))
