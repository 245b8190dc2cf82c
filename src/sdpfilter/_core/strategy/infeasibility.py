"""Turns the multipliers of a least violation into a certificate, if they are one."""

from __future__ import annotations

import numpy as np

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.strategy.constants import MULTIPLIER_NOISE
from sdpfilter._core.strategy.workspace import Workspace


def certificate(work: Workspace, x: Floats, z: Floats, row_sizes: Floats) -> Evidence | None:
    """An interior-point method leaves every constraint a little weight, which nothing cancels.

    So the slightest rows are dropped, and then ever larger ones. A proof beats a local finding.
    """
    structure, found, tried = work.structure, None, set()
    weights = abs(z) * row_sizes
    for share in MULTIPLIER_NOISE:
        is_large = weights > share * weights.max(initial=0)
        is_kept = is_large[structure.row_ends].all(axis=0)
        if is_kept.sum() in tried:
            continue
        tried.add(is_kept.sum())
        evidence = work.checker.stationary_violation(x, z * is_kept)
        if evidence and evidence.is_proof:
            return evidence
        found = found or evidence
    return found
