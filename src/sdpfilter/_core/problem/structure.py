"""The fixed shape of a problem: its cones, sparsity patterns and size limits.

The core sees every problem as ``-c(x)`` in a product of cones, with rows in SCS's order:
equalities, scalar inequalities, then each matrix block packed.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter._core.tables import patterns

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

LARGEST_BLOCK = 20_000  # keeps an eigenvalue workspace within 32-bit indices
BLOCK_BYTES = 350  # per entry of a matrix constraint, over all workspaces
KEPT_ORDER = 64  # up to which the packing is remembered
DENSE_COMPONENT = 400  # coupled variables, up to which the Hessian among them is stored dense


def packed_size(order: Any) -> Any:
    """Rows that a matrix block of this order takes."""
    return order * (order + 1) // 2


def packed_entries(order: int) -> tuple[Ints, Ints, Floats]:
    """Row, column and weight of each entry of a packed matrix."""
    return _kept_entries(order) if order <= KEPT_ORDER else _entries(order)


def _entries(order: int) -> tuple[Ints, Ints, Floats]:
    columns, rows = np.triu_indices(order)
    entries = rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))
    for array in entries:
        array.flags.writeable = False
    return entries


_kept_entries = lru_cache(_entries)


def packed_position(order: Any, row: Any, column: Any) -> Any:
    """Where an entry with ``row >= column`` sits in a packed matrix."""
    return column * order - column * (column - 1) // 2 + row - column


def require_block(order: int, what: str) -> None:
    """Refuse a matrix block that the workspaces cannot hold."""
    if order > LARGEST_BLOCK:
        raise MemoryError(
            f"{what} is too large: order {order}, about {order**2 * BLOCK_BYTES / 1e9:.3g} GB "
            f"(the limit is order {LARGEST_BLOCK})"
        )
    require_memory(order**2, f"{what} of order {order}", BLOCK_BYTES)


@dataclass(frozen=True)
class Pattern:
    """A CSC sparsity pattern with sorted indices."""

    height: int
    starts: Ints
    rows: Ints

    @classmethod
    def of(cls, height: int, width: int, rows: Any, columns: Any) -> Pattern:
        return cls(height, *patterns.compressed(height, width, np.ravel(rows), np.ravel(columns)))

    @property
    def size(self) -> int:
        return len(self.rows)

    @cached_property
    def columns(self) -> Ints:
        return np.arange(len(self.starts) - 1).repeat(self.starts[1:] - self.starts[:-1])

    @cached_property
    def _keys(self) -> Ints:
        return self.columns * self.height + self.rows

    def positions(self, rows: Any, columns: Any) -> Ints:
        """Where the given entries are stored, or -1."""
        keys = np.asarray(columns, np.int64) * self.height + rows
        if not self.size:
            return np.full(keys.shape, -1)
        found = np.minimum(np.searchsorted(self._keys, keys), self.size - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def matrix(self, values: Floats | None = None) -> sparse.csc_array:
        return sparse.csc_array(
            (
                np.zeros(self.size) if values is None else values,
                self.rows.astype(np.intc),
                self.starts.astype(np.intc),
            ),
            shape=(self.height, len(self.starts) - 1),
        )


@dataclass(frozen=True)
class HessianShape:
    """The upper triangle of the Hessian, with every diagonal entry.

    Small groups of coupled variables are stored dense, so that each can be made convex
    through its eigenvalues. `members[starts[k]:starts[k + 1]]` is group k, ascending.
    """

    pattern: Pattern
    members: Ints
    starts: Ints
    is_dense: bool

    @classmethod
    def dense(cls, n: int) -> HessianShape:
        require_memory(n * n, f"a dense Hessian of {n} variables", bytes_each=80)
        rows, columns = np.triu_indices(n)
        return cls(Pattern.of(n, n, rows, columns), np.arange(n), np.array([0, n]), True)

    @classmethod
    def of(cls, n: int, rows: Any, columns: Any) -> HessianShape:
        """From the entries that can be non-zero, in either triangle."""
        members, starts, *entries = patterns.coupled_groups(n, rows, columns, DENSE_COMPONENT)
        pattern = Pattern.of(n, n, *entries)
        return cls(pattern, members, starts, pattern.size == packed_size(n))


def linear_variables(preferred: NDArray[np.bool_], rows: Any, columns: Any) -> NDArray[np.bool_]:
    """A large set of variables with no Hessian entry among them.

    In a BMI these are the Lyapunov matrices, so `preferred` marks the symmetric ones. Once the
    others are fixed the linearisation is exact in them, so their steps need far less damping.
    """
    n = len(preferred)
    graph = Pattern.of(n, n, np.append(rows, columns), np.append(columns, rows))
    is_free, degrees = np.ones(n, bool), np.diff(graph.starts)
    is_free[graph.rows[graph.rows == graph.columns]] = False
    candidates = np.flatnonzero(is_free & (degrees > 0))
    for j in candidates[np.lexsort([degrees[candidates], ~preferred[candidates]])].tolist():
        if is_free[j]:
            is_free[graph.rows[graph.starts[j] : graph.starts[j + 1]]] = False
    return is_free


class SlopeTable(NamedTuple):
    """The places of the Jacobian's entries and then the gradient's. The objective is the last row.

    Attributes
    ----------
    row_ends, column_ends
        Shape (2, rows + 1) and (2, n + 1): for a symmetric matrix's entry, the diagonal entries in
        its row and its column, and else itself twice.
    is_bound
        Per row: its cone only bounds one variable, as x >= 0 and P >> I do.
    """

    rows: Ints
    columns: Ints
    row_ends: Ints
    column_ends: Ints
    is_bound: NDArray[np.bool_]


@dataclass(frozen=True)
class Structure:
    """All that the core knows of a problem before it evaluates anything.

    Attributes
    ----------
    affine
        Per row: known to be affine in x.
    lower, upper
        Bounds that no evaluation leaves. Their rows are among the inequalities too.
    is_linear
        Per variable: in a set in which the problem is jointly affine (see `linear_variables`).
    families
        Per variable: a label shared by entries of one matrix, which are of like size.
    diagonals
        Per variable, shape (n, 2): the diagonal entries in its row and column if it is
        part of a symmetric matrix, else itself twice.
    has_matrix_powers
        Whether a matrix inequality holds powers of variables that may split its feasible set.
    linear_have_cost
        Whether the objective depends on a linear variable. If not, they only certify feasibility.
    kept_rows
        Those of blocks beyond which nothing else can be evaluated, so steps aim inside them.
    edge_rows
        The inequalities at which an atom's domain ends, and its derivatives with it.
    """

    n: int
    equalities: int
    inequalities: int
    orders: Sequence[int]
    jacobian: Pattern
    hessian: HessianShape
    affine: NDArray[np.bool_]
    lower: Floats
    upper: Floats
    linear_objective: bool = False
    is_linear: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    families: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    diagonals: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    has_matrix_powers: bool = False
    linear_have_cost: bool = True
    kept_rows: Sequence[int] = ()
    edge_rows: Sequence[int] = ()

    def __post_init__(self) -> None:
        if not len(self.is_linear):
            object.__setattr__(self, "is_linear", np.zeros(self.n, bool))
        if not len(self.families):
            own = np.arange(self.n)
            object.__setattr__(self, "families", own)
            object.__setattr__(self, "diagonals", np.column_stack([own, own]))
        require_block(max(self.orders, default=0), "a matrix constraint")
        require_memory(
            self.rows + self.jacobian.size + self.hessian.pattern.size,
            "the problem",
            bytes_each=150,
        )

    @classmethod
    def unconstrained(cls, n: int) -> Structure:
        none = np.zeros(0, np.int64)
        return cls(
            n,
            0,
            0,
            (),
            Pattern.of(0, n, none, none),
            HessianShape.dense(n),
            np.zeros(0, bool),
            np.full(n, -np.inf),
            np.full(n, np.inf),
        )

    @cached_property
    def block_starts(self) -> Ints:
        """The first row of each block, and the number of rows."""
        sizes = packed_size(np.asarray(self.orders, np.int64))
        return self.equalities + self.inequalities + np.concatenate([[0], np.cumsum(sizes)])

    @cached_property
    def rows(self) -> int:
        return int(self.block_starts[-1])

    @property
    def scalars(self) -> int:
        return self.equalities + self.inequalities

    @cached_property
    def is_symmetric(self) -> NDArray[np.bool_]:
        """Per variable: part of a symmetric matrix."""
        beside = self.families[self.diagonals[:, 0] != self.diagonals[:, 1]]
        return np.bincount(beside, minlength=self.n)[self.families] > 0

    @cached_property
    def is_lyapunov(self) -> NDArray[np.bool_]:
        """Per variable: part of a symmetric matrix that is multiplied by other variables."""
        return self.is_symmetric & self.is_linear & self.is_curved

    @cached_property
    def is_curved(self) -> NDArray[np.bool_]:
        """Per variable: may have a second derivative."""
        pattern = self.hessian.pattern
        beside = pattern.rows != pattern.columns
        is_curved = ~self.is_linear
        is_curved[pattern.rows[beside]] = is_curved[pattern.columns[beside]] = True
        return is_curved

    @cached_property
    def identity(self) -> Floats:
        """Per row: 1 on scalar inequalities and on the diagonals of blocks, else 0."""
        rows, columns = self.block_entries
        return ((rows == columns) & (np.arange(self.rows) >= self.equalities)).astype(float)

    @cached_property
    def block_entries(self) -> tuple[Any, Any]:
        """Per row: its row and column inside its block."""
        by_order = {order: packed_entries(order) for order in set(self.orders)}
        scalars = np.zeros(self.scalars, np.int64)
        rows, columns = (
            np.concatenate([scalars, *(by_order[order][k] for order in self.orders)])
            for k in (0, 1)
        )
        return rows, columns

    @cached_property
    def diagonal_rows(self) -> Ints:
        """Per row: for a block's entry (i, j) the row of its entry (i, i), and else itself."""
        rows, columns = self.block_entries
        is_diagonal = rows == columns
        # The diagonal entries are in order, and entry (i, j) follows entry (j, j).
        return np.flatnonzero(is_diagonal)[np.cumsum(is_diagonal) - 1 + rows - columns]

    @cached_property
    def row_ends(self) -> Ints:
        """Shape (2, rows): for a block's entry (i, j) those of (j, j) and (i, i), else itself."""
        rows, columns = self.block_entries
        return np.array([np.arange(self.rows) - (rows - columns), self.diagonal_rows])

    @cached_property
    def bound_entries(self) -> Ints:
        """The Jacobian's entries that stand alone in an affine inequality, or for a symmetric
        variable on a block's diagonal."""
        rows, columns = self.jacobian.rows, self.jacobian.columns
        is_alone = (np.bincount(rows, minlength=self.rows) == 1) & self.affine & (self.identity > 0)
        return np.flatnonzero(is_alone[rows] & ((rows < self.scalars) | self.is_symmetric[columns]))

    @cached_property
    def slope_table(self) -> SlopeTable:
        rows, columns, n = self.jacobian.rows, self.jacobian.columns, self.n
        cones, families = self.cone_of_row[rows], self.families[columns]
        count = self.scalars + len(self.orders)
        some_family = np.zeros(count, np.int64)
        some_family[cones] = families
        is_crowded = (np.bincount(rows, minlength=self.rows) > 1) | ~self.affine
        others = np.bincount(cones, (families != some_family[cones]) | is_crowded[rows], count)
        has_variable = np.bincount(cones, minlength=count) > 0
        return SlopeTable(
            np.concatenate([rows, np.full(n, self.rows)]),
            np.concatenate([columns, np.arange(n)]),
            np.concatenate([self.row_ends, [[self.rows]] * 2], axis=1),
            np.concatenate([self.diagonals.T, [[n]] * 2], axis=1),
            np.append((has_variable & (others == 0))[self.cone_of_row], False),
        )

    @cached_property
    def cone_of_row(self) -> Ints:
        """Each scalar row is a cone of its own; the blocks follow."""
        blocks = np.repeat(np.arange(len(self.orders)), np.diff(self.block_starts))
        return np.concatenate([np.arange(self.scalars), self.scalars + blocks])

    @cached_property
    def slices(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The Jacobian cut by cone and column: ``(starts, columns, firsts, lasts)``.

        Slices ``starts[k]:starts[k + 1]`` belong to cone k. Each is one column's stored
        entries ``firsts[i]:lasts[i]``.
        """
        pattern, cones = self.jacobian, self.scalars + len(self.orders)
        return patterns.cut_by_cones(pattern.starts, pattern.rows, self.cone_of_row, cones)
