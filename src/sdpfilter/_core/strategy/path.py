"""Variable projection along the central path, for BMIs on which linearised steps crawl.

With the nonlinear variables fixed (the gain), the barrier problem in the linear ones (the Lyapunov
matrix) is convex. Its value is a smooth function of the nonlinear variables alone, with an exact
gradient and Hessian. Trust-region Newton steps on so few variables follow valleys that defeat a
linearisation in all. Every point is strictly feasible.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sdpfilter._core.problem.model import Model
from sdpfilter._core.problem.structure import Floats, Ints, Structure
from sdpfilter._core.runtime.clock import Clock
from sdpfilter._core.strategy.centring import Centring
from sdpfilter._core.strategy.trust_region import QuadraticModel

MOST_NONLINEAR = 500
FEW_NONLINEAR = 8  # beyond this, it pays only if the linear variables are the larger part
COLD_STEPS, WARM_STEPS = 60, 8  # of the centring, to reach feasibility
BINDING = 2  # mean price of the slack, at which its bound widens
FIRST_RADIUS, LARGEST_RADIUS, FRESH_RADIUS = (
    0.5,
    4,
    0.01,
)  # relative to the nonlinear variables' sizes
ENOUGH, GOOD = 0.05, 0.6  # shares of the predicted decrease
# A step back to a valley's floor is short. The next along it may be as long as recent ones were.
STRIDE_FADING = 0.8
SETTLED = 0.02  # predicted decrease, in multiples of mu, at which mu falls
CRAWL_STEPS, CRAWL = 15, 2  # or so many steps that gain only so many mu
REDUCTION = 0.25  # of mu
FIRST_MU = 0.1  # scaled; large enough for a cold start to centre quickly
TRIALS = 10
FAMILY_SHARE = 0.3  # an entry's size is at least this share of its matrix's


def applies(structure: Structure) -> bool:
    """An equation must hold a linear variable, or else be affine."""
    count = structure.n - np.count_nonzero(structure.is_linear)
    return bool(
        0 < count <= MOST_NONLINEAR
        and count < structure.n
        and (count <= max(structure.n / 2, FEW_NONLINEAR) or structure.is_lyapunov.any())
        and not structure.affine.all()
        and structure.rows > structure.equalities
        and structure.affine[_nonlinear_equations(structure)].all()
    )


def _nonlinear_equations(structure: Structure) -> Ints:
    followed = structure.jacobian.rows[structure.is_linear[structure.jacobian.columns]]
    return np.flatnonzero(
        np.bincount(followed, minlength=structure.rows)[: structure.equalities] == 0
    )


@dataclass
class Centre:
    """A central point. `value` is the barrier problem's."""

    x: Floats
    z: Floats
    c: Floats
    f: float
    value: float
    mu: float


