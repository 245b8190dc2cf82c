"""The origin and the unit of each variable, in which the relaxation is well scaled.

They only condition it. Every bound is proved from the data, whatever they are.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.strategy import start
from sdpfilter.expressions.compiler import CompiledProblem

FAR = 4  # units from zero, beyond which a variable is centred


def origin_and_units(statement: CompiledProblem, values: Floats) -> tuple[Floats, Floats, Any]:
    """From a variable's own bounds; else from a square in the objective; else its typical size.

    The third item marks the variables whose unit is better read from the centred constraints.
    """
    model, n = statement.walled_model(False), statement.n
    statement.load(model, values)
    start.sized(model, statement.start(None), np.ones(n, bool), statement.known_sizes())
    zero, pattern = np.zeros(model.layout.n), model.layout.structure.hessian.pattern
    centres, units = zero.copy(), model.typical_sizes

    with np.errstate(all="ignore"):
        gradient = model.inspect(zero)[2]
        hessian = model.inspect_hessian(zero, np.zeros(model.layout.rows))
        curvatures = hessian[pattern.rows == pattern.columns]
        # The vertex of each variable's parabola, and the distance over which that rises by about 1.
        vertices, widths = -gradient / curvatures, 1 / np.sqrt(curvatures)
        is_far = (curvatures > 0) & (abs(vertices) > FAR**4 * widths) & np.isfinite(vertices)
        centres[is_far], units[is_far] = vertices[is_far], np.maximum(widths[is_far], 1)

        lower, upper = start.simple_bounds(model, zero)
        is_boxed = np.isfinite(upper - lower) & (lower < upper)
        centres[is_boxed] = (lower + upper)[is_boxed] / 2
        units[is_boxed] = (upper - lower)[is_boxed] / 2
    is_open = ~(is_boxed | is_far | model.layout.structure.is_symmetric)
    return np.where(abs(centres) > FAR * units, centres, 0)[:n], units[:n], is_open[:n]
