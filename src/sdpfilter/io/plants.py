"""A plant's matrices from a MAT, NPZ or JSON file."""

from __future__ import annotations

import io
import json
import math
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from sdpfilter.io.errors import LARGEST_FILE, MOST_STATES, FormatError, Path
from sdpfilter.io.mat import is_mat, load_mat
from sdpfilter.io.text import decode, extension, read_bytes

_REQUIRED = ("A", "B1", "B", "C1", "C")
_NAMES = (*_REQUIRED, "D11", "D12", "D21", "D22", "dt")
_ALIASES = {"B2": "B", "C2": "C", "Ts": "dt"}


def _load_npz(content: bytes, path: Path) -> dict[str, Any]:
    arrays = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                if _ALIASES.get(name, name) not in (*_NAMES, "D"):
                    continue
                with archive.open(member) as file:
                    is_first_version = npy.read_magic(file) == (1, 0)
                    shape, _, dtype = (
                        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
                    )(file)
                    if dtype.hasobject:
                        raise ValueError(
                            f"{name} is a pickled object, which is never loaded; "
                            "save dense numeric arrays"
                        )
                    if math.prod(shape) * dtype.itemsize > LARGEST_FILE:
                        raise ValueError(f"{name}, of shape {shape}, is above the size limit")
                    file.seek(0)
                    arrays[name] = npy.read_array(file, allow_pickle=False)
    except (EOFError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise FormatError(path, f"not a readable NPZ file: {error}") from None
    return arrays


def _load_json(content: bytes, path: Path) -> dict[str, Any]:
    def without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if found.setdefault(key, value) is not value and found[key] != value:
                raise FormatError(path, f"conflicting duplicates of {key!r}")
        return found

    try:
        data = json.loads(
            decode(content, path), object_pairs_hook=without_conflicts, parse_int=float
        )
    except json.JSONDecodeError as error:
        raise FormatError(path, f"not valid JSON: {error.msg}", error.lineno) from None
    except RecursionError:
        raise FormatError(path, "the JSON is nested too deeply") from None
    if not isinstance(data, dict):
        raise FormatError(path, "expected a JSON object with the keys " + ", ".join(_REQUIRED))
    return data


def _is_absent(value: Any) -> bool:
    return (
        value is None or (isinstance(value, list) and not value) or 0 in getattr(value, "shape", ())
    )


def _canonical(found: dict[str, Any], path: Path) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for name, value in found.items():
        key = _ALIASES.get(name, name)
        if key not in _NAMES:
            # Ignoring a misspelt block would quietly make it zero.
            if (key.upper() in _NAMES and key.upper() not in found) or key == "D":
                raise FormatError(path, f"{name!r} is ambiguous; the names are {', '.join(_NAMES)}")
            continue
        if max(getattr(value, "shape", ()), default=0) > MOST_STATES:
            raise FormatError(
                path,
                f"{name} has shape {value.shape}, above the size limit of "
                f"{MOST_STATES} rows or columns",
            )
        value = value.toarray() if sparse.issparse(value) else value
        if _is_absent(given.get(key)):
            given[key] = value
        elif not _is_absent(value) and not np.array_equal(given[key], value):
            raise FormatError(path, f"{key} is given twice, under two names, and the two differ")
    return given


def read_plant(path: Path) -> dict[str, Any]:
    """The arguments of `Plant`."""
    content, suffix = read_bytes(path), extension(path)
    if content.startswith(b"PK") or suffix == ".npz":
        found = _load_npz(content, path)
    elif is_mat(content) or suffix == ".mat":
        found = load_mat(content, path)
    elif suffix == ".json" or b"{" in content[:16]:
        found = _load_json(content, path)
    else:
        raise FormatError(path, "a plant must be in a MAT, NPZ or JSON file")
    structs = [value for value in found.values() if isinstance(value, dict) and "B1" in value]
    given = _canonical(structs[0] if "A" not in found and len(structs) == 1 else found, path)
    if missing := [name for name in _REQUIRED if name not in given]:
        raise FormatError(path, f"the plant lacks {', '.join(missing)}")
    if isinstance(given.get("dt"), np.ndarray) and given["dt"].size <= 1:
        given["dt"] = given["dt"].item() if given["dt"].size else 0
    if isinstance(given.get("dt"), (int, float)) and given["dt"] == -1:
        given["dt"] = True  # MATLAB's mark for an unknown sampling period
    return given
