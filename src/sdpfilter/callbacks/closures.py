"""A fingerprint of the data that a function closes over, which JAX bakes into compiled code."""

from __future__ import annotations

import functools
import sys
import types
import zlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

_LIBRARIES = {"jax", "jaxlib", "numpy", "scipy", "sdpfilter", *sys.stdlib_module_names}
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, type(None))


def _is_library(module: Any) -> bool:
    return isinstance(module, str) and module.split(".")[0] in _LIBRARIES - {"__main__"}


def _names(code: types.CodeType) -> list[str]:
    nested = (item for item in code.co_consts if isinstance(item, types.CodeType))
    return [*code.co_names, *(name for item in nested for name in _names(item))]


def _read_by(function: types.FunctionType) -> Iterable[Any]:
    names = _names(function.__code__)
    found = [function.__globals__.get(name) for name in names]
    for cell in function.__closure__ or ():
        found.append(cell.cell_contents if cell != types.CellType() else None)
    for item in list(found):
        if isinstance(item, types.ModuleType) and not _is_library(item.__name__):
            found += [vars(item).get(name) for name in names]
    return *found, *(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()


def _parts(item: Any) -> Iterable[Any]:
    if isinstance(item, Mapping):
        return item.values()
    if isinstance(item, (list, tuple, set, frozenset)):
        return item
    if isinstance(item, functools.partial):
        return item.func, item.args, item.keywords
    if isinstance(item, types.MethodType):
        return item.__func__, item.__self__
    if isinstance(item, types.FunctionType):
        return () if _is_library(item.__globals__.get("__name__")) else _read_by(item)
    if isinstance(item, type):
        return () if _is_library(item.__module__) else (*vars(item).values(), *item.__bases__)
    if _is_library(type(item).__module__) and not isinstance(item, types.SimpleNamespace):
        return (getattr(item, "__wrapped__", None),) if callable(item) else ()
    slots = [getattr(item, name, None) for name in getattr(item, "__slots__", ())]
    return *getattr(item, "__dict__", {}).values(), *slots, type(item)


def fingerprint(function: Any) -> tuple[list[Any], list[Any]]:
    """Marks that change with the data, and the objects, to be kept so that no id is reused."""
    marks: list[Any] = []
    seen: dict[int, Any] = {}
    pending = [function]
    while pending:
        item = pending.pop()
        if isinstance(item, _PLAIN):
            marks.append(repr(item))
        elif id(item) not in seen:
            seen[id(item)] = item
            marks.append(id(item))
            if isinstance(item, np.ndarray):
                marks += [item.shape, zlib.crc32(item.tobytes())]
            else:
                pending += _parts(item)
    return marks, list(seen.values())
