"""Which of a program's symbols share their units, and what its atoms ask of theirs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from sdpfilter._core.graph import entrywise, piecewise, spectral
from sdpfilter._core.graph.products import MatrixProduct, Polynomials
from sdpfilter._core.problem.structure import Floats, Ints, Structure
from sdpfilter.expressions.leaves import Variable
from sdpfilter.expressions.program import Program


class Dimensions:
    """Each symbol's unit is the product of two unknown factors.

    For an entry of a matrix they are its row's and its column's, so a symmetric variable or a block
    is scaled by a congruence.

    Attributes
    ----------
    pairs
        Per symbol: its two factors, of `count` in all. Factor 0 is fixed at one.
    blocks
        Per factor: the number of the block whose row it scales, from 1, or else 0.
    links
        The atoms' equations: symbols, their powers and a constant, in logarithms, that add up to 0.
    is_argument
        Per symbol: whether it goes straight into an atom.
    matrices
        The entries of x that each matrix variable takes.
    """

    def __init__(
        self, program: Program, structure: Structure, variables: Sequence[Variable]
    ) -> None:
        self.parameters = slice(1 + program.n, program.inputs)
        self.rows = slice(program.size - 1 - structure.rows, program.size - 1)
        self.pairs = np.repeat(np.arange(program.size)[:, None], 2, axis=1)
        self.pairs[self.parameters] = 0  # their values go into the coefficients
        self.is_argument = np.zeros(program.size, bool)
        self.links: list[tuple[Ints, Floats, Floats]] = []
        self.matrices: list[slice] = []
        self._spare, first = program.size, 1
        for variable in variables:
            entries = variable._sources.entries  # real and imaginary parts share one
            if variable.ndim == 2:
                is_symmetric = variable.symmetric or variable.hermitian
                self._as_matrix(first, entries, variable.shape, is_symmetric)
                self.matrices.append(slice(first - 1, first - 1 + len(entries)))
            else:
                self.pairs[first : first + len(entries)] = first + entries[:, None]
            first += len(entries)
        for kind, first, *data in program.recipes:
            if kind not in (Polynomials, MatrixProduct):
                self._link(kind, first, *data)
        starts = self._spare + np.cumsum([0, *structure.orders])
        own = starts[structure.cone_of_row[structure.scalars :] - structure.scalars, None]
        places = np.column_stack(structure.block_entries)[structure.scalars :]
        self.pairs[self.rows][structure.scalars :] = own + places
        is_used = np.bincount(self.pairs.ravel()) > 0
        self.pairs, self.count = (np.cumsum(is_used) - 1)[self.pairs], int(is_used.sum())
        self.blocks = np.searchsorted(starts, np.flatnonzero(is_used), "right")

    def _as_matrix(
        self, first: int, entries: Ints, shape: tuple[int, ...], is_symmetric: bool
    ) -> None:
        i, j = np.divmod(entries, shape[1])
        places = np.column_stack([i, j if is_symmetric else shape[0] + j])
        self.pairs[first : first + len(entries)] = self._spare + places
        self._spare += sum(shape)

    def _link(self, kind: Any, first: int, operands: Ints, scales: Floats, parameter: Any) -> None:
        self.is_argument[operands] = True
        outputs = first + np.arange(len(operands))
        if kind is spectral.Inverse:  # entry (i, j) has the inverse unit of the argument's (j, i)
            shape = parameter, parameter
            self._as_matrix(first, outputs - first, shape, False)
            outputs, powers = outputs.reshape(shape).T.ravel(), (1.0, 1.0)
        elif kind is entrywise.Power:
            powers = (parameter, -1.0)
        elif kind in (piecewise.Lengths, piecewise.RankedSums, spectral.EigenvalueSum):
            width = parameter if kind is piecewise.Lengths else len(parameter)
            width = width**2 if kind is spectral.EigenvalueSum else width
            outputs, powers = first + np.arange(len(operands)) // width, (1.0, -1.0)
        elif kind is entrywise.XLogX:
            powers = (1.0, -1.0)
        elif kind is spectral.Determinant:  # it has the unit of its diagonal's product
            diagonal, factors = operands[:: parameter + 1], abs(scales[:: parameter + 1])
            if factors.all():
                symbols, signs = np.append(diagonal, first), np.append(np.ones(parameter), -1)
                self.links.append((symbols[None], signs, np.log(factors).sum(keepdims=True)))
            return
        elif kind in (spectral.LogDet, entrywise.Log):  # other units only add a constant
            self.pairs[first if kind is spectral.LogDet else outputs] = 0
            return
        else:  # both the argument and the value are pure numbers
            self.pairs[outputs], powers = 0, (1.0, 0.0)
        kept = scales != 0
        symbols = np.column_stack([operands, outputs])[kept]
        self.links.append((symbols, np.array(powers), powers[0] * np.log(abs(scales[kept]))))
