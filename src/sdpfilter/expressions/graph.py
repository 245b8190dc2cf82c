"""The nodes of an expression, and walks over them that need no recursion."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

Shape = tuple[int, ...]


class Operation:
    """What a node does: `value` in NumPy, and `lower` into terms for the core."""

    is_polynomial = True

    def degree(self, degrees: list[float]) -> float:
        """As a polynomial, given its arguments'."""
        return max(degrees, default=0)

    def value(self, shape: Shape, *args: Any) -> Any:
        raise NotImplementedError

    def probe(self, shape: Shape, *args: Any) -> Any:
        """As `value`, but defined everywhere, for tests of symmetry at a random point."""
        return self.value(shape, *args)

    def lower(self, lowering: Any, node: Node, *args: Any) -> Any:
        raise NotImplementedError

    def lower_scalar(self, lowering: Any, *args: Any) -> Any:
        """The same for scalars held as dicts from monomial to coefficient, or None to decline.

        It may change its arguments. Models built in a loop have a node per number, and arrays
        would make each cost a hundred times more.
        """
        return None


class Node:
    """A leaf has no operation."""

    _is_unknown = False  # true of a variable

    def __init__(
        self,
        shape: Shape,
        operation: Operation | None = None,
        args: Sequence[Any] = (),
        is_complex: bool | None = None,
    ) -> None:
        if len(shape) > 2:
            raise ValueError(f"expressions have at most two dimensions, got shape {shape}")
        self.shape = tuple(map(int, shape))
        self.size = math.prod(self.shape)
        self._operation, self._args = operation, tuple(args)
        self._is_complex: bool = (
            any(arg._is_complex for arg in args) if is_complex is None else is_complex
        )

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """As a flat list, since pickle would recurse as deep as a sum built in a loop."""
        if self._operation is None:
            return super().__reduce_ex__(protocol)
        nodes = in_order([self])
        places = {id(node): place for place, node in enumerate(nodes)}
        return _rebuilt, (
            [
                (
                    type(n),
                    n.shape,
                    n._operation,
                    [places[id(arg)] for arg in n._args],
                    n._is_complex,
                )
                if n._operation
                else n
                for n in nodes
            ],
        )


def _rebuilt(records: list[Any]) -> Node:
    nodes: list[Node] = []
    for record in records:
        if isinstance(record, tuple):
            kind, shape, operation, places, is_complex = record
            record = kind(shape, operation, [nodes[place] for place in places], is_complex)
        nodes.append(record)
    return nodes[-1]


def in_order(roots: Iterable[Node]) -> list[Any]:
    """Every node once, each after its arguments."""
    ordered, seen = [], set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, is_ready = pending.pop()
        if is_ready:
            ordered.append(node)
        elif id(node) not in seen:
            seen.add(id(node))
            pending.append((node, True))
            pending += [(arg, False) for arg in reversed(node._args)]
    return ordered


def leaves_in(nodes: Iterable[Any]) -> list[Any]:
    """In the order of their creation."""
    leaves: dict[int, Any] = {}
    for node in nodes:
        if node._operation is None and leaves.setdefault(node._serial, node)._token != node._token:
            raise ValueError(f"{node!r} was made in another process and cannot be mixed in")
    return [leaves[serial] for serial in sorted(leaves)]


def degree_of(nodes: Sequence[Any], counts: Callable[[Any], bool]) -> float:
    """The highest of any node, as a polynomial in the leaves that `counts` accepts."""
    degrees: dict[int, float] = {}
    for node in nodes:
        own = [degrees[id(arg)] for arg in node._args]
        is_leaf = node._operation is None
        degrees[id(node)] = counts(node) if is_leaf else any(own) and node._operation.degree(own)
    return max(degrees.values(), default=0)


def fold(nodes: Sequence[Any], roots: Sequence[Node], visit: Callable[..., Any]) -> list[Any]:
    """Each root's result of ``visit(node, results, uses)``, where results are dropped once used.

    `results` are those of the node's arguments, and `uses` counts the uses left of each node.
    """
    uses = dict.fromkeys(map(id, nodes), 0)
    for used in (*roots, *(arg for node in nodes for arg in node._args)):
        uses[id(used)] += 1
    done: dict[int, Any] = {}
    for node in nodes:
        done[id(node)] = visit(node, [done[id(arg)] for arg in node._args], uses)
        for arg in node._args:
            uses[id(arg)] -= 1
            if not uses[id(arg)]:
                del done[id(arg)]
    return [done[id(root)] for root in roots]


def evaluate(
    nodes: Sequence[Any], roots: Sequence[Node], value_of: Callable[[Any], Any], is_probe: bool
) -> list[Any]:
    """The roots' values, given those of the leaves."""

    def visit(node: Any, args: list[Any], _: Any) -> Any:
        if node._operation is None:
            return value_of(node)
        return (node._operation.probe if is_probe else node._operation.value)(node.shape, *args)

    with np.errstate(all="ignore"):
        return fold(nodes, roots, visit)
