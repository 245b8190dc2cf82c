"""A certificate in the core's terms: vectors over all its variables and rows."""

from __future__ import annotations

from typing import NamedTuple

from sdpfilter._core.problem.structure import Floats


class Evidence(NamedTuple):
    """What has been checked and accepted. The fields are those of the public `Certificate`."""

    shows: int  # Outcome.INFEASIBLE or Outcome.UNBOUNDED
    is_proof: bool
    x: Floats
    z: Floats | None = None
    radius: float | None = None
    ray: Floats | None = None
    points: tuple[Floats, ...] = ()
