"""Sums of squares with unknown multipliers, beside alternation with CVXPY and Clarabel.

The peer starts from the linearisation's Lyapunov function, compiles each of its convex problems
once, and uses our pruned bases. It stops after 15 rounds, or when a round gains under 0.01%.
We get no start, and our time includes stating the problem.
"""

from __future__ import annotations

import argparse
import time
import warnings
from typing import Any
from unittest import mock

import cvxpy as cp
import numpy as np
from scipy import sparse

import sdpfilter as sf
from compare.sos_problems import CASES, Case, Step, random_field, region
from sdpfilter.sos._coefficients import Expanded, joined, sums
from sdpfilter.sos._gram import Gram

ROUNDS, ACCURACY = 15, 1e-4


class Peer:
    """`values` holds the number 1, and then every unknown of the case."""

    def __init__(self, case: Case) -> None:
        self.case, self.solver_time = case, 0.0
        self.forms = case.problem()._statement.expansion
        every = [*self.forms.given.values(), *self.forms.implied.values()]
        self.expanded = Expanded.of([item.constraint.coefficients for item in every])
        self.terms = {id(item): terms for item, terms in zip(every, self.expanded.terms)}
        self.values = np.zeros(self.expanded.size)
        self.values[0] = 1
        for key, start in case.start.items():
            variable, numbers = key._as_start(start)
            self.values[self.expanded.symbols_of(variable)] = numbers
        self.steps = [self._compiled(step) for step in case.steps]

    def _compiled(self, step: Step) -> Any:
        leaves = [item.coefficients for item in step.free]
        symbols = np.concatenate([np.r_[self.expanded.symbols_of(leaf)] for leaf in leaves])
        places = np.full(len(self.values), -1)
        places[symbols] = np.arange(len(symbols))
        unknown, constraints, data = cp.Variable(len(symbols)), [], []
        items = [self.forms.given[k] for k in step.constraints]
        items += [self.forms.implied[v._token] for v in leaves if v._token in self.forms.implied]
        for item in items:
            terms, support, basis = self.terms[id(item)], item.constraint.support, item.gram.basis
            every = np.vstack([support, basis.products])
            rows = np.unique(every, axis=0, return_inverse=True)[1].ravel()
            count, columns = rows.max() + 1, places[terms.factors].max(axis=1)
            pairs, labels = np.unique([rows[terms.entries], columns], axis=1, return_inverse=True)
            weights = cp.Parameter(pairs.shape[1])
            summing = sparse.csr_array(
                (np.ones(weights.size), (pairs[0], np.arange(weights.size))), (count, weights.size)
            )
            left, right = summing @ cp.multiply(weights, cp.hstack([unknown, 1])[pairs[1]]), 0
            for span in basis.blocks:
                products = rows[len(support) + basis.labels[item.gram.places()[span, span]]].ravel()
                gram = cp.Variable((span.stop - span.start,) * 2, PSD=True)
                matching = np.ones(gram.size), (products, np.arange(gram.size))
                right += sparse.csr_array(matching, (count, gram.size)) @ cp.vec(gram, "C")
            constraints.append(left == right)
            data.append((weights, labels.ravel(), terms, places[terms.factors] < 0))
        return cp.Problem(cp.Minimize(0), constraints), unknown, symbols, data

    def _is_feasible(self, step: Any) -> bool:
        problem, unknown, symbols, data = step
        for weights, labels, terms, is_fixed in data:
            known = np.where(is_fixed, self.values[terms.factors], 1).prod(axis=1)
            weights.value = np.bincount(labels, terms.coefficients * known)
        try:
            problem.solve(cp.CLARABEL, warm_start=False)  # a panic spoils a kept solver
        except BaseException as error:  # Clarabel's panics are no Exception
            if type(error).__name__ not in ("SolverError", "PanicException"):
                raise
            return False
        self.solver_time += problem.solver_stats.solve_time
        if problem.status == cp.OPTIMAL:
            self.values[symbols] = unknown.value
        return problem.status == cp.OPTIMAL

    def _raise(self, step: Any, symbol: int) -> None:
        """From the last round's value, which is still feasible."""
        low, high = self.values[symbol], np.inf
        stride = low / 16 or 1.0
        while high - low > ACCURACY * low and high > 1e-9 and low < 1e9:
            trial = self.values[symbol] = low + stride if high == np.inf else (low + high) / 2
            low, high = (trial, high) if self._is_feasible(step) else (low, trial)
            stride *= 2
        self.values[symbol] = low

    def solve(self) -> float:
        beta = self.expanded.symbols_of(self.case.beta).start
        for _ in range(ROUNDS):
            before = self.values[beta]
            for step, compiled in zip(self.case.steps, self.steps):
                if step.raised is None:
                    self._is_feasible(compiled)
                else:
                    self._raise(compiled, self.expanded.symbols_of(step.raised).start)
            if self.values[beta] <= before * (1 + ACCURACY):
                break
        return float(self.values[beta])


