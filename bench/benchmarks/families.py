"""Problem families for the benchmarks. Each function returns a problem and its start."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import linalg, sparse

import sdpfilter as sf
from sdpfilter import control
from sdpfilter.control.examples import mass_spring_chain

Case = tuple[sf.Problem, np.ndarray]


def correlation(order: int, seed: int = 0, condition: float = 10) -> Case:
    """The nearest correlation matrix whose condition number is at most `condition`."""
    noise = np.random.default_rng(seed).uniform(-1, 1, (order, order))
    target = np.triu(noise, 1) + np.triu(noise, 1).T + np.eye(order)
    X, least = sf.Variable((order, order), symmetric=True), sf.Variable()
    floor = least * np.eye(order)
    problem = sf.Problem(
        sf.sum_squares(X - target) / 2, [sf.diag(X) == 1, X >> floor, X << condition * floor]
    )
    return problem, problem.vector({least: 1})


def truss(columns: int, rows: int = 2) -> Case:
    """Size a cantilever's bars for the highest first vibration frequency at a given volume."""
    nodes = np.array(list(itertools.product(range(columns + 1), range(rows))), float)
    bars = [
        (a, b)
        for a, b in itertools.combinations(range(len(nodes)), 2)
        if abs(nodes[a] - nodes[b]).max() == 1 and b >= rows
    ]
    strains, masses = np.zeros((2, len(bars), len(nodes), 2))
    lengths = np.array([np.linalg.norm(nodes[b] - nodes[a]) for a, b in bars])
    for k, (a, b) in enumerate(bars):
        strains[k, b] = (nodes[b] - nodes[a]) / lengths[k] ** 1.5
        strains[k, a] = -strains[k, b]
        masses[k, [a, b]] = lengths[k] / 2
    strains, masses = (part[:, rows:].reshape(len(bars), -1) for part in (strains, masses))
    payload = np.zeros(masses.shape[1])
    payload[-2:] = 1
    areas, eigenvalue = sf.Variable(len(bars)), sf.Variable()
    stiffness = strains.T @ sf.diag(areas) @ strains
    problem = sf.Problem(
        -eigenvalue,
        [
            stiffness >> eigenvalue * sf.diag(areas @ masses + payload),
            lengths @ areas <= 1,
            areas >= 1e-3,
        ],
    )
    return problem, problem.vector({areas: 1 / lengths.sum()})


