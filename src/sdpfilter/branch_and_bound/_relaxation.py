"""Solves a program's relaxation on box after box, and says what that proves."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.branch_and_bound import _constants
from sdpfilter.branch_and_bound._branching import products_in
from sdpfilter.branch_and_bound._intervals import Box
from sdpfilter.branch_and_bound._polynomials import Cone, Program
from sdpfilter.branch_and_bound._products import Products
from sdpfilter.branch_and_bound._proof import Group, proved_bound
from sdpfilter.expressions.compiler import CompiledProblem
from sdpfilter.expressions.expression import Constraint, Expression, as_expression
from sdpfilter.expressions.leaves import Parameter, Variable
from sdpfilter.expressions.operations import Stored
from sdpfilter.expressions.smooth import NONZERO
from sdpfilter.expressions.terms import Terms
from sdpfilter.problem import Problem
from sdpfilter.solver import Solver


class Bounded(NamedTuple):
    """What is known of one box: no feasible point in it has an objective below `bound`.

    Attributes
    ----------
    box
        The part of it that may hold a point below the cutoff.
    point
        The relaxation's guess at the best point, by symbol.
    errors
        Per branched variable: by how much the columns that hold it miss their products there.
    """

    bound: float
    box: Box
    point: Floats
    errors: Floats
    penalty: float


def _cones(program: Program, branched: Sequence[int], box: Box) -> list[Cone]:
    """Without bounds on the branched variables, and with those found for their partners."""
    is_needed, cones = np.isin(np.arange(box.shape[1]), products_in(program)), []
    is_needed[[0, *branched]] = False
    is_needed = np.array([is_needed, is_needed])
    for cone in program.cones:
        own = cone.terms.only(cone.terms.factors.any(axis=1))
        symbols, is_linear = own.factors[:, -1], cone.degree == 1
        is_bound = is_linear and cone.order == len(symbols) == 1
        if not (is_bound and symbols[0] in branched):
            cones.append(cone)
        if is_bound:
            is_needed[int(own.coefficients[0] > 0), symbols] = False
        elif is_linear and cone.order > 1:
            is_needed[:, symbols] = False
    for end, symbol in np.argwhere(np.isfinite(box) & is_needed).tolist():
        terms = Terms.of_scalars([{(): -box[end, symbol], (symbol,): 1.0}])
        cones.append(Cone(Terms.total([terms]).scaled(2.0 * end - 1)))
    return cones


class Relaxation:
    """Compiled once: the coefficients on a box are a `Parameter`.

    Every row but the bounds' own may be violated, at a price. So it has a solution and multipliers
    on any box, and where the box is infeasible they show that.
    """

    def __init__(self, program: Program, branched: Sequence[int], box: Box) -> None:
        self.program, self.branched = program, np.array(branched, int)
        self.products = products = Products(program, branched, _cones(program, branched, box))
        self._shape = int(products.starts[-1]), len(products.others)
        self._flat = products.rows * self._shape[1] + products.columns
        self._is_plain = ~products.powers.any(axis=1)
        is_single = (products.powers.sum(axis=1) == 1) & (products.others == 0)
        self._singles = products.powers[is_single].nonzero()[1], np.flatnonzero(is_single)
        self._compile()

    def _compile(self) -> None:
        """Column 0 of the matrix holds constants, so variable 0 is free to be the violation."""
        products, (height, width) = self.products, self._shape
        unknown, self._data = Variable(width), Parameter(int(products.places.max()) + 3)
        symbols = np.concatenate([unknown, self._data])  # the data end with two weights
        last, is_cost = symbols.size, products.rows == 0
        factors = [products.columns + (products.columns > 0), width + 1 + products.places]
        own = Terms(
            products.rows, np.column_stack([*factors, is_cost * (last - 1)]), products.weights
        )
        own = own.only(~is_cost | (products.columns > 0))
        soft = zip(products.starts, products.orders * ~products.is_hard)
        rows = np.concatenate([first + np.arange(order) * (order + 1) for first, order in soft])
        parts = [
            Terms(own.entries, np.sort(own.factors), own.coefficients),
            Terms(rows, np.ones((len(rows), 1), np.int64), -np.ones(len(rows))),
            Terms.of_scalars([{(1, last): 1.0}]),
        ]
        whole = Expression((height,), Stored(Terms.total(parts)), [symbols])
        orders, firsts = np.unique(products.orders, return_index=True)
        ends = [*products.starts[firsts].tolist(), height]
        self._groups = [Group(slice(*ends[k : k + 2]), m) for k, m in enumerate(orders.tolist())]
        cones = [
            Constraint(whole[rows].reshape(-1, m * m), "<<", True) if m > 1 else whole[rows] <= 0
            for rows, m in self._groups
        ]
        atoms = self._atoms(unknown)
        self._solver = Solver(
            Problem(CompiledProblem(whole[0], [*cones, *atoms, unknown[0] >= 0])),
            maxiter=_constants.CONVEX_STEPS if atoms else _constants.LINEAR_STEPS,
        )
        self._tangents = CompiledProblem(None, atoms, [unknown]).model(False) if atoms else None

    def _atoms(self, unknown: Variable) -> list[Constraint]:
        program, columns = self.program, np.zeros(len(self.program.units), int)
        columns[self.products.others[self._is_plain]] = np.flatnonzero(self._is_plain)

        bases = [
            item.argument.ravel() for item in program.atoms if item.operation.domain == NONZERO
        ]
        self._is_base = np.isin(self.products.others, np.concatenate([[], *bases]))

        def array(symbols: Ints) -> Expression:
            return unknown._gather(columns[symbols]) * program.units[symbols]

        return [
            (Expression(value.shape, operation, [array(argument)]) - array(value))
            * as_expression(side / program.units[value])
            <= 0
            for operation, side, value, argument in program.atoms
        ]

    def _solve(self, data: Floats, weight: float, penalty: float, deadline: float) -> Any:
        """The columns' values with the violation first, and the multipliers. None if it fails."""
        try:
            parameters = {self._data: np.append(data, [weight, penalty])}
            result = self._solver.solve(
                parameters=parameters, time_limit=max(deadline - time.perf_counter(), 0)
            )
        except ValueError:  # the data overflow, or no start lies inside the atoms' domains
            return None
        z = np.concatenate([[weight], *map(np.ravel, result.multipliers[:-1])])
        return (result.x, z) if np.isfinite(z).all() and np.isfinite(result.x).all() else None

    def _proved(
        self, matrix: Floats, sizes: Floats, reaches: Floats, found: Any, deadline: float
    ) -> Any:
        """Each smooth atom counts by its tangent, which is below it everywhere."""
        groups, (x, z) = self._groups, found
        if self._tangents is not None:
            x = np.where(self._is_base, abs(x), x)  # a negative power is convex only on that side
            _, values, _, entries = self._tangents.inspect(x)
            slopes = self._tangents.layout.structure.jacobian.matrix(entries).toarray()
            tangents = np.column_stack([values - slopes @ x, slopes[:, 1:]])
            extents = np.column_stack([abs(values) + abs(slopes) @ abs(x), abs(slopes[:, 1:])])
            groups = [*groups, Group(slice(len(matrix), None), 1)]
            matrix, sizes = np.vstack([matrix, tangents]), np.vstack([sizes, extents])
        with np.errstate(all="ignore"):
            return proved_bound(matrix, sizes, groups, reaches, z, deadline)

    def _matrix(self, values: Floats) -> Any:
        return np.bincount(self._flat, values, math.prod(self._shape)).reshape(self._shape)

    def bound(
        self, box: Box, cutoff: float, enough: float, penalty: float, deadline: float
    ) -> Bounded:
        """A bound of `enough` needs no improving. The box is cut to objectives up to `cutoff`."""
        products, (lower, upper) = self.products, box[:, self.branched]
        centre = (lower + upper) / 2
        radius = np.maximum(upper - centre, centre - lower) * (1 + _constants.ROUNDING)
        data, sizes, scale = products.data(centre, radius)
        matrix = self._matrix(products.weights * data[products.places])
        sizes = self._matrix(abs(products.weights) * sizes[products.places])
        reaches = abs(box).max(axis=0)[products.others]
        reaches[reaches > _constants.WIDEST] = np.inf
        point = np.clip(0.0, *box)
        point[self.branched] = centre
        if (found := self._solve(data, 1, penalty, deadline)) is None:
            return Bounded(-np.inf, box, point, 0 * radius, penalty)
        x, (bound, z) = found[0], self._proved(matrix, sizes, reaches, found, deadline)
        bound *= scale
        if bound < enough and x[0] > _constants.VIOLATED:
            found = self._solve(data, 0, 1, deadline)
            if found and self._proved(matrix, sizes, reaches, found, deadline)[0] > 0:
                bound = np.inf
            elif found and found[0][0] < x[0] / 2:
                penalty = min(penalty * _constants.PENALTY_GROWTH, _constants.LARGEST_PENALTY)
        s = np.zeros(len(radius))
        s[self._singles[0]] = x[self._singles[1]].clip(-1, 1)
        point[products.others[self._is_plain]] = np.append(1, x[1:])[self._is_plain]
        point[self.branched] = centre + radius * s
        misses = abs(x - (s**products.powers).prod(axis=1) * point[products.others])
        errors = (abs(data) * misses[products.data_columns]) @ (products.powers > 0)[
            products.data_columns
        ]
        if -np.inf < bound < cutoff < np.inf:
            box = self._cut(box, centre, radius, z, (cutoff - bound) / scale)
            bound = cutoff if (box[0] > box[1]).any() else bound
        return Bounded(bound, box, point, errors, penalty)

    def _cut(self, box: Box, centre: Floats, radius: Floats, z: Floats, room: float) -> Box:
        """The objective exceeds the bound by at least z times the slack of any row."""
        rows, places, powers, is_upper = self.products.bounds[
            z[self.products.bounds[:, 0]] > room
        ].T
        reach = radius[places] * (2 * (room / z[rows]) ** (1 / powers) - 1)
        box, symbols = box.copy(), self.branched[places]
        np.maximum.at(box[0], symbols, np.where(is_upper, centre[places] - reach, -np.inf))
        np.minimum.at(box[1], symbols, np.where(is_upper, np.inf, centre[places] + reach))
        return box
