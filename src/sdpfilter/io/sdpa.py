"""SDPA's formats: minimise c'x subject to sum(x_i F_i) - F_0 positive semidefinite."""

from __future__ import annotations

import io
import itertools
import math
import re
from array import array
from collections.abc import Iterator
from typing import Any

import numpy as np

from sdpfilter._arrays import asymmetry
from sdpfilter._core.problem.structure import LARGEST_BLOCK, packed_size, require_block
from sdpfilter._core.tables.records import label_rows
from sdpfilter.expressions import Constraint, Variable
from sdpfilter.io.errors import MOST_BLOCKS, MOST_ROWS, MOST_VARIABLES, FormatError, Path
from sdpfilter.io.matrices import polynomial_array
from sdpfilter.io.text import extension
from sdpfilter.problem import Problem

_SEPARATORS = str.maketrans(",(){}", "     ")
_COMMENT = re.compile(r'["#%]|^\s*\*|\s\*')
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eEdD][+-]?\d+)?", re.ASCII)
_SECTION = re.compile(r"^[ \t]*\*[ \t]*(INTEGER|RANK1)\*?\s*\n\s*\*[ \t]*\d+[ \t]*$", re.I | re.M)
_UNSUPPORTED = {"INTEGER": "integer variables", "RANK1": "rank constraints"}
_PLAIN = re.compile(r"[-+.eE0-9 \t\n]*")
_FORTRAN = str.maketrans("dD", "ee")


class _Lines:
    """The lines that hold data, as lists of words."""

    def __init__(self, text: str, path: Path) -> None:
        self.text, self.path, self.number = text, path, 0
        self.lines = self._split(text)

    def _split(self, text: str) -> Iterator[list[str]]:
        for number, line in enumerate(text.split("\n"), 1):
            data = _COMMENT.split(line, 1)[0].translate(_SEPARATORS).replace("=", " = ")
            if words := data.split():
                self.number = number
                yield words

    def rest(self) -> str:
        """The text after the last line that was read."""
        return "".join(self.text.split("\n", self.number)[self.number :])

    def error(self, cause: str) -> FormatError:
        return FormatError(self.path, cause, max(self.number, 1))

    def real(self, word: str, what: str) -> float:
        value = float(word.translate(_FORTRAN)) if _NUMBER.fullmatch(word) else math.nan
        if not math.isfinite(value):
            raise self.error(f"{what} must be a finite number, got {word[:40]!r}")
        return value

    def whole(self, value: float, what: str, least: int, most: int) -> int:
        if value != int(value):
            raise self.error(f"{what} must be a whole number, got {value:.12g}")
        if not least <= value <= most:
            raise self.error(f"{what} is {value:.12g}, out of the range {least} to {most}")
        return int(value)

    def header(self, count: int, what: str) -> list[float]:
        """Numbers over any number of lines. Text may follow the last."""
        values: list[float] = []
        for words in self.lines:
            wanted = count - len(values)
            values += [self.real(word, what) for word in words[:wanted]]
            if len(words) > wanted and _NUMBER.fullmatch(words[wanted]):
                raise self.error(
                    f"expected {count} number{'s' * (count > 1)} for {what}, but by "
                    "the end of this line there are more"
                )
            if len(values) == count:
                return values
        raise self.error(f"the file is cut off: it ends before {what} is complete")

    def count(self, what: str, limit: int) -> int:
        (value,) = self.header(1, what)
        if value > limit:
            raise self.error(f"{what}, {value:.12g}, is above the size limit of {limit}")
        return self.whole(value, what, 1, limit)


def _block_sizes(lines: _Lines) -> list[int]:
    values = lines.header(lines.count("the number of blocks", MOST_BLOCKS), "the block sizes")
    rows = sum(packed_size(size) if size > 0 else -size for size in values)
    if max(values) > LARGEST_BLOCK or not rows <= MOST_ROWS:
        raise lines.error(f"the blocks are above the size limit of {MOST_ROWS} entries in all")
    if 0 in values:
        raise lines.error("a block size is 0")
    return [lines.whole(size, "a block size", -MOST_ROWS, LARGEST_BLOCK) for size in values]


def _plain_entries(lines: _Lines, n: int, sizes: list[int]) -> tuple[Any, Any] | None:
    """What `_checked_entries` would give, at once; None at anything unusual or wrong."""
    body = lines.rest().rstrip()
    if not body or not _PLAIN.fullmatch(body):
        return None
    try:
        table = np.loadtxt(io.StringIO(body), ndmin=2)
    except ValueError:
        return None
    if table.shape != (body.count("\n") + 1, 5) or not np.isfinite(table).all():
        return None
    matrices, blocks, i, j, values = table.T
    if (table[:, :4] % 1).any() or not ((blocks >= 1) & (blocks <= len(sizes))).all():
        return None
    rows, columns = np.minimum(i, j), np.maximum(i, j)
    size = np.array(sizes)[blocks.astype(int) - 1]
    is_inside = (rows >= 1) & (columns <= abs(size)) & ((size > 0) | (i == j))
    if not (is_inside & (matrices >= 0) & (matrices <= n)).all():
        return None
    numbers = lines.number + 1 + np.arange(len(table))
    return np.column_stack([blocks - 1, matrices, rows - 1, columns - 1, numbers]).astype(
        int
    ), values


