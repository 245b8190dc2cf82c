"""A plant's time scales, found alike in any units of time, signals and states."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._lti.equilibration import hamiltonian_scales
from sdpfilter.control._lti.extended import Complexes
from sdpfilter.control._lti.plant import Plant
from sdpfilter.control._lti.state_space import linked

ZERO = 1e-13  # of a block's largest entry: what rounding leaves of an integrator's zero
WIDEST_SPLIT = 1e-4  # and the most by which it is thought to scatter a multiple one
MOVED = 0.3  # relative distance from every open-loop pole
AS_INTEGRATOR = 1e-2  # of the bandwidth
LARGEST_REGULATED = 150  # states, beyond which the regulator's poles cost too much


def rates(poles: Any, is_discrete: bool) -> Any:
    """Poles in the s-plane; in discrete time, per sample."""
    return np.log(np.where(poles == 0, 1e-150, poles).astype(complex)) if is_discrete else poles


def integrators_among(poles: Complexes, size: float) -> Any:
    """Indices of the poles that are zeros but for rounding, in a matrix with entries of `size`.

    Rounding scatters a zero of multiplicity k by the kth root of itself, but hardly moves the sum.
    """
    order = np.argsort(abs(poles))
    counts, small = np.arange(1, len(poles) + 1), poles[order] / (size or 1.0)
    fits = abs(small) <= np.minimum(ZERO ** (1 / counts), WIDEST_SPLIT)
    fits &= abs(np.cumsum(small)) <= ZERO * counts
    return order[: counts[fits].max(initial=0)]


def poles_of(a: Floats, is_discrete: bool) -> Complexes:
    """With integrators exact. Each diagonal block of a cascade is judged by its own size."""
    if not len(a):
        return np.zeros(0, complex)
    count, labels = connected_components(sparse.csr_array(a), connection="strong")
    sizes = np.bincount(labels, minlength=count)
    found = [np.diag(a)[sizes[labels] == 1].astype(complex)]
    found[0][abs(found[0] - is_discrete) <= ZERO * is_discrete] = is_discrete
    for states in (np.flatnonzero(labels == k) for k in np.flatnonzero(sizes > 1)):
        block = linalg.lapack.dgebal(a[np.ix_(states, states)], scale=1)[0]
        poles = np.linalg.eigvals(block).astype(complex)
        poles[integrators_among(poles - is_discrete, abs(block).max())] = is_discrete
        found.append(poles)
    return np.concatenate(found)


def speeds_of(a: Floats, is_discrete: bool) -> Floats:
    """Of the poles other than integrators; in discrete time, per sample and at most 1."""
    found = abs(rates(poles_of(a, is_discrete), is_discrete))
    return np.minimum(found[found > 0], 1.0 if is_discrete else np.inf)


def _zero_dynamics(a: Floats, b: Floats, c: Floats, d: Floats) -> Floats | None:
    """A matrix whose eigenvalues are the poles of the regulator that minimises |c x + d u|^2.

    Their mirror images come with them. None if some input is free of cost.
    """
    sizes = np.linalg.norm(d, axis=0)
    if not sizes.size or not sizes.all() or np.linalg.matrix_rank(d / sizes, 1e-10) < len(sizes):
        return None
    q, r = np.linalg.qr(d / sizes, "complete")
    b, c = (b / sizes) @ np.linalg.inv(r[: len(sizes)]), q.T @ c
    a, c = a - b @ c[: len(sizes)], c[len(sizes) :]
    hamiltonian = np.block([[a, -b @ b.T], [-c.T @ c, -a.T]])
    scales = hamiltonian_scales(hamiltonian)
    return hamiltonian * (scales / scales[:, None])


def crossovers(p: Plant) -> Floats:
    """Where an optimal controller acts: the speeds of the poles that it puts in new places.

    The open loop cannot tell this if its poles are integrators, or lie far from the bandwidth.
    """
    a, is_discrete = p.A - bool(p.dt) * np.eye(p.nx), bool(p.dt)  # as if in continuous time
    if p.nx > LARGEST_REGULATED:
        return np.zeros(0)
    old = poles_of(p.A, is_discrete) - is_discrete
    old = np.append(old, -old)
    # The regulator, else the estimator, else the zeros from w to z, which are the weights' corners.
    for system in (
        (a, p.B, p.C1, p.D12),
        (a.T, p.C.T, p.B1.T, p.D21.T),
        (a, p.B1, p.C1, p.D11),
        (a.T, p.C1.T, p.B1.T, p.D11.T),
    ):
        with contextlib.suppress(np.linalg.LinAlgError):
            if (matrix := _zero_dynamics(*system)) is not None:
                new = poles_of(matrix, False)
                new = new[(abs(new[:, None] - old) > MOVED * abs(new[:, None])).all(axis=1)]
                if new.any():
                    return np.minimum(abs(new[new != 0]), 1.0 if p.dt else np.inf)
    return np.zeros(0)


def _geometric_mean(values: Floats) -> float:
    return float(np.exp(np.log(values).mean()))


class TimeScales:
    """The speeds of a plant; in discrete time, per sample.

    `speeds` are those that matter to feedback and `rate` is the typical one. `every` includes the
    weights' own. At `bandwidth` the loop is thought to be open still, and below `floor` flat.
    `demanded` are speeds at which the requirements ask the controller to act.
    """

    def __init__(self, p: Plant, demanded: Sequence[float] = ()) -> None:
        is_discrete, states = bool(p.dt), np.intersect1d(linked(p.A, p.B), linked(p.A.T, p.C.T))
        # A weight's poles lie outside the loop, and say little: they may be as slow as one likes.
        inside, moved = speeds_of(p.A[np.ix_(states, states)], is_discrete), crossovers(p)
        moved = np.append(moved, np.minimum(demanded, 1.0 if is_discrete else np.inf))
        self.has_integrators = len(inside) < len(states)
        if len(moved):  # a far slower pole is as good as an integrator
            inside = inside[inside > AS_INTEGRATOR * moved.min()]
        self.every, self.speeds = speeds_of(p.A, is_discrete), np.append(inside, moved)
        if not len(self.speeds):
            size = 1.0 if is_discrete else abs(p.A).max() or 1.0
            self.speeds = self.every if len(self.every) else np.array([size])
        self.every = np.append(self.every, self.speeds)
        crossover = _geometric_mean(moved if len(moved) else self.speeds)
        # An integrator has no speed of its own, and counts as a pole at the crossover.
        stand_ins = [crossover] * (len(states) - len(inside) or not len(inside))
        self.rate = _geometric_mean(np.append(inside, stand_ins))
        self.bandwidth = float(moved.min()) if len(moved) else self.rate
        # n lags in a row are flat at 1/n of their speed.
        self.floor = float(self.speeds.min()) / p.nx
        if len(inside) < len(states) and len(moved):  # it is never flat, so stop at the bandwidth
            self.floor = self.bandwidth / 2
