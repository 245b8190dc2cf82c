"""Factors that take the units out of a matrix."""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from sdpfilter._core.problem.structure import Floats

SWEEPS, SETTLED = 20, 0.01


def powers_of_two(values: Floats) -> Floats:
    """The nearest ones. Scaling by them rounds nothing."""
    return np.exp2(np.log2(values).round()).astype(float)


def _sweep(sizes: Floats, rows: Floats, columns: Floats, by_count: bool) -> None:
    for own, axis in ((columns, 0), (rows, 1)):
        lengths = np.linalg.norm(rows[:, None] * sizes * columns, axis=axis)
        wanted = np.count_nonzero(sizes, axis=axis) ** (by_count / 2)
        own *= np.divide(wanted, lengths, out=np.ones(len(own)), where=lengths > 0)


def to_unit_lengths(sizes: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns: one pass, for a matrix that is in fair units."""
    rows, columns = np.ones(len(sizes)), np.ones(sizes.shape[1])
    _sweep(sizes, rows, columns, by_count=False)
    return rows, columns


def equilibrated(sizes: Floats) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns, with which the entries that are not zero are about 1.

    The scaled matrix is the same whatever units the rows and columns had.
    """
    if sizes.shape == (1, 1) and 0 < sizes[0, 0] < np.inf:
        return sizes[0] ** -0.5, sizes[0] ** -0.5
    is_used, m = sizes > 0, len(sizes)
    logs = np.log(np.where(is_used, sizes, 1))
    # A start that is free of units: the least-squares fit of the logarithms.
    normal = np.block([[np.diag(is_used.sum(1)), is_used], [is_used.T, np.diag(is_used.sum(0))]])
    fit = np.linalg.lstsq(normal, -np.append(logs.sum(1), logs.sum(0)), rcond=1e-10)[0]
    rows, columns = np.exp(fit[:m]), np.exp(fit[m:])
    # The sweeps aim at a mean square of 1, which any pattern allows. Equal lengths may be
    # impossible, and the factors would then drift without end.
    for _ in range(SWEEPS):
        before = rows.copy()
        _sweep(sizes, rows, columns, by_count=True)
        if abs(rows / before - 1).max(initial=0) < SETTLED:
            break
    return rows, columns


def hamiltonian_scales(hamiltonian: Floats) -> Floats:
    """A diagonal similarity that balances it and keeps it Hamiltonian."""
    n, scales = len(hamiltonian) // 2, np.ones(len(hamiltonian))
    for _ in range(2):
        # LAPACK moves one index at a time, so it cannot trade one off-diagonal block for the other.
        now = abs(hamiltonian * (scales / scales[:, None]))
        if (upper := now[:n, n:].max()) and (lower := now[n:, :n].max()):
            scales[n:] *= 2 ** np.round(np.log2(lower / upper) / 2)
        powers = np.log2(
            scales * lapack.dgebal(hamiltonian * (scales / scales[:, None]), scale=1)[3]
        )
        common = np.round(powers.sum() / n)
        half = np.round((powers[:n] - powers[n:] + common) / 2)
        scales = 2 ** np.concatenate([half, common - half])
    return scales
