from sdpfilter._core.method.evidence import Evidence

def decide(
    ending: int, error: float, infeasibility: float, tol: float, certificate: Evidence | None
) -> tuple[int, bool]: ...
