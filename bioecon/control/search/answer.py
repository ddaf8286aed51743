"""The optimum in continuous time: what this solver needs of a problem, and its search put together as a result."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bioecon.control.canonical import Canonical
from bioecon.control.evidence.long_run import distance
from bioecon.control.optimum import CrossCheck, Optimum, RunnerUp
from bioecon.control.plan import plan_of
from bioecon.control.request import Request
from bioecon.control.search import dwindling
from bioecon.control.search.best import search
from bioecon.control.search.failure import require_sound_start
from bioecon.control.search.judge import Judge
from bioecon.control.search.reserves import with_costs
from bioecon.control.search.warnings import warnings_for
from bioecon.control.solution import Solution
from bioecon.control.tallies import with_tallies
from bioecon.control.trajectory import CLOSED, MAX
from bioecon.core.result import named
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, model_of, refusal

_FREE_PART = 0.6
"""Of a direct solution. After it, the sell-off at its end may begin."""
_AT_REST = 1e-3


def optimize_continuous(problem: Problem, request: Request) -> Optimum:
    canonical = Canonical(with_tallies(problem))
    _require_bounds(canonical)
    require_sound_start(canonical, request.clock)
    if not (shares := dwindling.restated(canonical)):
        return _optimum(problem, request)
    eaten = shares.eaten.values()
    best = _optimum(shares.problem, replace(request, start=None, fade=shares.fade), eaten)
    return with_costs(dwindling.in_users_terms(problem, shares, best) or _optimum(problem, request, eaten), shares.kept)


def _optimum(problem: Problem, request: Request, eaten: Collection[str] = ()) -> Optimum:
    """`eaten` names the stocks that are expected to be drawn down for ever."""
    found = search(with_tallies(problem), request)
    judge, (best, *others) = found.judge, found.solutions
    path, state = best.sample(problem, best.output_times(problem)), _long_run(judge, best)
    period = best.path.cycle / judge.canonical.units.rate or None
    plan = plan_of(problem, best, path, period)
    if judge.canonical.endless and not (state or period):
        # Nothing is known of the time after such a path stops.
        plan = plan[: int(path.time[-1])]
    return Optimum(
        present_value=best.present_value,
        verified=best.verified,
        method="exact" if best.schedule else "direct" if request.direct else "mesh",
        warnings=tuple(warnings_for(problem, found, path, eaten)),
        checks=tuple(best.checks),
        steady_state=state,
        arcs=best.arcs(problem),
        runners_up=tuple(RunnerUp(other.present_value, _long_run(judge, other), other.verified) for other in others),
        candidates=tuple(judge.candidates),
        path=path,
        problem=problem,
        _solution=best,
        scope="global" if found.whole_space and best.verified else "local",
        plan=plan,
        constraints=best.constraint_costs(problem),
        cross_check=_cross_check(judge.canonical, best, state) if state else None,
        period=period,
    )


def _require_bounds(canonical: Canonical) -> None:
    """A control in which everything is linear needs a bound, or a constraint that acts as one."""
    problem, names = canonical.problem, model_of(canonical.problem).u_names
    unbounded = canonical.linear & np.isinf(canonical.upper - canonical.lower)
    if unbounded.any() and canonical.rules:
        unbounded &= ~(canonical.grip[(canonical.equations.order == 0) & np.isfinite(canonical.since)] != 0).any(axis=0)
    for j in np.flatnonzero(unbounded):
        if j < len(problem.fleets):
            raise refusal(
                problem,
                f"fleets.{names[j]}.max_effort: with rent linear in effort and no capacity, the best harvest would be "
                "an instant pulse. Give a max_effort.",
            )
        key = "max" if np.isinf(canonical.upper[j]) else "min"
        raise refusal(
            problem,
            f"controls.{names[j]}.{key}: the equations are linear in {names[j]}, so with no bound its best use "
            f"would be an instant pulse. Give a {key}; a large one comes close to that.",
        )


def _long_run(judge: Judge, solution: Solution) -> SteadyState | None:
    canonical = judge.canonical
    if canonical.endless:
        return solution.steady_state
    y, w = solution.path.at(np.array(canonical.horizon / 2))
    return min(judge.credible, key=lambda state: distance(canonical, y, w, state)[0], default=None)


def _cross_check(canonical: Canonical, solution: Solution, state: SteadyState) -> CrossCheck | None:
    """Collocation's efforts where its stocks are stillest, which neither its start nor its end then governs."""
    if not (direct := solution.direct):
        return None
    s, y, w = direct.grid(np.array([0.0, 0.5, 1.0]))
    stocks = canonical.frame.stock(y[..., : canonical.n])
    size = np.maximum(np.abs(stocks[:, 1]), 0.01 * canonical.units.stock)
    speed = (np.ptp(stocks, axis=1) / size).max(axis=1) / direct.lengths
    last_date = max(canonical.anchors, default=0) if canonical.endless else 0
    free = (s[:, 1] < _FREE_PART * direct.edges[-1]) & (s[:, 0] >= last_date)
    if not free.any():
        return None
    k = int(np.where(free, speed, np.inf).argmin())
    controls = np.where(
        direct.kinds[k] == CLOSED,
        canonical.lower,
        np.where(direct.kinds[k] == MAX, canonical.upper, w[k, 1, : canonical.m]),
    )
    settled = distance(canonical, y[k, 1], w[k, 1], state)[0] < _AT_REST
    return CrossCheck(
        state.effort, named(state.effort, controls * canonical.units.effort), s[k, 1] / canonical.units.rate, settled
    )
