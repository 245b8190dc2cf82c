"""The forms of options, bounds and arguments that SciPy's SLSQP and trust-constr take."""

from __future__ import annotations

import inspect
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from sdpfilter._warnings import warn

# Values such as ftol=1e-15 are a habit that means "as well as you can", and no KKT test meets them.
TIGHTEST, LOOSEST = 1e-9, 1e-2
WITHOUT_COUNTERPART = (
    "barrier_tol",
    "eps",
    "factorization_method",
    "finite_diff_rel_step",
    "initial_barrier_parameter",
    "initial_barrier_tolerance",
    "initial_constr_penalty",
    "initial_tr_radius",
    "sparse_jacobian",
    "workers",
    "xtol",
)


def own_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """The options under our names. As in SciPy, `ftol` and `gtol` take precedence over `tol`."""
    options = {name: value for name, value in given.items() if name not in WITHOUT_COUNTERPART}
    if unused := [name for name in WITHOUT_COUNTERPART if given.get(name) is not None]:
        warn(f"sdpfilter has no counterpart of these options, and ignores them: {unused}")
    for name in ("ftol", "gtol"):
        if (value := options.pop(name, None)) is not None:
            if not isinstance(value, numbers.Real) or not float(value) >= 0:
                raise ValueError(f"{name} must be a number, at least 0, got {value!r}")
            options["tol"] = min(max(float(value), TIGHTEST), LOOSEST)
    if options.pop("verbose", None):
        options["disp"] = True
    if options.pop("iprint", None) in (-1, 0):
        options["disp"] = False
    return options


def as_bounds(bounds: Any) -> tuple[Any, Any]:
    """The lower and the upper limits, from a `Bounds` or from pairs."""
    if bounds is None:
        return -np.inf, np.inf
    if isinstance(bounds, Bounds):
        lower, upper = np.ravel(bounds.lb), np.ravel(bounds.ub)
        if object not in (lower.dtype, upper.dtype):
            return lower, upper
        bounds = zip(*np.broadcast_arrays(lower, upper))
    try:
        pairs = [(_limit(low, -np.inf), _limit(high, np.inf)) for low, high in bounds]
    except (TypeError, ValueError):
        raise ValueError("bounds must be a Bounds or a sequence of (low, high) pairs") from None
    lows, highs = zip(*pairs) if pairs else (-np.inf, np.inf)
    return lows, highs


def _limit(value: Any, default: float) -> Any:
    return default if value is None else np.asarray(value).item()


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether a call with so many positional arguments fits, as far as can be told."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return True
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    return True


def dict_args(constraint: Mapping[str, Any]) -> tuple[Any, ...]:
    """SLSQP unpacks any sequence. An array stays whole for a function that takes it so."""
    args = constraint.get("args", ())
    if isinstance(args, (tuple, list)):
        return tuple(args)
    if not isinstance(args, Iterable) or not np.iterable(args):
        return (args,)
    if not takes(constraint["fun"], 2):
        return tuple(args)
    if np.ndim(args) and len(args) > 1 and takes(constraint["fun"], 1 + len(args)):  # type: ignore
        warn("a constraint's 'args' is passed as one argument; give a tuple to have it unpacked")
    return (args,)
