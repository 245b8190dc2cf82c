"""The user's objective and constraints as a list of demands, and the paths that each measures."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from sdpfilter.control._lti.path import Path
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.systems import Signals, chosen
from sdpfilter.control._lti.weights import Weight
from sdpfilter.control._requirements.margins import Margin
from sdpfilter.control._requirements.quantities import (
    H2,
    Abscissa,
    Hinf,
    Limit,
    Norm,
    OfParameters,
    StableController,
)
from sdpfilter.control._requirements.step_response import IAE, StepMeasure
from sdpfilter.expressions import Constraint, Expression

OBJECTIVES = ("abscissa", "h2", "hinf")
Weights = dict[Any, Weight]  # those already read, since a family of plants shares them


def objectives_of(objective: Any) -> list[Limit]:
    if objective is None:
        return []
    if isinstance(objective, Expression):
        if objective.size != 1:
            raise ValueError(f"objective must be a scalar, got shape {objective.shape}")
        return [Limit(OfParameters(objective._as_real("objective")), "", math.inf, "objective")]
    items = objective if isinstance(objective, (list, tuple)) else [objective]
    named = dict(zip(OBJECTIVES, (Abscissa(), H2(), Hinf())))
    found = [named.get(item) if isinstance(item, str) else item for item in items]
    is_abscissa = len(found) == 1 and isinstance(found[0], Abscissa)
    is_alike = len(set(map(type, found))) == 1 and isinstance(found[0], StepMeasure)
    if not (is_abscissa or is_alike or (found and all(isinstance(item, Norm) for item in found))):
        raise ValueError(
            f"objective must be one of {OBJECTIVES}, an Hinf, H2, IAE, Overshoot or SettlingTime, "
            "a list of norms or of one such kind, an expression of the controller's variables, or "
            f"None; got {objective!r}"
        )
    return [Limit(item, "", math.inf, repr(item)) for item in found]


def constraints_of(constraints: Any, is_discrete: bool) -> list[Limit]:
    items, found = constraints if isinstance(constraints, (list, tuple)) else [constraints], []
    for index, item in enumerate(items):
        if isinstance(item, StableController):
            item = Limit(item, "<", float(is_discrete), "StableController()")
        elif isinstance(item, Constraint) and item.relation == "<=":
            item = Limit(OfParameters(item.expression), "<=", 0.0, f"constraints[{index}]")
        elif isinstance(item, Constraint):
            raise TypeError(
                f"constraints[{index}] uses {item.relation}, but parameters are compared by <= or "
                ">= here. To tie one to others, give the block an expression"
            )
        elif not isinstance(item, Limit):
            raise TypeError(
                f"constraints[{index}] is {item!r}; write a comparison such as Hinf(...) <= limit "
                "or PhaseMargin() >= limit, or StableController()"
            )
        found.append(item)
    return found


def paths_of(
    quantity: Any, plants: list[Plant], signals: list[Signals], weights: Weights
) -> list[Path]:
    if not isinstance(quantity, (Norm, StepMeasure, Margin)):
        return []
    found = []
    for index in chosen(quantity.plants, len(plants), (), f"plants of {quantity!r}"):
        if isinstance(quantity, Margin):
            found += _openings(quantity, index, plants[index])
        elif isinstance(quantity, Norm):
            found.append(_of_norm(quantity, index, plants[index], signals[index], weights))
        else:
            found += _of_steps(quantity, index, plants[index], signals[index])
    return found


def _openings(margin: Margin, index: int, p: Plant) -> list[Path]:
    # A measurement that no control reaches, as a reference, closes no loop.
    outputs = np.flatnonzero(p.C.any(axis=1) | p.D22.any(axis=1)).tolist()
    places = {"input": list(range(p.nu)), "output": outputs}
    sides = (
        ["input"]
        if p.nu == 1 >= len(outputs)
        else [*places]
        if margin.at == "both"
        else [margin.at]
    )
    return [Path(index, (k,), (k,), None, side) for side in sides for k in places[side]]


def _ports(quantity: Any, given: tuple[Any, Any], plant: Plant, names: Signals) -> list[Any]:
    w = chosen(given[0], plant.nw, names.inputs, f"inputs of {quantity!r}")
    z = chosen(given[1], plant.nz, names.outputs, f"outputs of {quantity!r}")
    if not (w and z):
        raise ValueError(
            f"{'a norm' if isinstance(quantity, Norm) else repr(quantity)} needs a plant with "
            "at least one disturbance and one performance output; without them use "
            "objective='abscissa'"
        )
    return [w, z]


def _of_norm(norm: Norm, index: int, plant: Plant, names: Signals, weights: Weights) -> Path:
    w, z = _ports(norm, (norm.inputs, norm.outputs), plant, names)
    if norm.band and plant.dt and norm.band[0] * plant.dt >= np.pi:
        raise ValueError(f"band of {norm!r} lies above the Nyquist frequency, {np.pi / plant.dt:g}")
    if norm.weight is None:
        return Path(index, w, z)
    listed = norm.outputs if isinstance(norm.outputs, (list, tuple)) else [norm.outputs]
    groups = tuple(len(chosen(item, plant.nz, names.outputs, "outputs")) for item in listed)
    if (key := (id(norm), groups)) not in weights:
        weights[key] = Weight(norm.weight, groups, plant, f"weight of {norm!r}")
    return Path(index, w, z, weights[key])


def _of_steps(measure: StepMeasure, index: int, plant: Plant, names: Signals) -> list[Path]:
    usual = ("r", measure.usual_output) if names.is_loop else (None, None)
    given = measure.inputs, measure.outputs
    inputs, outputs = (default if own is None else own for own, default in zip(given, usual))
    w, z = _ports(measure, (inputs, outputs), plant, names)
    if isinstance(measure, IAE):
        return [Path(index, w, z)]
    if len(w) != len(z) and min(len(w), len(z)) > 1:
        raise ValueError(
            f"{measure!r} has {len(w)} inputs and {len(z)} outputs; give as many of each, or one"
        )
    return [Path(index, (int(i),), (int(j),)) for i, j in np.broadcast(w, z)]
