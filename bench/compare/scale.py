"""Large problems, on one thread: SDPA files against CSDP, dense BMIs, and trusses.

Each runs in a process of its own, so that its peak memory is its own.
"""

from __future__ import annotations

import argparse
import multiprocessing
import os
import resource
import subprocess
import time
import timeit
from pathlib import Path

import numpy as np
from benchmarks import families
from scipy.linalg import lapack

import sdpfilter as sf

UNIT_ORDER = 1839  # the variables of the 60-state BMI
CASES = [
    ("dense_bmi", (30,)),
    ("dense_bmi", (60,)),
    ("dense_bmi", (60, 0, 0.05)),
    ("dense_bmi", (100,)),
    ("sampled_bmi", (80,)),
    ("wide_truss", (9, 6)),
    ("wide_truss", (31, 17)),
]


def _against_csdp(path: Path) -> float:
    began = time.perf_counter()
    result = sf.solve(sf.read(path))
    ours, began = time.perf_counter() - began, time.perf_counter()
    subprocess.run(["csdp", path], capture_output=True, check=False)
    theirs = time.perf_counter() - began
    print(
        f"| {path.name} | {result.status.name} | {result.fun:.7g} | {ours:.1f} s | "
        f"{ours / theirs:.2f} |",
        flush=True,
    )
    return ours / theirs


def _in_factors(case: tuple[str, tuple]) -> None:
    began = time.perf_counter()
    problem, start = getattr(families, case[0])(*case[1])
    result = sf.solve(problem, start)
    seconds, peak = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    matrix = np.asfortranarray(UNIT_ORDER * np.eye(UNIT_ORDER) + 1)
    unit = min(timeit.repeat(lambda: lapack.dpotrf(matrix, True, False), number=1))
    print(
        f"| {case[0]}{case[1]} | {len(start)} | {result.status.name} | {seconds:.1f} s | "
        f"{seconds / unit:.0f} | {peak / 1024:.0f} MB |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="*", help="with none, the BMIs and trusses run")
    files = parser.parse_args().files
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        if files:
            ratios = pool.map(_against_csdp, files, 1)
            print(f"Over CSDP's: {np.exp(np.log(ratios).mean()):.2f}, at most {max(ratios):.2f}")
        else:
            print(
                f"| Problem | Variables | Status | Time | Factors of order {UNIT_ORDER} | Memory |"
            )
            pool.map(_in_factors, CASES, 1)
