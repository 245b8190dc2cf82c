"""Full-order H-infinity design on random regular plants, against SLICOT and `hinfsyn`.

Every second plant is mapped to discrete time by Tustin's rule, which keeps the optimum. `hinfsyn`
takes continuous plants only, and is stopped after `PATIENCE` seconds.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time

import control as ct
import numpy as np
import slycot

from sdpfilter import control

PATIENCE = 2


def _plant(seed: int) -> ct.StateSpace:
    random = np.random.default_rng(seed)
    n, d = 2 + seed % 19, 0.2 * (seed % 3) * random.normal(size=(6, 6))
    d[2:4, 4:] += np.eye(2)
    d[4:, 2:4] += np.eye(2)
    a = random.normal(size=(n, n)) / n**0.5 - 0.3 * np.eye(n)
    return ct.ss(a, random.normal(size=(n, 6)), random.normal(size=(6, n)), d)


def _hinfsyn_seconds(seed: int) -> float:
    plant, began = _plant(seed), time.perf_counter()
    ct.hinfsyn(plant, 2, 2)
    return time.perf_counter() - began


def _slicot_norm(plant: ct.StateSpace) -> float:
    """Measured, just above the least level, which SLICOT sometimes puts too low."""
    sizes, matrices = (plant.nstates, 6, 6, 2, 2), ct.ssdata(plant)
    level = 1.001 * slycot.sb10ad(*sizes, 1e6, *matrices, job=1)[0]
    return ct.linfnorm(plant.lft(ct.ss(*slycot.sb10ad(*sizes, level, *matrices, job=4)[1:5])))[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=100)
    excesses, ratios, pool = [], [], multiprocessing.Pool(1)
    for seed in range(parser.parse_args().count):
        plant = _plant(seed)
        given = ct.c2d(plant, 0.1 ** (1 + seed % 3), "tustin") if seed % 2 else plant
        design = control.design(given, "hinf", nmeas=2, ncon=2, order=plant.nstates)
        try:
            theirs = pool.apply_async(_hinfsyn_seconds, [seed]).get(PATIENCE)
        except multiprocessing.TimeoutError:
            pool.terminate()
            pool, theirs = multiprocessing.Pool(1), PATIENCE
        excesses.append(design.value / _slicot_norm(plant) - 1)
        ratios.append(theirs / design.time)
    pool.terminate()
    print(
        f"Above SLICOT's norm by at most {max(excesses):.2%}. The time of hinfsyn over ours is "
        f"at least {np.exp(np.log(ratios).mean()):.0f} on average, and {min(ratios):.1f} at worst."
    )
