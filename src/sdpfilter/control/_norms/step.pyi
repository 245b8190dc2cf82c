from sdpfilter.control._norms.terms import Case, Term

FLOOR: float

class StepTerm(Term):
    def __init__(self, case: Case, measure: int, limit: float | None, band: float = 0) -> None: ...