def wide_truss(columns: int, rows: int, frequency: float = 0.5) -> Case:
    """The lightest cantilever of about ``4 * columns * rows`` bars with a bound on vibration.

    The lowest eigenvalue is to be `frequency` times that of the frame with bars of area 1.
    """
    nodes = np.array(list(itertools.product(range(columns + 1), range(rows))), float)
    near = abs(nodes[:, None] - nodes).max(axis=2) == 1
    ends = np.argwhere(np.triu(near) & (np.arange(len(nodes)) >= rows))
    spans = nodes[ends[:, 1]] - nodes[ends[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    places = np.repeat(np.arange(len(ends)), 4), (2 * ends[:, :, None] + [0, 1]).ravel()
    strains, masses = (
        sparse.csr_array((values.ravel(), places))[:, 2 * rows :]
        for values in (
            np.hstack([-spans, spans]) / lengths[:, None] ** 1.5,
            np.repeat(lengths / 2, 4),
        )
    )
    payload = np.zeros(masses.shape[1])
    payload[-2 * rows :] = columns
    weights = np.diag(masses.sum(axis=0) + payload)
    least = frequency * linalg.eigvalsh((strains.T @ strains).toarray(), weights)[0]
    areas = sf.Variable(len(ends))
    stiffness = strains.T @ sf.diag(areas) @ strains
    problem = sf.Problem(
        lengths @ areas, [stiffness >> least * sf.diag(masses.T @ areas + payload), areas >= 0.01]
    )
    return problem, problem.vector({areas: 1})


def dense_bmi(states: int, seed: int = 0, abscissa: float = -0.3) -> Case:
    """The H2 cost of a 3-by-3 output feedback for a dense plant, as a user would type it."""
    random, eye = np.random.default_rng(seed), np.eye(states)
    A, B, C = (
        random.normal(size=shape) / states**0.5
        for shape in ((states, states), (states, 3), (3, states))
    )
    A += (abscissa - np.linalg.eigvals(A).real.max()) * eye
    F, P = sf.Variable((3, 3)), sf.Variable((states, states), symmetric=True)
    closed = A + B @ F @ C
    problem = sf.Problem(
        sf.trace(P), [closed.T @ P + P @ closed + eye + C.T @ F.T @ F @ C << 0, P >> 0]
    )
    return problem, problem.vector()


def sampled_bmi(states: int, seed: int = 0, radius: float = 0.9) -> Case:
    """The same in discrete time, where each entry of ``closed.T @ P @ closed`` holds all of P."""
    random, eye = np.random.default_rng(seed), np.eye(states)
    A, B, C = (
        random.normal(size=shape) / states**0.5
        for shape in ((states, states), (states, 3), (3, states))
    )
    A *= radius / abs(np.linalg.eigvals(A)).max()
    F, P = sf.Variable((3, 3)), sf.Variable((states, states), symmetric=True)
    closed = A + B @ F @ C
    problem = sf.Problem(
        sf.trace(P), [closed.T @ P @ closed - P + eye + C.T @ F.T @ F @ C << 0, P >> 0]
    )
    return problem, problem.vector()


def banded(blocks: int, order: int = 50) -> Case:
    """A sparse BMI: `order` variables per tridiagonal block, each block tied to the next."""
    random = np.random.default_rng(0)
    x = sf.Variable(blocks * order)
    shift, constraints = sparse.eye_array(order, k=1), []
    for k in range(blocks):
        own = x[k * order : (k + 1) * order]
        other = x[(np.arange(order) + (k + 1) * order) % x.size]
        beside = sf.diag(0.2 * own * other + random.uniform(0.2, 0.5, order)) @ shift
        constraints.append(sf.diag(own - 1) + beside + beside.T << 0)
    problem = sf.Problem(sf.sum_squares(x - random.uniform(-1, 1.5, x.size)), constraints)
    return problem, problem.vector()


def chain(masses: int) -> Case:
    """`h2_bmi` of a mass-spring chain, which has twice as many states, from a damping gain."""
    form = control.h2_bmi(mass_spring_chain(masses))
    return form.problem, form.start([[0, -1]])


def small_bmi() -> tuple[sf.Problem, sf.Parameter]:
    """Three variables, one 2-by-2 block, and data that can change."""
    x, target = sf.Variable(3), sf.Parameter(value=[2.0, 1.0, 1.5])
    block = sf.bmat([[x[0] * x[1] - 1, x[2]], [x[2], x[0] - 2]])
    return sf.Problem(sf.sum_squares(x - target), [block << 0]), target


def tunable_h2_bmi(plant: control.Plant) -> tuple[sf.Problem, sf.Parameter]:
    """`h2_bmi`, with the same order of variables, and the plant's A as a parameter."""
    F, A = sf.Variable((plant.nu, plant.ny)), sf.Parameter(value=plant.A)
    Q, X = (sf.Variable((n, n), symmetric=True) for n in (plant.nx, plant.nz))
    a, c = A + plant.B @ F @ plant.C, plant.C1 + plant.D12 @ F @ plant.C
    noise = plant.B1 @ plant.B1.T + 1e-8 * np.linalg.norm(plant.B1, 2) ** 2 * np.eye(plant.nx)
    return sf.Problem(
        sf.trace(X), [a @ Q + Q @ a.T + noise << 0, sf.bmat([[X, c @ Q], [Q @ c.T, Q]]) >> 0]
    ), A
