"""Where in a closed loop a requirement is measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from sdpfilter.control._lti.weights import Weight


@dataclass(frozen=True)
class Path:
    """From some of one plant's w to some of its z, and then through a `weight`.

    With an `opening`, "input" or "output", the one index is of u or of y instead. The path then
    leads from a signal added there, once round the loop and back, and its response is -T.
    """

    plant: int
    inputs: tuple[int, ...]
    outputs: tuple[int, ...]
    weight: Weight | None = None
    opening: str = ""

    @property
    def ports(self) -> tuple[Sequence[int], Sequence[int]]:
        return self.outputs, self.inputs
