"""Mixed-sensitivity loops, the ways to pose one, and a judge apart from the package."""

from dataclasses import dataclass
from fractions import Fraction

import control as ct
import numpy as np
from scipy import linalg


def exact(array):
    return np.vectorize(Fraction, otypes=[object])(np.asarray(array, float))


def characteristic(a):
    """det(sI - a) of a matrix of fractions, by Faddeev and LeVerrier's rule on whole numbers."""
    scale = max(entry.denominator for entry in a.flat)  # all are powers of two
    a, eye = np.vectorize(int, otypes=[object])(a * scale), np.eye(len(a), dtype=int).astype(object)
    coefficients, product = [1], 0 * eye
    for k in range(1, len(a) + 1):
        product = a @ (product + coefficients[-1] * eye)
        coefficients.append(-np.trace(product) // k)
    return [Fraction(c, scale**k) for k, c in enumerate(coefficients)]


def has_stable_roots(polynomial, is_discrete=False):
    """Routh's test, or Schur and Cohn's."""
    p = [c / polynomial[0] for c in polynomial]
    while is_discrete and len(p) > 1:
        if abs(p[-1]) >= 1:
            return False
        p = [(c - p[-1] * r) / (1 - p[-1] ** 2) for c, r in zip(p[:-1], p[::-1])]
    upper, lower = p[::2], p[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        upper, lower = lower, [u - ratio * v for u, v in zip(upper[1:], [*lower[1:], 0])]
    return True


def is_stable(a, b, c, controller, is_discrete):
    """Of a strictly proper plant under u = K y, in exact arithmetic."""
    a, b, c, ak, bk, ck, dk = (exact(m) if m.size else m for m in (a, b, c, *ct.ssdata(controller)))
    closed = np.block([[a + b @ dk @ c, b @ ck], [bk @ c, ak]]) if ak.size else a + b @ dk @ c
    return has_stable_roots(characteristic(closed), is_discrete)


def companion(part):
    above, below = (p[0][0] / part.den[0][0][0] for p in (part.num, part.den))
    above, n = np.pad(above, (len(below) - len(above), 0)), len(below) - 1
    a = np.eye(n, k=-1) - np.outer(np.eye(n, 1), below[1:])
    return a, np.eye(n, 1), (above - above[0] * below)[None, 1:], above[:1, None]


@dataclass
class Loop:
    """e = r - mixing diag(lags) u is measured, and z is (W e, U u). Crossover is near 1."""

    lags: list
    mixing: np.ndarray
    W: ct.TransferFunction
    U: ct.TransferFunction
    dt: float

    @classmethod
    def random(cls, seed, size, dt):
        random, s = np.random.default_rng(seed), ct.tf("s")

        def lag():
            bodies = [
                1 / (s + 1) ** 2,
                1 / s / (s / 3 + 1),
                1 / s**2,
                1 / (s**2 - 0.04),
                1 / (s + 0.1),
            ]
            g = bodies[random.integers(5)]
            if random.random() < 0.5:
                g /= s / 10 ** random.uniform(1, 3) + 1
            if random.random() < 0.5 / size:
                w = random.uniform(4, 20)
                g /= s**2 / w**2 + random.uniform(0.05, 0.2) * s / w + 1
            if random.random() < 0.5 / size:
                g *= ct.tf(*ct.pade(random.uniform(0.02, 0.2), 1))
            return ct.c2d(g, dt) if dt else g

        W, U = (s / 2 + 0.3) / (s + 0.3 * 10 ** -random.uniform(2, 4)), ct.tf(0.1, 1, dt)
        if random.random() < 0.4:
            U = 0.1 * (s / 10 + 1) / (s / 10 ** random.uniform(2, 3) + 1)
            U = ct.c2d(U, dt, "tustin") if dt else U
        mixing = np.eye(size) + 0.3 * random.normal(size=(size, size)) * (size > 1)
        return cls(
            [lag() for _ in range(size)], mixing, ct.c2d(W, dt, "tustin") if dt else W, U, dt
        )

    @property
    def order(self):
        parts = [*self.lags, *[self.W, self.U] * len(self.lags)]
        return sum(len(part.den[0][0]) - 1 for part in parts)

    def at(self, speed):
        """The same loop, so many times faster."""

        def faster(part):
            above, below = part.num[0][0], part.den[0][0]
            if self.dt:
                return ct.tf(above, below, self.dt / speed)
            return ct.tf(*(p / speed ** np.arange(len(p))[::-1] for p in (above, below)), 0)

        return Loop(
            list(map(faster, self.lags)),
            self.mixing,
            faster(self.W),
            faster(self.U),
            self.dt / speed,
        )

    def as_matrix(self, inputs, outputs):
        """A transfer matrix, with its inputs and outputs multiplied by these factors."""
        eye, one = np.eye(len(self.lags)), ct.tf(1, 1, self.dt)
        G = [[-k * lag for k, lag in zip(row, self.lags)] for row in self.mixing]
        rows = [[self.W * k for k in e] + [self.W * g for g in row] for e, row in zip(eye, G)]
        rows += [[0 * one for _ in e] + [self.U * k for k in e] for e in eye]
        rows += [[one * k for k in e] + row for e, row in zip(eye, G)]
        return ct.combine_tf(
            [[entry * (i * o) for entry, i in zip(row, inputs)] for row, o in zip(rows, outputs)]
        )

    def plant_matrices(self):
        """A, B and C from u to e."""
        a, b, c, _ = (linalg.block_diag(*m) for m in zip(*map(companion, self.lags)))
        return a, b, -self.mixing @ c

    def as_states(self, inputs, outputs):
        """The same from companion forms."""
        m, (a, b, c) = len(self.lags), self.plant_matrices()
        (aw, bw, cw, dw), (au, bu, cu, du) = (
            [np.kron(np.eye(m), x) for x in companion(part)] for part in (self.W, self.U)
        )
        n, k = len(a), len(aw)
        A, C = linalg.block_diag(a, aw, au), np.zeros((3 * m, self.order))
        A[n : n + k, :n], C[:m, :n], C[: 2 * m, n:] = bw @ c, dw @ c, linalg.block_diag(cw, cu)
        B, C[2 * m :, :n] = np.zeros((self.order, 2 * m)), c
        B[:n, m:], B[n:] = b, linalg.block_diag(bw, bu)
        D = np.vstack([linalg.block_diag(dw, du), np.eye(m, 2 * m)])
        return ct.ss(A, B * inputs, outputs[:, None] * C, outputs[:, None] * D * inputs, self.dt)

    def norm(self, controller, u, y, speed):
        """On a fine grid; `u` and `y` are the factors on those signals. Infinite if unstable."""
        a, b, c = self.plant_matrices()
        if not is_stable(a, b * u, y[:, None] * c, controller, bool(self.dt)):
            return np.inf
        top = np.pi / self.dt if self.dt else 1e7 * speed
        points = 1j * np.geomspace((1e-3 if self.dt else 1e-7) * speed, top, 6000)
        points = np.exp(points * self.dt) if self.dt else points
        ak, bk, ck, dk = ct.ssdata(controller)
        ak, (units, _) = linalg.matrix_balance(ak, permute=False, separate=True)
        states = np.linalg.solve(points[:, None, None] * np.eye(len(ak)) - ak, bk / units[:, None])
        K = u[:, None] * (ck * units @ states + dk) * y
        G = self.mixing * np.transpose([lag(points) for lag in self.lags])[:, None]
        S = np.linalg.inv(np.eye(len(u)) + G @ K)
        W, U = (part(points)[:, None, None] for part in (self.W, self.U))
        return np.linalg.norm(np.hstack([W * S, U * K @ S]), 2, (1, 2)).max()


def in_other_states(system, random, is_dense):
    """Each state in its own unit, and with `is_dense` after a rotation of the balanced states."""
    A, B, C, D = ct.ssdata(system)
    if is_dense:
        links = abs(A - np.diag(np.diag(A)))
        links = np.block([[links, abs(B).sum(1)[:, None]], [abs(C).sum(0), 0]])
        units = linalg.matrix_balance(links, permute=False, separate=True)[1][0][:-1]
        A = A * units / units[:, None]
        turn = np.linalg.qr(random.normal(size=A.shape))[0]
        A, B, C = turn.T @ A @ turn, turn.T @ (B / units[:, None]), C * units @ turn
    units = 10 ** random.uniform(-4, 4, len(A))
    return ct.ss(A * units / units[:, None], B / units[:, None], C * units, D, system.dt)


@dataclass
class Pose:
    """A loop as one user might state it. Its norms are `growth` times the loop's own."""

    loop: Loop
    plant: ct.LTI
    speed: float
    u: np.ndarray
    y: np.ndarray
    growth: float

    @classmethod
    def random(cls, base, form, random):
        """`form` is "matrix", "states" or "dense", each in random units, or "plain"."""
        size, decades = len(base.lags), 5 * (form != "plain")
        speed, w, z = 10 ** random.uniform(-decades, decades, 3)
        u, y = 10 ** random.uniform(-decades, decades, (2, size))
        loop, inputs, outputs = base.at(speed), np.r_[[w] * size, u], np.r_[[z] * 2 * size, y]
        plant = (loop.as_matrix if form == "matrix" else loop.as_states)(inputs, outputs)
        if form == "states":
            plant = in_other_states(plant, random, False)
        if form == "dense":  # rotated first, or the rotation's rounding would change the plant
            own = in_other_states(base.as_states(inputs**0, outputs**0), random, True)
            pace, rows = 1 if base.dt else speed, outputs[:, None]
            plant = ct.ss(
                own.A * pace, own.B * pace * inputs, rows * own.C, rows * own.D * inputs, loop.dt
            )
        return cls(loop, plant, speed, u, y, w * z)

    def true_norm(self, controller):
        return self.loop.norm(controller, self.u, self.y, self.speed)
