"""What a fallback may know, and the actions that it may ask for. All of it is immutable."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from sdpfilter._core.method.snapshot import Snapshot
from sdpfilter._core.problem.structure import Floats, Structure
from sdpfilter._core.runtime.outcome import Outcome

UNFINISHED = (Outcome.PAUSED, Outcome.STALLED, Outcome.RECOVERY_FAILED)


@dataclass(frozen=True)
class FollowPath:
    """Variable projection along the central path. `attempt` counts the restarts so far.

    It sets out from the best point, unless it is to go `from_start`.
    """

    attempt: int
    from_start: bool = False


@dataclass(frozen=True)
class Resume:
    """Go on with a slow descent for so many steps."""

    steps: int


@dataclass(frozen=True, eq=False)
class Relax:
    """Solve the elastic problem with each of these weights on the objective, until it is feasible.

    With `is_restoration` any feasible point will do, and the iterate itself moves, from `start`
    or where it is. Otherwise the elastic problem is solved to the end, aside, from `start`.
    """

    weights: tuple[float, ...]
    start: Floats | None
    is_restoration: bool


@dataclass(frozen=True, eq=False)
class TryStarts:
    """Solve from other starts, for one of three purposes.

    "feasibility" moves to the start. "saddle" takes the first lower point that a brief solve
    finds, and "basins" the lowest KKT point.
    """

    starts: tuple[Floats, ...]
    purpose: str


@dataclass(frozen=True)
class ExamineFall:
    """The iterates have run off: look for a certificate of unboundedness."""


@dataclass(frozen=True)
class GoToBest:
    """Descend again from the best feasible point."""


Action = ExamineFall | FollowPath | GoToBest | Resume | Relax | TryStarts


class Ending(NamedTuple):
    """How an action ended."""

    outcome: int
    has_helped: bool = True
    is_exhausted: bool = False  # a further descent would only crawl
    remark: str = ""  # for the user


class Attempt(NamedTuple):
    action: Action
    ending: Ending
    steps_before: int


class Start(NamedTuple):
    """How the solve began. `is_own` means that the user left it, or a part of it, to us."""

    x: Floats
    is_warm: bool
    is_own: bool
    is_feasible: bool
    sizes: Floats  # the variables' typical ones


class SolverState(NamedTuple):
    """A solve between two actions.

    `curvature` and `has_singular_certificate` cost a factorisation, so they are functions.
    """

    outcome: int
    point: Snapshot
    start: Start
    attempts: tuple[Attempt, ...]
    steps: int
    last_kind: int  # of step
    found_feasible: bool
    has_seen_lower: bool  # a feasible point is clearly below the KKT point at hand
    should_conclude: bool  # there is a certificate, and more starts would run out of steps
    structure: Structure
    is_linear: bool
    has_path: bool
    newton_cost: float
    settings: Any
    curvature: Callable[[], int]
    has_singular_certificate: Callable[[Floats], bool]

    @property
    def is_lost(self) -> bool:
        """Whether the descent failed for want of a feasible point."""
        is_stalled = self.outcome == Outcome.STALLED and not self.found_feasible
        return is_stalled or self.outcome == Outcome.RECOVERY_FAILED

    def tried(self, kind: type, **fields: object) -> list[Attempt]:
        """The attempts with such an action."""
        return [
            item
            for item in self.attempts
            if isinstance(item.action, kind)
            and all(getattr(item.action, name) == value for name, value in fields.items())
        ]

    @property
    def restarts(self) -> int:
        return len(self.tried(TryStarts, purpose="feasibility"))

    def since_restart(self) -> SolverState:
        """With only the attempts since the last restart."""
        last = self.tried(TryStarts, purpose="feasibility")[-1:]
        first = next((k + 1 for k, item in enumerate(self.attempts) if last and item is last[0]), 0)
        return self._replace(attempts=self.attempts[first:])
