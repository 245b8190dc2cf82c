"""Time to the same quality in design, against SciPy's BFGS with slycot's norms."""

from __future__ import annotations

import time
import warnings

import numpy as np
import slycot
from scipy import optimize

from sdpfilter import control
from sdpfilter._core.runtime.blas_threads import single_threaded
from sdpfilter.control._local_search import search
from sdpfilter.control._multistart.scaled import ScaledProblem
from sdpfilter.control._norms.synthesis import Aim
from sdpfilter.control._requirements import specification

SAME_QUALITY = 1.001


def _h2(plant: control.Plant, gain: np.ndarray) -> tuple[float, np.ndarray]:
    a, b, c, _ = plant.closed_loop(gain)
    schur, basis, reachable, scale, *_, poles = slycot.sb03md57(a, C=-b @ b.T, trana="T")
    if poles.real.max() >= 0:
        return np.inf, 0 * gain
    observable = slycot.sb03md57(schur, basis, -c.T @ c, fact="F")[2]
    norm = np.sqrt(abs(np.trace(c @ reachable @ c.T)) / scale)
    return norm, (plant.B.T @ observable + plant.D12.T @ c) @ reachable @ plant.C.T / norm


def _hinf(plant: control.Plant, gain: np.ndarray) -> tuple[float, np.ndarray]:
    a, b, c, d = plant.closed_loop(gain)
    if np.linalg.eigvals(a).real.max() >= 0:
        return np.inf, 0 * gain
    eye = np.eye(plant.nx)
    norm, peak = slycot.ab13dd("C", "I", "S", "D", plant.nx, plant.nw, plant.nz, a, eye, b, c, d)
    resolvent = np.linalg.inv(1j * peak * eye - a) if np.isfinite(peak) else 0 * eye
    u, _, vh = np.linalg.svd(c @ resolvent @ b + d)
    return norm, np.outer(
        u[:, 0].conj() @ (c @ resolvent @ plant.B + plant.D12),
        (plant.C @ resolvent @ b + plant.D21) @ vh[0].conj(),
    ).real


def _peer(plant: control.Plant, objective: str, start: np.ndarray) -> tuple[float, float]:
    """Its best value, and the time at which it first came within `SAME_QUALITY` of it."""
    began, seen = time.perf_counter(), []

    def fun(x):
        try:
            value, gradient = (_h2 if objective == "h2" else _hinf)(plant, x.reshape(start.shape))
        except (slycot.exceptions.SlycotError, ValueError):
            value, gradient = np.inf, 0 * start
        seen.append((value, time.perf_counter() - began))
        return (np.log(value), gradient.ravel() / value) if 0 < value < np.inf else (1e3, 0 * x)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        optimize.minimize(fun, start.ravel(), jac=True, method="BFGS", options={"maxiter": 2000})
    best = min(value for value, _ in seen)
    return best, next(at for value, at in seen if value <= SAME_QUALITY * best + 1e-6)


def _search_time(plant: control.Plant, objective: str, start: np.ndarray, goal: float) -> float:
    """Our search from the same start until it reaches `goal`, without set-up or verification."""
    wanted = specification.Specification([plant], objective, 0.0, np.inf)
    scaled = ScaledProblem(wanted, 0, None, None, np.inf)
    run = search._Search(scaled.problem, search.Effort(2000, 1e-6, False))
    x, began = scaled.variables(start), time.perf_counter()
    run.model.aim(Aim.MINIMISE, 0)
    with single_threaded:
        run._descend(x, 2000, 1e-6, np.log(goal))
    return time.perf_counter() - began if run.model.value <= goal * (1 + 1e-6) else np.inf


def compare(plants: dict[str, tuple[control.Plant, dict]]) -> None:
    for objective in ("h2", "hinf"):
        rows = []
        for plant, reference in plants.values():
            if "stable_gain" not in reference or (objective == "h2" and plant.D21.any()):
                continue
            start = np.array(reference["stable_gain"])
            value, seconds = min(_peer(plant, objective, start) for _ in range(3))
            goal = SAME_QUALITY * value + 1e-6
            ours = min(
                (control.design(plant, objective, initial=start, starts=1) for _ in range(3)),
                key=lambda design: design.time,
            )
            alone = min(_search_time(plant, objective, start, goal) for _ in range(3))
            rows.append((seconds / alone, seconds / ours.time, ours.value < value / 1.01))
        search, whole, better = np.array(rows).T
        both = search > 0
        print(
            f"design {objective}: same quality on {both.sum()} of {len(rows)}, over 1% better on "
            f"{int(better.sum())}. Peer's time over ours: {np.exp(np.log(search[both]).mean()):.1f}"
            f" for the search to that quality, {np.exp(np.log(whole[both]).mean()):.2f} for the "
            "whole design() call.",
            flush=True,
        )
