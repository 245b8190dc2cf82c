"""What holds for every atom: at any length, weight or parameter, on either side, and complex."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

cp = pytest.importorskip("cvxpy")
pytest.importorskip("sdpfilter.cvxpy")
pytestmark = pytest.mark.filterwarnings("ignore:.*(being approximated|backend|DPP|inaccurate)")


class Arguments:
    """Two vectors, a matrix and a symmetric one, each with a parameter in it."""

    def __init__(self, n, seed, is_complex=False):
        self.n, self.random, self.is_complex = n, np.random.default_rng(seed), is_complex
        kind = {"hermitian" if is_complex and n > 1 else "symmetric": True}
        self.variables = [cp.Variable(shape, complex=is_complex) for shape in (n, n, (n, 2))]
        self.variables.append(cp.Variable((n, n), **kind))
        self.p, self.q = cp.Parameter(pos=True, value=0.5), cp.Parameter(n, value=np.ones(n))
        self.v, self.w, self.X = (item + self.p / 9 for item in self.variables[:3])
        self.S = self.variables[3] + self.p * np.eye(n) / 9
        self.A = cp.Parameter((2, n), value=np.ones((2, n)))
        self.scale, self.positive = cp.Variable(nonneg=True), cp.Variable(n, pos=True)

    def change(self):
        self.p.value = self.random.uniform(0.2, 0.8)
        self.A.value = self.random.uniform(-1, 1, self.A.shape)
        self.q.value = self.random.uniform(0.5, 2, self.n)

    def point(self, variable):
        """Inside every domain."""
        value = self.random.uniform(0.2, 0.8, variable.shape)
        if variable.is_complex():
            value = value + 1j * self.random.uniform(-1, 1, variable.shape)
        return (
            value @ value.conj().T + np.eye(self.n) / 9 if variable is self.variables[3] else value
        )

    def distance(self, atom, sign=1):
        return sum(cp.sum_squares(item - sign * self.point(item)) for item in atom.variables())


CONVEX = {
    "abs": lambda a: cp.abs(a.v - a.w),
    "cummax": lambda a: cp.cummax(a.X, axis=0),
    "dotsort": lambda a: cp.dotsort(a.X, a.q),
    "entr": lambda a: -cp.entr(a.v),
    "exp": lambda a: cp.exp(a.X) / a.p,
    "geo_mean": lambda a: -cp.geo_mean(a.v, np.arange(a.n) + 1),
    "harmonic_mean": lambda a: -cp.harmonic_mean(a.v),
    "huber": lambda a: cp.huber(3 * (a.v - a.w), a.p),
    "inv_pos": lambda a: cp.inv_pos(a.v),
    "kl_div": lambda a: cp.kl_div(a.v, a.w) + cp.kl_div(a.q, a.w),
    "lambda_max": lambda a: cp.lambda_max(a.S) - 2 * cp.lambda_min(a.S),
    "lambda_sum_largest": lambda a: cp.lambda_sum_largest(a.S, min(a.n, 2)),
    "log": lambda a: -cp.log(a.v) - cp.log1p(a.w),
    "log_det": lambda a: -cp.log_det(a.S),
    "log_sum_exp": lambda a: cp.log_sum_exp(a.X, axis=0),
    "logistic": lambda a: cp.logistic(a.v / a.q),
    "matrix_frac": lambda a: cp.matrix_frac(a.v, a.S),
    "max": lambda a: cp.max(a.X, axis=0) - cp.min(a.v),
    "maximum": lambda a: cp.maximum(a.v, a.w, a.p) - cp.minimum(a.v, a.p),
    "norm1": lambda a: cp.norm(a.X, 1, axis=0) + cp.norm(a.v, "inf"),
    "norm2": lambda a: cp.norm(a.X, axis=1) + cp.norm(a.v),
    "normNuc": lambda a: cp.normNuc(a.X) + cp.sigma_max(a.X),
    "perspective": lambda a: cp.perspective(cp.sum_squares(a.variables[0] - a.q) + a.p, a.scale),
    "pnorm": lambda a: cp.pnorm(a.v, 3),
    "pnorm, concave": lambda a: -cp.pnorm(a.v, 0.5),
    "power": lambda a: a.v**1.5 - cp.sqrt(a.w) + a.X[:, 0] ** -2,
    "quad_over_lin": lambda a: cp.quad_over_lin(a.X, cp.real(a.v[0]) if a.is_complex else a.v[0]),
    "rel_entr": lambda a: cp.rel_entr(a.v, a.q) + cp.rel_entr(a.v, a.w),
    "sum_largest": lambda a: cp.sum_largest(a.X[0], 1) - cp.sum_smallest(a.X, 1.5, axis=1),
    "tr_inv": lambda a: cp.tr_inv(a.S),
    "von_neumann_entr": lambda a: -cp.von_neumann_entr(cp.hermitian_wrap(a.S)),
    "xexp": lambda a: cp.xexp(cp.atoms.affine.wraps.nonneg_wrap(a.v)),
}
OTHERS = {
    "condition_number": lambda a: cp.condition_number(a.S),
    "cumprod": lambda a: cp.cumprod(a.v) * cp.prod(a.X),
    "dist_ratio": lambda a: cp.dist_ratio(a.v, np.zeros(a.n), np.ones(a.n)),
    "division": lambda a: a.v[0] / a.w + a.X[:, 0] / a.v[:1],
    "gen_lambda_max": lambda a: cp.gen_lambda_max(cp.diag(a.v), a.S),
    "gmatmul": lambda a: cp.gmatmul(a.A, a.positive),
    "parameter power": lambda a: cp.power(a.v, a.p),
    "pf_eigenvalue": lambda a: cp.pf_eigenvalue(a.S + cp.diag(a.v)),
    "trigonometric": lambda a: cp.nlp.tan(a.v) + cp.nlp.sin(a.w) * cp.nlp.cos(a.v[0]),
    "hyperbolic": lambda a: cp.nlp.tanh(a.v) + cp.nlp.asinh(cp.nlp.sinh(a.w) @ cp.nlp.atanh(a.v)),
    "normcdf": lambda a: cp.nlp.normcdf(a.v),
}
COMPLEX = """abs lambda_max lambda_sum_largest log_det matrix_frac norm1 norm2 normNuc pnorm
quad_over_lin von_neumann_entr"""
ONE_SIDED = ("perspective", "von_neumann_entr", "gen_lambda_max", "pf_eigenvalue")
CASES = [(name, False) for name in CONVEX] + [(name, True) for name in COMPLEX.split()]


def draws(test):
    test = given(n=st.integers(2, 3), seed=st.integers(0, 1000))(example(n=1, seed=0)(test))
    return settings(max_examples=1, phases=[Phase.explicit, Phase.generate])(test)


def ours(problem):
    value = problem.solve(method="sdpfilter", time_limit=20)
    assert problem.status == cp.OPTIMAL
    return value


@pytest.mark.parametrize(("name", "is_complex"), CASES)
@draws
def test_each_solve_agrees_with_clarabel_as_the_parameters_change(name, is_complex, n, seed):
    a = Arguments(n, seed, is_complex)
    atom = CONVEX[name](a)
    problem = cp.Problem(cp.Minimize(a.distance(atom) + cp.sum(atom) / 9))
    for _ in range(2):
        found, fresh = ours(problem), cp.Problem(problem.objective)
        assert problem.objective.value == pytest.approx(found)
        assert fresh.solve(cp.CLARABEL, ignore_dpp=True) == pytest.approx(found, abs=2e-5)
        a.change()


@pytest.mark.parametrize("name", [*CONVEX, *OTHERS])
@pytest.mark.parametrize("is_convex", [True, False])
@draws
def test_an_atom_with_weight_zero_keeps_its_domain(name, is_convex, n, seed):
    a = Arguments(n, seed)
    atom = (CONVEX | OTHERS)[name](a)
    distance, other = a.distance(atom, sign=-3), cp.Variable()
    weights, extra = np.zeros(atom.shape), [] if is_convex else [other**3 == 1]
    problem = cp.Problem(cp.Minimize(distance + cp.sum(cp.multiply(weights, atom))), extra)
    problem.solve(method="sdpfilter", time_limit=20)
    found = distance.value
    assert problem.status == cp.OPTIMAL
    domain = [atom.args[0] >= 0] if name == "pf_eigenvalue" else atom.domain  # CVXPY lists none
    nearest = cp.Problem(cp.Minimize(distance), domain).solve(cp.CLARABEL)
    assert found == pytest.approx(nearest, rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("name", "is_complex"), CASES + [(name, False) for name in OTHERS])
@pytest.mark.parametrize("side", [1, -1])
@draws
def test_value_and_slope_in_a_nonconvex_problem(name, is_complex, side, n, seed):
    """With the variables pinned, the objective is the atom's value, and the duals are its slope."""
    a, other = Arguments(n, seed, is_complex), cp.Variable()
    total = side * cp.sum((CONVEX | OTHERS)[name](a))
    points = {item: a.point(item) for item in total.variables()}
    pins = [item == point for item, point in points.items()]
    problem = cp.Problem(cp.Minimize(cp.real(total)), [*pins, other**3 == 1])
    if side < 0 and name in ONE_SIDED:
        with pytest.raises(cp.SolverError, match=rf"^{name}\("):
            ours(problem)
        return
    for _ in range(2):
        ours(problem)
        moves, values = [a.point(item) for item in points], []
        slope = -sum(np.vdot(pin.dual_value, move).real for pin, move in zip(pins, moves))
        for step in (1e-6, -1e-6):
            for (item, point), move in zip(points.items(), moves):
                item.value = point + step * move
            values.append(np.real(total.value).item())
        assert problem.solver_stats.extra_stats.fun == pytest.approx(values[0], rel=1e-4, abs=1e-4)
        assert slope == pytest.approx((values[0] - values[1]) / 2e-6, rel=2e-3, abs=2e-3)
        a.change()
