"""Count the plants of a folder on which each formulation, and `design`, finds the best known gain.

Only the gain is judged: its closed-loop norm is recomputed, and must be within 1%.
"""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path

import numpy as np

import sdpfilter as sf
from compare import compleib
from sdpfilter import control
from sdpfilter.control._lti import norms


def _lifted(formulation, start: str | None, plant: control.Plant, known: dict):
    form = formulation(plant)
    result = sf.solve(form.problem, form.start(known.get(start)), time_limit=20)
    return form.gain(result.x), result.success, result.time


def _designed(objective: str, plant: control.Plant, known: dict):
    design = control.design(plant, objective)
    return design.gain, design.success, design.time


def _cost(key: str, plant: control.Plant, gain: np.ndarray | None) -> float:
    if gain is None:
        return np.inf
    a, b, c, d = plant.closed_loop(gain)
    if np.linalg.eigvals(a).real.max() >= 0:
        return np.inf
    if key == "hinf":
        return norms.hinf_norm((a, b, c, d), False)
    return norms.h2_norm((a, plant.B1, c, 0 * d), False) ** 2  # the paper's cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="COMPleib plants and reference.json")
    plants = compleib.plants(parser.parse_args().folder, paper_only=False)
    paper = {name: case for name, case in plants.items() if case[1].get("in_paper")}
    others = {name: case for name, case in plants.items() if name not in paper}
    proper = {name: (p, k) for name, (p, k) in plants.items() if not (p.D11.any() or p.D21.any())}
    for title, cases, key, run in (
        ("h2_bmi, cold", paper, "h2_cost", partial(_lifted, control.h2_bmi, None)),
        ("h2_bmi, stable", paper, "h2_cost", partial(_lifted, control.h2_bmi, "stable_gain")),
        ("h2_nsdp, cold", paper, "h2_cost", partial(_lifted, control.h2_nsdp, None)),
        ("h2_nsdp, stable", paper, "h2_cost", partial(_lifted, control.h2_nsdp, "stable_gain")),
        ("hinf_bmi, stable", paper, "hinf", partial(_lifted, control.hinf_bmi, "stable_gain")),
        ("h2_bmi, cold, other plants", others, "h2_cost", partial(_lifted, control.h2_bmi, None)),
        ("design h2", proper, "h2_cost", partial(_designed, "h2")),
        ("design hinf", plants, "hinf", partial(_designed, "hinf")),
    ):
        rows, misses = [], []
        for name, (plant, known) in cases.items():
            if key in known:
                gain, success, seconds = run(plant, known)
                cost = _cost(key, plant, gain)
                is_good = cost <= 1.01 * known[key] + 1e-6
                rows.append((is_good, is_good and success, success and cost == np.inf, seconds))
                misses += [name] * (not is_good)
        good, proven, unstable, seconds = np.array(rows, float).T
        print(
            f"{title}: {good.sum():.0f} of {len(rows)}, {proven.sum():.0f} with success, "
            f"{unstable.sum():.0f} unstable with success, median {np.median(seconds):.3f} s.",
            *misses,
            flush=True,
        )
