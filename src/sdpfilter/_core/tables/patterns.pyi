from typing import Any

from sdpfilter._core.problem.structure import Ints

def compressed(height: int, width: int, rows: Any, columns: Any) -> tuple[Ints, Ints]: ...
def coupled_groups(
    n: int, rows: Any, columns: Any, largest: int
) -> tuple[Ints, Ints, Ints, Ints]: ...
def cut_by_cones(
    starts: Ints, rows: Ints, cone_of_row: Ints, cones: int
) -> tuple[Ints, Ints, Ints, Ints]: ...
