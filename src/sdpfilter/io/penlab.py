"""PENLAB's bmidata and pmidata structs."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from sdpfilter._arrays import finite_array, real_array
from sdpfilter._core.problem.structure import packed_size
from sdpfilter.callbacks.statement import limits
from sdpfilter.expressions import Constraint, Expression, Variable
from sdpfilter.expressions.expression import as_expression
from sdpfilter.io.errors import MOST_ROWS, MOST_VARIABLES, FormatError, Path
from sdpfilter.io.matrices import polynomial_array
from sdpfilter.options import check_count
from sdpfilter.problem import Problem


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_given(value: Any) -> bool:
    return value is not None and 0 not in (
        (len(value),) if isinstance(value, (list, dict)) else value.shape
    )


def _vector(data: dict[str, Any], name: str, n: int) -> Any:
    value = data.get(name, np.zeros(n))
    if np.prod(np.shape(value)) != n:
        raise ValueError(f"{name} has shape {np.shape(value)}, but Nx is {n}")
    return finite_array(value, name).ravel()


def _between(expression: Expression, data: dict[str, Any], low: str, high: str) -> list[Constraint]:
    lower, upper = limits(
        data.get(low, -np.inf), data.get(high, np.inf), expression.size, f"{low} and {high}"
    )
    equal = lower == upper
    above, below = np.isfinite(lower) & ~equal, np.isfinite(upper) & ~equal
    found = [
        expression[equal] == lower[equal],
        expression[above] >= lower[above],
        expression[below] <= upper[below],
    ]
    return [constraint for constraint in found if constraint.expression.size]


def _inequality(x: Variable, block: Any, name: str) -> Constraint:
    if not isinstance(block, dict) or not {"Q", "midx"} <= set(block):
        raise ValueError(f"{name} must be a struct with the fields Q and midx")
    matrices, factors = _listed(block["Q"]), finite_array(block["midx"], f"{name}.midx")
    if factors.ndim != 2 or factors.shape[1] != len(matrices) or not factors.size:
        raise ValueError(
            f"{name}.midx has shape {factors.shape}, but Q has {len(matrices)} matrices"
        )
    for bad in factors[(factors % 1 != 0) | (factors < 0) | (factors > x.size)][:1]:
        raise ValueError(f"{name}.midx has the index {bad:g}, out of the range 0 to {x.size}")
    parts = {
        k: sparse.coo_array(q if sparse.issparse(q) else real_array(q, f"{name}.Q"))
        for k, q in enumerate(matrices)
        if _is_given(q)
    }
    order = max((part.shape[0] for part in parts.values()), default=1)
    if packed_size(order) > MOST_ROWS:
        raise ValueError(f"{name} is above the size limit of {MOST_ROWS} entries")
    for k, part in parts.items():
        if part.shape != (order, order):
            raise ValueError(f"{name}.Q{{{k + 1}}} has shape {part.shape}, not {(order, order)}")
    if not parts:
        raise ValueError(f"{name}.Q has no matrix")
    matrix = polynomial_array(
        x,
        (order, order),
        np.concatenate([part.row.astype(np.int64) * order + part.col for part in parts.values()]),
        np.repeat(factors.T[list(parts)], [part.nnz for part in parts.values()], axis=0),
        finite_array(np.concatenate([part.data for part in parts.values()]), f"{name}.Q"),
    )
    try:
        return matrix >> 0
    except ValueError:
        raise ValueError(f"{name}.Q has a matrix that is not symmetric") from None


def _problem(struct: dict[str, Any]) -> Problem:
    data = {name: value for name, value in struct.items() if _is_given(value)}
    if np.size(data.get("Nx", ())) != 1:
        raise ValueError("the field Nx, the number of variables, is missing")
    n = check_count(real_array(data["Nx"], "Nx").item(), "Nx", 1)
    if n > MOST_VARIABLES:
        raise ValueError(f"Nx, {n}, is above the size limit of {MOST_VARIABLES}")
    x = Variable(n, name="x")
    objective = _vector(data, "c", n) @ x
    for name, rows in (("H", n), ("B", None)):
        shape = np.shape(data.get(name, np.zeros((0, n))))
        if name in data and (shape != (rows or shape[0], n) or shape[0] > MOST_ROWS):
            raise ValueError(f"{name} has shape {shape}, but Nx is {n}")
    if "H" in data:
        objective = objective + x @ (as_expression(data["H"]) @ x) / 2
    constraints = _between(x, data, "lbx", "ubx")
    if "B" in data:
        constraints += _between(as_expression(data["B"]) @ x, data, "lbg", "ubg")
    blocks = _listed(data.get("A", []))
    if "Na" in data and real_array(data["Na"], "Na").ravel().tolist() != [len(blocks)]:
        raise ValueError(f"Na does not match A, which has {len(blocks)} matrix constraints")
    constraints += [_inequality(x, block, f"A{{{k + 1}}}") for k, block in enumerate(blocks)]
    return Problem(objective, constraints, x0=_vector(data, "xinit", n))


def read_penlab(variables: dict[str, Any], path: Path) -> Problem:
    names = [name for name in ("bmidata", "pmidata") if isinstance(variables.get(name), dict)]
    names = names or [k for k, v in variables.items() if isinstance(v, dict) and "Nx" in v]
    if not names and {"Nx", "A"} <= set(variables) and "B1" not in variables:  # save -struct
        names, variables = ["the problem"], {"the problem": variables}
    if len(names) != 1:
        hint = "; for a plant use Plant.load or 'sdpfilter design'" * ("B1" in variables)
        raise FormatError(
            path,
            "expected one PENLAB struct, with the field Nx; found "
            f"{', '.join(variables) or 'nothing'}{hint}",
        )
    try:
        return _problem(variables[names[0]])
    except (AttributeError, TypeError, ValueError) as error:
        raise FormatError(path, f"{names[0]}: {error}") from None
