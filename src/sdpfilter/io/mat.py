"""MATLAB files of versions 4 to 7, checked before SciPy's reader sees them.

That reader trusts the type codes and sizes in a file, and a damaged one can crash it.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

from scipy import sparse
from scipy.io import loadmat

from sdpfilter.io.errors import LARGEST_FILE, FormatError, Path

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_DEEPEST = 32
_HEADER = 128


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        if len(data) - at < 8:
            raise ValueError("it ends inside a tag")
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # a small element, with its data inside the tag
            if kind >> 16 > 4:
                raise ValueError("a tag is invalid")
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it ends inside a variable")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _check_matrix(data: memoryview, order: str, depth: int) -> None:
    """Each array must have just the parts that its class and size announce."""
    parts = list(_elements(data, order))
    if not parts:
        return
    if depth > _DEEPEST or len(parts) < 3 or bytes(data[:8]) != struct.pack(order + "II", 6, 8):
        raise ValueError("an array's header is invalid")
    (flags,) = struct.unpack_from(order + "I", parts[0][1])
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    if not _CELL <= kind <= _LAST_NUMERIC or kind == _OBJECT:
        raise ValueError("it holds a MATLAB object; save plain matrices and structs only")
    shape = struct.unpack(f"{order}{len(parts[1][1]) // 4}i", parts[1][1])
    plain, children = {
        _CELL: (3, math.prod(shape)),
        _STRUCT: (5, 0),
        _CHAR: (4, 0),
        _SPARSE: (6 + is_complex, 0),
    }.get(kind, (4 + is_complex, 0))
    if kind == _STRUCT and len(parts) >= plain:
        (width,) = struct.unpack(order + "i", parts[3][1])
        children = math.prod(shape) * (len(parts[4][1]) // max(width, 1))
    if (
        len(shape) < 2
        or min(shape) < 0
        or len(parts) != plain + children
        or (kind != _SPARSE and math.prod(shape) > len(data))
        or any(part[0] not in _DATA_TYPES for part in parts[:plain])
        or any(part[0] != _MATRIX for part in parts[plain:])
    ):
        raise ValueError("an array does not match its declared size or type")
    for _, child in parts[plain:]:
        _check_matrix(child, order, depth + 1)


def _check_file(content: bytes) -> None:
    order, room = "<" if content[126:128] == b"IM" else ">", LARGEST_FILE
    for kind, data in _elements(memoryview(content)[_HEADER:], order):
        variables = [(kind, data)]
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(data, room + 1)
            room -= len(inflated)
            if room < 0:
                raise ValueError(f"it expands beyond the size limit of {LARGEST_FILE} bytes")
            variables = list(_elements(memoryview(inflated), order))
        for inner_kind, variable in variables:
            if inner_kind != _MATRIX:
                raise ValueError("a variable is not an array")
            _check_matrix(variable, order, 0)


def _plain(value: Any) -> Any:
    """Structs become dicts and cell arrays lists. Matrices keep both their dimensions."""
    if sparse.issparse(value):
        value = value.tocsc()
        value.check_format(full_check=True)
        return value
    if getattr(getattr(value, "dtype", None), "names", None):
        records = [
            {name: _plain(record[name]) for name in value.dtype.names}
            for record in value.ravel("F")
        ]
        return records[0] if len(records) == 1 else records
    if getattr(value, "dtype", None) == "O":
        return [_plain(item) for item in value.ravel("F")]
    return value


def load_mat(content: bytes, path: Path) -> dict[str, Any]:
    """The file's variables by name."""
    if content.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise FormatError(path, "MAT v7.3 (HDF5) is not supported; save it again with '-v7'")
    if content.startswith(b"# Created by Octave"):
        raise FormatError(path, "this is Octave's text format; save it again with '-v7'")
    try:
        if 0 not in content[:4]:  # as SciPy tells version 5 from version 4
            if content[126:128] not in (b"IM", b"MI"):
                raise ValueError("it has no MAT header")
            _check_file(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeprecationWarning)
            variables = loadmat(io.BytesIO(content))
        return {
            name: _plain(value) for name, value in variables.items() if not name.startswith("__")
        }
    except Exception as error:  # a damaged file makes the reader raise almost any type
        raise FormatError(path, f"not a readable MAT file (cut off or damaged?): {error}") from None
