"""Reading problems and plants from files."""

from __future__ import annotations

from sdpfilter.io.errors import FormatError, Path
from sdpfilter.io.mat import is_mat, load_mat
from sdpfilter.io.penlab import read_penlab
from sdpfilter.io.sdpa import parse_sdpa
from sdpfilter.io.text import decode, extension, read_bytes
from sdpfilter.problem import Problem

__all__ = ["FormatError", "read"]


def read(path: Path) -> Problem:
    """Read a problem from a file.

    Parameters
    ----------
    path
        An SDPA file (sparse ``.dat-s`` or dense ``.dat``, also gzipped) or a PENLAB MAT file.

    Returns
    -------
    Problem
        With the file's start, if it has one.

    Raises
    ------
    FormatError
        If the file is broken, ambiguous or too large.
    """
    content, suffix = read_bytes(path), extension(path)
    if is_mat(content) or suffix == ".mat":
        return read_penlab(load_mat(content, path), path)
    if suffix in (".json", ".npz"):
        raise FormatError(
            path,
            "expected an SDPA (.dat-s) or PENLAB (.mat) file; "
            "for a plant use Plant.load or 'sdpfilter design'",
        )
    return parse_sdpa(decode(content, path), path)
