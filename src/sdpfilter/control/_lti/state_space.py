"""State-space matrices: from transfer functions, without hidden modes, and by frequency."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import breadth_first_order

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.connections import Matrices
from sdpfilter.control._lti.realise import realised
from sdpfilter.control._lti.transfer import TransferMatrix

HIDDEN = 1e-13  # coupling, relative to A and per state, below which a mode counts as cut off
LARGEST_SOLVED = 60  # states, beyond which one triangular form pays for all frequencies
BATCH_ENTRIES = 2_000_000


class System(Protocol):
    """A state-space system or a transfer function of python-control or SciPy."""

    @property
    def dt(self) -> float | None: ...


def linked(a: Floats, b: Floats) -> Any:
    """The states that the inputs reach along non-zero entries."""
    graph = sparse.csr_array(np.pad(np.vstack([a.T, abs(b).sum(axis=1)]), ((0, 0), (0, 1))))
    return np.sort(breadth_first_order(graph, len(a), return_predecessors=False)[1:])


def _reachable(a: Floats, b: Floats, tolerance: float) -> Floats:
    """An orthonormal basis of the states that the inputs reach."""
    basis, count, size = np.empty(a.shape, order="F"), 0, 1.0
    fresh = b / np.maximum(np.linalg.norm(b, axis=0), 1e-300)
    scale = float(np.linalg.norm(a, 1)) if a.size else 0
    while count < len(a) and fresh.size:
        for _ in range(2):
            fresh = fresh - basis[:, :count] @ (basis[:, :count].T @ fresh)
        vectors, values, _ = np.linalg.svd(fresh, full_matrices=False)
        vectors = vectors[:, values > tolerance * len(a) * size][:, : len(a) - count]
        basis[:, count : count + vectors.shape[1]] = vectors
        fresh, count, size = a @ vectors, count + vectors.shape[1], scale
    return basis[:, :count]


def minimal(
    a: Floats, b: Floats, c: Floats, tolerance: float = HIDDEN
) -> tuple[Floats, Floats, Floats, Any]:
    """Without the modes that are uncontrollable or unobservable, and then their poles."""
    poles = [np.zeros(0, complex)]
    for is_exact in (True, True, False, False):  # each pass ends with the dual system
        if is_exact and len(kept := linked(a, b)) < len(a):
            rest = np.setdiff1d(np.arange(len(a)), kept)
            poles.append(np.linalg.eigvals(a[np.ix_(rest, rest)]))
            a, b, c = a[np.ix_(kept, kept)], b[kept], c[:, kept]
        elif not is_exact and (basis := _reachable(a, b, tolerance)).shape[1] < len(a):
            others = np.linalg.qr(basis, "complete")[0][:, basis.shape[1] :]
            poles.append(np.linalg.eigvals(others.T @ a @ others))
            a, b, c = basis.T @ a @ basis, basis.T @ b, c @ basis
        a, b, c = a.T, c.T, b.T
    return a, b, c, np.concatenate(poles)


def matrices_of(system: Any, name: str) -> Matrices:
    """Of a python-control or SciPy system."""
    if (matrix := TransferMatrix.of(system, name)) is not None:
        return realised(matrix, name)
    if not all(hasattr(system, letter) for letter in "ABCD"):
        raise TypeError(
            f"{name} must be a Plant, a state-space system or a transfer function, "
            f"got {type(system).__name__}"
        )
    a, b, c, d = (np.atleast_2d(finite_array(getattr(system, k), k)) for k in "ABCD")
    return a, b, c, d


def balanced(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, ...]:
    """The same system, with states scaled by powers of two so that A is balanced."""
    scales = np.ones(len(a))
    if len(a):
        a, _, _, scales, _ = linalg.lapack.dgebal(a, scale=1)
    return a, b / scales[:, None], c * scales, d


def responses(system: tuple[Floats, ...], points: Any) -> Any:
    """The transfer matrix at each complex point."""
    a, b, c, d = system
    if len(a) > LARGEST_SOLVED:
        upper, basis = linalg.rsf2csf(*linalg.schur(a))
        poles, b, c, upper = np.diag(upper).copy(), basis.conj().T @ b, c @ basis, -upper
        values = np.empty((len(points), *d.shape), complex)
        for index, point in enumerate(points):
            np.fill_diagonal(upper, point - poles)
            values[index] = c @ linalg.solve_triangular(upper, b, check_finite=False) + d
        return values
    batches = np.array_split(points, 1 + len(points) * a.size // BATCH_ENTRIES)
    return np.concatenate(
        [c @ np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None]) + d for z in batches]
    )
