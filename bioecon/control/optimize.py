"""The optimal harvest: what can be asked, and which solver answers."""

import numbers

import casadi as ca
import numpy as np

from bioecon.control.discrete.answer import optimize_decisions
from bioecon.control.optimum import Optimum
from bioecon.control.request import Request
from bioecon.control.search.answer import optimize_continuous
from bioecon.control.shadow_costs import with_confirmed_costs
from bioecon.core.clock import Clock, Progress
from bioecon.core.errors import InputError, suggestion
from bioecon.problem import Problem, analysis, model_of, numbers_of, refusal, require_economics

_SCOPES, _METHODS = ("local", "global"), ("auto", "direct")
_SEARCHED_BY_DEFAULT, SEARCHED_AT_MOST = 2, 3
"""How many states the search of the whole state space takes."""


@analysis
def optimize(
    problem: Problem,
    *,
    tolerance: float = 1e-8,
    time_limit: float = 100.0,
    start: Optimum | None = None,
    progress: Progress | None = None,
    scope: str | None = None,
    method: str = "auto",
) -> Optimum:
    """Maximize ∫ exp(-δt) (rent + benefit) dt and any terminal value, within the bounds, floors and constraints.

    Look at the result's `verified`, `scope` and `warnings` before using it.

    Args:
        tolerance: The relative accuracy of the present value, from 1e-10 to 1e-3.
        time_limit: Seconds, after which the best answer so far is returned unverified.
        start: The optimum of a nearby problem. It saves time, and is ignored where rival optima may exist.
        progress: Called often with a short description of the work in hand.
        scope: "global" searches the whole state space, for up to three stocks and states, and "local" does not.
            By default it is searched for one or two.
        method: "direct" returns the refined collocation solution itself, without solving for exact arcs.
    """
    if not (isinstance(tolerance, numbers.Real) and 1e-10 <= tolerance <= 1e-3):
        raise InputError(f"tolerance: {tolerance} is out of range. Give a number from 1e-10 to 1e-3.")
    if not (isinstance(time_limit, numbers.Real) and time_limit > 0):
        raise InputError(f"time limit: {time_limit} is not a positive number of seconds.")
    for name, word, choices in (("scope", "local" if scope is None else scope, _SCOPES), ("method", method, _METHODS)):
        if word not in choices:
            raise InputError(f"{name}: '{word}' is not known. {suggestion(str(word), choices)}")
    if not (start is None or isinstance(start, Optimum)):
        raise InputError(f"start: expected a result of optimize, but got {start!r:.60}.")
    require_economics(problem, "optimize")
    require_dates_within_horizon(problem)
    _require_an_end(problem)
    request = Request(tolerance, Clock(time_limit, progress), _searches(problem, scope), method == "direct", start)
    in_steps = model_of(problem).discrete or numbers_of(problem).decisions_every
    return with_confirmed_costs((optimize_decisions if in_steps else optimize_continuous)(problem, request), request)


def _searches(problem: Problem, scope: str | None) -> bool:
    model = model_of(problem)
    count = len(model.x_names) + sum(rule.kind == "total" for rule in model.constraints)
    if scope == "global" and count > SEARCHED_AT_MOST:
        raise refusal(
            problem,
            f"scope: a global search takes at most {SEARCHED_AT_MOST} stocks, states and totals, and this problem has "
            f"{count}. Leave the scope out: simple policies still challenge the answer.",
        )
    return count <= _SEARCHED_BY_DEFAULT if scope is None else scope == "global"


def require_dates_within_horizon(problem: Problem) -> None:
    """Refuse a constraint whose dates leave it nothing to limit, and a terminal value with no horizon to be paid at."""
    model, values = model_of(problem), numbers_of(problem)
    for rule, since, until in zip(model.constraints, values.since, values.until):
        if since > values.horizon:
            raise refusal(problem, f"constraints.{rule.name}.from: {since:g} is after the horizon. Change one of them.")
        steered = rule.kind == "always" and bool(ca.depends_on(rule.slack, model.u))
        if model.discrete:
            empty = np.ceil(since) > min(until, values.horizon - steered)
        else:
            empty = steered and since == min(until, values.horizon)
        if empty:
            raise refusal(
                problem,
                f"constraints.{rule.name}: from {since:g} until {min(until, values.horizon):g}, there is no "
                f"{'decision' if steered else 'step'} for this to limit. Widen 'from' and 'until'.",
            )
    if np.isinf(values.horizon) and ("economics", "terminal") in model.terms and not model.terminal.is_zero():
        raise refusal(problem, "economics.terminal: a terminal value needs a horizon. Give one, or remove this key.")


def _require_an_end(problem: Problem) -> None:
    """Refuse what cannot be solved without a horizon."""
    model, values = model_of(problem), numbers_of(problem)
    if np.isfinite(values.horizon):
        return
    for rule in model.constraints:
        if rule.kind != "always":
            raise refusal(
                problem, f"constraints.{rule.name}.{rule.kind}: this needs a horizon. Give economics.horizon."
            )
    lasting = [rule.slack for rule, until in zip(model.constraints, values.until) if np.isinf(until)]
    if not values.period and (not model.autonomous or any(map(model.uses_time, lasting))):
        raise refusal(
            problem,
            "economics.horizon: an infinite horizon is not supported when the equations use t, unless they repeat. "
            "Give a horizon, or economics.period.",
        )
