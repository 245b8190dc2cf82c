"""What a problem's coefficients say before it is evaluated: its units, origin and a start."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.problem.units import Units
from sdpfilter.expressions.dimensions import Dimensions
from sdpfilter.expressions.equilibration import equilibrate
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.monomials import Roots, expanded, monomials
from sdpfilter.expressions.program import Program
from sdpfilter.expressions.terms import Terms

FAR = 4  # units, from which a variable's origin is moved to its data
WIDEST_BOX = 200  # units; in a wider box one bound only stands for infinity
ON_EDGE = 1e-6  # so that rounding does not decide whether a start is on its bound


class CoefficientSurvey:
    """The `Survey` of a problem in expressions."""

    def __init__(
        self,
        program: Program,
        structure: Structure,
        variables: Sequence[Variable],
        parameters: Floats,
    ) -> None:
        self.parameters, self._n, self._has_slope = parameters, program.n, program.has_slope
        self._dimensions = dimensions = Dimensions(program, structure, variables)
        terms = monomials(program, parameters)  # not kept: they are as large as the problem
        roots = Roots.of(terms, program.n, program.size)
        rows = roots.entries - dimensions.rows.start
        inner, outer = roots.only(rows < 0), roots.only((rows >= 0) & (rows < structure.rows))
        rows = outer.entries - dimensions.rows.start
        self._is_bound = np.zeros(program.size, bool)
        self._is_bound[outer.entries] = rows >= structure.equalities
        # A block's diagonal bounds a symmetric variable, as in P >> I.
        is_simple = (rows < structure.scalars) | structure.is_symmetric[outer.variables]
        self._bounds = outer.only(is_simple & (structure.identity[rows] > 0))
        self.units = self._units(terms, self._centres(inner, outer))

    def _centres(self, inner: Roots, outer: Roots) -> Floats:
        """Per variable: the mean of the numbers that it is compared with, if they lie together.

        Differences that go into products and atoms say most. Without any, two bounds will do.
        """
        n = self._n
        has_inner = np.bincount(inner.variables, minlength=n) > 0
        outer = outer.only(~has_inner[outer.variables])
        variables = np.append(inner.variables, outer.variables)
        values, counts = np.append(inner.values, outer.values), np.bincount(variables, minlength=n)
        means = np.bincount(variables, values, n) / np.maximum(counts, 1)
        spreads = np.bincount(variables, abs(values - means[variables]), n)
        is_apart = (has_inner | (counts > 1)) & (abs(means) * counts > FAR * spreads)
        return np.where(is_apart & ~self._dimensions.is_argument[1 : 1 + n], means, 0.0)

    def _units(self, terms: Terms, centres: Floats) -> Units:
        """With the origin at those `centres` that prove to be many units from zero."""
        units = self._fit(terms, centres)
        distances = abs(centres) / units.variables
        for span in self._dimensions.matrices if centres.any() else ():
            distances[span] = distances[span].mean()
        is_far = distances > FAR
        return self._fit(terms, centres * is_far) if centres[~is_far].any() else units

    def _fit(self, terms: Terms, origin: Floats) -> Units:
        values = np.zeros(len(self._is_bound))
        values[1 : 1 + self._n] = origin
        terms = expanded(terms, values, np.ones(len(values), bool))
        is_offset = (terms.entries == len(values) - 1) & ~self._has_slope[terms.factors].any(axis=1)
        sizes = equilibrate(
            self._dimensions, terms.only(~is_offset), self._is_bound, self.parameters
        )
        return Units(sizes[1 : 1 + self._n], origin, sizes[self._dimensions.rows], float(sizes[-1]))

    def start(self, x: Floats, is_open: Any) -> Floats:
        """Take the open entries of x, zero or the identity, to be in natural units.

        Any that is then on or beyond a bound moves inside: by a unit, or mid-way between two.
        """
        bounds, n = self._bounds, len(x)
        sizes, origin = self.units.variables, self.units.origin
        lower, upper = np.full(len(sizes), -np.inf), np.full(len(sizes), np.inf)
        np.maximum.at(lower, bounds.variables[bounds.slopes < 0], bounds.values[bounds.slopes < 0])
        np.minimum.at(upper, bounds.variables[bounds.slopes > 0], bounds.values[bounds.slopes > 0])
        room = np.where(upper - lower < WIDEST_BOX * sizes, (upper - lower) / 2, sizes)
        room = np.where(lower < upper, room, 0)
        own = origin[:n] + sizes[:n] * x
        inside = np.clip(own, (lower + room)[:n], (upper - room)[:n])
        edge = ON_EDGE * room[:n]
        is_inside = (lower[:n] + edge < own) & (own < upper[:n] - edge)
        return np.where(is_open, np.where(is_inside, own, inside), x)
