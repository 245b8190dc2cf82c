"""A design in print: its requirements and its parameters."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.modes import pole_text
from sdpfilter.control._lti.uncertain import described
from sdpfilter.control._requirements.quantities import Requirement

WIDTH = 100
MOST_ENTRIES, MOST_POLES = 24, 6  # that are listed


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _requirements(rows: Sequence[Requirement], worst_cases: Sequence[Any]) -> str:
    lines = [["requirement", "limit", "value", ""] + ["worst case found"] * bool(worst_cases)]
    for k, row in enumerate(rows):
        limit = f"{row.sense} {row.limit:.6g}" if row.sense else "minimised"
        verdict = "" if not row.sense else "met" if row.met else "NOT MET"
        worst = [described(worst_cases[k] or {})] if worst_cases else []
        lines.append([row.name, limit, f"{row.value:.6g}", verdict, *worst])
    return _aligned(lines)


def _entries(name: str, value: Any) -> Iterator[list[str]]:
    if np.size(value) > MOST_ENTRIES:
        yield [name, f"{np.size(value)} entries"]
        return
    for index, entry in np.ndenumerate(value):
        yield [f"{name}{list(index) if np.size(value) > 1 else ''}", f"{entry:.6g}"]


def _free_gain(gain: Floats, order: int) -> list[list[str]]:
    if not order:
        return list(_entries("gain", gain))
    poles = sorted(np.linalg.eigvals(gain[-order:, -order:]).astype(complex), key=abs)
    texts = [pole_text(pole) for pole in poles if pole.imag >= 0]
    listed = ", ".join(texts[:MOST_POLES] + ["..."] * (len(texts) > MOST_POLES))
    return [["order", f"{order} (see .controller)"], ["poles", listed]]


def table(design: Any) -> str:
    parts = [textwrap.fill(f"success: {design.success}: {design.message}", WIDTH)]
    if design.requirements:
        parts.append(_requirements(design.requirements, design._worst_cases))
    elif design.success and design.objective != "none":  # as an earlier release stored it
        parts.append(f"{design.objective}: {design.value:.6g}")
    if design.gain is not None:
        rows = [row for item in design.parameters.items() for row in _entries(*item)]
        sign = "u = K (r - y)" if design._signals.is_loop else "u = F y"
        rows = rows or _free_gain(design.gain, design.order)
        parts.append(_aligned([["parameter", f"value, for {sign}"], *rows]))
    return "\n\n".join(parts)
