"""Solve `h2_bmi` in a loop, for a profiler to attach to. docs/benchmarks.md has the command."""

import argparse
import time
from pathlib import Path

import sdpfilter as sf
from compare import compleib
from sdpfilter import control


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    plants = compleib.plants(parser.parse_args().folder)
    for form in [control.h2_bmi(plant) for plant, known in plants.values() if "h2_cost" in known]:
        began = time.perf_counter()
        while time.perf_counter() - began < 0.5:  # so that every plant weighs about the same
            sf.solve(form.problem, form.start())
