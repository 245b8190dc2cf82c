"""MATLAB files of versions 4 to 7, checked before SciPy's reader sees them.

That reader trusts the type codes and sizes in a file, and a damaged one can crash it. So it gets
a checked copy, in which text, objects and function handles, which we never need, are all "?".
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from typing import Any

from scipy import sparse
from scipy.io import loadmat

from sdpfilter.io.errors import LARGEST_FILE, FormatError, Path

_MATRIX, _COMPRESSED = 14, 15
_DATA_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_FUNCTION, _OPAQUE = 16, 17
_INT32, _UINT32, _UTF8 = 5, 6, 16
_DEEPEST = 32
_HEADER = 128


def is_mat(content: bytes) -> bool:
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


class _Copier:
    """Reads arrays part by part, since Octave overstates the size of a small char matrix."""

    def __init__(self, data: bytes, order: str, at: int = 0) -> None:
        self.data, self.order, self.at = memoryview(data), order, at
        self.overstated = 0  # bytes so far, which each enclosing array's size repeats

    def tag(self) -> tuple[int, int]:
        if len(self.data) - self.at < 8:
            raise ValueError("it ends inside a tag")
        return struct.unpack_from(self.order + "II", self.data, self.at)  # type: ignore

    def take(self, size: int) -> memoryview:
        if self.at + size > len(self.data):
            raise ValueError("it ends inside a variable")
        self.at += size
        return self.data[self.at - size : self.at]

    def _part(self) -> tuple[int, memoryview]:
        kind, size = self.tag()
        if (kind & 0xFFFF) not in _DATA_TYPES or kind >> 16 > 4:
            raise ValueError("a tag is invalid")
        if kind >> 16:  # a small element, with its data inside the tag
            return kind & 0xFFFF, self.take(8)[4 : 4 + (kind >> 16)]
        data = self.take(8 + size)[8:]
        self.at = min(self.at + -size % 8, len(self.data))
        return kind, data

    def _element(self, kind: int, data: Any) -> bytes:
        return struct.pack(self.order + "II", kind, len(data)) + data + bytes(-len(data) % 8)

    def _stand_in(self, name: tuple[int, memoryview]) -> bytes:
        parts = (
            (_UINT32, struct.pack(self.order + "II", _CHAR, 0)),
            (_INT32, struct.pack(self.order + "ii", 1, 1)),
            name,
            (_UTF8, b"?"),
        )
        return self._element(_MATRIX, b"".join(self._element(*part) for part in parts))

    def array(self, depth: int = 0) -> bytes:
        """Each array must have just the parts that its class and size announce."""
        kind, size = self.tag()
        if kind != _MATRIX or depth > _DEEPEST:
            raise ValueError("a variable is not an array")
        start, overstated = self.at + 8, self.overstated
        self.at = start
        if not size:
            return self._element(_MATRIX, b"")
        if self.tag() != (_UINT32, 8):
            raise ValueError("an array's header is invalid")
        parts = [self._part(), self._part(), self._part()]  # flags, shape and name
        (flags,) = struct.unpack_from(self.order + "I", parts[0][1])
        kind, is_complex = flags & 0xFF, bool(flags & 0x800)
        if kind in (_OBJECT, _FUNCTION, _OPAQUE):
            self.take(max(start + size - self.at, 0))
            return self._stand_in(parts[1 if kind == _OPAQUE else 2])
        shape = struct.unpack(f"{self.order}{len(parts[1][1]) // 4}i", parts[1][1])
        more = {_CELL: 0, _STRUCT: 2, _CHAR: 1, _SPARSE: 3 + is_complex}.get(kind, 1 + is_complex)
        parts += [self._part() for _ in range(more)]
        children = math.prod(shape) * (kind in (_CELL, _STRUCT))
        if kind == _STRUCT:
            (width,) = struct.unpack(self.order + "i", parts[3][1])
            children *= len(parts[4][1]) // max(width, 1)
        is_sound = _CELL <= kind <= _LAST_NUMERIC and len(shape) >= 2 and min(shape) >= 0
        if not is_sound or (kind not in (_SPARSE, _CHAR) and math.prod(shape) > size):
            raise ValueError("an array does not match its declared size or type")
        copies = [self._element(*part) for part in parts]
        copies += [self.array(depth + 1) for _ in range(children)]
        excess = start + size - self.at
        self.overstated += 4 * (kind == _CHAR and excess == 4)
        if excess not in (0, self.overstated - overstated):
            raise ValueError("an array does not match its declared size or type")
        return (
            self._stand_in(parts[2]) if kind == _CHAR else self._element(_MATRIX, b"".join(copies))
        )


def _checked_copy(content: bytes) -> bytes:
    order, room = "<" if content[126:128] == b"IM" else ">", LARGEST_FILE
    file, copies = _Copier(content, order, _HEADER), [content[:_HEADER]]
    while file.at < len(content):
        kind, size = file.tag()
        source = file
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            source = _Copier(inflater.decompress(file.take(8 + size)[8:], room + 1), order)
            room -= len(source.data)
            if room < 0:
                raise ValueError(f"it expands beyond the size limit of {LARGEST_FILE} bytes")
        copies.append(source.array())
    return b"".join(copies)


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
            content = _checked_copy(content)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", DeprecationWarning)
            variables = loadmat(io.BytesIO(content))
        return {
            name: _plain(value) for name, value in variables.items() if not name.startswith("__")
        }
    except Exception as error:  # a damaged file makes the reader raise almost any type
        raise FormatError(path, f"not a readable MAT file (cut off or damaged?): {error}") from None
