"""Solve random problems with planted KKT points, and check every answer in NumPy.

    python bench/campaign.py [COUNT] [--first SEED] [--jobs N]

Answers are checked in extended precision, and in the units in which a problem was planted.
Every tenth seed adds a problem whose iterates can run away, checked in rational arithmetic,
one in mixed units whose start shows nothing of them, and one far from the origin.
Each success is solved again from its own answer, and must succeed there too.
Each seed also has a convex problem from campaign_statuses.py, with a planted status and a trap.
The exit code is 1 after a false status, or a success that does not repeat.
"""

from __future__ import annotations

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from campaign_statuses import TRAPS, status_verdict

import sdpfilter as sf

KINDS = ("regular", "degenerate", "no interior", "badly scaled", "infeasible")
RUNAWAYS = ("homogeneous", "not attained")
EXTRAS_EVERY = 10  # seeds
FORMS = ("expressions", "gradients", "values only")
CHECK_TOLERANCE = 1e-4


@dataclass
class Quadratic:
    """An array of values constant + linear . u + u . curved . u, at u = x - the planted point."""

    constant: np.ndarray
    linear: np.ndarray
    curved: np.ndarray
    relation: str = ""
    scale: float = 1.0

    def value(self, u: np.ndarray) -> np.ndarray:
        return self.constant + (self.linear + self.curved @ u) @ u

    def slope(self, u: np.ndarray) -> np.ndarray:
        return self.linear + 2 * self.curved @ u

    def expression(self, u: sf.Expression) -> sf.Expression:
        n = u.size
        flat = self.linear.reshape(-1, n) @ u + self.curved.reshape(-1, n * n) @ sf.kron(u, u)
        return self.constant + flat.reshape(self.constant.shape)


def _random(random: np.random.Generator, constant: np.ndarray, n: int, relation: str) -> Quadratic:
    linear = random.normal(size=(*constant.shape, n))
    curved = random.normal(size=(*constant.shape, n, n)) * random.choice([0, 0.1, 0.5]) / n
    curved = curved + curved.swapaxes(-1, -2)
    if relation == "<<":
        linear, curved = ((part + part.swapaxes(0, 1)) / 2 for part in (linear, curved))
    return Quadratic(constant, linear, curved, relation)


