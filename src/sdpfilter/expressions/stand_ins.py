"""The values of the variables that bound nonsmooth atoms: at the start, and checked at the end."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.expressions.assembly import Assembly
from sdpfilter.expressions.rewriting import StandIn
from sdpfilter.expressions.smooth import NONZERO

ROOMS = (*0.25 ** np.arange(12), 0)  # units between a bound and its atom at the start, in turn
UNSURE_ROOM = 0.01
DRAGGED = 1e-3
AT_ZERO = 0.01  # of its unit: the size of an atom that vanishes, for judging its bound's slack


def _true_values(assembly: Assembly, item: StandIn, x: Floats, parameters: Floats) -> Floats:
    return np.ravel(assembly.table.evaluate(item.atom, x, parameters))[item.entries]


def completed(assembly: Assembly, x: Floats, n: int, sizes: Floats, parameters: Floats) -> Floats:
    """The core's x for the user's `n` entries. Each bound starts inside its cones, with as much
    room as the domains of the atoms around it allow. A whole x is kept if they allow it."""
    table, domains = assembly.table, assembly.smooth_domains.every
    if len(x) > n and all(d.contains(table.evaluate(d.argument, x, parameters)) for d in domains):
        return x
    tight = sizes * np.concatenate([variable._default() for variable in assembly.unknowns])
    tight[:n], outward = x[:n], np.zeros(len(sizes))
    for item in assembly.stand_ins:
        values, span = _true_values(assembly, item, tight, parameters), table.span(item.variable)
        tight[span] = np.where(np.isfinite(values), values, 0)
        outward[span] = item.bound.side * sizes[span]
    for item, is_unsure in assembly.unsure:  # which way these are pushed depends on where they are
        outward[table.span(item.variable)] *= np.where(is_unsure, UNSURE_ROOM, 1)
    sides = [np.sign(table.evaluate(domain.argument, tight, parameters)) for domain in domains]
    for room in ROOMS:
        x = tight + room * outward
        arguments = (table.evaluate(domain.argument, x, parameters) for domain in domains)
        if all(
            domain.contains(value) and (domain.kind != NONZERO or (np.sign(value) == side).all())
            for domain, side, value in zip(domains, sides, arguments)
        ):
            break
    return x


def slack(
    assembly: Assembly, x: Floats, sizes: Floats, parameters: Floats, tol: float
) -> list[tuple[StandIn, Any]]:
    """Those of the unsure stand-ins that differ from their atoms, each with a mask of entries.

    One that has run off drags others along, so those with far less slack get another chance.
    """
    gaps = []
    for item, is_unsure in assembly.unsure:
        values, span = (
            _true_values(assembly, item, x, parameters),
            assembly.table.span(item.variable),
        )
        gap = abs(x[span] - values) / np.maximum(abs(values), AT_ZERO * sizes[span])
        gaps.append((item, np.nan_to_num(gap, nan=np.finfo(float).max) * is_unsure))
    least = max([tol, *(DRAGGED * gap.max() for _, gap in gaps if gap.max() > 1 / DRAGGED)])
    return [(item, gap > least) for item, gap in gaps if gap.max() > least]
