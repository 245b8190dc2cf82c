"""Convex problems whose status is known by construction, typed with the traps of real models.

Each is a linear or quadratic SDP with a planted optimum, Farkas certificate or ray. A trap changes
how it is typed and leaves its status and value as they are. The judge works on the plain data in
NumPy alone: it checks the status, the value, the point and any certificate.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

import sdpfilter as sf

TRUTHS = ("OPTIMAL", "OPTIMAL", "INFEASIBLE", "UNBOUNDED")
TRAPS = ("chain", "slack limit", "margin", "rounding", "tiny coefficient", "units", "far origin")
VALUE_TOLERANCE, VIOLATION_TOLERANCE, CERTIFICATE_TOLERANCE = 1e-4, 1e-5, 1e-7


@dataclass
class Affine:
    """``constant + slopes @ x`` is ``== 0``, ``<= 0`` or ``<< 0``."""

    relation: str
    constant: np.ndarray
    slopes: np.ndarray

    def spectrum(self, values: np.ndarray) -> np.ndarray:
        if self.relation == "<<":
            return np.linalg.eigvalsh(values)
        return abs(values) if self.relation == "==" else values

    def excess(self, x: np.ndarray, weight: float = 1) -> float:
        """With no `weight` on the constant, that of a ray."""
        return self.spectrum(weight * self.constant + self.slopes @ x).max()

    def terms(self, x: np.ndarray) -> float:
        return (abs(self.slopes) @ abs(x)).max()


@dataclass
class Convex:
    """Minimise ``cost @ x + |factor @ x|^2 / 2``. The `value` is that of a planted optimum."""

    truth: str
    cost: np.ndarray
    factor: np.ndarray
    constraints: list[Affine] = field(default_factory=list)
    value: float = np.nan

    def objective(self, x):
        squares = ((self.factor @ x) ** 2).sum() / 2 if len(self.factor) else 0
        return self.cost @ x + squares

    def weighted(self, multipliers: list[np.ndarray]) -> tuple[float, np.ndarray, np.ndarray]:
        """The constraints' sum with these multipliers: its constant, its slopes and their terms."""
        pairs = list(zip(multipliers, self.constraints))
        constant = sum(np.vdot(z, c.constant) for z, c in pairs)
        slopes = sum(np.tensordot(z, c.slopes, z.ndim) for z, c in pairs)
        terms = sum(np.tensordot(abs(z), abs(c.slopes), z.ndim) for z, c in pairs)
        return constant, slopes, terms


def _cone(random: np.random.Generator, relation: str, point: np.ndarray, tiny: bool) -> tuple:
    """A constraint that holds at the point, and a multiplier that is complementary to it there."""
    size = 1 if relation == "==" else int(random.integers(2, 5))
    is_active = np.arange(size) < random.integers(1, size + (relation != "<<"))
    slack, z = random.uniform(0.2, 2, (2, size)) * [~is_active, is_active]
    slopes = random.normal(size=(size,) * (1 + (relation == "<<")) + point.shape)
    if tiny:
        slopes *= np.where(random.random(slopes.shape) < 0.3, 10 ** random.uniform(-12, -4), 1)
    if relation == "<<":
        basis = np.linalg.qr(random.normal(size=(size, size)))[0]
        slack, z = (basis * slack) @ basis.T, (basis * z) @ basis.T
        is_lower = np.tri(size, dtype=bool)[:, :, None]
        slopes = np.where(is_lower, slopes, slopes.swapaxes(0, 1))
    return Affine(relation, -slack - slopes @ point, slopes), z


def _identity(item: Affine) -> np.ndarray:
    size = len(item.constant)
    return np.eye(size) if item.relation == "<<" else np.full(size, 1.0 * (item.relation == "<="))


def _plant_direction(item: Affine, point: np.ndarray, way: np.ndarray, change: np.ndarray) -> None:
    """Give the constraint this change along the unit vector `way`, and keep its value at point."""
    correction = np.multiply.outer(change - item.slopes @ way, way)
    item.constant, item.slopes = item.constant - correction @ point, item.slopes + correction


