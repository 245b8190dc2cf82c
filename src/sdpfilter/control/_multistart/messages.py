"""What a design tells its user. Advice is given only where following it could help."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from sdpfilter._core.problem.structure import Floats
from sdpfilter.control._full_order.lower_bound import feedthrough_bound
from sdpfilter.control._lti.modes import CUT_OFF, pole_text
from sdpfilter.control._lti.speeds import poles_of, rates
from sdpfilter.control._lti.transfer import TransferMatrix
from sdpfilter.control._multistart.designer import Designer
from sdpfilter.control._multistart.orders import OrderSearch
from sdpfilter.control._multistart.scaled import Candidate
from sdpfilter.control._parametrisation.space import NoController
from sdpfilter.control._requirements.report import Report
from sdpfilter.control._requirements.specification import Specification
from sdpfilter.result import Status

HAIR = 1e-4  # a rate of decay, over the bandwidth
NEARLY_CUT_OFF = 1e-7  # a repeated pole is known to half the digits only
SAME_POLE = 1e-4  # a distance, in typical rates
# Of its terms: a final value that is clearly not zero, and one that is.
DRIFT, NO_DRIFT = 1e-5, 1e-12
LOOP_SIGN_HINT = (
    "With the other sign for u the same bounds do better. The loop is closed by u = K (r - y), so "
    "check the sign of the bounds against that of G."
)
SIGN_HINT = (
    "With the other sign for u the same bounds do better. The loop is closed by u = F y, with no "
    "minus sign, so check the sign of the bounds."
)
_COPIES_ADVICE = (
    ". By its coefficients the transfer matrix has that pole more than once; if its entries are "
    "meant to share one, give the plant as a state-space system"
)
_WEIGHT_ADVICE = (
    "If it is a weight's integrator, the controller needs one too, as pid() has; or move the "
    "weight's pole a little into the stable region"
)


def _in_plant(wanted: Specification, index: int) -> str:
    return f" in plant[{index}]" if len(wanted.plants) > 1 else ""


def _fixed_mode(wanted: Specification, tolerance: float) -> str | None:
    for k, plant in enumerate(wanted.conditioned):
        if mode := plant.unstable_fixed_mode(tolerance):
            text, poles = f"{mode}{_in_plant(wanted, k)}", np.linalg.eigvals(plant.plant.A)
            copies = np.count_nonzero(abs(poles - mode.pole) < SAME_POLE * plant.times.rate)
            if copies > 1 and isinstance(wanted.originals[k], TransferMatrix):
                text += _COPIES_ADVICE
            return text
    return None


def refuse_fixed_modes(wanted: Specification) -> None:
    """Raise `NoController` if a mode that is not stable cannot be moved."""
    if mode := _fixed_mode(wanted, CUT_OFF):
        raise NoController(f"no controller can stabilise the plant: {mode}")


def refuse_integrators(wanted: Specification) -> None:
    """Raise `NoController` if nothing in the loop can cancel a weight's integrator."""
    for k, plant in enumerate(wanted.conditioned):
        if plant.integrator and not (wanted.integrators or plant.has_integrators):
            raise NoController(
                f"no controller without an integrator stabilises the plant: {plant.integrator}"
                f"{_in_plant(wanted, k)}. {_WEIGHT_ADVICE}"
            )


def refuse_feedthrough(wanted: Specification, gain: Floats) -> None:
    """Raise `NoController` if a block, of which this is a typical gain, has no H2 norm."""
    for p in (one.of(wanted.plants) for one in wanted.strictly_proper):
        if feedthrough_bound(p, "hinf"):
            raise NoController(
                "the H2 norm is infinite: no controller changes the feedthrough D11 from w to z. "
                "Make the weights strictly proper, or use an H-infinity norm"
            )
        dk = gain[: p.nu, : p.ny]
        if not np.isfinite(dk).all():
            return
        terms = abs(p.D11) + abs(p.D12) @ abs(dk) @ abs(p.D21)
        if abs(p.closed_loop(dk)[3]).max() > 1e-9 * terms.max():
            remedy = (
                "Make the weights strictly proper"
                if p.D11.any()
                else "Put a low-pass filter in series"
            )
            raise NoController(
                "the H2 norm is infinite: this controller leaves a closed-loop feedthrough "
                f"D11 + D12 Dk D21. {remedy}, or use an H-infinity norm"
            )


