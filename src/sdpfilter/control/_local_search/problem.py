"""What a local search solves: the closed loops, and the controllers that are allowed."""

from __future__ import annotations

import threading
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._local_search import metric
from sdpfilter.control._local_search.terms import SearchLoop
from sdpfilter.control._norms.synthesis import Aim, SynthesisModel
from sdpfilter.control._norms.terms import Measure
from sdpfilter.control._parametrisation.shaping import Shaping
from sdpfilter.control._parametrisation.space import GainSpace
from sdpfilter.result import Result

NORMS = (Measure.H2, Measure.HINF)
WITHOUT_CHANNEL = (Measure.ABSCISSA, Measure.DAMPING, Measure.EXPRESSION)


@dataclass
class DesignProblem:
    """What is sent to each worker. `deadline` is wall-clock time, which they share."""

    loops: list[SearchLoop]
    space: GainSpace
    shaping: Shaping | None
    zero_norm: float
    deadline: float
    enough: float = 0  # a norm that no further start can beat by much
    reached: list[Result] = field(default_factory=list)  # by every search so far
    errors: list[Exception] = field(default_factory=list)  # that starts have raised
    _models: dict[int, SynthesisModel] = field(default_factory=dict)  # by thread

    measure = Aim.MINIMISE

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "reached": [], "errors": [], "_models": {}}

    @property
    def objectives(self) -> list[Measure]:
        return [term.measure for loop in self.loops for term in loop.terms if term.limit is None]

    @property
    def has_limits(self) -> bool:
        return any(term.limit is not None for loop in self.loops for term in loop.terms)

    def model(self) -> SynthesisModel:
        """This thread's model, with no trace of earlier searches."""
        thread = threading.get_ident()
        if thread not in self._models:
            self._models[thread] = self._new_model()
        self._models[thread].forget()
        return self._models[thread]

    def _new_model(self) -> SynthesisModel:
        space = self.space
        cases = [loop.compiled() for loop in self.loops]
        for k, loop in enumerate(self.loops):
            for earlier, case in zip(self.loops[:k], cases):
                if loop.has_poles_of(earlier) and cases[k].follow(case):
                    break
        terms = [
            term.compiled(case) for case, loop in zip(cases, self.loops) for term in loop.terms
        ]
        shaping = self.shaping.model() if self.shaping else None
        return SynthesisModel(
            cases,
            terms,
            space.offset,
            space.basis.tocoo(),
            space.lower,
            space.upper,
            space.scales,
            shaping,
        )

    @cached_property
    def _basis(self) -> Floats:
        return self.space.basis.toarray()

    def linearised(self, x: Floats) -> tuple[Floats, Floats]:
        """The gain, and its derivative by rows."""
        if self.shaping is None:
            return self.space.gain(x), self._basis
        gain, slopes = self.shaping.at(self.space.gain(x))
        return gain, slopes @ self._basis

    def inverse_metric(self, x: Floats) -> Floats | None:
        """At a stabilising x, if anything is measured on a channel."""
        gain, slopes = self.linearised(x)
        try:
            forms = [
                metric.sensitivity(loop.opened, gain, is_h2)
                for loop in self.loops
                for is_h2 in {
                    term.measure == Measure.H2
                    for term in loop.terms
                    if term.measure not in WITHOUT_CHANNEL
                }
            ]
            if forms:
                return metric.inverse_metric(slopes.T @ sum(forms) @ slopes, np.maximum(abs(x), 1))
        except np.linalg.LinAlgError:
            pass
        return None
