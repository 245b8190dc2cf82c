"""Whether a solve's Gram matrices prove what their constraints claim."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sdpfilter._core.problem.structure import Floats, Ints
from sdpfilter.expressions import operations
from sdpfilter.expressions.expression import Expression
from sdpfilter.expressions.graph import fold, in_order
from sdpfilter.problem import Problem
from sdpfilter.result import Result
from sdpfilter.sos._centring import shifted
from sdpfilter.sos._coefficients import SumOfProducts
from sdpfilter.sos._expansion import GramForms, Multiplier, Placed, Space
from sdpfilter.sos._monomials import labelled, places_in
from sdpfilter.sos._polynomial import Polynomial, made
from sdpfilter.sos._table import Table

EIGENVALUE_ROUNDING = 4 * np.finfo(float).eps  # of the matrix's norm, for each of its rows
_exact = np.frompyfunc(Fraction, 1, 1)


@dataclass(frozen=True, eq=False)
class Certificate:
    """The identity ``p = basis.T @ gram @ basis + residual`` at a solve's result.

    It comes from `certificates`. For `nonnegative`, p is the polynomial less its multiples of the
    set's.

    Attributes
    ----------
    basis : Polynomial
        A vector of monomials. For a matrix p it has a column per row of p.
    gram : numpy.ndarray
        Symmetric, and block diagonal where p has symmetries of sign.
    residual : Polynomial
        Computed in rational arithmetic, and then rounded.
    least_eigenvalue : float
        Of `gram`, scaled by a congruence to a diagonal of about one.
    needed : float
        The least eigenvalue that covers the residual and the eigenvalue's own rounding. It is
        infinite if the residual has a term that the basis cannot give.
    multipliers : tuple of Certificate
        Those of the multipliers in p, in the order of their creation.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import sos
    >>> (x,) = sos.indeterminates(1)
    >>> problem = sf.Problem(None, [sos.is_sos(2 - 2 * x + x**2)])
    >>> (proof,) = sos.certificates(problem, sf.solve(problem))
    >>> proof.basis, proof.gram.tolist(), proof.is_proof
    ([1, x0], [[2.0, -1.0], [-1.0, 1.0]], True)
    """

    basis: Polynomial
    gram: NDArray[np.float64]
    residual: Polynomial
    least_eigenvalue: float
    needed: float
    multipliers: tuple[Certificate, ...] = ()

    @property
    def is_proof(self) -> bool:
        """Whether the least eigenvalue covers the residual, here and for each multiplier."""
        return self.least_eigenvalue >= self.needed and all(s.is_proof for s in self.multipliers)

    def __repr__(self) -> str:
        proved = f", {sum(s.is_proof for s in self.multipliers)} of {len(self.multipliers)}"
        return (
            f"Certificate({'a' if self.is_proof else 'no'} proof: {len(self.gram)} monomials, "
            f"least eigenvalue {self.least_eigenvalue:.1e}, needed {self.needed:.1e}"
            f"{f'{proved} multipliers proved' * bool(self.multipliers)})"
        )


def _added(targets: Ints, values: Any, count: int) -> Any:
    sums = np.zeros(count, object)
    np.add.at(sums, targets, values)
    return sums


def _exact_value(root: Expression, leaf_value: Any) -> Any:
    """In fractions. Only what is no sum or product, such as an atom, is rounded."""
    plain = (operations.Add, operations.Negate, operations._Product, operations._Moving)

    def visit(node: Any, args: list[Any], _: Any) -> Any:
        operation = node._operation
        if operation is None:
            value = leaf_value(node)
        elif node._is_complex or any(arg._is_complex for arg in node._args):
            value = operation.value(node.shape, *(np.asarray(arg, complex) for arg in args))
            value = value if node._is_complex else np.real(value)
        elif isinstance(operation, SumOfProducts):
            products = _exact(operation.weights)
            for arg, sources in zip(args, operation.sources):
                products = products * np.ravel(arg)[sources]
            return _added(operation.targets, products, node.size)
        elif isinstance(operation, operations.Scatter):
            places = [operation.places(k, np.arange(np.size(arg))) for k, arg in enumerate(args)]
            values = np.concatenate([np.ravel(arg) for arg in args])
            return _added(np.concatenate(places), values, node.size).reshape(node.shape)
        elif isinstance(operation, (*plain, operations.WholePower)):
            return np.asarray(operation.value(node.shape, *args), object)
        else:
            value = operation.value(node.shape, *(np.asarray(arg, float) for arg in args))
        return value if node._is_complex else np.asarray(_exact(np.asarray(value, float)), object)

    return fold(in_order([root]), [root], visit)[0]


def _in_users_terms(
    space: Space, shape: tuple[int, ...], entries: Ints, exponents: Ints, numbers: Floats
) -> Polynomial:
    each = np.arange(len(entries))
    table = Table.collected(entries, exponents[:, : len(space.centre)], 1, (numbers, each))
    return made(space.family, shape, shifted(table, -np.array(space.centre), False))


def _polynomials(item: Placed, products: Ints, residual: Floats) -> tuple[Polynomial, Polynomial]:
    """The basis and the residual, with the columns for a matrix's rows taken out."""
    space, order, monomials = (
        item.constraint.space,
        item.constraint.order,
        item.gram.basis.monomials,
    )
    count, is_matrix = len(monomials), order > 1
    entries = np.arange(count) * order + monomials[:, -order:].argmax(axis=1)
    basis = _in_users_terms(
        space, (count, order)[: 1 + is_matrix], entries, monomials, np.ones(count)
    )
    is_used = products[:, -order:] > 0
    entries = is_used.argmax(axis=1) * order + order - 1 - is_used[:, ::-1].argmax(axis=1)
    upper = _in_users_terms(space, (order, order) * is_matrix, entries, products, residual)
    return basis, (upper + upper.T) / 2


