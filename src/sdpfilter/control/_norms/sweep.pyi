from sdpfilter.control._norms.terms import Case, Term

class BandTerm(Term):
    def __init__(
        self, case: Case, measure: int, limit: float | None, low: float, high: float
    ) -> None: ...

class MarginTerm(Term): ...
