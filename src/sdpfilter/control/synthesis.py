"""Fixed-structure controller design in one call."""

from __future__ import annotations

import itertools
import math
import time
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sdpfilter._arrays import finite_array
from sdpfilter._core.problem.structure import Floats
from sdpfilter._core.runtime.capacity import require_memory
from sdpfilter.control import conditioning
from sdpfilter.control.plant import Plant, shaped_gain
from sdpfilter.control.search import DesignProblem, Effort
from sdpfilter.control.space import GainSpace, NoController, fixed_entries, gain_bounds
from sdpfilter.control.specification import OBJECTIVES, Specification, as_plants
from sdpfilter.control.starts import candidates, riccati_start, widened
from sdpfilter.options import check_count, check_time_limit
from sdpfilter.result import Result, Status

MOST_STARTS, FEWEST_STARTS = 24, 3
STARTS_WORK = 24 * 20**2  # starts times squared states, which sets the default between the two
STABILISING_ROUNDS = 4  # of fresh starts, while none has met the constraints
FINALISTS = 3
SCOUTING = Effort(steps=150, progress=1e-3, is_final=False)
REFINING = Effort(steps=2000, progress=1e-6, is_final=True)
ZERO_NORM = 1e-11  # of the natural size; going lower would only fit the rounding
RUNAWAY_GAIN, RUNAWAY_GROWTH = 100, 2  # in loop gains; and over the last percent of the value


@dataclass
class Design:
    """A controller for ``u = F y``; docs/control.md describes the fields."""

    success: bool
    message: str
    objective: str
    value: float = math.inf
    gain: Floats | None = None
    converged: bool = False
    gain_diverges: bool = False
    order: int = 0
    time: float = 0.0
    plants: list[Plant] = field(default_factory=list)
    _wants_python_control: bool = False

    @property
    def controller(self) -> Any:
        """A state-space system from y to u, of python-control if the plant was, else of SciPy."""
        if self.gain is None:
            return None
        plant, gain = self.plants[0], self.gain
        nu, ny = plant.nu, plant.ny
        matrices = gain[nu:, ny:], gain[nu:, :ny], gain[:nu, ny:], gain[:nu, :ny]
        if self._wants_python_control:
            import control

            return control.ss(*matrices, plant.dt)
        from scipy.signal import StateSpace

        return StateSpace(*matrices, **({"dt": plant.dt} if plant.dt else {}))

    def __repr__(self) -> str:
        lines = {"success": f"{self.success}: {self.message}"}
        if self.gain is not None:
            name = "u = F y" if not self.order else "[u; xk'] = F [y; xk]"
            matrix = np.array2string(self.gain, precision=6, prefix=" " * 11, max_line_width=100)
            lines |= {self.objective: f"{self.value:.8g}", "loop": name, "F": matrix}
        return "\n".join(f"{name:>9}: {text}" for name, text in lines.items())


class DesignInterrupted(KeyboardInterrupt):
    """Ctrl-C during `design`. Its `design` holds the best verified controller so far, if any."""

    def __init__(self, design: Design) -> None:
        super().__init__()
        self.design = design