def planted(random: np.random.Generator, truth: str, tiny: bool) -> Convex:
    n = int(random.integers(2, 9))
    point, way = random.normal(size=(2, n))
    way /= np.linalg.norm(way)
    relations = ["<<", *random.choice(["<<", "<="], random.integers(0, 3))]
    relations += ["=="] * int(random.integers(0, 2))
    cones, multipliers = zip(*(_cone(random, relation, point, tiny) for relation in relations))
    factor = random.normal(size=(random.choice([0, 0, n]) * (truth != "UNBOUNDED"), n))
    problem = Convex(truth, random.normal(size=n), factor, list(cones))
    if truth == "INFEASIBLE":  # one more row contradicts a sum of the others
        constant, slopes, _ = problem.weighted(multipliers)
        gap = 10 ** random.uniform(-2, 1)
        problem.constraints.append(Affine("<=", np.array([gap - constant]), -slopes[None]))
        return problem
    for item in cones:  # along `way` lies the interior, and for an unbounded problem a ray
        if truth == "UNBOUNDED" or not tiny or item.relation == "==":
            _plant_direction(item, point, way, -random.uniform(0.2, 1) * _identity(item))
    if truth == "UNBOUNDED":
        problem.cost -= (problem.cost @ way + random.uniform(0.1, 1)) * way
    else:
        problem.cost = -problem.weighted(multipliers)[1] - factor.T @ factor @ point
        problem.value = problem.objective(point)
    return problem


