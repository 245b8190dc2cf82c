"""Results as JSON, and writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import json
import math
import os
import pathlib
import secrets
import shutil
from typing import Any

import numpy as np

from sdpfilter.io.errors import Path

FORMAT_VERSION = 1
_SOLVE_FIELDS = (
    "success",
    "message",
    "fun",
    "x",
    "violation",
    "stationarity",
    "complementarity",
    "kkt_error",
    "multipliers",
    "nit",
    "f_steps",
    "h_steps",
    "recovery_steps",
    "time",
)
_DESIGN_FIELDS = (
    "success",
    "message",
    "objective",
    "value",
    "gain",
    "order",
    "converged",
    "gain_diverges",
    "lower_bound",
    "time",
)


def _plain(value: Any) -> Any:
    """Strict JSON has no inf or NaN, so they become null."""
    if isinstance(value, (np.ndarray, np.generic)):
        value = value.tolist()
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: Any) -> str:
    """The report of a `Result` or a `Design`."""
    is_solve = isinstance(result, dict)
    report = {
        "format": "sdpfilter-result" if is_solve else "sdpfilter-design",
        "format_version": FORMAT_VERSION,
    }
    report |= {"status": result.status.name} if is_solve else {"convention": "u = F y"}
    names = _SOLVE_FIELDS if is_solve else _DESIGN_FIELDS
    for name in names + ("lower_bound", "nodes") * (is_solve and "nodes" in result):
        report[name] = _plain(getattr(result, name))
    return json.dumps(report, allow_nan=False) + "\n"


def write_atomically(path: Path, content: bytes) -> None:
    target = pathlib.Path(path)
    if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
        target.write_bytes(content)
        return
    target = target.resolve()
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)
