"""A CVXPY variable as ours, by its attributes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter.cvxpy.atoms import NotPolynomial
from sdpfilter.cvxpy.shapes import held
from sdpfilter.expressions import Constraint, Expression, Variable, diag
from sdpfilter.expressions.expression import as_expression
from sdpfilter.expressions.operations import dense

_SIGNS = {"nonneg": 1, "pos": 1, "PSD": 1, "nonpos": -1, "neg": -1, "NSD": -1}
_SUPPORTED = {*_SIGNS, "symmetric", "hermitian", "complex", "imag", "diag", "sparsity", "bounds"}


def _attributes(source: Any) -> set[str]:
    given = {
        name
        for name, value in source.attributes.items()
        if value is not None and value is not False and not (isinstance(value, list) and not value)
    }
    if unknown := sorted(given - _SUPPORTED):
        raise NotPolynomial(
            f"sdpfilter does not support the variable {source.name()}, "
            f"which is {', '.join(unknown)}"
        )
    return given


class Unknown:
    """`expression` is the variable, and `signs` are the constraints on its sign."""

    def __init__(self, source: Any) -> None:
        self.source, self.attributes = source, _attributes(source)
        self.leaves = self._new_leaves()
        self.expression = self._assembled().reshape(held(source.shape))
        self.signs: list[Constraint] = [
            _SIGNS[name] * leaf >> 0 if name.isupper() else _SIGNS[name] * leaf >= 0
            for name in sorted(self.attributes & set(_SIGNS))
            for leaf in self.leaves
        ]

    def _new_leaves(self) -> list[Variable]:
        """Several only for a stack of symmetric matrices."""
        source, given = self.source, self.attributes
        is_complex, is_definite = "complex" in given, bool(given & {"PSD", "NSD"})
        is_hermitian = "hermitian" in given or (is_definite and is_complex)
        is_symmetric = not is_hermitian and (is_definite or "symmetric" in given)
        shape, count = held(source.shape), 1
        if given & {"sparsity", "diag"}:
            shape = (len(source.sparse_idx[0]),) if "sparsity" in given else source.shape[:1]
            is_symmetric = is_hermitian = False
        elif is_symmetric or is_hermitian:
            shape, count = source.shape[-2:], math.prod(source.shape[:-2])
        return [
            Variable(shape, is_symmetric, source.name(), complex=is_complex, hermitian=is_hermitian)
            for _ in range(count if math.prod(shape) else 0)
        ]

    def _assembled(self) -> Expression:
        source, leaves = self.source, self.leaves
        if not leaves:
            return as_expression(np.zeros(source.size))
        ours: Expression = leaves[0]
        if len(leaves) > 1:
            ours = as_expression([leaf.reshape(-1) for leaf in leaves])
        elif "sparsity" in self.attributes:
            places = np.ravel_multi_index(source.sparse_idx, source.shape), np.arange(ours.size)
            ours = sparse.coo_array((np.ones(ours.size), places), (source.size, ours.size)) @ ours
        elif "diag" in self.attributes:
            ours = diag(ours)
        return 1j * ours if "imag" in self.attributes else ours

    def start(self) -> dict[Variable, Any]:
        source = self.source
        value = source._value if "sparsity" in self.attributes else dense(source.value)
        if value is None or not self.leaves:
            return {}
        value = np.diagonal(value) if "diag" in self.attributes else value
        parts = np.reshape(np.imag(value) if source.is_imag() else value, (len(self.leaves), -1))
        return {leaf: part.reshape(leaf.shape) for leaf, part in zip(self.leaves, parts)}

    def in_their_form(self, value: Any) -> Any:
        """The value of `expression` as CVXPY holds it, with the attributes met exactly."""
        source, value = self.source, np.reshape(value, self.source.shape)
        if "diag" in self.attributes:
            return sparse.diags_array(np.diagonal(value)).tocsc()
        return value if "sparsity" in self.attributes or not source.size else source.project(value)