def _checked_entries(lines: _Lines, n: int, sizes: list[int]) -> tuple[Any, Any]:
    indices, values = array("q"), array("d")
    for words in lines.lines:
        if len(words) != 5:
            raise lines.error(
                f"expected 5 fields (matrix, block, row, column, value), got "
                f"{len(words)}" + "; is the file cut off?" * (len(words) < 5)
            )
        matrix, block, i, j, value = (lines.real(word, "each field") for word in words)
        number = lines.whole(block, "the block index", 1, len(sizes)) - 1
        size = sizes[number]
        row = lines.whole(i, "the row index", 1, abs(size)) - 1
        column = lines.whole(j, "the column index", 1, abs(size)) - 1
        if size < 0 and row != column:
            raise lines.error(f"block {number + 1} is diagonal, but this entry is off its diagonal")
        indices.extend(
            (
                number,
                lines.whole(matrix, "the matrix index", 0, n),
                min(row, column),
                max(row, column),
                lines.number,
            )
        )
        values.append(value)
    if not values:
        raise lines.error("the file is cut off: it has no matrix entries")
    return np.array(indices).reshape(-1, 5), np.array(values)


def _entries(lines: _Lines, n: int, sizes: list[int]) -> tuple[Any, Any]:
    """Rows of (block, matrix, row, column, line), sorted and distinct, and their values."""
    table, numbers = _plain_entries(lines, n, sizes) or _checked_entries(lines, n, sizes)
    labels, firsts = label_rows(*table[:, :4].T)
    for k in np.flatnonzero(numbers != numbers[firsts[labels]])[:1]:
        first = firsts[labels[k]]
        raise FormatError(
            lines.path,
            f"conflicting duplicate: this entry is {numbers[k]}, but "
            f"line {table[first, 4]} gave it as {numbers[first]}",
            int(table[k, 4]),
        )
    return table[firsts], numbers[firsts]


def _dense_entries(lines: _Lines, n: int, sizes: list[int]) -> tuple[Any, Any]:
    """As `_entries`, from the dense format: each matrix in turn, block by block and in full."""
    lengths = [size * size if size > 0 else -size for size in sizes]
    numbers = np.array(lines.header((n + 1) * sum(lengths), "the dense matrices"))
    for _ in lines.lines:
        raise lines.error("there is more than the dense matrices that the header announces")
    tables, values = [], []
    parts = np.split(numbers.reshape(n + 1, -1), np.cumsum(lengths)[:-1], axis=1)
    for block, (size, part) in enumerate(zip(sizes, parts)):
        if size > 0:
            stack = part.reshape(n + 1, size, size)
            for matrix, entries in enumerate(stack):
                if pair := asymmetry(entries):
                    raise lines.error(
                        f"block {block + 1} of matrix {matrix} is not symmetric: {pair}"
                    )
            matrices, i, j = np.nonzero(np.triu(stack))
            values.append(stack[matrices, i, j])
        else:
            matrices, i = np.nonzero(part)
            j = i
            values.append(part[matrices, i])
        tables.append(np.column_stack(np.broadcast_arrays(block, matrices, i, j, 0)))
    return np.concatenate(tables), np.concatenate(values)


def _is_dense(lines: _Lines, n: int, sizes: list[int]) -> bool:
    """A ``.dat`` file is dense if its count of numbers or its layout says so."""
    if extension(lines.path) != ".dat":
        return False
    body = _Lines(lines.rest(), lines.path).lines
    first = [len(words) for words in itertools.islice(body, 50)]
    expected = (n + 1) * sum(size * size if size > 0 else -size for size in sizes)
    return sum(first) + sum(map(len, body)) == expected or first.count(5) <= len(first) / 2


def parse_sdpa(text: str, path: Path) -> Problem:
    if "*" in text and (section := _SECTION.search(text)):
        raise FormatError(
            path,
            f"{_UNSUPPORTED[section[1].upper()]} are not supported; remove the *{section[1]} "
            "section to solve the continuous relaxation",
            text.count("\n", 0, section.start()) + 1,
        )
    lines = _Lines(text, path)
    n = lines.count("the number of variables", MOST_VARIABLES)
    sizes = _block_sizes(lines)
    cost = np.array(lines.header(n, "the cost vector"))
    read_entries = _dense_entries if _is_dense(lines, n, sizes) else _entries
    table, values = read_entries(lines, n, sizes)
    unused = np.setdiff1d(np.flatnonzero(cost) + 1, table[:, 1])
    if len(unused):
        raise lines.error(f"matrix {unused[0]} has a cost but no entries; is the file cut off?")
    values[table[:, 1] == 0] *= -1
    x, constraints = Variable(n, name="x"), []
    starts = np.searchsorted(table[:, 0], np.arange(len(sizes) + 1))
    for size, first, last in zip(sizes, starts, starts[1:]):
        _, matrices, i, j, _ = table[first:last].T
        part = values[first:last]
        if size < 0:
            constraints.append(polynomial_array(x, (-size,), i, matrices[:, None], part) >= 0)
        else:
            half = polynomial_array(
                x, (size, size), i * size + j, matrices[:, None], np.where(i == j, part / 2, part)
            )
            require_block(size, f"block {len(constraints) + 1}")
            constraints.append(Constraint(-(half + half.T), "<<"))
    return Problem(cost @ x, constraints)
