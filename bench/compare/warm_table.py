"""Warm against cold re-solves of `h2_bmi`, after a 1% change of A, on a folder of plants."""

import argparse
from pathlib import Path

import numpy as np
from benchmarks.inner_loops import warm_against_cold

from compare import compleib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    rows = []
    for name, (plant, _) in compleib.plants(parser.parse_args().folder).items():
        if plant.B1.any() and (row := warm_against_cold(plant)):
            rows.append(row)
            print(f"{name:7} {row[0]:7.1f} times faster, {row[1]} steps", flush=True)
    speedups, steps = np.array(rows).T
    print(
        f"{len(rows)} plants: geometric mean {np.exp(np.log(speedups).mean()):.1f} times, "
        f"median {np.median(speedups):.1f} times, median {np.median(steps):.0f} steps"
    )
