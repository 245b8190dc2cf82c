"""The error for a file that cannot be read, and the limits on what a file may declare."""

from __future__ import annotations

import os

LARGEST_FILE = 2**30  # bytes, after decompression
MOST_VARIABLES = 1_000_000
MOST_BLOCKS = 1_000_000
MOST_ROWS = 50_000_000  # entries in the lower triangles of all blocks together
MOST_STATES = 10_000

Path = str | os.PathLike[str]


class FormatError(ValueError):
    """A file is broken, ambiguous or too large.

    Parameters
    ----------
    path
        The file.
    cause
        What is wrong with it.
    line
        Where, in a text file. All three are attributes too, and the message names them.
    """

    def __init__(self, path: Path, cause: str, line: int | None = None) -> None:
        super().__init__(path, cause, line)
        self.path, self.cause, self.line = os.fspath(path), cause, line

    def __str__(self) -> str:
        return f"{self.path}{'' if self.line is None else f', line {self.line}'}: {self.cause}"
