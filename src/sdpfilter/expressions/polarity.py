"""Which way a problem pushes each bound on a nonsmooth atom.

A bound on a convex atom takes the atom's value where the problem wants it small. Such wishes pass
from the objective and the constraints, through each step, to its operands. They are the nodes of a
graph: 2 k for "symbol k is wanted small", and 2 k + 1 for "large".
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from sdpfilter._core.graph import entrywise, piecewise, spectral
from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions.lowering import Lowering

_INCREASING = (
    *(entrywise.Exp, entrywise.Expm1, entrywise.Log, entrywise.Log1p, entrywise.Softplus),
    *(entrywise.Tanh, entrywise.Arctan, entrywise.Arcsinh, entrywise.NormalCdf),
)
_POSITIVE = (entrywise.Exp, entrywise.Softplus, entrywise.NormalCdf, piecewise.Lengths)


class Polarity:
    """`rows` are the symbols of the constraints and the objective. `is_capped` marks those that are
    only wanted small; the others, such as equalities, are wanted both ways.

    Attributes
    ----------
    is_wrong
        Per symbol of a bound: it is pushed only away from its atom's value.
    is_unsure
        Per symbol of a bound: it may be pushed either way, so a solution must be checked.
    assumed
        The symbols of the parameters that must not be negative for this to hold.
    """

    def __init__(self, lowering: Lowering, parameters: slice, rows: Ints, is_capped: Any) -> None:
        size = lowering.size
        self._is_inexact, self._is_nonnegative, self._is_parameter = np.zeros((3, size), bool)
        self._has_kink = np.zeros(size, bool)  # it may reach zero at one, and so with a slope
        self._is_nonnegative[0] = self._is_parameter[parameters] = True
        self._links: list[tuple[Ints, Ints, Any]] = []  # outputs, operands and the slopes' signs
        self._weights: list[tuple[Ints, Ints]] = []  # operands, and parameters that multiply them
        self._chosen = [np.zeros(0, int)]  # operands of a step with kinks, or factors beside one
        self._follow(lowering)
        self._graph, self._rows, self._is_capped = self._wishes(size), rows, is_capped

        sides = np.zeros(size, int)
        for span, bound in lowering.bounds:
            sides[span] = bound.side
        bounds = np.flatnonzero(sides)
        self._right = 2 * bounds + (sides[bounds] < 0)
        is_wished = _reached(self._graph, np.append(2 * rows, 2 * rows[~is_capped] + 1))
        # A slack bound can change which piece a step takes, or the slopes at a kink that it
        # multiplies, and nothing then tightens it.
        is_chosen = _reached(self._graph, _both(np.concatenate(self._chosen)))[self._right]
        is_right, is_wrong = is_wished[self._right], is_wished[self._right ^ 1]
        self.is_wrong, self.is_unsure = np.zeros((2, size), bool)
        self.is_wrong[bounds] = is_wrong & ~is_right
        self.is_unsure[bounds] = is_right & (is_wrong | is_chosen)

        is_relied_on = _reached(self._graph.T, _both(bounds[~self.is_unsure[bounds]]))[::2]
        used = [weights[is_relied_on[operands]] for operands, weights in self._weights]
        self.assumed: Ints = np.unique(np.concatenate([np.zeros(0, int), *used]))

    def pushes(self) -> Ints:
        """Per row, as bits: 1 if it pushes some bound the right way, and 2 if the wrong way."""
        small, large, pushes = 2 * self._rows, 2 * self._rows + 1, 0 * self._rows
        for bit, targets in ((1, self._right), (2, self._right ^ 1)):
            leads_there = _reached(self._graph.T, targets)
            pushes += bit * (leads_there[small] | (leads_there[large] & ~self._is_capped))
        return pushes

    def _wishes(self, size: int) -> Any:
        outputs, operands, slopes = map(np.concatenate, zip(*self._links))
        ends = [
            (2 * outputs[kept] + wish, 2 * operands[kept] + (wish ^ flip))
            for flip, kept in enumerate((slopes >= 0, slopes <= 0))
            for wish in (0, 1)
        ]
        sources, targets = map(np.concatenate, zip(*ends))
        return sparse.csr_array((np.ones(len(sources)), (sources, targets)), (2 * size, 2 * size))

    def _follow(self, lowering: Lowering) -> None:
        """Link each step's outputs to those of its operands that depend on a bound."""
        seeds = {span.start: (span, bound) for span, bound in lowering.bounds}
        for kind, first, *data in lowering.recipes():
            if kind is Polynomials:
                self._through_polynomials(first, *data)
            elif kind is MatrixProduct:  # `Lowering` gives it nothing that depends on a bound
                continue
            elif issubclass(kind, spectral.OfMatrix):
                self._through_matrix(kind, first, *data)
            elif kind in (piecewise.Lengths, piecewise.RankedSums):
                self._through_rows(kind, first, *data)
            else:
                self._through_entrywise(kind, first, *data)
            if first in seeds:
                span, bound = seeds[first]
                self._is_inexact[span] = self._has_kink[span] = True
                self._is_nonnegative[span] |= bound.is_nonnegative

    def _link(self, outputs: Ints, operands: Ints, slopes: Any) -> None:
        """A slope is 1, -1, or 0 if its sign is not known."""
        kept = self._is_inexact[operands]
        self._is_inexact[outputs[kept]] = True
        self._links.append((outputs[kept], operands[kept], slopes[kept]))

    def _through_polynomials(self, first: int, starts: Ints, factors: Ints, scales: Any) -> None:
        count = len(starts) - 1
        owners, outputs = np.repeat(np.arange(count), np.diff(starts)), slice(first, first + count)
        is_square = factors[:, -1] == factors[:, -2] if factors.shape[1] > 1 else owners < 0
        has_changed: Any = True
        while has_changed:  # an output may use earlier ones
            is_known = self._is_nonnegative[factors]
            is_live = self._is_inexact[factors].any(axis=1)
            is_positive = is_known.all(axis=1) | (is_square & is_known[:, :-2].all(axis=1))
            signs = np.bincount(owners, ~is_positive | (scales < 0), count) == 0
            inexact = np.bincount(owners, is_live, count) > 0
            kinks = np.bincount(owners, self._has_kink[factors].any(axis=1), count) > 0
            flags = (
                (self._is_nonnegative, signs),
                (self._is_inexact, inexact),
                (self._has_kink, kinks),
            )
            has_changed = (factors >= first).any() and any(
                (a[outputs] != b).any() for a, b in flags
            )
            for flag, found in flags:
                flag[outputs] = found
        factors, owners, scales = factors[is_live], owners[is_live], scales[is_live]
        is_weight = self._is_parameter[factors]
        is_unsigned = ~(self._is_nonnegative[factors] | is_weight)
        terms, places = np.nonzero(is_weight)
        for place in range(factors.shape[1]):
            is_signed = is_unsigned.sum(axis=1) == is_unsigned[:, place]
            self._link(first + owners, factors[:, place], np.sign(scales) * is_signed)
            is_beside = self._has_kink[factors] & (factors != factors[:, place, None])
            self._chosen.append(factors[is_beside.any(axis=1), place])
            self._weights.append((factors[terms, place], factors[terms, places]))

    def _through_entrywise(
        self, kind: Any, first: int, operands: Ints, scales: Floats, parameter: float
    ) -> None:
        outputs = first + np.arange(len(operands))
        is_nonnegative = self._is_nonnegative[operands] & (scales >= 0)
        if kind is entrywise.Power:
            is_monotone = is_nonnegative | (parameter % 1 != 0) | (parameter % 2 == 1 < parameter)
            slopes = is_monotone * np.sign(parameter)
            self._is_nonnegative[outputs] = is_nonnegative | (parameter % 2 != 1)
        else:
            slopes = kind in _INCREASING
            self._is_nonnegative[outputs] = kind in _POSITIVE
        is_positive = kind in _POSITIVE or (kind is entrywise.Power and parameter < 0)
        self._has_kink[outputs] = self._has_kink[operands] & (not is_positive)
        self._link(outputs, operands, slopes * np.sign(scales))

    def _through_rows(
        self, kind: Any, first: int, operands: Ints, scales: Floats, parameter: Any
    ) -> None:
        is_length = kind is piecewise.Lengths
        outputs = first + np.arange(len(operands)) // (parameter if is_length else len(parameter))
        self._is_nonnegative[outputs], self._has_kink[outputs] = is_length, True
        slopes = self._is_nonnegative[operands] if is_length else np.sign(scales)
        self._link(outputs, operands, slopes * 1.0)
        self._chosen.append(operands)

    def _through_matrix(
        self, kind: Any, first: int, operands: Ints, scales: Floats, parameter: Any
    ) -> None:
        self._link(np.full(len(operands), first), operands, 0 * scales)
        if kind is spectral.Inverse:  # its other entries depend on all that the first does
            others = np.arange(first + 1, first + len(operands))
            self._link(others, np.full(len(others), first), 0.0 * others)


def _both(symbols: Ints) -> Ints:
    return np.append(2 * symbols, 2 * symbols + 1)


def _reached(graph: Any, seeds: Ints) -> Any:
    """Per node: whether a path leads there from a seed."""
    count, edges = graph.shape[0], graph.tocoo()
    ends = np.append(edges.row, np.full(len(seeds), count)), np.append(edges.col, seeds)
    rooted = sparse.csr_array((np.ones(len(ends[0])), ends), (count + 1, count + 1))
    is_reached = np.zeros(count + 1, bool)
    is_reached[breadth_first_order(rooted, count, return_predecessors=False)] = True
    return is_reached[:-1]
