"""Whether a square expression is symmetric, and whether a complex one is real."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from sdpfilter._arrays import SYMMETRY_TOLERANCE
from sdpfilter._core.tables.records import label_rows
from sdpfilter.expressions.graph import Node, degree_of, in_order, leaves_in
from sdpfilter.expressions.lowering import Lowering, value_at
from sdpfilter.expressions.symbols import SymbolTable
from sdpfilter.expressions.terms import Terms

ROUNDING = 1e-13
MOST_EXPANDED = 20_000  # entries of all nodes, up to which a doubt is settled term by term
_DRAWS = np.random.default_rng(0).uniform(0.5, 1, 4096)  # seeding takes longer than most probes


def probe(root: Node) -> Any:
    """The value at a point in general position."""
    used, drawn = 0, {}

    def value_of(leaf: Any) -> Any:
        nonlocal used
        if leaf._token not in drawn:
            used += leaf._count
            if used <= len(_DRAWS):
                numbers = _DRAWS[used - leaf._count : used]
            else:
                numbers = np.random.default_rng(used).uniform(0.5, 1, leaf._count)
            drawn[leaf._token] = leaf._array(numbers)
        return drawn[leaf._token]

    return np.asarray(value_at(root, value_of, is_probe=True))


def is_real(root: Node) -> bool:
    if not root._is_complex:
        return True
    value = probe(root)
    return bool(abs(value.imag).max(initial=0) <= SYMMETRY_TOLERANCE * abs(value).max(initial=0))


def skew_entry(terms: Terms, order: int, tolerance: float, sign: int = 1) -> int | None:
    """Where a coefficient differs from its mirror image, relative to its monomial's largest."""
    skew = Terms.total([terms, terms.transposed((order, order)).part(np.conj).scaled(-sign)])
    if not len(skew.entries):
        return None
    width, count = skew.factors.shape[1], len(skew.entries)
    comparable = ~terms.factors[:, :-width].any(axis=1)
    labels, firsts = label_rows(*np.vstack([skew.factors, terms.factors[comparable, -width:]]).T)
    sizes = np.zeros(len(firsts))
    np.maximum.at(sizes, labels[count:], abs(terms.coefficients[comparable]))
    allowed = tolerance * sizes[labels[:count]] + ROUNDING / 10 * abs(terms.coefficients).max()
    wrong = np.flatnonzero(abs(skew.coefficients) > allowed)
    return int(skew.entries[wrong[0]]) if len(wrong) else None


def probed_skew(root: Node, sign: int = 1) -> Any:
    """By entry, how far the matrix is from its mirror image, relative to its largest entry."""
    value = probe(root)
    return abs(value - sign * value.conj().T) / (abs(value).max() or 1)


def require_symmetric(root: Node, where: str) -> None:
    """Or Hermitian. A large symmetric term could hide a small skew one, so doubts are expanded."""
    order, skew = root.shape[0], probed_skew(root)
    if not skew.max() > ROUNDING:
        return
    entry = int(skew.argmax()) if skew.max() > SYMMETRY_TOLERANCE else None
    nodes = in_order([root])
    # Up to bilinear, expansion is no threat.
    if sum(node.size for node in nodes) <= MOST_EXPANDED and degree_of(nodes, lambda _: True) <= 2:
        with contextlib.suppress(NotImplementedError):
            lowering = Lowering(SymbolTable(leaves_in(nodes)).terms, 0, may_cut=False)
            entry = skew_entry(lowering.lower(nodes, [root])[0], order, SYMMETRY_TOLERANCE)
    if entry is not None:
        i, j = divmod(entry, order)
        kind, mirror = ("Hermitian", "H") if root._is_complex else ("symmetric", "T")
        raise ValueError(
            f"the matrix in {where} is not {kind}: entries {[i, j]} and {[j, i]} differ. Declare "
            f"variables with {kind.lower()}=True, or use (E + E.{mirror}) / 2"
        )