def refuse_final_values(wanted: Specification, gain: Floats) -> None:
    """Raise `NoController` if at this typical gain a step response settles where it must not."""
    for demand, channel in wanted.measures():
        if demand.quantity.kind not in ("iae", "overshoot") or not np.isfinite(gain).all():
            continue
        own = wanted.alone(channel)
        try:
            a, b, c, d = (own.plant if own else channel.of(wanted.balanced)).closed_loop(gain)
            states = np.linalg.solve(wanted.is_discrete * np.eye(len(a)) - a, b)
        except np.linalg.LinAlgError:
            continue
        finals, terms = abs(d + c @ states), abs(d) + abs(c).sum(1)[:, None] * abs(states).max(0)
        if demand.quantity.kind == "iae" and (finals > DRIFT * terms).any():
            raise NoController(
                f"{demand.name} is infinite, as that step response does not settle at zero. It "
                "needs an output such as the error, and a controller with an integrator, as pid()"
            )
        if demand.quantity.kind == "overshoot" and (finals <= NO_DRIFT * terms).all():
            raise NoController(
                f"{demand.name} has no value, as that step response settles at zero; use IAE or "
                "SettlingTime"
            )


def search_note(
    wanted: Specification, candidate: Candidate, is_interrupted: bool, is_late: bool
) -> str:
    if candidate.diverges:
        remedy = "" if wanted.objective == "abscissa" else ", or weigh the controls in z"
        remedy = ', or limit Hinf("r", "u")' if wanted.signals[0].is_loop else remedy
        cause = ": the value hardly improves as it grows" * (wanted.objective != "expression")
        note = f"The gain is running off to infinity{cause}. Give bounds{remedy}."
    elif not wanted.objectives:
        return "It meets the constraints, and nothing was minimised."
    elif candidate.is_zero:
        note = "It is the zero controller: the search found none better."
    elif candidate.converged:
        if candidate.status == Status.OPTIMAL and candidate.value is not None:
            return "It comes from the Riccati equations."
        note = "The search converged."
    elif is_late and not is_interrupted:
        return "The search reached time_limit before it converged."
    else:
        note = "" if is_interrupted else "The search ended without proof of a local minimum."
    if is_interrupted:
        return f"{note} The search was interrupted.".strip()
    return note + " Further starts were cut short by time_limit." * is_late


def bound_note(value: float, bound: float, is_optimum: bool) -> str:
    """`is_optimum` says that some controller is known to come within 0.15% of the bound."""
    if not bound > 0:
        return ""
    above = f"{100 * (value / bound - 1):.2f}% above" if bound > value / 100 else "far above"
    if is_optimum:
        return f"Its value is {above} the full-order optimum, {bound:.6g}."
    return f"Its value is {above} a lower bound for all controllers, {bound:.6g}."


def pole_notes(wanted: Specification, report: Report) -> Iterator[str]:
    if any(plant.integrator for plant in wanted.conditioned):
        yield "A weight's integrator lies outside the feedback loop, and the loop cancels it."
    if left_out := _poles_left_out(wanted):
        yield f"No controller moves the poles at {left_out}, so they are not counted."
    if wanted.decay or wanted.objective == "abscissa":
        return
    slowest = report.slowest_decay(HAIR * max(item.times.bandwidth for item in wanted.conditioned))
    if slowest is not None and not _is_the_plants_own(wanted, slowest):
        yield (
            f"The loop is stable only by a hair: its slowest pole decays at the rate "
            f"{slowest / wanted.period:.3g}. Give decay_rate to keep it from the boundary."
        )


def _poles_left_out(wanted: Specification) -> str:
    """The fixed poles that lie outside the region asked for."""
    least = max((d.limit for d in wanted.demands if d.quantity.kind == "damping"), default=0)
    found: list[complex] = []
    for plant in wanted.conditioned if least or wanted.decay else ():
        poles = plant.fixed_poles + plant.shift
        poles[abs(poles - wanted.is_discrete) < plant.shift] = wanted.is_discrete
        s = rates(poles, wanted.is_discrete)
        is_outside = -s.real < np.maximum(wanted.decay, least * abs(s))
        found += [*poles[is_outside & (poles.imag >= 0)]]
    return ", ".join(dict.fromkeys(map(pole_text, found)))


