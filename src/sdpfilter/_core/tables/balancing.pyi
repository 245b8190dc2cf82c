from sdpfilter._core.problem.structure import Floats, Ints

def balance(
    values: Floats,
    weights: Floats,
    rows: tuple[Ints, Ints, int],
    columns: tuple[Ints, Ints, int],
    least_gain: float,
) -> tuple[Floats, Floats]: ...
