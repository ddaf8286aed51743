"""The best sequence of decisions, put together as a result."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from bioecon.control.discrete.evidence import distance, long_run_checks
from bioecon.control.discrete.horizon import Course, uses_time
from bioecon.control.discrete.solution import Decisions
from bioecon.control.discrete.solve import Answer, Solver
from bioecon.control.discrete.unmet import demands
from bioecon.control.discrete.window.timing import pulses_in
from bioecon.control.optimum import Arc, ConstraintCost, CrossCheck, HoldingCost, Optimum, RunnerUp
from bioecon.control.plan import plan_of
from bioecon.control.request import Request
from bioecon.control.search.answer import optimize_continuous
from bioecon.control.search.warnings import about_the_problem, failures
from bioecon.core.clock import Clock
from bioecon.core.errors import InputError, SolverError
from bioecon.core.kernel import Array
from bioecon.core.result import named, unnamed
from bioecon.ecology.baseline import COLLAPSE
from bioecon.ecology.dynamics import without_dust
from bioecon.economics.discrete.golden_rule import GoldenRule
from bioecon.economics.discrete.steps import Steps
from bioecon.economics.stationary import stationary_state_near, stationary_states
from bioecon.economics.steady_state import SteadyState
from bioecon.problem import Problem, model_of

_BINDS = 1e-7
"""A slack this small, in its natural unit, is none."""
_DISTINCT = 1e-5
"""The share of the value by which a local optimum must differ to count as another."""
_RUNNERS_UP = 3
_AT_REST = 1e-3
_CONTINUOUS_SECONDS = 30.0
"""The most time that is spent on the continuous optimum, which is only a yardstick here."""


def optimize_decisions(problem: Problem, request: Request) -> Optimum:
    start = request.start
    alike = start and model_of(start.problem).u_names == model_of(problem).u_names
    hints = [(start.path.time, unnamed(start.path.effort))] if start and alike else []
    answer = Solver(problem, request.tolerance, request.clock).solve(request.whole_space, hints)
    course, steps = answer.course, answer.course.window.steps
    candidates, near = _steady_states(steps)
    state, checks = _turnpike(course, candidates, course.plan.x), answer.checks
    if course.cycle == 1 and not uses_time(steps):
        state = near(course.plan.x[-1, : steps.count], answer.controls[-1])
        checks = checks + long_run_checks(course, answer.controls[-1], state)
        known = state and any(distance(steps, unnamed(state.stock), other) < _DISTINCT for other in candidates)
        candidates = [state, *candidates] if state and not known else candidates
    elif math.isinf(steps.numbers.horizon):
        state = None
    solution = Decisions(course.window.times, course.plan, answer.controls, course.cycle, course.beyond)
    path, verified = solution.sample(problem, solution.output_times(problem)), all(check.passed for check in checks)
    holding = None if steps.model.discrete else _holding_cost(problem, course, request)
    # The last catch's sell-off has a warning of its own.
    before_the_end = solution.sample(problem, course.window.times[:, 0]) if steps.model.discrete else path
    warnings = [
        *failures(checks),
        *_warnings(answer, request.tolerance),
        *about_the_problem(problem, before_the_end, state),
    ]
    return Optimum(
        present_value=float(without_dust(np.array(course.value))),
        verified=verified,
        method="direct" if request.direct else "exact",
        warnings=tuple(warnings),
        checks=tuple(checks),
        steady_state=state,
        arcs=_arcs(course, answer.controls),
        runners_up=_runners_up(answer, candidates),
        candidates=tuple(candidates),
        path=path,
        problem=problem,
        _solution=solution,
        scope="global" if answer.searched and verified else "local",
        plan=plan_of(problem, solution, path),
        constraints=constraint_costs(course),
        cross_check=_cross_check(course, answer.controls, state) if state else None,
        period=_period(course),
        discount_factor=steps.factor if steps.model.discrete else None,
        holding_cost=holding,
    )


def _steady_states(steps: Steps) -> tuple[list[SteadyState], Callable[[Array, Array], SteadyState | None]]:
    """The analytic steady states, and a way to find the one near a point. Held controls rest where free ones do."""
    if uses_time(steps):
        return [], lambda *_: None
    if steps.model.discrete:
        rule = GoldenRule(steps)
        return rule.search(), rule.near

    def near(stock: Array, effort: Array) -> SteadyState | None:
        roots = [state for state in stationary_state_near(steps.problem, stock, effort) if state.first_order]
        return min(roots, key=lambda state: distance(steps, stock, state), default=None)

    return stationary_states(steps.problem), near


def _turnpike(course: Course, candidates: list[SteadyState], x: Array) -> SteadyState | None:
    """The credible steady state that is nearest to the middle of a path."""
    steps = course.window.steps
    credible = [state for state in candidates if not state.objections]
    return min(credible, key=lambda state: distance(steps, x[len(x) // 2, : steps.count], state), default=None)


def _cross_check(course: Course, controls: Array, state: SteadyState) -> CrossCheck:
    """The solver's efforts at its end or, with a horizon, where its stocks are stillest."""
    steps, x = course.window.steps, course.plan.x[:, : course.window.steps.count]
    change = (np.abs(np.diff(x, axis=0)) / np.maximum(np.abs(x[1:]), 0.01 * steps.units.stock)).max(axis=1)
    k = len(controls) - 1 if course.cycle else int(change[: max(1, 3 * len(change) // 4)].argmin())
    settled = distance(steps, x[k], state) < _AT_REST
    return CrossCheck(state.effort, named(state.effort, controls[k]), float(course.window.times[k, 0]), settled)


def _period(course: Course) -> float | None:
    """The length of the last cycle or, if the path ends in none, the usual time between its pulses."""
    length = course.window.steps.length
    if course.cycle:
        return course.cycle * length if course.cycle > 1 or uses_time(course.window.steps) else None
    for peaks in pulses_in(course.window, course.plan):
        ((gap, times),) = Counter(np.diff(peaks).tolist()).most_common(1)
        if times >= 3 and 2 * gap * times >= len(course.window):
            return gap * length
    return None


def _binding(course: Course) -> Array:
    """(k, rows): which constraints are met with nothing to spare."""
    window, plan = course.window, course.plan
    slack = window.outcome(plan.x[:-1], plan.u).slack
    return window.active & (np.abs(slack) <= _BINDS * window.steps.row_unit[: slack.shape[1]])


def _arcs(course: Course, controls: Array) -> dict[str, tuple[Arc, ...]]:
    window, plan, steps = course.window, course.plan, course.window.steps
    assert plan.prices
    model, edges = steps.model, np.append(window.times[:, 0], math.inf if course.cycle else window.times[-1, -1])
    slopes = window.derivatives(plan.prices).slack
    lasting = np.array([row.kind in ("floor", "always") for row in steps.stage.rows], dtype=bool)
    holds = (_binding(course) & lasting)[..., None] & (slopes[:, : len(lasting), steps.n :] != 0)

    def doing(k: int, j: int) -> tuple[str, str | None, str | None]:
        kind = steps.regime(j, controls[k, j])
        if kind not in ("singular", "interior") or not holds[k, :, j].any():
            return kind, None, None
        row = steps.stage.rows[int(holds[k, :, j].argmax())]
        return (
            (kind, model.x_names[row.index], None)
            if row.kind == "floor"
            else (kind, None, model.constraints[row.index].name)
        )

    def arcs(j: int) -> Iterator[Arc]:
        runs = [(what, list(members)) for what, members in itertools.groupby(range(len(window)), lambda k: doing(k, j))]
        for (kind, floor, constraint), members in runs:
            # The last arc lasts for ever only if it spans the whole cycle.
            end = edges[members[-1] + 1] if len(members) >= course.cycle else window.times[members[-1], -1]
            yield Arc(kind, float(edges[members[0]]), float(end), floor, constraint)

    return {name: tuple(arcs(j)) for j, name in enumerate(model.u_names)}


def constraint_costs(course: Course) -> tuple[ConstraintCost, ...]:
    steps, prices, binding, costs = course.window.steps, course.plan.prices, _binding(course), []
    assert prices
    for demand in demands(steps):
        if demand.kind != "floor":
            rule, binds = steps.model.constraints[demand.index], bool(binding[:, demand.rows].any())
            cost = course.weight @ prices.rows[:, : len(demand.rows)][:, demand.rows].sum(axis=1)
            costs.append(ConstraintCost(rule.name, binds, float(cost) * binds))
    return tuple(costs)


def _runners_up(answer: Answer, candidates: list[SteadyState]) -> tuple[RunnerUp, ...]:
    course, found = answer.course, list[RunnerUp]()
    last = max((plan.value for plan in answer.others if plan.feasible), default=0.0)
    for plan in sorted((plan for plan in answer.others if plan.feasible), key=lambda plan: -plan.value):
        if plan.value < last - _DISTINCT * course.worth:
            state = _turnpike(course, candidates, plan.x)
            middle = plan.x[len(plan.x) // 2, : course.window.steps.count]
            rests = state and distance(course.window.steps, middle, state) < _AT_REST
            found.append(RunnerUp(plan.value, state if rests else None, False))
            last = plan.value
    return tuple(found[:_RUNNERS_UP])


def _holding_cost(problem: Problem, course: Course, request: Request) -> HoldingCost:
    clock = Clock(max(min(_CONTINUOUS_SECONDS, request.clock.limit - request.clock.elapsed), 1.0))
    free = problem.vary({"economics.decisions_every": None})
    try:
        best = optimize_continuous(free, replace(request, clock=clock, direct=False, start=None))
    except (InputError, SolverError):
        return HoldingCost(math.nan, math.nan, False)
    cost = best.present_value - course.value
    # Any held schedule is also a continuous one, so a continuous optimum that earns less is none.
    sound = best.verified and cost >= -100 * request.tolerance * course.worth
    return HoldingCost(max(best.present_value, course.value), max(cost, 0.0), sound)


def _instability(answer: Answer, allowed: float) -> Iterator[str]:
    """`allowed` is the error in the value that the user was promised."""
    doubt = answer.doubt
    if doubt.value > allowed:
        yield (
            f"Rounding alone moves the present value by up to about {doubt.value:.1e}, so it is no more accurate than "
            "that, whatever the tolerance. Errors in the last digit of the stocks grow, and effort cannot correct "
            "them: the later path is only one of many, and a simpler policy must lead by more than this to count."
        )
    if answer.needs_feedback:
        earns = f"Rounding alone then moves what it earns by up to about {doubt.schedule:.1e}. "
        yield (
            "The schedule is unstable if followed blindly: a small error in the stocks grows a thousandfold or more. "
            f"{earns if max(allowed, doubt.value) < doubt.schedule < math.inf else ''}"
            "Adjust effort to the observed stocks. The replay was restarted wherever an error could have grown."
        )


def _warnings(answer: Answer, tolerance: float) -> Iterator[str]:
    course, steps = answer.course, answer.course.window.steps
    if math.isfinite(answer.best_rival):
        yield f"A simpler policy was seen to earn {answer.best_rival:.8g}, so this is not the best harvest."
    if math.isinf(steps.numbers.horizon) and not course.cycle:
        yield (
            f"By time {course.window.times[-1, -1]:.4g}, where the path stops, it has reached neither a steady state "
            "nor a cycle. It may still be on its way, or wander for ever."
        )
    if answer.chaotic:
        yield (
            "Small changes of effort grow into large ones of the stocks. That makes countless local optima, which no "
            "grid tells apart, and another may be worth a little more."
        )
    elif answer.rugged and not answer.searched and course.cycle != 1 and pulses_in(course.window, course.plan):
        yield "Pulses have many local optima, so another timing may be worth a little more."
    yield from _instability(answer, tolerance * course.worth)
    sold = course.plan.x[-1] < COLLAPSE * course.plan.x[:-1].min(axis=0)
    if (
        steps.model.discrete
        and course.window.last[-1]
        and (names := list(itertools.compress(steps.model.species, sold)))
    ):
        yield (
            f"The last step leaves little or nothing of {', '.join(names)}, as the problem ends there. "
            "To keep some, add economics.terminal or a `final` constraint."
        )
    rows = zip(steps.stage.rows, _binding(course).sum(axis=0))
    emptied = {
        row.index for row, binds in rows if binds and row.kind == "floor" and not steps.numbers.minimum[row.index]
    }
    for i in sorted(i for i in emptied if steps.units.exhaustible[i] and not steps.model.discrete):
        yield f"Effort is set so that {steps.model.x_names[i]} lasts to a decision date, and never runs out between."