def _is_the_plants_own(wanted: Specification, decay: float) -> bool:
    """Whether a stable pole of the open loop, other than a weight's, is about as slow."""
    for item in wanted.conditioned:
        poles = poles_of(item.plant.A, wanted.is_discrete)
        for pole in item.fixed_poles:
            poles = np.delete(poles, abs(poles - pole).argmin())
        decays = -rates(poles, wanted.is_discrete).real
        if ((decays > decay / 10) & (decays < 2 * decay)).any():
            return True
    return False


def _advice(designer: Designer, is_late: bool) -> str:
    states = max(plant.nx for plant in designer.scaled.plants)
    options = {
        "a longer time_limit": is_late,
        "a freer controller": designer.scaled.tuning is not None,
        "a higher order": designer.scaled.tuning is None
        and (designer.scaled.order < states or len(designer.scaled.wanted.demands) > 1),
        "a freer structure": designer.scaled.is_structured,
        "wider bounds": designer.scaled.space.is_bounded,
        "more starts": not is_late,
    }
    *first, last = (option for option, helps in options.items() if helps)
    return f"; try {', '.join(first)}{' or ' * bool(first)}{last}"


def failure(
    wanted: Specification,
    orders: OrderSearch,
    top: Designer | None,
    faults: list[str],
    is_late: bool,
) -> NoController:
    """Why there is no design. `faults` are those of the candidates that verification rejected."""
    late = " within time_limit" * is_late
    if faults and top is not None and not top.scaled.space.size:
        hint = ". Zero feedthrough may be what fixes it; try order >= 1"
        hint *= bool(wanted.strictly_proper and top.scaled.is_narrowed and not top.scaled.order)
        return NoController(f"only one gain is allowed, and {faults[0]}{hint}")
    if faults:
        has_weight = any(plant.integrator for plant in wanted.conditioned)
        hint = f". {_WEIGHT_ADVICE}" * (has_weight and "integrator" in faults[0])
        best = orders.best
        rows = getattr(best and wanted.report(best.gain, best.computed), "rows", ())
        message = f"no controller passed verification{late}: {faults[0]}{hint}"
        return NoController(message, rows, best.gain if best else None)
    if top is None or not top.failures:
        return NoController(f"no controller was found{late}")
    closest = top.closest_failure()
    attempt = top.near_misses()[0]
    report = wanted.report(attempt.gain, attempt.computed)
    if not attempt.is_allowed and closest.unmet == "limits":
        report = "a parameter that is an expression is outside its bounds"
    if isinstance(report, str) and closest.unmet == "limits":
        return NoController(
            f"no controller met the constraints{late}; at the closest attempt {report}"
            + _advice(top, is_late),
            attempt=attempt.gain,
        )
    if isinstance(report, Report):
        unmet, advice = [], _advice(top, is_late)
        missed = [row for row in report.rows if not row.met]
        for demand, row in zip(wanted.demands, report.rows):
            if not row.met:
                extreme = "greatest" if row.sense == ">=" else "least"
                # Each of several limits might be met alone, by giving up another.
                which = f"{extreme} {{}} reached" if len(missed) == 1 else "closest attempt's {}"
                which = which.format(demand.quantity.noun)
                unmet.append(f"{row.demand}{late}: the {which} was {row.value:.6g}")
                if demand.limit < (bound := orders.bound([demand])[0]) <= row.value:
                    unmet[-1] += f", and no controller of any order gets below {bound:.6g}"
                    advice = ""
        if unmet:
            return NoController(
                f"no controller met {'; nor '.join(unmet)}{advice}", report.rows, attempt.gain
            )
    reached = (
        f"spectral radius reached was {math.exp(min(closest.fun, 700)):.6g}"
        if wanted.is_discrete
        else f"spectral abscissa reached was {closest.fun:.6g}"
    )
    also = [item.name for item in wanted.demands if item.quantity.kind in ("decay", "controller")]
    goal = f"controller that meets {' and '.join(also)}" if also else "stabilising controller"
    proper = " with zero feedthrough" * bool(top.scaled.is_narrowed and wanted.strictly_proper)
    mode = _fixed_mode(wanted, NEARLY_CUT_OFF)
    advice = f"; {mode}, or nearly so" if mode else _advice(top, is_late)
    return NoController(
        f"no {goal} of order {top.scaled.order}{proper} was found{late} from {len(top.failures)} "
        f"starts: the least {reached}{advice}",
        attempt=attempt.gain,
    )
