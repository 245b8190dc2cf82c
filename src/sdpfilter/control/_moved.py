"""Module paths of earlier releases, which programs and pickles may still name."""

from __future__ import annotations

import sys
from importlib import import_module

MOVED = {
    "blocks": "_parametrisation.blocks",
    "conditioning": "_lti.conditioning",
    "cuts": "_local_search.linearisation",
    "designer": "_multistart.designer",
    "job": "_multistart.task",
    "knobs": "_parametrisation.parameters",
    "metric": "_local_search.metric",
    "norms": "_lti.norms",
    "optimum": "_full_order.optimum",
    "orders": "_multistart.orders",
    "outcome": "_requirements.outcome",
    "peaks": "_local_search.peaks",
    "plant": "_lti.plant",
    "problem": "_local_search.problem",
    "realisation": "_lti.state_space",
    "reduction": "_full_order.reduction",
    "requirements": "_requirements.quantities",
    "riccati": "_full_order.riccati",
    "search": "_local_search.search",
    "space": "_parametrisation.space",
    "specification": "_requirements.specification",
    "starts": "_parametrisation.starts",
    "systems": "_lti.systems",
    "tuning": "_parametrisation.tuning",
}


def register(package: str) -> None:
    """Make each old path a second name of the module that took its place."""
    for old, new in MOVED.items():
        module = sys.modules[f"{package}.{old}"] = import_module(f"{package}.{new}")
        setattr(sys.modules[package], old, module)