class _Designer:
    """The plants in good units, and the rounds of starts on them."""

    def __init__(
        self, wanted: Specification, order: int, structure: Any, bounds: Any, deadline: float
    ) -> None:
        self.wanted, self.order = wanted, order
        first = wanted.plants[0]
        shape = first.nu + order, first.ny + order
        require_memory(math.prod(shape) ** 2, f"a controller of order {order}", bytes_each=100)
        fixed, limits = fixed_entries(structure, shape), gain_bounds(bounds, shape)
        self.plants = [conditioning.balanced(plant) for plant in wanted.plants]
        # With nothing asked of its entries, the gain can absorb D22 afterwards.
        self.absorbs_d22 = len(self.plants) == 1 and structure is None and bounds is None
        if self.absorbs_d22:
            self.plants = [conditioning.rebuilt(self.plants[0], D22=None)]
        self._refuse_fixed_modes(conditioning.FIXED_MODE_TOLERANCE)
        rates = [conditioning.typical_rate(plant) for plant in self.plants]
        self.rate, states = rates[0], np.full(order, math.sqrt(rates[0]))
        controls, measurements = conditioning.signal_scales(self.plants[0], self.rate)
        loops = [plant.augmented(order) for plant in self.plants]
        self.informed = riccati_start(self.plants[0], order, self.rate)
        scales = np.outer(np.append(controls, states), np.append(measurements, states))
        self.scales = widened(scales, loops[0], self.informed)
        self.natural_size = max(
            float(np.linalg.norm(p.B1) * np.linalg.norm(p.C1)) for p in self.plants
        ) / self.rate ** (0.5 if wanted.objective == "h2" else 1)
        self.space = GainSpace(fixed, limits, self.scales, loops * wanted.needs_zero_feedthrough)
        self.problem = DesignProblem(
            loops,
            [self.rate] * len(loops),
            [wanted.decay] * len(loops),
            self.space,
            OBJECTIVES.index(wanted.objective),
            wanted.hinf_bound,
            ZERO_NORM * self.natural_size,
            deadline,
        )

    def _refuse_fixed_modes(self, tolerance: float) -> None:
        for index, plant in enumerate(self.plants):
            if mode := conditioning.fixed_mode(plant, self.wanted.decay, tolerance):
                goal = "reach decay_rate" if self.wanted.decay else "stabilise the plant"
                which = f" in plant[{index}]" if len(self.plants) > 1 else ""
                raise NoController(f"no controller can {goal}: {mode}{which}")

    def _through_d22(self, gain: Floats, sign: int) -> Any:
        d22 = np.pad(self.wanted.plants[0].D22, (0, self.order)) * self.absorbs_d22
        return np.linalg.solve(np.eye(len(gain)) + sign * gain @ d22, gain) if d22.any() else gain

    def gain(self, x: Floats) -> Floats:
        return self._through_d22(self.space.gain(x), 1)

    def search(
        self, count: int | None, initial: Floats | None, seed: Any, executor: Any, progress: bool
    ) -> list[Result]:
        """Results that meet the constraints, the best first."""
        if not self.space.size:
            return [
                Result(x=np.zeros(0), fun=None, converged=True, growth=0, status=Status.OPTIMAL)
            ]
        states = max(plant.nx for plant in self.plants) + self.order
        count = count or int(np.clip(STARTS_WORK // states**2, FEWEST_STARTS, MOST_STARTS))
        supply = itertools.chain(
            [] if initial is None else [self._through_d22(initial, -1)],
            candidates(
                self.plants[0],
                self.order,
                self.rate,
                self.informed,
                self.space.scales.reshape(self.scales.shape),
                np.random.default_rng(seed),
            ),
        )
        results: list[Result] = []
        for _ in range(STABILISING_ROUNDS):
            starts = [self.space.nearest(gain) for gain in itertools.islice(supply, count)]
            results += self.problem.solve_each(starts, SCOUTING, executor, progress)
            if any(result.success for result in results) or time.time() > self.problem.deadline:
                break
        found = sorted((result for result in results if result.success), key=lambda r: r.fun)
        if not found:
            raise NoController(self._explain(results))
        finalists = found[: max(1, min(FINALISTS, count // 3))]
        refined = self.problem.solve_each([r.x for r in finalists], REFINING, executor, progress)
        for early, late in zip(finalists, refined):
            late["growth"] = max(early.growth, late.get("growth", 0))
        return sorted(
            [result for result in refined if result.success] + found,
            key=lambda r: r.fun - 1e-7 * abs(r.fun) * r.converged,
        )

    def _explain(self, results: list[Result]) -> str:
        late = " within time_limit" * (time.time() > self.problem.deadline)
        advice = "; try a higher order, more starts, or a freer structure and bounds"
        if norms := [r.violation for r in results if r.get("unmet") == "hinf_bound"]:
            return (
                f"no controller met hinf_bound = {self.wanted.hinf_bound:.6g}{late}: the least "
                f"H-infinity norm reached was {min(norms):.6g}{advice}"
            )
        self._refuse_fixed_modes(1e-8)  # a repeated pole is known to half the digits only
        slowest = min(result.violation for result in results)
        reached = (
            f"spectral radius reached was {math.exp(min(slowest, 700)):.6g}"
            if self.wanted.is_discrete
            else f"spectral abscissa reached was {slowest:.6g}"
        )
        goal = "controller that meets decay_rate" if self.wanted.decay else "stabilising controller"
        proper = " with zero feedthrough" * (
            self.space.size < self.scales.size and self.wanted.needs_zero_feedthrough
        )
        return (
            f"no {goal} of order {self.order}{proper} was found{late} from {len(results)} "
            f"starts: the least {reached}{advice}"
        )

    def first_verified(self, results: list[Result]) -> Design:
        faults = []
        for result in results:
            gain = self.gain(result.x)
            value, fault = self.wanted.verify(gain, result.fun, self.natural_size)
            if fault:
                faults.append(fault)
                continue
            diverges = bool(result.growth >= RUNAWAY_GROWTH and abs(result.x).max() > RUNAWAY_GAIN)
            converged = bool(result.converged) and not diverges
            return Design(
                True,
                "The controller was verified. " + _search_note(result, converged, diverges),
                self.wanted.objective,
                value,
                gain,
                converged,
                diverges,
            )
        if not self.space.size:
            raise NoController(
                f"only one gain is allowed, and {faults[0]}"
                + ". Zero feedthrough may be what fixes it; try order >= 1"
                * self.wanted.needs_zero_feedthrough
            )
        raise NoController(f"no controller passed verification: {faults[0]}")


def _search_note(result: Result, converged: bool, diverges: bool) -> str:
    if diverges:
        return (
            "The gain is running off to infinity: the value hardly improves as it grows. "
            "Give bounds, or weigh the controls in z."
        )
    if converged:
        return "The search converged."
    if result.status == Status.STOPPED:
        return "The search was interrupted."
    if result.status == Status.TIME_LIMIT:
        return "The search reached time_limit before it converged."
    return "The search ended without proof of a local minimum."


def design(
    plant: Any,
    objective: str = "h2",
    *,
    nmeas: int | None = None,
    ncon: int | None = None,
    order: int = 0,
    structure: Any = None,
    bounds: Any = None,
    decay_rate: float | None = None,
    hinf_bound: float | None = None,
    initial: Any = None,
    starts: int | None = None,
    seed: int = 0,
    time_limit: float | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> Design:
    """Design a controller ``u = F y`` (positive feedback) of a fixed structure.

    Parameters
    ----------
    plant
        A `Plant`, a python-control or SciPy state-space system, or a list of either. For a
        list, one controller minimises the worst plant's objective.
    objective
        ``"h2"`` or ``"hinf"``, the norm from w to z; or ``"abscissa"``, the largest real part
        of a pole (in discrete time, the spectral radius).
    nmeas, ncon
        For a state-space system: how many of its last outputs are y and last inputs are u.
    order
        The controller's states. Its matrices form the gain ``[[Dk, Ck], [Bk, Ak]]``.
    structure
        Shaped like the gain. Either a mask, true or 1 where an entry is free and 0 where it
        is zero; or NaN where an entry is free and the value where it is fixed.
    bounds
        ``(lower, upper)`` on the free entries, each a number, an array or None.
    decay_rate
        Every pole must have a real part below minus this (in discrete time, a modulus below
        ``exp(-decay_rate * dt)``).
    hinf_bound
        The H-infinity norm must stay below this.
    initial
        A gain to use as the first start. It need not stabilise.
    starts
        How many; by default 24, and fewer for plants of over 20 states.
    seed
        The same seed gives the same controller.
    time_limit
        Seconds for the search. Verification follows it.
    executor, progress
        As in `sdpfilter.multistart`.

    Returns
    -------
    Design
        `success` means that `gain` was verified: the loop is stable, `value` was recomputed a
        second way, and the constraints hold. Otherwise `gain` is None and `message` says why.
    """
    began = time.time()
    wanted = Specification(
        as_plants(plant, nmeas, ncon),
        objective,
        0.0 if decay_rate is None else decay_rate,
        math.inf if hinf_bound is None else hinf_bound,
    )
    order, first = check_count(order, "order"), wanted.plants[0]
    count = None if starts is None else check_count(starts, "starts", 1)
    seed = check_count(seed, "seed")
    if initial is not None:
        initial = shaped_gain(
            finite_array(initial, "initial"), (first.nu + order, first.ny + order), "initial"
        )
    interrupted = False
    try:
        designer = _Designer(wanted, order, structure, bounds, began + check_time_limit(time_limit))
        try:
            results = designer.search(count, initial, seed, executor, progress)
        except KeyboardInterrupt:
            results, interrupted = designer.problem.so_far(), True
            if not results:
                raise NoController("interrupted before any controller was found") from None
        result = designer.first_verified(results)
    except NoController as failure:
        reason = str(failure)
        result = Design(False, f"{reason[0].upper()}{reason[1:]}.", objective)
    example = plant[0] if isinstance(plant, (list, tuple)) else plant
    result._wants_python_control = type(example).__module__.split(".")[0] == "control"
    result.order, result.plants, result.time = order, wanted.plants, time.time() - began
    if interrupted:
        raise DesignInterrupted(result)
    return result
