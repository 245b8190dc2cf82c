"""A plant's matrices from a MAT, NPZ or JSON file."""

from __future__ import annotations

import io
import json
import math
import os
import re
import zipfile
import zlib
from typing import Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from sdpfilter._arrays import finite_array
from sdpfilter._warnings import warn
from sdpfilter.io.errors import LARGEST_FILE, MOST_STATES, FormatError, Path
from sdpfilter.io.mat import is_mat, load_mat
from sdpfilter.io.text import decode, extension, read_bytes

_REQUIRED = ("A", "B1", "B", "C1", "C")
_NAMES = (*_REQUIRED, "D11", "D12", "D21", "D22", "dt")
_ALIASES = {"B2": "B", "C2": "C", "Ts": "dt"}
# Other spellings, without underscores. They give way to the names above.
_SPELLINGS = {
    **{name: name for name in (*_NAMES, "E")},
    **_ALIASES,
    **{"Bw": "B1", "Bu": "B", "Cz": "C1", "Cy": "C"},
    **{"Dzw": "D11", "Dzu": "D12", "Dyw": "D21", "Dyu": "D22"},
}
_SAMPLE_TIME = re.compile(r"dt|ts|tsamp(le)?|sampl(e|ing)(time|period|interval)|timestep", re.I)
_SUSPECT = re.compile(
    r"[a-e]\d{0,2}[wuzyxd]{0,2}|[thf]|[tf][sd]|deltat|tstep|stepsize"
    r"|.*(delay|sampl|period|discrete|timebase).*",
    re.I,
)
WORST_CONDITION = 1e12  # of E, beyond which its inverse has no digits to speak of


def _bare(name: str) -> str:
    return re.sub(r"[\s_-]", "", name)


def _meaning(name: str) -> str | None:
    return "dt" if _SAMPLE_TIME.fullmatch(_bare(name)) else _SPELLINGS.get(_bare(name))


def _load_npz(content: bytes, path: Path) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                name = member.removesuffix(".npy")
                if not _meaning(name):
                    arrays[name] = ()  # its name may still deserve a word
                    continue
                with archive.open(member) as file:
                    is_first_version = npy.read_magic(file) == (1, 0)
                    shape, _, dtype = (
                        npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
                    )(file)
                    if dtype.hasobject and _ALIASES.get(name, name) not in _NAMES:
                        arrays[name] = "a pickled object"
                        continue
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


def _is_numeric(value: Any) -> bool:
    kind = getattr(getattr(value, "dtype", None), "kind", "f")
    return kind in "biufc" and not isinstance(value, (str, dict))


def _canonical(found: dict[str, Any], beside: dict[str, Any], path: Path) -> dict[str, Any]:
    """The plant's entries under their own names, and a warning for what might be one too."""
    given: dict[str, Any] = {}
    entries = [
        (source is found and _ALIASES.get(name, name) in _NAMES, source, name, value)
        for source in (found, beside)
        for name, value in source.items()
    ]
    for is_exact, source, name, value in sorted(entries, key=lambda entry: not entry[0]):
        key = _meaning(name)
        if key is None or not (is_exact or _is_numeric(value)):
            # Ignoring a misspelt block would quietly make it zero.
            is_block = name == "D" or (name != name.upper() in _NAMES and name.upper() not in found)
            if is_block and source is found:
                raise FormatError(path, f"{name!r} is ambiguous; the names are {', '.join(_NAMES)}")
            if key or (_SUSPECT.fullmatch(_bare(name)) and _is_numeric(value)):
                _ignore(path, name, f"the names that are read are E, {', '.join(_NAMES)}")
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
        elif _is_absent(value) or np.array_equal(given[key], value):
            continue
        elif is_exact:
            raise FormatError(path, f"{key} is given twice, under two names, and the two differ")
        else:
            _ignore(path, name, f"it differs from the plant's own {key}")
    return given


def _ignore(path: Path, name: str, why: str) -> None:
    warn(f"{os.fspath(path)}: {name!r} could belong to the plant but is ignored; {why}")


def _name_stray_sample_times(structs: dict[str, dict[str, Any]], path: Path) -> None:
    """One among a struct of settings may be the plant's, or only a simulation's."""
    for owner, struct in structs.items():
        for name, value in struct.items():
            if _meaning(name) == "dt" and _is_numeric(value) and not _is_absent(value):
                _ignore(path, f"{owner}.{name}", "a sample time must lie beside the matrices")


def _without_descriptor(given: dict[str, Any], path: Path) -> dict[str, Any]:
    """E x' = A x + B1 w + B u, divided through by E."""
    if _is_absent(stated := given.pop("E", None)):
        return given
    try:
        e, a = np.atleast_2d(finite_array(stated, "E"), finite_array(given["A"], "A"))
        if e.shape != a.shape:
            _ignore(path, "E", "it does not have the shape of A")
        elif np.linalg.cond(e) > WORST_CONDITION:
            raise ValueError("E is singular, and descriptor plants need an invertible E")
        elif not np.array_equal(e, np.eye(len(e))):
            warn(f"{os.fspath(path)}: E is read as in E x' = A x + B1 w + B u, and divided out")
            for name in ("A", "B1", "B"):
                if (matrix := finite_array(given[name], name)).size:
                    given[name] = np.linalg.solve(e, matrix.reshape(len(e), -1))
    except (TypeError, ValueError) as error:
        raise FormatError(path, str(error)) from None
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
    structs = {name: value for name, value in found.items() if isinstance(value, dict)}
    plants = [name for name, value in structs.items() if "B1" in map(_meaning, value)]
    is_whole = set(_REQUIRED) <= set(map(_meaning, found))
    if len(plants) > 1 and not is_whole:
        raise FormatError(
            path, f"it holds several plants ({', '.join(plants)}); save one in a file"
        )
    if plants and not is_whole:
        given = _canonical(structs[plants[0]], found, path)
    else:
        given = _canonical(found, {}, path)
    if missing := [name for name in _REQUIRED if name not in given]:
        raise FormatError(path, f"the plant lacks {', '.join(missing)}")
    if _is_absent(given.get("dt")):
        _name_stray_sample_times(structs, path)
    if isinstance(given.get("dt"), np.ndarray) and given["dt"].size <= 1:
        given["dt"] = given["dt"].item() if given["dt"].size else 0
    if isinstance(given.get("dt"), (int, float)) and given["dt"] == -1:
        given["dt"] = True  # MATLAB's mark for an unknown sampling period
    return _without_descriptor(given, path)