def _certificate(item: Placed, leaf_value: Any, multipliers: Any = ()) -> Certificate:
    basis, support, scales = item.gram.basis, item.constraint.support, item.gram.scales
    entries = _exact_value(item.gram.entries, leaf_value).astype(float)
    entries /= scales[basis.i] * scales[basis.j]
    gram = np.append(entries, 0)[item.gram.places()]

    every = np.vstack([support, basis.monomials[basis.i] + basis.monomials[basis.j]])
    labels, firsts = labelled(every)
    given = _exact_value(item.constraint.coefficients, leaf_value)
    terms = np.append(given, -_exact(entries) * np.where(basis.i == basis.j, 1, 2).astype(object))
    exact = _added(labels, terms, len(firsts))
    products, residual = every[firsts][exact != 0], exact[exact != 0].astype(float)

    # The residual is z'Rz for an R with an entry per term. So p is z'(Q + R)z, exactly.
    is_used, diagonal = np.count_nonzero(gram, axis=1) > 0, abs(gram.diagonal())
    units = 2.0 ** -(np.frexp(np.where(diagonal > 0, diagonal, scales**-2.0))[1] // 2)
    scaled = (gram * units * units[:, None])[np.ix_(is_used, is_used)]
    least = np.linalg.eigvalsh(scaled)[0] if is_used.any() else 0.0
    needed, places = np.inf, places_in(basis.products, products)
    if (places >= 0).all():
        i, j = basis.i[basis.pivots[places]], basis.j[basis.pivots[places]]
        if (is_used[i] & is_used[j]).all():
            needed = float(np.linalg.norm(residual * units[i] * units[j]))
            needed += EIGENVALUE_ROUNDING * len(scaled) * float(np.linalg.norm(scaled) + needed)
    monomials, rest = _polynomials(item, products, residual)
    return Certificate(monomials, gram, rest, float(least), float(needed), tuple(multipliers))


def certificates(problem: Problem, result: Result) -> list[Certificate | None]:
    """The certificate of each sum of squares, checked apart from the solver and its tolerance.

    Parameters
    ----------
    problem
        With constraints from `is_sos` or `nonnegative`.
    result
        Of a solve of that problem. It need not be a success: a proof holds at any point.

    Returns
    -------
    list of Certificate or None
        One per constraint, in your order; None for one that is no sum of squares.

    Examples
    --------
    >>> import sdpfilter as sf
    >>> from sdpfilter import sos
    >>> (x,), floor = sos.indeterminates(1), sf.Variable()
    >>> problem = sf.Problem(-floor, [sos.is_sos(x**4 - 4 * x - floor, margin=1e-6)])
    >>> result = sf.solve(problem)
    >>> sos.certificates(problem, result)[0].is_proof, -3.0001 < result.value(floor) < -3
    (True, True)
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a sdpfilter.Problem, got {type(problem).__name__}")
    if not isinstance(result, Result):
        raise TypeError(f"result must be the result of a solve, got {type(result).__name__}")
    forms = getattr(problem._statement, "expansion", None)
    if not isinstance(forms, GramForms):
        return [None] * len(problem.constraints)
    symbols = (result.get("state") or {}).get("symbols")
    if symbols is None or any(item._token not in symbols.starts for item in problem.variables):
        raise ValueError("result does not come from a solve of this problem")

    def leaf_value(leaf: Any) -> Any:
        # A multiplier is only a part of the proof, so its zeros may be made exact.
        is_zero = isinstance(leaf, Multiplier) and forms.zeros.get(leaf._token, False)
        return np.where(is_zero, 0, result.value(leaf))

    implied = {token: _certificate(item, leaf_value) for token, item in forms.implied.items()}
    found: list[Certificate | None] = [None] * forms.count
    for place, item in forms.given.items():
        own = [implied[leaf._token] for leaf in item.constraint.multipliers()]
        found[place] = _certificate(item, leaf_value, own)
    return found
