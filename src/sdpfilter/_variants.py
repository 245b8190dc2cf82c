"""The runs that one solve of a statement may need, for its domains and its nonsmooth atoms."""

from __future__ import annotations

from typing import Any

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.strategy.engine import Engine
from sdpfilter._observer import Observer
from sdpfilter._runs import STATE_VERSION, NotFinite, Runs
from sdpfilter._statement import OutsideDomain, Statement
from sdpfilter.result import Result, Status, without_a_start

MOST_RELAXATIONS = 4  # solves in which a bound may stand for a nonsmooth atom of either polarity
_CUT_SHORT = (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STOPPED)


class VariantRuns(Runs):
    def _solve_part(self, part: Statement, x: Floats, parameters: Any) -> tuple[Floats, bool, bool]:
        """A `Solve`, which takes a solver of its own."""
        raise NotImplementedError

    def _recalled(self, x: Floats, memory: Any, context: dict[str, Any]) -> tuple[Floats, Any]:
        """Of a warm start from another variant of the problem, only the user's x carries over."""
        if not memory:
            return x, memory
        structure, form = self._engine.structure, memory.get("form")
        is_alike = "z" in memory and (len(x), len(memory["z"])) == (structure.n, structure.rows)
        if is_alike and (form is None or form[1] == context.get("form", form)[1]):
            return x, memory
        n = getattr(self._statement, "n", structure.n)
        # An earlier release may have given the same problem other rows.
        may_differ = any(getattr(self._statement, name, 0) for name in ("has_domains", "is_lifted"))
        has_rows = "z" in memory and not may_differ
        is_same_length = len(x) in (n, structure.n) and not has_rows
        if not (form[-1] == n if form else is_same_length):
            raise ValueError("warm_start is the result of a problem of another size")
        return x[:n], None

    def _solve_statement(
        self,
        x: Floats,
        is_open: Any,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
    ) -> Result:
        """Solve its variants in turn, until one's answer is an answer to the user's problem."""
        self._search_steps, earlier, count = self._options.maxiter, None, 0
        first = self._statement
        if memory and first.has_domains and not first.is_relaxed:
            status, earlier = self._run_unchecked(x, memory, observer, context, is_own)
            if status is not None:
                return self._result(status)
        while True:
            try:
                start, memory = self._enter(x, is_open, memory, context)
            except OutsideDomain as error:
                if not error.is_empty:
                    raise
                zeros = self._statement.multipliers(np.zeros(self._engine.structure.rows))
                return without_a_start(error.domain, error.x, context, self._elapsed(), **zeros)
            status, count = self._run(start, memory, observer, context, is_own, earlier), count + 1
            if status == Status.STALLED and self._is_walled_off(context):
                return self._result(Status.INFEASIBLE)
            variant = None
            if status in _CUT_SHORT:
                self._settle()
            elif status == Status.STALLED and first not in (None, self._statement):
                # A kink attracts the iterates after all, and from here a bound will keep to it.
                x, is_open, variant, first, count = self._end(status), None, first, None, 0
            elif self._statement.is_relaxed:
                variant = self._tightened(status, count >= MOST_RELAXATIONS)
                # A start of the user's stands, or all of a multistart's would end alike.
                is_ours = first is None or (is_open is not None and is_open.all())
                if status == Status.OPTIMAL and is_ours:
                    x, is_open = self._end(status), None
            if variant is None:
                return self._result(status)
            x, memory, earlier = x[: variant.n], None, self._engine
            context = self._switch(variant, context)

    def _run_unchecked(
        self,
        x: Floats,
        memory: Any,
        observer: Observer | None,
        context: dict[str, Any],
        is_own: bool,
    ) -> tuple[Status | None, Engine | None]:
        """A warm start is mostly well inside the domains, and to check takes as long as to solve.

        Without a status it must be checked after all. The engine's steps, if any, still count.
        """
        x, memory = self._frame.choose(x, None, memory, context)
        try:
            status = self._run(self._frame.enter(x, None), memory, observer, context, is_own)
        except NotFinite:
            return None, None
        if status not in (Status.STALLED, Status.INFEASIBLE):
            return status, None
        earlier, self._engine = self._engine, None
        self._switch(self._statement, context)
        return None, earlier

    def _end(self, status: Status) -> Floats:
        return self._frame.shown(self._reported(status))[0]

    def _is_walled_off(self, context: dict[str, Any]) -> bool:
        best = self._reported(Status.STALLED)
        if best.infeasibility <= self._tol:
            return False
        x = self._frame.shown(best)[0]
        return bool(self._statement.is_walled_off(x, context, self._solve_part))

    def _tightened(self, status: Status, is_last: bool) -> Any:
        x, sizes = self._end(status), self._frame.sizes
        return self._statement.tightened(x, sizes, self._context, self._tol, is_last)

    def _switch(self, variant: Statement, context: dict[str, Any]) -> dict[str, Any]:
        self._context = {}
        self._use(variant)
        return variant.load(self._engine.runner.model, context["parameters"]) | {
            "version": STATE_VERSION
        }

    def _settle(self) -> None:
        """After a relaxed solve was cut short, measure its best point in the user's problem."""
        if not getattr(self._statement, "is_relaxed", False):
            return
        x, variant = self._end(Status.STOPPED), self._tightened(Status.STOPPED, is_last=True)
        if variant is not None:
            earlier, context = self._engine, self._switch(variant, self._context)
            x, _ = self._enter(x[: variant.n], None, None, context)
            self._start(x, None, None, context, False, earlier)

    def _enter(self, x: Floats, is_open: Any, memory: Any, context: dict[str, Any]) -> Any:
        """The start and the memory in the core's units, which this also sets."""
        frame = self._frame
        x, memory = frame.choose(x, is_open, memory, context)
        x = self._statement.complete(x, frame.sizes, is_open is not None, context, self._solve_part)
        return frame.enter(x, is_open), memory