class GramWithEquations(Gram):
    """The other form: a matrix variable per block, and an equation per coefficient."""

    def _entries(self, basis: Any, coefficients: Any, products: Any) -> Any:
        orders, count = [span.stop - span.start for span in basis.blocks], len(basis.products)
        entries = joined([sf.Variable((n, n), True)[np.triu_indices(n)] for n in orders])
        pairs, pivots = np.arange(entries.size), basis.pivots[products]
        scales = self.scales[basis.i[pivots]] * self.scales[basis.j[pivots]]
        left = sums(basis.labels, count, 2 - (basis.i == basis.j), (entries, pairs))
        right = sums(products, count, scales, (coefficients, np.arange(len(products))))
        self.unmatched = joined([self.unmatched, left - right])
        return entries


def compare_forms(seeds: range) -> None:
    sizes = (2, 2), (2, 4), (3, 2), (4, 2)
    print("| Form | Solved | Geometric mean time |")
    for form in (Gram, GramWithEquations):
        with mock.patch("sdpfilter.sos._expansion.Gram", form):
            cases = [region(random_field(n, k), n, degree) for k in seeds for n, degree in sizes]
            results = [sf.solve(case.problem(), time_limit=10) for case in cases]
        solved = sum(r.success and case.is_valid(r.value) for case, r in zip(cases, results))
        mean = np.exp(np.log([result.time for result in results]).mean())
        print(f"| {form.__name__} | {solved} of {len(cases)} | {mean:.2f} s |")


def stating_time() -> float:
    """Of a region of attraction with 8 states and terms of degree 4, until it can be solved."""
    began = time.perf_counter()
    region(random_field(8, 0), 8, 2).problem()
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="a part of the names")
    parser.add_argument("--forms", action="store_true", help="compare our two forms instead")
    arguments = parser.parse_args()
    only, ratios = arguments.only, []
    warnings.simplefilter("ignore")
    if arguments.forms:
        return compare_forms(range(100, 115))
    print("| Problem | Variables | Ours | Status | Time | Alternation | Time | In Clarabel |")
    for name, make in CASES.items():
        if only not in name:
            continue
        began = time.perf_counter()
        case = make()
        result = sf.solve(case.problem())
        middle = time.perf_counter()
        peer = Peer(make(sf.Variable()))
        theirs, ended = peer.solve(), time.perf_counter()
        status = result.status.name if case.is_valid(result.value) else "INVALID"
        ratios.append(np.array([ended - middle, peer.solver_time]) / (middle - began))
        print(
            f"| {name} | {len(result.x)} | {-result.fun:.4f} | {status} | {middle - began:.2f} s | "
            f"{theirs:.4f} | {ended - middle:.1f} s | {peer.solver_time:.1f} s |",
            flush=True,
        )
    print(
        "Speed over alternation's: {:.1f}; over Clarabel's part: {:.1f}".format(
            *np.exp(np.log(ratios).mean(axis=0))
        )
    )
    print(f"Stating 8 states of degree 4: {stating_time():.2f} s")