class Planted:
    """Minimise a quadratic plus |u|^4 / 10, so that no problem is unbounded."""

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self.kind, self.form = KINDS[seed % len(KINDS)], FORMS[seed % len(FORMS)]
        n = int(random.integers(2, 13))
        self.centre, self.units = random.normal(size=n), np.ones(n)
        self.origin = np.zeros(n)
        self.constraints: list[Quadratic] = []
        self.objective = _random(random, np.array(random.normal()), n, "")
        self.objective.linear[:] = 0
        for _ in range(random.integers(1, 4)):
            self._plant_cone(random, n, "<<")
        if random.random() < 0.5:
            self._plant_cone(random, n, "<=")
        if n > 2 and (random.random() < 0.5 or self.kind == "degenerate"):
            count = int(random.integers(1, n // 2 + 1))
            self._plant(_random(random, np.zeros(count), n, "=="), random.normal(size=count))
        self._complicate(random, n)
        self.start = (self.centre + random.normal(size=n) * random.choice([0.3, 1, 3])) * self.units

    def _plant(self, constraint: Quadratic, multiplier: np.ndarray) -> None:
        self.constraints.append(constraint)
        self.objective.linear -= np.tensordot(multiplier, constraint.linear, multiplier.ndim)

    def _plant_cone(self, random: np.random.Generator, n: int, relation: str) -> None:
        m = int(random.integers(2, 6))
        active = np.arange(m) < random.integers(0, min(m, 1 + n // 4) + 1)
        values, weights = -random.uniform(0.2, 2, m) * ~active, random.uniform(0.2, 2, m) * active
        if self.kind == "degenerate":
            weights[0] = 0
        if relation == "<<":
            basis = np.linalg.qr(random.normal(size=(m, m)))[0]
            values, weights = (basis * values) @ basis.T, (basis * weights) @ basis.T
        self._plant(_random(random, values, n, relation), weights)

    def _complicate(self, random: np.random.Generator, n: int) -> None:
        if self.kind == "degenerate":
            self.constraints += [self.constraints[0], self.constraints[-1]]
        elif self.kind == "no interior":  # an equality, as a block that is never definite
            one, signs = _random(random, np.array(0.0), n, ""), np.diag([1.0, -1.0])
            self.constraints.append(
                Quadratic(
                    0 * signs,
                    np.multiply.outer(signs, one.linear),
                    np.multiply.outer(signs, one.curved),
                    "<<",
                )
            )
        elif self.kind == "badly scaled":
            self.units = 10 ** random.uniform(-2, 3, n)
            for function in (self.objective, *self.constraints):
                function.scale = 10 ** random.uniform(-6, 6)
        elif self.kind == "infeasible":  # its trace is |u|^2 + 0.2
            block = _random(random, 0.1 * np.eye(2), n, "<<")
            block.linear[1, 1] = -block.linear[0, 0]
            block.curved[1, 1] = np.eye(n) - block.curved[0, 0]
            self.constraints.append(block)

    def _offset(self, x):
        return (x - self.origin) / self.units - self.centre

    def _gradient(self, u: np.ndarray) -> np.ndarray:
        return self.objective.slope(u) + 0.4 * (u @ u) * u

    def _callbacks(self, c: Quadratic):
        sign = -1 if c.relation == "<=" else 1

        def fun(x):
            return sign * c.scale * c.value(self._offset(x))

        def jac(x):
            slope = sign * c.scale * c.slope(self._offset(x)) / self.units
            return np.moveaxis(slope, -1, 0) if c.relation == "<<" else slope

        given = jac if self.form == "gradients" else None
        if c.relation == "<<":
            return sf.MatrixConstraint(fun, given)
        return {"type": "eq" if c.relation == "==" else "ineq", "fun": fun, "jac": given}

    def solve(self, start: np.ndarray | None = None) -> sf.Result:
        f, start = self.objective, self.start if start is None else start
        if self.form == "expressions":
            u = self._offset(sf.Variable(len(self.units)))
            relations = {"<<": "__lshift__", "<=": "__le__", "==": "__eq__"}
            rows = [
                getattr(c.scale * c.expression(u), relations[c.relation])(0)
                for c in self.constraints
            ]
            return sf.solve(
                sf.Problem(f.scale * (f.expression(u) + (u @ u) ** 2 / 10), rows), start
            )

        def fun(x):
            u = self._offset(x)
            return f.scale * (f.value(u) + (u @ u) ** 2 / 10)

        def jac(x):
            return f.scale * self._gradient(self._offset(x)) / self.units

        return sf.minimize(
            fun,
            start,
            jac=jac if self.form == "gradients" else None,
            constraints=[self._callbacks(c) for c in self.constraints],
        )

    def kkt_error(self, result: sf.Result) -> float:
        u = self._offset(result.x.astype(np.longdouble))
        gradient = self._gradient(u)
        size, errors = max(1, abs(gradient).max()), []
        for c, multiplier in zip(self.constraints, result.multipliers):
            z, value = multiplier * c.scale / self.objective.scale, c.value(u).astype(float)
            gradient = gradient + np.tensordot(z, c.slope(u), z.ndim)
            if c.relation == "==":
                errors.append(abs(value).max())
                continue
            spectrum = np.linalg.eigvalsh if c.relation == "<<" else np.asarray
            errors += [
                spectrum(value).max(),
                -spectrum(z).min() / size,
                abs(np.vdot(z, value)) / size,
            ]
        return max(*errors, abs(gradient).max() / size)


class MixedUnits(Planted):
    """A feasible problem in units that span eight orders of magnitude, started from zero."""

    def __init__(self, seed: int) -> None:
        super().__init__(len(KINDS) * (seed + 10**6) + seed % 4)
        random = np.random.default_rng(seed)
        self.kind, self.units = "mixed units", 10 ** random.uniform(-4, 4, len(self.units))
        self.start = np.zeros(len(self.units))
        for function in (self.objective, *self.constraints):
            function.scale = 10 ** random.uniform(-6, 6)


class Shifted(Planted):
    """A feasible problem up to 100,000 of its own lengths from zero, with an offset objective.

    Finite differences cannot serve there, since their steps grow with x, so gradients are given.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(len(KINDS) * (seed + 2 * 10**6) + seed % 4)
        random, n = np.random.default_rng(seed), len(self.units)
        self.kind, self.form = "shifted", FORMS[seed // 4 % 2]
        self.origin = self.units * random.choice([-1, 1], n) * 10 ** random.uniform(1, 5, n)
        self.start = self.start + self.origin
        self.objective.constant = self.objective.constant * 10 ** random.uniform(0, 6)


class Runaway:
    """A Lyapunov inequality whose iterates can grow until rounding hides its violation.

    Homogeneous: the least gain that stabilises. Not attained: a cost that falls as the gain grows.
    """

    def __init__(self, seed: int) -> None:
        random = np.random.default_rng(seed)
        self.kind, n = RUNAWAYS[seed % 2], int(random.integers(2, 5))
        a, b = random.normal(size=(n, n)), random.normal(size=(n, 1))
        self.a, self.b = a + (0.5 - np.linalg.eigvals(a).real.max()) * np.eye(n), b
        self.K, self.P = sf.Variable((1, n)), sf.Variable((n, n), symmetric=True)
        self.start = {self.P: np.eye(n) * random.choice([1, 1, 1e6, 1e12, 1e18])}

    def _model(self, K, P):
        eye, product = np.eye(len(self.a)), P @ (self.a + self.b @ K)
        if self.kind == "homogeneous":
            return (K * K).sum(), [product + product.T, eye - P]
        return np.trace(P), [product + product.T + eye, -P]

    def solve(self) -> sf.Result:
        cost, blocks = self._model(self.K, self.P)
        return sf.solve(sf.Problem(cost, [block << 0 for block in blocks]), self.start)

    def is_feasible(self, result: sf.Result) -> bool:
        """In rational arithmetic, by the pivots of tolerance * I - block."""
        exact = np.vectorize(Fraction, otypes=[object])
        a, b, K, P = map(exact, (self.a, self.b, result.value(self.K), result.value(self.P)))
        eye, product = exact(np.eye(len(a))), P @ (a + b @ K)
        is_homogeneous = self.kind == "homogeneous"
        for block in (product + product.T + eye * (not is_homogeneous), eye * is_homogeneous - P):
            rest = Fraction(CHECK_TOLERANCE) * eye - block
            while len(rest):
                if rest[0, 0] <= 0:
                    return False
                rest = rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:]) / rest[0, 0]
        return True


def runaway_verdict(seed: int) -> tuple[str, str]:
    """A point that is called feasible must be so in exact arithmetic."""
    problem = Runaway(seed)
    result = problem.solve()
    if result.feasible or result.success:
        return problem.kind, "right" if problem.is_feasible(result) else "false"
    return problem.kind, "false" if result.status == sf.Status.UNBOUNDED else result.status.name


def verdict(seed: int, family: type[Planted] = Planted) -> tuple[str, str]:
    """The problem's kind, and "right", "false", "unrepeated" or the status of an honest failure."""
    problem = family(seed)
    result = problem.solve()
    if result.success:
        is_true = problem.kind != "infeasible" and problem.kkt_error(result) <= CHECK_TOLERANCE
        if is_true and not problem.solve(result.x).success:
            return problem.kind, "unrepeated"
        return problem.kind, "right" if is_true else "false"
    if problem.kind == "infeasible" and result.status == sf.Status.INFEASIBLE:
        return problem.kind, "right"
    return problem.kind, "false" if result.status == sf.Status.UNBOUNDED else result.status.name


def _verdicts(seed: int) -> list[tuple[int, str, str]]:
    """Each with the seed of its own family."""
    found = [(seed, *verdict(seed)), (seed, *status_verdict(seed))]
    extra, rest = divmod(seed, EXTRAS_EVERY)
    if not rest:
        found += [(extra, *runaway_verdict(extra))]
        found += [(extra, *verdict(extra, family)) for family in (MixedUnits, Shifted)]
    return found


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--jobs", type=int, help="processes; by default one for each core")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.count)
    tally = {kind: Counter() for kind in (*KINDS, *RUNAWAYS, "mixed units", "shifted", *TRAPS)}
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for found in pool.map(_verdicts, seeds, chunksize=EXTRAS_EVERY):
            for seed, kind, outcome in found:
                tally[kind][outcome] += 1
                if outcome != "right":
                    print(f"{kind}, seed {seed}: {outcome}", flush=True)
    for kind, counts in tally.items():
        others = f"{counts['false']} false, {counts['unstable']} unstable"
        print(f"{kind:16} {counts['right']}/{counts.total()} right, {others}")
    return int(any(counts["false"] or counts["unrepeated"] for counts in tally.values()))


if __name__ == "__main__":
    raise SystemExit(main())
