"""Print the paper's table anew: its problem (5.2) from its start, on a folder of plants."""

import argparse
from pathlib import Path

import sdpfilter as sf
from compare import compleib
from sdpfilter import control


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--variant", choices=["default", "paper"], default="default")
    arguments = parser.parse_args()
    print(
        f"{'plant':7} nx nu nz ny vars f-itr h-itr recov {'cost':>12} {'paper':>12} "
        f"{'violation':>9} {'seconds':>7}  status"
    )
    subproblems = iterations = 0
    for name, (plant, reference) in compleib.plants(arguments.folder).items():
        form = control.h2_bmi(plant)
        r = sf.solve(form.problem, form.start(), variant=arguments.variant, time_limit=20)
        subproblems, iterations = subproblems + r.subproblems, iterations + r.scs_iterations
        paper = f"{reference['paper_cost']:12.6g}" if "paper_cost" in reference else f"{'-':>12}"
        print(
            f"{name:7} {plant.nx:2} {plant.nu:2} {plant.nz:2} {plant.ny:2} {len(r.x):4} "
            f"{r.f_steps:5} {r.h_steps:5} {r.recovery_steps:5} {r.fun:12.6g} {paper} "
            f"{r.violation:9.1e} {r.time:7.3f}  {r.status.name}",
            flush=True,
        )
    print(f"SCS iterations per subproblem: {iterations / max(subproblems, 1):.0f}")
