"""matplotlib, which is an optional extra."""

from __future__ import annotations

from typing import Any

try:
    from matplotlib.figure import Figure, FigureBase
except ImportError as error:
    raise ImportError("sdpfilter.plot needs matplotlib: install sdpfilter[plot]") from error

__all__ = ["Figure", "FigureBase", "figure_of"]


def figure_of(figure: Any, width: float, height: float) -> Any:
    return Figure((width, height), layout="constrained") if figure is None else figure
