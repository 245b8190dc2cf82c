"""Builds a `Result`: the verdict's status, its certificate in the user's terms, and the message."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from sdpfilter._core.method.evidence import Evidence
from sdpfilter._core.method.journal import ROW
from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.method.verdict import decide
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.outcome import Outcome
from sdpfilter._core.strategy.diagnosis import Names, diagnose
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._solve.request import Request
from sdpfilter._solve.stored import state_of
from sdpfilter._statement import Binding
from sdpfilter.result import MESSAGES, Certificate, Result, Status

NEARLY_SOLVED = 1e-2  # a KKT error that is worth a word
_STATUSES = tuple(Status)
_CERTIFIED = (Status.INFEASIBLE, Status.UNBOUNDED)
_UNEXPLAINED = (Status.STALLED, Status.INFEASIBLE, Status.ITERATION_LIMIT)
_NONE_FEASIBLE = (
    "No feasible point was found, and nothing shows that there is none. Check the constraints, "
    "and try another start or multistart; if x is large, bound it."
)


class Reader(Names, Protocol):
    """Knows the user's variables and constraints. Its `n` variables come first in the core's x."""

    n: int

    def multipliers(self, z: Floats) -> dict[str, Any]: ...


class Report(NamedTuple):
    """What a result is read from. `remark` goes into its message."""

    engine: Engine
    reader: Reader
    binding: Binding
    tol: float
    remark: str

    def result(
        self, ending: int, point: Snapshot, multipliers: dict[str, Any], request: Request
    ) -> Result:
        engine, n = self.engine, self.reader.n
        journal, model = engine.journal, engine.runner.model
        code, is_feasible = decide(
            ending, point.error, point.infeasibility, self.tol, engine.evidence
        )
        status, warm = _STATUSES[code], engine.runner.warm_start()
        certificate = self._certificate() if status in _CERTIFIED else None
        residuals = point.infeasibility, point.slope_error, point.gap_error
        return Result(
            x=point.x[:n].copy(),
            fun=point.f,
            success=status == Status.OPTIMAL,
            status=status,
            message=self._message(status, point, is_feasible, certificate),
            jac=point.gradient[:n].copy(),
            violation=point.violation,
            stationarity=point.stationarity,
            complementarity=point.complementarity,
            objective_scale=point.objective_scale,
            kkt_error=point.error,
            feasible=is_feasible,
            certificate=certificate,
            **multipliers,
            nit=journal.steps,
            nfev=model.evaluations,
            njev=model.differentiations,
            f_steps=journal.f_steps,
            h_steps=journal.h_steps,
            recovery_steps=journal.recovery_steps,
            newton_steps=journal.newton_steps,
            subproblems=engine.meter.calls,
            scs_iterations=engine.meter.iterations,
            history=journal.history(),
            state=state_of(warm.x, warm, self.binding, residuals),
            time=request.elapsed,
        )

    def _certificate(self) -> Certificate:
        evidence, n = self.engine.evidence, self.reader.n
        assert evidence is not None
        x, is_proof = evidence.x[:n].copy(), evidence.is_proof
        if evidence.z is not None:
            multipliers = self.reader.multipliers(evidence.z)
            return Certificate("multipliers", is_proof, x, **multipliers, radius=evidence.radius)
        if evidence.ray is not None:
            return Certificate("ray", is_proof, x, ray=evidence.ray[:n])
        if evidence.points:
            return Certificate("points", is_proof, x, points=np.array(evidence.points)[:, :n])
        return Certificate("empty domain", is_proof, x)

    def _message(
        self, status: Status, point: Snapshot, is_feasible: bool, certificate: Certificate | None
    ) -> str:
        if certificate is not None:
            summary = _finding(certificate)
        elif status == Status.STALLED and not is_feasible:
            summary = _NONE_FEASIBLE
        else:
            summary = MESSAGES[status]
        sentences = [summary, self.remark, self.engine.remark]
        if status in _UNEXPLAINED:
            sentences.insert(0, diagnose(self.engine, point, self.reader))
            if is_feasible and self.tol < point.error < NEARLY_SOLVED:
                sentences.append(f"The KKT conditions hold only to {point.error:.0e} (kkt_error).")
        return " ".join(filter(None, sentences))


def _finding(certificate: Certificate) -> str:
    """What a certificate shows, and whether that is a proof."""
    check_bounds = "Check for a missing constraint or a wrong sign, or try bounds on the variables."
    if certificate.kind == "ray":
        return (
            "The objective falls without bound along a ray of feasible points: the certificate is "
            f"a proof. {check_bounds}"
        )
    if certificate.kind == "points":
        return (
            "The objective keeps falling along feasible points that grow without bound. The "
            f"certificate holds three: they are evidence, and no proof. {check_bounds}"
        )
    if certificate.kind == "empty domain":
        return (
            "No feasible point was found: near x, the constraints fail throughout the atoms' "
            "domains. That is a local finding, and conclusive only for convex constraints."
        )
    if certificate.is_proof:
        return (
            "No feasible point exists: the certificate's multipliers combine affine constraints "
            "into one that fails everywhere, which is a proof. Check the constraints."
        )
    return (
        "No feasible point was found: the violation has a local minimum above zero, as the "
        "certificate's multipliers show. That is a local finding, and conclusive only for convex "
        "constraints. Check them; if they are not convex, try another start or multistart."
    )


def empty_domain(x: Floats, is_proof: bool) -> Evidence:
    """For where a smaller problem, over the atoms' domains, has itself been found infeasible."""
    return Evidence(Outcome.INFEASIBLE, is_proof, x)


def without_a_start(
    domain: str,
    x: Floats,
    binding: Binding,
    seconds: float,
    multipliers: dict[str, Any],
    is_proof: bool = True,
) -> Result:
    """For a problem that has no value anywhere, or without `is_proof` none near x."""
    counts = "nit nfev njev f_steps h_steps recovery_steps newton_steps subproblems scs_iterations"
    code, is_feasible = decide(Outcome.STALLED, np.inf, np.inf, 0, empty_domain(x, is_proof))
    finding = "a proof" if is_proof else "a local finding"
    return Result(
        x=x,
        fun=np.nan,
        success=False,
        status=_STATUSES[code],
        message=f"No point lies in {domain} and in those of the other atoms. That is {finding}.",
        jac=np.full(len(x), np.nan),
        **dict.fromkeys(("violation", "stationarity", "complementarity", "kkt_error"), np.inf),
        objective_scale=np.nan,
        feasible=is_feasible,
        certificate=Certificate("empty domain", is_proof, x),
        **multipliers,
        **dict.fromkeys(counts.split(), 0),
        history=np.zeros(0, ROW),
        state=state_of(x, None, binding, (np.inf, np.inf, np.inf)),
        time=seconds,
    )
