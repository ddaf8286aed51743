"""The best harvest rule: what can be asked, and the answer assembled."""

import math
import numbers
from collections.abc import Container, Mapping

import numpy as np

from bioecon.bellman import MOST_STATES, Refined, Rule, System, Unsupported, refine
from bioecon.closed_loop import outlook
from bioecon.closed_loop.certainty import Certainty
from bioecon.closed_loop.evidence import Evidence
from bioecon.closed_loop.result import Breach, Feedback, OnAverage, Spread, decision, read_stocks
from bioecon.closed_loop.thresholds import read_bands, skiba_points, thresholds_of
from bioecon.control.optimize import require_dates_within_horizon
from bioecon.core.clock import Clock, OutOfTime, Progress
from bioecon.core.errors import InputError, SolverError
from bioecon.problem import Problem, analysis, model_of, numbers_of, refusal, require_economics

_STILL_MOVING = (
    "The stocks were still moving when discounting had made the rest count for little, so no long run is given. "
    "`bioecon optimize` gives the steady state."
)
_OUT_OF_REACH = "{}: from the stocks and time asked for, this can no longer be met. The rule comes as near as it can."


@analysis
def feedback(
    problem: Problem,
    *,
    at: Mapping[str, float] | None = None,
    time_limit: float = 100.0,
    progress: Progress | None = None,
) -> Feedback:
    """Find the rule for effort, given the stocks, with the greatest expected present value under the problem's noise.

    It takes one to three stocks and states. Look at `verified` and `warnings` before using it.

    Args:
        at: Stocks by name, and a time `t`, at which to report the rule. Those not given are the initial ones.
            The name of a `total` constraint gives how much of it has been used.
        time_limit: Seconds, after which the best answer so far is returned unverified.
        progress: Called often with a short description of the work in hand.
    """
    if not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise InputError(f"time limit: {time_limit} is not a positive number of seconds.")
    system, clock = solvable_system(problem, at if isinstance(at, Mapping) else ()), Clock(time_limit, progress)
    t, now = read_stocks(system, {} if at is None else at)
    if now.ndim > 1:
        raise InputError("at: give one number for each stock. The result's method `at` takes arrays.")
    certainty = Certainty(problem, clock, progress)
    found = _solved(system, clock, now, certainty)
    rule, evidence, notes = found.rule, Evidence(found), list[str]()
    system, now = rule.system, rule.system.with_nothing_spent(now[None])[0]
    long_run, breaches, certain = dict[str, Spread](), list[Breach](), None
    averages = list[OnAverage]()
    try:
        clock.stage = "Simulating the rule"
        evidence.simulate(clock)
        draw = outlook.drawing(rule, clock)
        long_run, breaches = outlook.long_run(found, draw), outlook.breaches(rule, draw)
        slacks = outlook.slack_when_due(rule, draw)
        missed_targets = evidence.judge_targets(slacks)
        averages = outlook.on_average(rule, slacks)
        notes += [_about_average(each) for each in averages if each.key not in missed_targets]
        notes += [] if long_run else [_STILL_MOVING]
        clock.stage = "Finding the best schedule without noise"
        certain = certainty.beside(found) if system.noisy else certainty.checking(found, evidence)
    except OutOfTime:
        evidence.add("time_limit", clock.elapsed, float(time_limit))
    here, bands = decision(rule, t, now), read_bands(rule, t, now)
    notes += [] if system.noisy else _about_prices(rule)
    notes += [_OUT_OF_REACH.format(key) for key in rule.out_of_reach(t, now) if at]
    # Without noise, the optimum itself is known.
    missed = 0.0 if system.noisy or certain is None else abs(certain - found.value)
    skiba = [] if system.span else skiba_points(found.coarser, now)
    return Feedback(
        present_value=found.value,
        error=max(found.error + found.box_effect, missed),
        verified=not evidence.failures,
        warnings=(*evidence.failures, *notes, *certainty.notes, *map(_about_breach, breaches)),
        checks=tuple(evidence.checks),
        time=t,
        stock=here.stock,
        effort=here.effort,
        catch=here.catch,
        value=found.value if t == 0 and (now == system.initial).all() else here.value,
        thresholds=(*thresholds_of(rule, t, now, bands), *skiba),
        bands=tuple(bands),
        long_run=long_run,
        deterministic_value=certain,
        noise_effect=found.value - certain if system.noisy and certain is not None else None,
        breaches=tuple(breaches),
        on_average=tuple(averages),
        problem=problem,
        _solution=rule,
    )