class CentralPath:
    def __init__(self, model: Model, clock: Clock) -> None:
        self.model, self.clock, self.structure = model, clock, model.layout.structure
        self.centring = Centring(model, clock)
        self.degree = self.structure.identity.sum()
        self.nonlinear = np.flatnonzero(~self.structure.is_linear)
        self.floors = model.typical_sizes[self.nonlinear]
        self._quadratic = QuadraticModel(len(self.nonlinear))
        self._families = self.structure.families[self.nonlinear]
        self.price = self.row_sizes = np.zeros(0)
        self._hessian = np.zeros(0)  # of the last model
        self._ties = np.zeros((0, len(self.nonlinear)))
        self._stride = 0.0
        self.radius, self.objective_size = FIRST_RADIUS, 1.0

    def enter(self, x: Floats, share: float, steps: int = COLD_STEPS) -> Centre | None:
        """The centre at x's nonlinear variables, with a gap of this share of the objective."""
        x, self.floors = self._tied(x), self.model.typical_sizes[self.nonlinear]
        if (sizes := self.centring.begin(x)) is None:
            return None
        self.row_sizes, objective = sizes
        self.objective_size, self._stride = objective, 0.0
        self.price, self.radius = self.structure.identity / self.row_sizes, FIRST_RADIUS
        centre = self._centre(x, None, FIRST_MU * objective, steps)
        if centre is None or not centre.f:
            return centre
        mu = share * max(abs(centre.f), 1e-3 * objective) / self.degree
        return self._centre(centre.x, centre, mu) or centre

    def _tied(self, x: Floats) -> Floats:
        """The nearest point at which the nonlinear variables' own equations hold."""
        rows, x = _nonlinear_equations(self.structure), x.copy()
        if len(rows):
            _, c, _, entries = self.model.inspect(x)
            self._ties = self.structure.jacobian.matrix(entries)[:, self.nonlinear][rows].toarray()
            x[self.nonlinear] -= np.linalg.lstsq(self._ties, c[rows])[0]
        return x

    def _centre(
        self, x: Floats, near: Centre | None, mu: float, steps: int = WARM_STEPS
    ) -> Centre | None:
        z, guide = (None, None) if near is None else (near.z, -near.c)
        found = self.centring.centre(x, z, guide, mu, self.price, steps)
        return None if found is None else Centre(*found, mu)

    def _fit_model(self, centre: Centre, is_new_mu: bool) -> bool:
        magnitudes, largest = abs(centre.x[self.nonlinear]), np.zeros(self.structure.n)
        np.maximum.at(largest, self._families, FAMILY_SHARE * magnitudes / self.floors)
        sizes = np.maximum(magnitudes, self.floors * np.maximum(largest[self._families], 1))
        basis = np.diag(sizes)
        if len(self._ties):
            basis = linalg.null_space(self._ties * sizes).T * sizes
        moves = np.zeros((len(basis), self.structure.n))
        moves[:, self.nonlinear] = basis
        found = self.centring.response(centre.x, centre.z, centre.mu, self.price, moves)
        # A wall's curvature falls with mu, so the new Hessian would send the step into the wall.
        # The old one follows the path's tangent.
        if found is not None and not is_new_mu:
            self._hessian = found[1]
        if found is None or not self._quadratic.fit(found[0], self._hessian, found[2]):
            self._hessian = np.zeros(0)
        return self._hessian.size > 0

    def _step(self, centre: Centre, is_new_mu: bool) -> Centre | None:
        """A lower centre, or None if the nonlinear variables have settled for this mu."""
        model = self._quadratic
        for attempt in range(TRIALS if self._fit_model(centre, is_new_mu) else 0):
            move, predicted, length = model.step(self.radius)
            if not attempt and predicted < SETTLED * centre.mu:
                move, predicted, length = model.step(max(self.radius, FIRST_RADIUS))
            if not predicted > SETTLED * centre.mu or self.clock.has_expired():
                break
            trial = self._centre(centre.x + move, centre, centre.mu)
            share = (centre.value - trial.value) / predicted if trial else -1
            if share > ENOUGH:
                self.radius = min(length * (2 if share > GOOD else 1), LARGEST_RADIUS)
                if share > GOOD and not attempt:
                    self.radius = max(self.radius, self._stride)
                self._stride = max(STRIDE_FADING * self._stride, length)
                return trial
            self.radius = length / 3
        return None

    def follow(self, centre: Centre | None) -> Iterator[tuple[Centre, bool]]:
        """Each centre, and whether it is the last for its mu. It ends where rounding ends it."""
        values: list[float] = []
        is_new_mu = False
        while centre is not None and not self.clock.has_expired():
            values.append(centre.value)
            crawls = (
                len(values) > CRAWL_STEPS and values[-CRAWL_STEPS] - values[-1] < CRAWL * centre.mu
            )
            if -self.price @ centre.c > BINDING * self.degree:
                self.price = self.price / np.maximum(-self.price * centre.c, 1)
                centre, values = self._centre(centre.x, centre, centre.mu), []
                is_new_mu = False
            elif not crawls and (lower := self._step(centre, is_new_mu)) is not None:
                centre, is_new_mu = lower, False
                yield centre, False
            else:
                yield centre, True
                is_new_mu = not (crawls or is_new_mu) and self._hessian.size > 0
                self.radius = max(self.radius, FRESH_RADIUS)
                centre, values = self._centre(centre.x, centre, REDUCTION * centre.mu), []
