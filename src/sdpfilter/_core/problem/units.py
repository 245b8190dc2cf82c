"""A problem's natural units, in which the core sees it."""

from __future__ import annotations

from typing import NamedTuple

from sdpfilter._core.problem.structure import Floats


class Units(NamedTuple):
    """The user's x is ``origin + variables * u``, and the user's c is ``rows`` times the core's.

    On a matrix block `rows` is a congruence, so it keeps the block's inertia. The objective keeps
    its values, and `objective` only says how large a change of it is of order one.
    """

    variables: Floats
    origin: Floats
    rows: Floats
    objective: float