def solvable_system(problem: Problem, asked: Container[str] = ()) -> System:
    """The problem as the grid sees it, or an `InputError` that says why `feedback` cannot take it.

    Without noise, totals are tracked if one is among the names `asked` about.
    """
    require_economics(problem, "feedback")
    require_dates_within_horizon(problem)
    model = model_of(problem)
    tracking = any(
        each.kind == "total" and each.name in asked for each in model.constraints if each.name not in model.x_names
    )
    try:
        system = System(problem, feedback=True, tracking=tracking and not numbers_of(problem).noise.any())
    except Unsupported as error:
        raise refusal(problem, str(error)) from None
    for name, unlimited in zip(model.u_names, system.unlimited):
        if unlimited:
            key = f"fleets.{name}.max_effort" if name in model.fleets else f"controls.{name}"
            raise refusal(
                problem,
                f"{key}: with value linear in {name} and no bound on it, the best rule would be an instant pulse. "
                f"Give {'a max_effort' if name in model.fleets else 'a min and a max'}.",
            )
    return system


def _solved(system: System, clock: Clock, now: np.ndarray, certainty: Certainty) -> Refined:
    try:
        found = refine(system, clock, now[None], certainty.optimum)
    except OutOfTime:
        raise SolverError(f"No rule was found within the time limit of {clock.limit:g} s. Raise it.") from None
    except Unsupported as error:
        raise refusal(system.problem, str(error)) from None
    if not math.isfinite(found.value):
        raise SolverError(
            "No rule with a finite value was found. A stock may grow without bound, or an expression be undefined "
            "where the stocks go (a log or root of a negative number). Check the equations."
        )
    return found


def _about_average(target: OnAverage) -> str:
    cost = f"{'costs' if target.shadow_cost >= 0 else 'gains'} {abs(target.shadow_cost):.3g} a unit"
    if not target.scatter:
        change = "Raising its right side" if target.chance is None else "Tightening it"
        return f"{target.key}: from the initial stocks, the rule meets this whatever the shocks. {change} {cost}."
    if target.chance is None:
        more = f"Raising its right side {cost}."
    else:
        more = f"The chance of missing it is {target.chance:.0%}. Tightening it {cost}."
    return (
        f"{target.key}: under noise, the rule meets this at time {target.date:.4g} only on average, from the initial "
        f"stocks, with a standard deviation of {target.scatter:.3g}. {more}"
    )


def _about_prices(rule: Rule) -> list[str]:
    system, notes = rule.system, []
    for total, charge in zip(system.totals, system.charges(rule.solution.prices, 0)):
        name, price = total.key.removeprefix("constraints."), abs(charge) / total.condition.size
        watching = f" For a rule that watches it, give the amount used so far: --at {name}=0."
        notes.append(
            f"{total.key}: the rule does not watch how much of this is used. It puts a present value of {price:.3g} on "
            "each unit, which meets it from the initial stocks, but not from others."
            + watching
            * (system.n + len(system.totals) <= MOST_STATES)
        )
    return notes


def _about_breach(breach: Breach) -> str:
    action = f"closes {', '.join(breach.closed)}" if breach.closed else "can close nothing that would help"
    return (
        f"{breach.key}: this cannot be guaranteed under noise. While it is broken, the rule {action}. The chance "
        f"of a breach by time {breach.within:.4g} is {breach.chance:.0%}, and it is broken "
        f"{breach.share_of_time:.0%} of the time until then that it applies."
    )