class Trapped:
    """One seed's problem as a user might type it. `noise` is a relative change of all its data."""

    def __init__(self, seed: int, noise: float = 0) -> None:
        self.random = random = np.random.default_rng([seed, 33])
        self.trap = TRAPS[seed % len(TRAPS)]
        self.plain = planted(random, TRUTHS[seed % len(TRUTHS)], self.trap == "tiny coefficient")
        self.has_callbacks = seed % 5 == 0 and self.trap != "chain"
        shaker, n = np.random.default_rng(seed), len(self.plain.cost)
        self.plain.cost *= 1 + noise * shaker.normal(size=n)
        for item in self.plain.constraints:
            item.constant = item.constant * (1 + noise * shaker.normal())
            item.slopes = item.slopes * (1 + noise * shaker.normal(size=n))
        decades = 3 * (self.trap == "units")
        self.units = 10 ** random.uniform(-decades, decades, n)
        self.origin = (
            random.normal(size=n) * 10 ** random.uniform(1, 4) * (self.trap == "far origin")
        )
        self.objective_unit = 10 ** random.uniform(-decades, decades)
        self.congruences = [self._congruence(item, decades) for item in self.plain.constraints]
        self.limit = 10.0 ** random.integers(8, 21)
        self.margin = 10 ** random.uniform(-9, -4)

    def _congruence(self, item: Affine, decades: float) -> np.ndarray:
        """The matrix through which a constraint is typed: units, or an identity with rounding."""
        size = len(item.constant)
        if self.trap == "rounding" and item.relation == "<<":
            turn = np.linalg.qr(self.random.normal(size=(size, size)))[0]
            return turn.T @ turn
        spread = decades / (1 + (item.relation == "<<"))
        return np.diag(10 ** self.random.uniform(-spread, spread, size))

    def _plain_x(self, x):
        return (x - self.origin) / self.units

    def _typed(self, u) -> list[tuple[str, object]]:
        rows = []
        for item, T in zip(self.plain.constraints, self.congruences):
            flat = item.slopes.reshape(-1, item.slopes.shape[-1]) @ u
            value = T @ (item.constant + flat.reshape(item.constant.shape))
            rows.append((item.relation, value @ T.T if item.relation == "<<" else value))
        return rows

    def solve(self) -> sf.Result:
        return self._by_callbacks() if self.has_callbacks else self._by_expressions()

    def _by_expressions(self) -> sf.Result:
        n, more = len(self.units), []
        x = sf.Variable(n)
        u = self._plain_x(x)
        last = u
        if self.trap == "chain":  # the cost reads x after rotations that return it as it was
            turn, stages = np.linalg.qr(self.random.normal(size=(n, n)))[0], sf.Variable((n, 25))
            more = [stages[:, 0] == u, stages[:, 1:] == turn @ stages[:, :-1]]
            last = np.linalg.matrix_power(turn.T, 24) @ stages[:, -1]
        elif self.trap == "slack limit":  # it holds all along any ray too
            other = sf.Variable()
            more = [other >= 0, other + self.plain.cost @ u <= self.limit]
        elif self.trap == "margin":
            P = sf.Variable((2, 2), symmetric=True)
            more = [P >> self.margin * np.eye(2), sf.trace(P) + self.plain.cost @ u <= 1e3]
        compare = {"<<": "__lshift__", "<=": "__le__", "==": "__eq__"}
        rows = [getattr(value, compare[relation])(0) for relation, value in self._typed(u)]
        return sf.solve(sf.Problem(self.objective_unit * self.plain.objective(last), rows + more))

    def _by_callbacks(self) -> sf.Result:
        n, plain = len(self.units), self.plain
        constraints = []
        for k, (relation, at_zero) in enumerate(self._typed(np.zeros(n))):
            slopes = np.array([self._typed(unit)[k][1] - at_zero for unit in np.eye(n)])
            slopes = (slopes.T / self.units).T

            sign = 1 if relation == "==" else -1
            slopes = sign * slopes

            def fun(x, k=k, sign=sign):
                return sign * self._typed(self._plain_x(x))[k][1]

            if relation == "<<":
                constraints.append(sf.MatrixConstraint(fun, lambda x, s=slopes: s, sense=">="))
            else:
                kind = "eq" if relation == "==" else "ineq"
                constraints.append({"type": kind, "fun": fun, "jac": lambda x, s=slopes: s.T})

        def gradient(x):
            slope = plain.cost + plain.factor.T @ plain.factor @ self._plain_x(x)
            return self.objective_unit * slope / self.units

        return sf.minimize(
            lambda x: self.objective_unit * plain.objective(self._plain_x(x)),
            np.zeros(n),
            jac=gradient,
            constraints=constraints,
        )

    def judge(self, result: sf.Result) -> str:
        """ "right", "false", or the status of an honest failure."""
        plain, status = self.plain, result.status.name
        u = self._plain_x(result.x[: len(self.units)])
        if result.feasible and not self._is_feasible(u):
            return "false"
        if status not in TRUTHS:
            return status
        if status != plain.truth:
            return "false"
        if status == "OPTIMAL":
            error = abs(plain.objective(u) - plain.value) / max(1, abs(plain.value))
            return "right" if error <= VALUE_TOLERANCE and result.feasible else "false"
        check = self._shows_infeasible if status == "INFEASIBLE" else self._shows_unbounded
        return "right" if check(result) else "false"

    def _is_feasible(self, u: np.ndarray) -> bool:
        """To the tolerance, or far out to the rounding of this check."""
        return self.plain.truth != "INFEASIBLE" and all(
            item.excess(u) <= VIOLATION_TOLERANCE + 1e-14 * item.terms(u)
            for item in self.plain.constraints
        )

    def _shows_infeasible(self, result: sf.Result) -> bool:
        """Farkas's lemma, with the multipliers carried back to the plain constraints."""
        multipliers = []
        for item, T, z in zip(
            self.plain.constraints, self.congruences, result.certificate.multipliers
        ):
            z = T.T @ z @ T if item.relation == "<<" else T @ z
            if item.relation != "==" and item.spectrum(z).min() < -1e-8 * abs(z).max():
                return False
            multipliers.append(z)
        constant, slopes, terms = self.plain.weighted(multipliers)
        tolerance = CERTIFICATE_TOLERANCE if result.certificate.is_proof else VALUE_TOLERANCE
        return constant > 0 and bool((abs(slopes) <= tolerance * terms.max()).all())

    def _shows_unbounded(self, result: sf.Result) -> bool:
        certificate, n = result.certificate, len(self.units)
        if certificate.kind == "ray":
            rays = [certificate.ray[:n] / self.units]
        else:
            rays = list(self._plain_x(certificate.points[:, :n]))
        return result.feasible and all(
            self.plain.cost @ ray < 0
            and all(
                item.excess(ray, certificate.kind != "ray")
                <= CERTIFICATE_TOLERANCE * item.terms(ray)
                for item in self.plain.constraints
            )
            for ray in rays
        )


def status_verdict(seed: int) -> tuple[str, str]:
    """The trap, and the judge's word. "unstable" if a change of the data by 1e-13 changes it."""
    problem = Trapped(seed)
    result = problem.solve()
    outcome = problem.judge(result)
    if outcome != "false" and Trapped(seed, 1e-13).solve().status != result.status:
        outcome = "unstable"
    return problem.trap, outcome
