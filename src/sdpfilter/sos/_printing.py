"""Polynomials as text."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Ints
from sdpfilter.expressions.graph import Shape
from sdpfilter.sos._coefficients import Expanded
from sdpfilter.sos._monomials import Family

MOST_TERMS = 30  # of one sum that are shown


def _product(factors: Any) -> str:
    """Of names, each with its power."""
    return "*".join(name + f"**{power}" * (power > 1) for name, power in factors if power)


def _sum(terms: list[tuple[float, str]]) -> str:
    text = ""
    for number, factors in terms[:MOST_TERMS]:
        size = "" if factors and abs(number) == 1 else f"{abs(number):.6g}" + "*" * bool(factors)
        text += f" {'-' if number < 0 else '+'} {size}{factors}"
    text += f" + ... ({len(terms)} terms)" * (len(terms) > MOST_TERMS)
    return "-" * text.startswith(" -") + text[3:] or "0"


def _symbol_names(expanded: Expanded) -> list[str]:
    names = ["(...)"] * expanded.size
    for number, leaf in enumerate(expanded.leaves):
        name = leaf.name or f"{'v' if leaf._is_unknown else 'p'}{number}"
        for symbol, entry in enumerate(leaf._sources.entries, expanded.symbols_of(leaf).start):
            index = [int(i) for i in np.unravel_index(entry, leaf.shape)]
            names[symbol] = f"{name}{index or ''}"
    return names


def text(family: Family | None, shape: Shape, entries: Ints, exponents: Ints, vector: Any) -> str:
    bases = [
        f"({name} {'+' if centre < 0 else '-'} {abs(centre):.6g})" if centre else name
        for name, centre in (zip(family.names, family.origin) if family else ())
    ]
    expanded = Expanded.of([vector])
    names, sums = _symbol_names(expanded), [list[Any]() for _ in range(int(np.prod(shape)))]
    for place, (entry, powers) in enumerate(zip(entries, exponents.tolist())):
        parts = [
            (number, _product(Counter(names[symbol] for symbol in symbols).items()))
            for symbols, number in expanded.terms[0].scalar(place).items()
        ]
        for number, factor in parts if len(parts) < 2 else [(1.0, f"({_sum(parts)})")]:
            sums[entry].append(
                (number, "*".join(filter(None, (factor, _product(zip(bases, powers))))))
            )
    texts = np.array([_sum(terms) for terms in sums], object).reshape(shape)
    return np.array2string(texts, separator=", ", formatter={"all": str})
